"""The kernels give the reference's bytes, on each path through them."""

import itertools

import cupy
import numpy as np
import pytest
from support.cases import AWKWARD_FLOATS, Case
from support.images import assert_same_bytes, noise

import gpumesh as gm
from gpumesh.backends.cuda import tasks, warp

TURN = [[0.8, 0.3, -4], [-0.1, 0.9, 9]]
TILT = [[1, 0.1, 0], [0, 1, 2], [-0.008, 0.002, 1]]


def on_device(array):
    """A copy with the same strides."""
    low, high = np.lib.array_utils.byte_bounds(array)
    first = array.ctypes.data - low
    lowest = array[tuple(slice(-1, None) if stride < 0 else slice(1) for stride in array.strides)]
    memory = cupy.asarray(
        np.lib.stride_tricks.as_strided(lowest, [(high - low) // array.itemsize], [array.itemsize])
    )
    return cupy.ndarray(array.shape, array.dtype, memory.data + first, array.strides)


def check(function, image, *arguments, **options):
    expected = function(image, *arguments, backend="numpy", **options)
    assert_same_bytes(function(on_device(image), *arguments, **options).get(), expected, str(options))


def with_ties(shape):
    return noise(shape) // 86 * 127


def awkward(shape, dtype=np.float32):
    image = noise(shape, dtype)
    image[shape[0] // 2 :] *= 1e-38  # so that differences and products are subnormal
    with np.errstate(over="ignore"):
        image.flat[:: image.size // 20] = AWKWARD_FLOATS
    return image


def check_seeds(operation, seeds):
    for seed in seeds:
        case = Case(seed)
        call = getattr(case, operation)()
        result = call("cuda") if seed % 4 == 0 else call("auto", on_device(case.image)).get()
        assert_same_bytes(result, call("numpy"), call.note)


@pytest.mark.parametrize("operation", ["diagonals", "resize", "crop", "warp", "wrap"])
def test_random_calls(operation):
    check_seeds(operation, range(12 if operation in ("diagonals", "resize", "warp") else 4))


@pytest.mark.slow
@pytest.mark.parametrize("specialise_from", [0, tasks.SPECIALISE_FROM])
@pytest.mark.parametrize("operation", ["diagonals", "resize", "crop", "warp", "wrap"])
def test_many_random_calls(operation, specialise_from, monkeypatch):
    monkeypatch.setattr(tasks, "SPECIALISE_FROM", specialise_from)
    check_seeds(operation, range(12, 212))


@pytest.mark.parametrize("size", [(1, 1), (1, 70), (70, 1), (2, 2), (37, 64), (33, 131)])
@pytest.mark.parametrize("scale", [2, (1, 1.5), (1.01, 1.01), (3, 4.7)])
def test_fused_kernel_at_any_size_and_factor(size, scale):
    check(gm.resize, with_ties((2, *size, 3)), scale=scale)
    check(gm.resize, noise((*size, 3)), scale=scale, align_corners=True, channel_order="bgr")


@pytest.mark.parametrize(
    "view", [np.s_[::-1], np.s_[:, ::-1], np.s_[..., ::-1], np.s_[1::2, 3:-2], np.s_[:, ::2]], ids=str
)
def test_fused_kernel_reads_any_view(view):
    check(gm.resize, with_ties((24, 90, 3))[view], scale=2)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((40, 72), {}),
        ((40, 72, 2), {"rule": "basic"}),
        ((40, 72, 4), {"rule": "overlap"}),
        ((3, 40, 72), {"layout": "CHW"}),
        ((40, 72, 3), {"method": "bilinear"}),
    ],
)
def test_fused_kernel_in_each_build(shape, options):
    for scale in (2, 2.15):  # rows that are aligned, and rows that are not
        check(gm.resize, with_ties(shape), scale=scale, **options)


@pytest.mark.parametrize("offset", [1, 6, 16, 21])
def test_nothing_round_the_target_is_written(offset):
    image, canvas = noise((9, 70, 3)), cupy.asarray(noise((20, 176, 3), seed=1))
    expected = canvas.get()
    expected[1:19, offset : offset + 140] = gm.resize(image, scale=2, backend="numpy")
    gm.resize(cupy.asarray(image), scale=2, out=canvas[1:19, offset : offset + 140])
    assert_same_bytes(canvas.get(), expected)


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
@pytest.mark.parametrize("place", [cupy.asarray, np.asarray])
def test_a_pixel_mesh_is_sampled_with_its_own_diagonals(dtype, place):
    image = noise((20, 70, 3), dtype)
    meshed = place(image.copy())
    mesh, reference = gm.PixelMesh(meshed, backend="cuda"), gm.PixelMesh(image, backend="numpy")
    image[...] = noise(image.shape, dtype, seed=1)
    meshed[...] = place(image)
    assert_same_bytes(cupy.asnumpy(mesh.resize(scale=2.5)), reference.resize(scale=2.5))


@pytest.mark.parametrize(
    ("function", "image", "arguments", "options"),
    [
        (gm.resize, awkward((3, 20, 150)), [(41, 290)], {"layout": "CHW"}),
        (gm.resize, noise((20, 150, 4)), [(27, 304)], {"alpha": True, "method": "ddt-cubic"}),
        (gm.resize, awkward((20, 70, 4)), [(43, 150)], {"alpha": True, "rule": "overlap"}),
        (gm.resize, noise((40, 700, 3)), [(13, 270)], {}),
        (gm.warp, noise((30, 150, 3)), [TURN], {"fill": (1, 2, 3)}),
        (gm.warp, noise((30, 150, 5), np.uint16), [TILT], {"border": "reflect", "supersample": 2}),
    ],
)
def test_builds_for_large_jobs(function, image, arguments, options, monkeypatch):
    monkeypatch.setattr(tasks, "SPECIALISE_FROM", 0)
    check(function, image, *arguments, **options)


@pytest.mark.parametrize(("size", "shape"), [((3, 1500), (2, 1)), ((700, 3), (1, 2)), ((5, 2100), (5, 3))])
def test_windows_longer_than_a_run_or_than_shared_memory(size, shape):
    check(gm.resize, noise((*size, 2), np.float32), shape, alpha=True)


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
def test_subnormals_and_nans_survive(dtype):
    image = awkward((12, 20, 3), dtype)
    check(gm.resize, image, scale=(0.5, 2.5))
    check(gm.warp, image, TILT, fill=np.nan)


@pytest.mark.slow
def test_more_than_two_gigabytes_between_rows():
    image = noise((3, 40, 3))
    spread = cupy.ndarray(image.shape, np.uint8, cupy.cuda.alloc(2**32 + 120), (2**31, 3, 1))
    out = cupy.ndarray((3, 80, 3), np.uint8, cupy.cuda.alloc(2**31 + 480), (2**30 + 120, 3, 1))
    spread[...] = cupy.asarray(image)
    for method in ("ddt", "bicubic"):
        gm.resize(spread, (3, 80), method=method, out=out)
        assert_same_bytes(out.get(), gm.resize(image, (3, 80), method=method, backend="numpy"))


@pytest.mark.parametrize("rule", ["basic", "vote", "overlap"])
@pytest.mark.parametrize(
    ("matrix", "border"),
    [
        ([[1.3, 1.1, -30], [-1.1, 1.3, 70]], "constant"),  # a tile's footprint fits only in parts
        ([[2.6, 2.1, -90], [-2.1, 2.6, 70]], "edge"),  # not at all: each cell is decided alone
        ([[0.9, 0.3, -50], [-0.2, 0.8, -20]], "reflect"),
        ([[0.9, 0.3, 130], [-0.2, 0.8, 120]], "wrap"),
        ([[1, 0.1, 0], [0, 1, 2], [-0.02, 0.002, 1]], "edge"),  # over the horizon
    ],
)
def test_a_warp_finds_the_diagonals_under_any_footprint(matrix, border, rule, monkeypatch):
    monkeypatch.setattr(warp, "_SMALL_TILE", warp._TILE)
    check(gm.warp, with_ties((170, 190, 3)), matrix, (70, 66), border=border, rule=rule)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize(("width", "start"), [(144, 0), (141, 2), (3, 0)])
def test_interleaved_chroma_planes_get_a_mesh_each(dtype, width, start, monkeypatch):
    monkeypatch.setattr(tasks, "SPECIALISE_FROM", 0)
    pairs = noise((21, width + start, 2), dtype)[:, start:].transpose(2, 0, 1)
    out = cupy.empty((45, 2 * width, 2), dtype).transpose(2, 0, 1)
    gm.resize(on_device(pairs), out.shape[1:], layout="NHW", out=out)
    assert_same_bytes(out.get(), gm.resize(pairs, out.shape[1:], layout="NHW", backend="numpy"))


@pytest.mark.parametrize("width", [5, 64, 67])
@pytest.mark.parametrize("image", [awkward, noise], ids=["wild", "tame"])
def test_the_fused_kernel_on_floats(image, width, monkeypatch):
    monkeypatch.setattr(tasks, "SPECIALISE_FROM", 0)
    for dtype, scale in itertools.product([np.float16, np.float32], [2, (1, 1.3)]):
        planes = np.ascontiguousarray(image((30, width, 3), dtype).transpose(2, 0, 1))
        planes[:, :3] = -0.0
        check(gm.resize, planes, scale=scale, layout="CHW", align_corners=scale != 2)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("shape", [(13, 300), (40, 131), (20, 100)])
def test_unsigned_samples_shrink_without_conversion(dtype, shape, monkeypatch):
    monkeypatch.setattr(tasks, "SPECIALISE_FROM", 0)
    check(gm.resize, noise((3, 40, 300), dtype), shape, layout="CHW")


@pytest.mark.parametrize("fill", [-0.0, np.nan, 0.1, (1, 2, 3, 4, 5)])
@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
def test_fills_are_stored_as_on_the_host(fill, dtype):
    check(gm.warp, noise((9, 12, 5 if isinstance(fill, tuple) else 3), dtype), TURN, fill=fill)
