"""Each specialised engine takes the jobs that it was written for."""

from functools import partial
from itertools import cycle

import numpy as np
import pytest
from support.engines import engines_used
from support.images import assert_same_bytes, noise

import gpumesh as gm
from gpumesh.backends.cpu import native
from gpumesh.backends.jobs import Grid, Sampler


@pytest.mark.parametrize("channels", [1, 3, 4])
@pytest.mark.parametrize(
    ("engine", "dtype", "size", "options"),
    [
        ("resize_bytes", np.uint8, (90, 200), {"scale": 3}),
        ("resize_doubled", np.uint8, (90, 200), {"scale": 2}),
        ("resize_bytes", np.uint8, (9, 200), {"scale": 1.5, "method": "bilinear"}),
        ("resize_small_bytes", np.uint8, (32, 32), {"scale": 2}),
        ("resize_wide", np.uint16, (9, 200), {"scale": 1.5}),
        ("resize_wide", np.float32, (9, 200), {"scale": 2}),
        ("resize_wide", np.int16, (9, 200), {"scale": 3}),
        ("resize_wide", np.float16, (9, 200), {"scale": 2}),
        ("resize_wide", np.float64, (9, 200), {"scale": 2}),
        ("resize_bicubic", np.uint8, (9, 200), {"scale": 1.5, "method": "bicubic"}),
        ("resize_bicubic", np.float32, (9, 200), {"scale": 2, "method": "bicubic"}),
        ("resize_pixels", np.uint8, (9, 200), {"scale": 0.37, "antialias": False}),
        ("halve", np.uint8, (8, 200), {"scale": 0.5}),
        ("halve", np.float16, (8, 200), {"scale": 0.5}),
        ("halve", np.float32, (8, 200), {"scale": 0.5}),
    ],
)
def test_a_resize_reaches_its_engine(engine, dtype, size, options, channels, instruction_set):
    image = noise((*size, channels), dtype)
    assert engines_used(lambda: gm.resize(image, backend="cpu", **options)) == {engine}


def test_wide_integers_are_doubled_in_their_own_lanes(instruction_set):
    image = noise((9, 200), np.int16)
    assert engines_used(lambda: gm.resize(image, scale=2, backend="cpu")) == {"resize_doubled"}


def extremes(shape, dtype):
    """Sums of these overflow the dtype, and their halves need rounding."""
    limits = np.iinfo(dtype)
    return np.array([limits.min, limits.min + 1, limits.max - 1, limits.max], dtype)[noise(shape) % 4]


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.int16])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_doubling_matches(dtype, channels, instruction_set):
    sizes = [(1, 1), (1, 300), (67, 1), (2, 129), (5, 191), (7, 256), (33, 143)]
    for (height, width), rule in zip(sizes, cycle(["vote", "basic", "overlap"])):
        for make in noise, extremes:
            batch = make((2, height, width, channels), dtype)
            planar = np.ascontiguousarray(batch.transpose(0, 3, 1, 2))
            for view, layout in (batch, "NHWC"), (batch[:, ::-1], "NHWC"), (planar, "NCHW"):
                call = partial(gm.resize, view, scale=2, rule=rule, layout=layout)
                assert_same_bytes(call(backend="cpu"), call(backend="numpy"), f"{layout} {height}×{width}")


@pytest.mark.parametrize("method", ["ddt", "bilinear", "bicubic", "ddt-cubic"])
@pytest.mark.parametrize("scale", [0.7, 1.5, 2])
def test_alpha_is_ignored_only_if_every_pixel_is_opaque(method, scale, instruction_set):
    opaque = noise((2, 21, 131, 4))
    opaque[..., 3] = 255
    for place in None, (0, 0, 0), (0, 9, 70), (1, 20, 130):
        batch = opaque.copy()
        if place:
            batch[*place, 3] = 9
        call = partial(gm.resize, batch, scale=scale, method=method, alpha=True, antialias=False)
        assert_same_bytes(call(backend="cpu"), call(backend="numpy"), str(place))


def test_opaque_rgba_reaches_the_plain_engine(instruction_set):
    image = np.full((90, 200, 4), 255, np.uint8)
    assert engines_used(lambda: gm.resize(image, scale=3, alpha=True, backend="cpu")) == {"resize_bytes"}


@pytest.mark.parametrize("channel_order", ["rgb", "bgr"])
@pytest.mark.parametrize("scale", [1.02, 1.5, 2, 5.3])
def test_opaque_clear_and_soft_regions_join_up(scale, channel_order, instruction_set):
    """Each kind goes its own way through the engine for alpha."""
    image = noise((70, 150, 4))
    image[:22, :, 3] = image[22:40, 20:70, 3] = 255
    image[22:55, 90:, 3] = 0
    image[40:, :80, 3] //= 100
    call = partial(gm.resize, image, scale=scale, alpha=True, channel_order=channel_order)
    assert engines_used(partial(call, backend="cpu")) == {"resize_alpha"}
    assert_same_bytes(call(backend="cpu"), call(backend="numpy"))


@pytest.mark.parametrize("method", ["ddt", "bilinear"])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_shrinks_without_antialiasing_match(channels, method, instruction_set):
    image = noise((30, 700, channels))
    for view, layout in (image, "HWC"), (np.ascontiguousarray(image.transpose(2, 0, 1)), "CHW"):
        for width in 500, 351, 200, 101, 25:
            call = partial(gm.resize, view, (11, width), antialias=False, method=method, layout=layout)
            assert_same_bytes(call(backend="cpu"), call(backend="numpy"), f"{layout} {width}")


def test_diagonals_of_uint8_are_found_in_integers(instruction_set):
    assert engines_used(lambda: gm.diagonals(noise((9, 70, 3)), backend="cpu")) == {"diagonals_bytes"}
    assert engines_used(lambda: gm.diagonals(noise((9, 70, 3), np.float32), backend="cpu")) == set()


@pytest.mark.parametrize("sampler", [Sampler(method="lanczos"), Sampler(rule="coin")])
def test_an_unknown_method_or_rule_is_refused(sampler):
    source, target = np.zeros((1, 2, 2, 1), np.uint8), np.zeros((1, 4, 4, 1), np.uint8)
    with pytest.raises(ValueError, match="no kernel knows"):
        native.resize(source, target, Grid(0, 1 << 39, 0, 1 << 39), None, sampler)
