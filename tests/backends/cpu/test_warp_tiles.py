"""Warps of many tiles give the reference's bytes, whichever way each tile takes."""

import mmap
import tracemalloc
from functools import cache, partial

import numpy as np
import pytest
from support.engines import engines_used
from support.images import assert_same_bytes, noise

import gpumesh as gm


def random_warp(seed):
    """Tiles are halved, cross the border, read the source point by point and near the horizon."""
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    channels = pick(1, 1, 1, 2, 3, 3, 3, 4, 5, 17)
    dtype = np.dtype(pick("u1", "u1", "u1", "u2", "f4", "f4", "i2", "f2", "f8"))
    source = (pick(3, 37, 150, 310, 310), pick(2, 45, 200, 333, 333)) if channels < 5 else (70, 110)
    side = pick(1, 1, 1, 1, 1, 2, 3, 5)
    shape = pick((141, 70), (19, 290), (66, 133))
    shape = tuple(max(n // side // (1 + channels // 5), 3) for n in shape)
    image = noise((*source, channels), dtype, seed)
    if dtype.kind == "f" and pick(True, False):
        odd = random.random(image.shape) < 0.02
        image[odd] = random.choice([np.nan, np.inf, -np.inf, -0.0], odd.sum())
    options = {"layout": "HWC", "rule": pick("vote", "vote", "basic", "overlap")}
    options["alpha"] = channels > 1 and pick(False, False, False, True)
    if pick(False, False, True):
        image, options["layout"] = np.ascontiguousarray(image.transpose(2, 0, 1)), "CHW"
    if pick(False, False, False, True):  # every second sample along an axis
        axis = random.integers(3)
        image = np.repeat(image, 2, axis)[(slice(None),) * axis + (slice(None, None, 2),)]
    image = pick(image, image, image, image[::-1], image[:, ::-1], image[..., ::-1], np.asfortranarray(image))

    angle = np.radians(pick(0, 90, 45, 0.4, *random.uniform(0, 360, 5)))
    scales = pick(0.3, 1, 1, 1.25, 1.4, 1.99, 2.5, 4, 7) * np.array(
        pick((1, 1), (1, 1), (1, -0.6), (0.1, 1.3))
    )
    linear = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]) * scales
    middle = np.round(random.uniform(-0.1, 1.1, 2) * source[::-1] * 2) / 2
    matrix = np.vstack([np.column_stack([linear, middle - linear @ shape[::-1] / 2]), [0, 0, 1]])
    kind = pick("affine", "affine", "perspective", "perspective", "field")
    if kind == "perspective":
        matrix[2, :2] = random.normal(0, pick(1e-12, 0.1, 0.8), 2) / shape[::-1]
    inverse_map = matrix
    if kind == "field":
        points = np.dstack(np.meshgrid(np.arange(shape[1]), np.arange(shape[0]), [1]))
        inverse_map = points @ matrix[:2].T + random.normal(0, pick(0.5, 40), (*shape, 2))
        inverse_map[random.random(shape) < 0.01] = np.nan

    keywords = {
        "method": pick("ddt", "ddt", "ddt", "ddt", "bilinear", "bicubic", "ddt-cubic", "nearest"),
        "border": pick("constant", "constant", "edge", "reflect", "wrap"),
        "fill": pick(0, 7, -0.0 if dtype.kind == "f" else 200),
        "supersample": side,
    }
    note = f"seed {seed}: {kind} {dtype} {image.shape} {shape} {options} {keywords}"
    if pick(False, False, False, True):  # with diagonals that are known already
        return partial(gm.PixelMesh(image, **options).warp, inverse_map, shape, **keywords), note
    return partial(gm.warp, image, inverse_map, shape, **options, **keywords), note


@cache
def call_and_reference(seed):
    call, note = random_warp(seed)
    return call, call(backend="numpy"), note


@pytest.mark.parametrize(
    "seeds", [range(200), pytest.param(range(200, 2000), marks=pytest.mark.slow)], ids=str
)
def test_random_warps_match_the_reference(seeds, instruction_set):
    for seed in seeds:
        call, reference, note = call_and_reference(seed)
        assert_same_bytes(call(backend="cpu"), reference, note)


def test_each_way_takes_the_warps_that_it_is_for(instruction_set):
    image = noise((300, 300, 3))

    def engines(image, scale, **options):
        matrix = np.array([[0.9, 0.3, 0.1], [-0.3, 0.9, 0.2]]) * scale
        return engines_used(lambda: gm.warp(image, matrix, (24, 32), backend="cpu", **options))

    blocks = {"warp_blocks"} if instruction_set == "avx512" else set()
    assert engines(image, 1) == {"warp_bytes", "warp_matrix"} | blocks
    assert engines(image.transpose(2, 0, 1).copy(), 3, layout="CHW") == {"warp_bytes", "warp_matrix"}
    assert engines(image.astype(np.float16), 1) == {"warp_matrix"} | blocks
    assert engines(image, 1, method="nearest") == {"warp_matrix"}
    assert engines(image, 9) == {"warp_bytes", "warp_taps"}


@pytest.mark.parametrize("border", ["constant", "wrap"])
@pytest.mark.parametrize("dtype", ["int16", "float16", "float64"])
def test_no_source_is_copied_whole(dtype, border):
    image = noise((300, 400), dtype)
    out = np.empty_like(image)
    tracemalloc.start()
    try:
        gm.rotate(image, 20, border=border, out=out, backend="cpu")
        assert tracemalloc.get_traced_memory()[1] < image.nbytes / 4
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("method", ["nearest", "ddt"])
def test_rows_that_lie_gigabytes_apart(method, instruction_set):
    stride, dense = 1 << 30, noise((5, 40))
    try:
        memory = mmap.mmap(-1, 5 * stride)
    except OSError:
        pytest.skip("the system does not lend 5 GiB of addresses")
    image = np.ndarray(dense.shape, np.uint8, memory, strides=(stride, 1))
    image[...] = dense
    call = partial(gm.warp, inverse_map=[[0.9, 0.2, 0.1], [0.13, 0.4, -0.7]], method=method, backend="cpu")
    assert_same_bytes(call(image), call(dense))
