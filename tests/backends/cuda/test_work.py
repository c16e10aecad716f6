"""What the kernels cost, counted on the simulated GPU."""

import itertools
from functools import partial

import cupy
import ml_dtypes  # noqa: F401  (names the dtype)
import pytest
from support.gpu_work import COMMON, PERSPECTIVE, as_list, count, packed, planes
from support.images import assert_same_bytes

import gpumesh as gm
from gpumesh.backends.cuda import launch, tasks

MOST_INSTRUCTIONS = {
    "uint8 ×2, HWC": 37,
    "uint8 ×2, NCHW": 37,
    "float32 ×2, NCHW": 100,
    "float16 ×2, NCHW": 100,
    "NV12 ×2": 40,
    "P010 ×2": 70,
    "uint8 affine, a matrix for each image": 155,
    "float32 affine, a matrix for each image": 225,
    "Mixed sizes to 224×224, area": 200,
}
T4_SHARED_BYTES = 64 << 10


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(tasks, "SPECIALISE_FROM", 0)


def count_and_check(work):
    cost, expected = count(work), work.call(work.make(), backend="cpu")
    for result, wanted in zip(as_list(cost.result), as_list(expected), strict=True):
        assert_same_bytes(result.get(), wanted)
    return cost


@pytest.mark.parametrize("name", COMMON)
def test_common_work_is_one_launch_within_its_budget(name, simulator):
    cost = count_and_check(COMMON[name])
    (only,) = cost.trace.launches
    assert cost.instructions <= MOST_INSTRUCTIONS[name]
    assert cost.bytes <= 1.01
    assert only.counts.store_bytes == sum(result.nbytes for result in as_list(cost.result))
    assert only.counts.local_bytes == 0
    assert T4_SHARED_BYTES // only.shared_bytes * only.block[0] // 32 >= 16  # warps on a processor


@pytest.mark.parametrize(("size", "most_instructions"), [((128, 384), 35), ((101, 333), 60)])
def test_doubling_rgb_loads_little_twice_and_stores_whole_sectors(size, most_instructions, simulator):
    cost = count(packed(size=size, scale=2))
    counts = cost.trace.counts
    assert counts.thread_instructions <= most_instructions * cost.pixels
    assert counts.store_efficiency >= 0.9
    assert counts.load_bytes + counts.store_bytes <= 1.3 * cost.floor


@pytest.mark.parametrize(
    "work",
    [
        planes("bfloat16", side=40, scale=2),
        planes("int16", gm.rotate, side=40, degrees=20),
        planes("float64", side=40, scale=0.6),
        packed(size=(40, 40), dtype="uint16", scale=2.5),
        packed(size=(40, 40), channels=4, scale=2, alpha=True),
    ],
    ids=["bfloat16", "int16", "float64", "uint16", "alpha"],
)
def test_other_samples_take_one_launch_too(work, simulator, as_if_large):
    assert len(count_and_check(work).trace.launches) == 1


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
@pytest.mark.parametrize(
    "options",
    [{"scale": (0.4, 2.3)}, {"function": gm.rotate, "degrees": 10, "supersample": 2, "border": "reflect"}],
    ids=["resize", "affine"],
)
def test_no_float64_and_nothing_approximate(options, dtype, simulator):
    counts = count(packed(size=(12, 20), dtype=dtype, **options)).trace.counts
    assert counts.thread_instructions > 0
    assert (counts.float64_instructions, counts.approximate_instructions) == (0, 0)


def test_a_perspective_is_one_launch_with_little_float64_and_whole_sectors(simulator, as_if_large):
    cost = count_and_check(packed(gm.warp, (128, 128), inverse_map=PERSPECTIVE))
    (only,) = cost.trace.launches
    assert 0 < only.counts.float64_instructions <= 8.5 * cost.pixels
    assert only.counts.store_efficiency == 1


def test_a_sweep_needs_few_builds(monkeypatch):
    """Small and large, alone and in lists."""
    builds = set()

    def note(*build):
        builds.add(build)
        return lambda *arguments, **options: None

    monkeypatch.setattr(launch, "_compiled", note)
    calls = [partial(gm.resize, scale=2), partial(gm.resize, scale=0.5), partial(gm.rotate, degrees=10)]
    for dtype, layout, side in itertools.product(["uint8", "float16", "float32"], ["HWC", "CHW"], [22, 322]):
        image = cupy.empty((side, side, 3) if layout == "HWC" else (3, side, side), dtype)
        for call, given in itertools.product(calls, [image, [image, image]]):
            call(given, layout=layout)
    assert len(builds) == 24
