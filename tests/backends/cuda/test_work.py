"""What the kernels cost, counted on the simulated GPU."""

import cupy
import numpy as np
import pytest
from support.images import noise

import gpumesh as gm
from gpumesh.backends.cuda import tasks


def count(simulator, call, image):
    on_device = cupy.asarray(image)
    with simulator.record() as trace:
        result = call(on_device)
    return trace, result


@pytest.mark.parametrize(("size", "most_instructions"), [((128, 384), 35), ((101, 333), 60)])
def test_doubling_rgb_is_one_launch_bound_by_memory(size, most_instructions, simulator):
    image = noise((*size, 3))
    trace, result = count(simulator, lambda image: gm.resize(image, scale=2), image)
    (launch,) = trace.operations
    assert launch.shared_bytes > 0
    assert launch.counts.thread_instructions <= most_instructions * result.size / 3
    assert launch.counts.store_bytes == result.nbytes
    assert launch.counts.store_efficiency >= 0.9
    assert launch.counts.traffic <= 1.3 * (image.nbytes + result.nbytes)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
@pytest.mark.parametrize(
    "call",
    [
        lambda image: gm.resize(image, scale=(0.4, 2.3)),
        lambda image: gm.rotate(image, 10, supersample=2, border="reflect"),
    ],
    ids=["resize", "affine"],
)
def test_no_float64_and_nothing_approximate(call, dtype, simulator):
    trace, _ = count(simulator, call, noise((12, 20, 3), dtype))
    assert trace.counts.thread_instructions > 0
    assert (trace.counts.float64_instructions, trace.counts.approximate_instructions) == (0, 0)


def test_a_perspective_does_use_float64(simulator):
    trace, _ = count(
        simulator, lambda image: gm.warp(image, [[1, 0, 0], [0, 1, 0], [0.01, 0, 1]]), noise((5, 5))
    )
    assert trace.counts.float64_instructions > 0


def test_a_large_warp_stores_whole_sectors_from_registers_alone(simulator, monkeypatch):
    monkeypatch.setattr(tasks, "SPECIALISE_FROM", 0)
    trace, _ = count(simulator, lambda image: gm.rotate(image, 10), noise((16, 256, 3)))
    assert trace.launches[-1].counts.store_efficiency == 1
    assert trace.counts.local_bytes == 0
