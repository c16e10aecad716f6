"""The reference of the filter stage, against Pillow and against exact areas."""

import numpy as np
import PIL
import pytest
from PIL import Image
from support.filtering import filter_job, filtered
from support.images import assert_same_bytes, noise

from gpumesh.backends.jobs import FILTERS, Sampler
from gpumesh.backends.numpy import stages

PILLOW_FILTERS = ["bilinear", "bicubic", "lanczos"]
SHRINKS = [
    ((60, 90), None),
    ((89, 119), None),
    ((90, 41), None),
    ((31, 120), None),
    ((1, 1), None),
    ((40, 30), (10.25, 3.5, 77.5, 90)),
    ((20, 50), (0, 7, 50, 80.75)),
]


def shrunk(image, size, name, box=None, opaque=0.0):
    job = filter_job(np.atleast_3d(image)[None], size, box)
    return filtered(stages, job, Sampler(filter=name, opaque=opaque))[0].reshape(size + image.shape[2:])


def by_pillow(image, size, name, box=None):
    return np.asarray(Image.fromarray(image).resize(size[::-1], Image.Resampling[name.upper()], box))


def black_and_white(shape):
    return np.where(noise(shape) > 127, 255, 0).astype(np.uint8)


@pytest.mark.parametrize("name", PILLOW_FILTERS)
@pytest.mark.parametrize(("size", "box"), SHRINKS)
def test_float32_is_pillows(name, size, box):
    image = black_and_white((90, 120)).astype(np.float32)
    assert abs(shrunk(image, size, name, box) - by_pillow(image, size, name, box)).max() < 0.002


@pytest.mark.parametrize("name", PILLOW_FILTERS)
@pytest.mark.parametrize(("size", "box"), [*SHRINKS, ((50, 110), None)])
@pytest.mark.parametrize("opaque", [0.0, 255.0])
def test_uint8_is_pillows_at_hard_edges(name, size, box, opaque):
    if 90 - size[0] > 2 * (120 - size[1]) > 0 and int(PIL.__version__.split(".")[0]) < 13:
        pytest.skip("this Pillow goes along the rows first whatever the sizes")
    image = black_and_white((90, 120, 4))
    image[..., 3] = 255
    error = abs(shrunk(image, size, name, box, opaque).astype(int) - by_pillow(image, size, name, box))
    assert error[..., :3].mean() < 0.15 and error.max() <= 2


def test_area_is_the_exact_overlap():
    image = noise((12, 20), np.float32)
    quarters = image.repeat(4, 0).repeat(4, 1)[3:45, 2:79]
    expected = quarters.reshape(6, 7, 7, 11).mean(axis=(1, 3), dtype=float)
    assert shrunk(image, (6, 7), "area", (0.5, 0.75, 19.75, 11.25)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("value", [np.uint8(255), np.uint8(254), np.uint16(65534), np.float32(1)])
def test_a_flat_image_stays_flat(name, value):
    for length, size in (7, 6), (100, 51), (3000, 3), (9000, 1), (1000, 126):
        image = np.full((3, length), value)
        assert_same_bytes(shrunk(image, (2, size), name), image[:2, :size])


@pytest.mark.parametrize("name", FILTERS)
def test_nan_does_not_spread_by_taps_of_no_weight(name):
    """By 3, a window's centre is a zero of every other window's filter."""
    image = np.ones((45, 45), np.float32)
    image[22, 22] = np.nan
    assert np.isnan(shrunk(image, (15, 15), name)).sum() == 1


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize(("dtype", "opaque"), [(np.uint8, 255.0), (np.float32, 1.0)])
def test_colour_under_clear_pixels_does_not_show(name, dtype, opaque):
    image = np.zeros((40, 40, 2), dtype)
    image[..., 0] = opaque
    image[9:30, 13:27] = 0.4 * opaque, opaque
    result = shrunk(image, (17, 23), name, opaque=opaque)
    assert result[result[..., 1] > 0.01 * opaque, 0] == pytest.approx(0.4 * opaque, abs=1e-4)


def test_a_very_long_window_loses_nothing():
    image = np.full((1, 1_000_000), 200, np.float32)
    image[0, 500_000] = 0  # the anchor, so that every term is large
    assert shrunk(image, (1, 1), "area") == pytest.approx(200, abs=0.002)
