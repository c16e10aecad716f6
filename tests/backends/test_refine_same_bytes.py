"""method="refined" gives the reference's bytes on every backend, instruction set and thread count."""

import numpy as np
import pytest
from support.cases import Case
from support.engines import engines_used
from support.images import assert_same_bytes, noise

import gpumesh as gm
from gpumesh import backends
from gpumesh._resample import refined
from gpumesh.backends import filters
from gpumesh.backends.jobs import Job, Sampler


class RefinedCase(Case):
    def _call(self, function, *arguments, **options):
        return super()._call(function, *arguments, **{**options, "method": "refined"})

    def double(self):
        return self._call(gm.resize, (2 * self.height, 2 * self.width))


def patchwork(height, width, channels, dtype):
    """Noise, a smooth wave and a flat area: the last lets the cpu backend skip its filters."""
    image = noise((height, width, channels), dtype)
    y, x = np.mgrid[:height, :width]
    wave = (np.sin(x / 3 + y / 5) * np.cos(y / 2) + 1)[..., None] / 2 * image[0, 0]
    image[:, width // 4 : width // 2] = wave[:, width // 4 : width // 2]
    image[: height // 2, width // 2 : -9] = image[0, 1]
    return image


@pytest.fixture(scope="module")
def expectations():
    calls = [RefinedCase(seed).double() for seed in range(60)]
    calls += [RefinedCase(seed, (1, 3, 17, 40)).resize() for seed in range(100, 120)]
    calls += [RefinedCase(seed, (1, 3, 17, 40)).warp() for seed in range(200, 220)]
    return [(call, call("numpy")) for call in calls]


def test_cpu_matches_the_reference(expectations, instruction_set):
    for call, expected in expectations:
        assert_same_bytes(call("cpu"), expected, call.note)


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed > 3)) for seed in range(24)]
)
def test_cuda_matches_the_reference(seed):
    call = RefinedCase(seed, (1, 2, 30, 31, 32, 63)).double()
    assert_same_bytes(call("cuda"), call("numpy"), call.note)


def stage(backend, image, table, window, sampler, confined=False):
    """The refine stage alone, which takes a window and a noise floor."""
    top, left, height, width = window
    target = np.zeros((1, height, width, image.shape[2]), image.dtype)
    stages = backends.choose(backend)
    stages.run(
        [Job(image[None], target, (top, left))],
        lambda jobs: stages.refine(jobs, refined.table(table), sampler, confined),
    )
    return target


def stage_case(seed, dtype, channels, table, alpha=False, floor=0):
    """Gives the result of a backend, for a random window of an image with much, little and no contrast."""
    random = np.random.default_rng(seed)
    image = patchwork(*random.integers((20, 50), (40, 90)), channels, dtype)
    opaque = 1.0 if image.dtype.kind == "f" else float(np.iinfo(dtype).max)
    image[:, :12] = image[:, :12] / 8 + opaque / 3
    if alpha:
        image[..., -1] = np.clip(image[..., -1].astype(float) * 2 - opaque / 3, 0, opaque)
    sides = [filters.lattice_of(refined.table(table)).side(side) for side in image.shape[:2]]
    top, left = random.integers(0, 8, 2).tolist()
    window = top, left, sides[0] - top - seed % 2, sides[1] - left - seed % 3
    mask = (0, 0x3FF, 0xFFC0)[seed % 3] if dtype is np.uint16 else 0
    sampler = Sampler(opaque=opaque * alpha, bgr=seed % 2 == 1, noise_floor=floor, sample_mask=mask)
    return lambda backend: stage(backend, image, table, window, sampler, confined=seed % 4 == 2)


@pytest.mark.parametrize("table", ["first", "triple"])
@pytest.mark.parametrize(
    ("dtype", "floor"), [(np.uint8, 0), (np.uint8, 8), (np.uint16, 0), (np.uint16, 2048), (np.float32, 0)]
)
def test_windows_lattices_and_floors_on_the_cpu(table, dtype, floor, instruction_set):
    for seed, (channels, alpha) in enumerate(
        [(1, False), (3, False), (4, False), (4, True), (2, True), (1, False)]
    ):
        call = stage_case(seed, dtype, channels, table, alpha, floor)
        assert_same_bytes(call("cpu"), call("numpy"), seed)


