"""The table of `gpumesh bench`'s GPU workloads, for the docs. Without a GPU, nothing is timed."""

import pytest

from gpumesh import backends

if reason := backends.unavailable_reason("cuda"):
    pytest.skip(reason, allow_module_level=True)

from gpumesh._studies.bench import gpu
from gpumesh._studies.bench.ledger import Ledger
from gpumesh._studies.bench.presentation import WORKLOAD_COLUMNS
from gpumesh._studies.bench.workloads import WORKLOADS
from gpumesh.backends.cuda import timing

SECONDS_EACH = 0.5


@pytest.mark.parametrize("name", WORKLOADS)
def test_on_a_gpu(name, tables):
    if not timing.is_real():
        gpu.prepared(WORKLOADS[name].small())
        pytest.skip("the results are right, but a simulated GPU has no time to report")
    ledger = Ledger()
    row = gpu.time_workload(name, WORKLOADS[name], True, SECONDS_EACH, ledger)
    assert row, ledger.outcomes[-1].traceback
    cells = {column.title: column.cell(row) for column in WORKLOAD_COLUMNS}
    tables.add("gpu", cells | {"GPU": timing.device_name()})
