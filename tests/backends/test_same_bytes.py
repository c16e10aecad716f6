"""Each instruction set, thread count and batch split gives the reference's bytes.

cuda/test_pixels.py runs the same cases on CUDA.
"""

from functools import cache, partial

import numpy as np
import pytest
from support.cases import Case
from support.images import assert_same_bytes, noise

import gpumesh as gm
from gpumesh._studies.clock import using_threads

OPERATIONS = ["diagonals", "resize", "crop", "warp", "wrap"]


@cache
def call_and_reference(operation, seed):
    call = getattr(Case(seed), operation)()
    return call, call("numpy")


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize(
    "seeds", [range(200), pytest.param(range(200, 3000), marks=pytest.mark.slow)], ids=str
)
def test_cpu_matches_the_reference(operation, seeds, instruction_set):
    for seed in seeds:
        call, reference = call_and_reference(operation, seed)
        assert_same_bytes(call("cpu"), reference, call.note)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_each_specialised_engine_matches(dtype, channels, instruction_set):
    """Random cases seldom meet all the conditions of an engine for one layout and factor."""
    image = noise((14, 150, channels), dtype)
    views = [
        (image[..., ::-1], "HWC"),
        (image.transpose(2, 0, 1), "CHW"),
        (image.transpose(2, 0, 1)[::-1], "CHW"),
    ]
    turn = [[0.9, 0.05, 1.3], [0.03, 0.6, 2.1]]
    for call in [
        *(partial(gm.resize, image, scale=scale) for scale in (0.5, 1 / 3, 1.01, 1.5, 2, 9)),
        *(partial(gm.resize, view, scale=2, layout=layout) for view, layout in views),
        *(partial(gm.warp, image, turn, method=method) for method in ("ddt", "ddt-cubic", "bicubic")),
    ]:
        assert_same_bytes(call(backend="cpu"), call(backend="numpy"), str(call.keywords))


@pytest.mark.parametrize("shape", [(1, 2), (2, 1), (3, 3)])
def test_long_averages_match(shape, backend):
    image = noise((700, 1100), np.float32)[: 700 if shape[0] < 3 else 30]
    assert_same_bytes(gm.resize(image, shape, backend=backend), gm.resize(image, shape, backend="numpy"))
    assert gm.resize(image, (1, 1), backend=backend) == pytest.approx(image.mean(dtype=float), abs=1e-6)


@pytest.mark.parametrize("method", ["ddt", "ddt-cubic", "nearest"])
@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_threads_and_batch_splits_change_nothing(method, dtype):
    batch = noise((3, 211, 307, 3), dtype)
    calls = [partial(gm.resize, scale=2.3), partial(gm.resize, scale=0.4), partial(gm.rotate, degrees=31)]
    for call in calls:
        with using_threads(1):
            alone = np.stack([call(image, method=method) for image in batch])
        for count in (2, 7):
            with using_threads(count):
                assert_same_bytes(call(batch, method=method), alone)


@pytest.mark.parametrize("shape", [(32, 32), (1, 9), (9, 1), (17, 63), (5, 64), (40, 129)])
@pytest.mark.parametrize("channels", [1, 3, 4])
def test_batches_of_small_images_match(shape, channels, instruction_set):
    batch = np.cumsum(noise((3, *shape, channels)) // 40, axis=2, dtype=np.uint8)  # with majorities
    for images in (batch, batch[:, ::-1]):
        assert_same_bytes(
            gm.resize(images, scale=2.5, backend="cpu"), gm.resize(images, scale=2.5, backend="numpy")
        )


@pytest.mark.parametrize("border", ["constant", "edge", "reflect"])
@pytest.mark.parametrize("rule", ["vote", "overlap"])
def test_small_views_find_enough_of_the_mesh(border, rule):
    batch = np.cumsum(noise((2, 50, 110)) // 60, axis=2, dtype=np.uint8)  # with majorities
    whole = gm.PixelMesh(batch, layout="NHW", rule=rule)
    random = np.random.default_rng(0)
    for _ in range(300):
        matrices = np.dstack(
            [random.normal(0, 0.3, (2, 2, 2)), random.uniform(-9, (119, 59)) + np.zeros((2, 2))]
        )
        options = {"border": border, "supersample": random.integers(1, 3)}
        assert_same_bytes(
            gm.warp(batch, matrices, (7, 9), layout="NHW", rule=rule, **options),
            whole.warp(matrices, (7, 9), **options),
        )