@pytest.mark.parametrize(
    "case",
    [
        (np.uint8, 3, "first"),
        (np.uint8, 3, "triple"),
        (np.uint8, 1, "first", False, 8),
        (np.uint16, 1, "triple", False, 2048),
        (np.uint8, 4, "triple", True, 8),
        (np.float32, 2, "first", True),
        pytest.param((np.uint16, 4, "first"), marks=pytest.mark.slow),
        pytest.param((np.uint16, 4, "triple", True, 2048), marks=pytest.mark.slow),
    ],
)
def test_windows_lattices_and_floors_on_cuda(case):
    for seed in range(3):
        call = stage_case(seed, *case)
        assert_same_bytes(call("cuda"), call("numpy"), seed)


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(("bits", "shift"), [(10, 0), (10, 6), (11, 0), (11, 5), (16, 0)])
def test_the_steepest_samples_of_each_depth(bits, shift, channels, instruction_set):
    """Up to 10 bits are classified in 16-bit lanes, which black beside white must not overflow."""
    y, x = np.mgrid[:24, :90]
    stripes = np.where(x < 30, (x + y) // 2 % 2, np.where(x < 60, x % 2, noise((24, 90)) > 127))
    image = (np.dstack([stripes] * channels) * (2**bits - 1) << shift).astype(np.uint16)
    image[16:] = noise((8, 90, channels), np.uint16) >> 16 - bits << shift
    assert_same_bytes(
        *(gm.resize(image, scale=2, method="refined", backend=name) for name in ("cpu", "numpy"))
    )


@pytest.mark.parametrize(
    ("dtype", "engine"), [(np.uint8, "whole"), (np.uint16, "whole"), (np.float16, "real")]
)
def test_unsigned_samples_go_in_whole_numbers(dtype, engine):
    image = noise((8, 8, 3), dtype)
    assert set(engines_used(lambda: gm.resize(image, scale=3, method="refined", backend="cpu"))) == {
        f"refine_{engine}"
    }


@pytest.mark.parametrize("beyond", [-1, 0, 1, 30])
@pytest.mark.parametrize(
    ("channels", "dtype", "tile"),
    [(1, np.uint8, 696), (3, np.uint8, 696), (3, np.uint16, 696), (1, np.float32, 248)],
)
def test_no_seam_between_the_tiles_of_the_cpu(beyond, channels, dtype, tile, instruction_set):
    image = patchwork(66 if beyond == channels else 4, tile + beyond, channels, dtype)
    doubled = [
        gm.resize(image, scale=2 if beyond % 2 else 3, method="refined", backend=name)
        for name in ("cpu", "numpy")
    ]
    assert_same_bytes(*doubled)


@pytest.mark.parametrize("channels", [2, 4])
def test_opaque_tiles_agree_with_their_translucent_neighbours(channels, instruction_set):
    image = patchwork(70, 260, channels, np.uint8)
    image[..., -1] = 255
    image[66, 250, -1] = 0  # the farthest pixel that the first tile reads, on each axis
    image[66, 247, -1] = image[63, 250, -1] = 9
    options = {"scale": 2, "method": "refined", "alpha": True}
    assert_same_bytes(
        gm.resize(image, backend="cpu", **options), gm.resize(image, backend="numpy", **options)
    )


@pytest.mark.parametrize("channels", [3, 6])
def test_alpha_with_unusual_colours(channels, backend):
    image = patchwork(17, 40, channels, np.uint8)
    options = {"scale": 2, "method": "refined", "alpha": True}
    assert_same_bytes(
        gm.resize(image, backend=backend, **options), gm.resize(image, backend="numpy", **options)
    )


def test_the_number_of_threads_changes_nothing():
    batch = np.stack([patchwork(150, 120, 3, np.uint8)] * 3)
    try:
        results = []
        for threads in (1, 5):
            gm.set_num_threads(threads)
            results.append(gm.resize(batch, scale=2, method="refined", backend="cpu"))
    finally:
        gm.set_num_threads(None)
    assert_same_bytes(*results)


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
@pytest.mark.parametrize("scale", [1.25, 3])
def test_other_factors(dtype, scale, backend):
    image = patchwork(12, 40, 3, dtype)
    results = [gm.resize(image, scale=scale, method="refined", backend=name) for name in (backend, "numpy")]
    assert_same_bytes(*results)


def test_cuda_builds_for_large_work_match(monkeypatch):
    monkeypatch.setattr("gpumesh.backends.cuda.tasks.SPECIALISE_FROM", 0)
    image = patchwork(33, 70, 3, np.uint8)
    doubled = [gm.resize(image, scale=2, method="refined", backend=name) for name in ("cuda", "numpy")]
    assert_same_bytes(*doubled)


def test_cuda_takes_a_list_in_a_fixed_number_of_launches(simulator):
    images = [noise((side, 40 - side, 3), seed=side) for side in (3, 9, 20, 31)]
    with simulator.record() as trace:
        results = gm.resize(images, scale=4, method="refined", backend="cuda")
    assert [launch.kernel for launch in trace.launches].count("refine") == 2
    for image, result in zip(images, results, strict=True):
        assert_same_bytes(result, gm.resize(image, scale=4, method="refined", backend="numpy"))
