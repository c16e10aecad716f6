"""The checks of `gpumesh bench` leave no kernel out, and pass on the PTX of every architecture."""

import re
import subprocess
import sys
from pathlib import Path

import gpusim
import pytest

from gpumesh._images import samples
from gpumesh._studies.bench import agreement
from gpumesh._studies.bench.ledger import Ledger
from gpumesh.backends.cuda import launch
from gpumesh.backends.methods import METHODS

RUN = [sys.executable, Path(gpusim.__file__).with_name("run.py")]
TWO_CHECKS = """
import cupy, gpusim
from gpumesh._studies.bench import agreement, ledger
book, checks = ledger.Ledger(), agreement.checks(False)
for name in "resize by 2, ddt", "resize of NaN, infinity and subnormals":
    agreement.run_check(name, checks[name], book)
print(cupy.cuda.Device().compute_capability, [each.reason or each.group[15:19] for each in book.outcomes])
"""


def run_all(checks):
    ledger = Ledger()
    for name, check in checks.items():
        agreement.run_check(name, check, ledger)
    if problems := [f"{each.name}: {each.traceback}" for each in ledger.outcomes if each.reason]:
        pytest.fail("\n".join(problems), pytrace=False)


def test_the_quick_checks_pass_and_launch_every_kernel(simulator):
    """A new kernel needs a public call in agreement.py that reaches it."""
    sources = "".join(path.read_text(encoding="utf-8") for path in launch.KERNELS.rglob("*.cu"))
    kernels = re.findall(r"__global__\s+void\s+(?:__launch_bounds__\(.*?\)\s+)?(\w+)\(", sources)
    assert len(kernels) == sources.count("__global__")
    with simulator.record() as trace:
        run_all(agreement.checks(every_build=False))
    assert not set(kernels) - {each.kernel for each in trace.launches}
    assert not trace.hazards


def test_the_full_checks_have_every_method_on_every_dtype():
    checks = agreement.checks(every_build=True)
    for dtype in samples.NAMES:
        for method in METHODS:
            check = checks[f"resize by 2, {method}, {dtype}"]
            assert (check.arrays[0].dtype.name, check.function.keywords["method"]) == (dtype, method)


@pytest.mark.slow
def test_the_full_checks_pass():
    run_all(agreement.checks(every_build=True))


@pytest.mark.parametrize("architecture", ["60", "120"])
def test_the_oldest_and_the_newest_ptx_give_the_same_bytes(architecture, simulator, tmp_path):
    (script := tmp_path / "script.py").write_text(TWO_CHECKS)
    printed = subprocess.check_output([*RUN, "--arch", architecture, script], text=True)
    assert printed == f"{architecture} {['cpu', 'cuda', 'cuda'] * 2}\n"


@pytest.mark.slow
@pytest.mark.parametrize("architecture", ["60", "61", "70", "75", "80", "89", "90", "100", "120"])
def test_bench_passes_on_each_architecture(architecture, simulator):
    command = [*RUN, "--arch", architecture, "-m", "gpumesh", "bench", "--quick", "--no-times"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and "Equal bytes on cuda" in done.stdout, done.stdout + done.stderr
