"""What method="refined" costs, counted on the simulated GPU."""

import cupy
import pytest
from support.images import noise

import gpumesh as gm
from gpumesh.backends.cuda import tasks


@pytest.mark.parametrize(
    ("scale", "instructions", "launches", "traffic"), [(2, 360, 1, 1.0), (3, 700, 2, 1.8)]
)
def test_rgb_keeps_to_its_budgets(scale, instructions, launches, traffic, simulator, monkeypatch):
    monkeypatch.setattr(tasks, "SPECIALISE_FROM", 0)
    image = cupy.asarray(noise((70, 96, 3)))
    with simulator.record() as trace:
        result = gm.resize(image, scale=scale, method="refined")
    assert len(trace.launches) == launches
    assert 32 * trace.counts.warp_instructions <= instructions * result.size / 3
    assert trace.counts.store_efficiency == 1
    assert trace.counts.local_bytes == 0
    tables = sum(copy.size for copy in trace.uploads)  # which would outweigh so small an image
    spanned = sum(launch.spanned_bytes for launch in trace.launches)
    assert spanned <= traffic * (image.nbytes + result.nbytes) + tables
