"""method="refined" with alpha=True."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from support.images import assert_same_bytes, noise

import gpumesh as gm

OPAQUE = {np.uint8: 255, np.uint16: 65535, np.int16: 32767, np.float32: 1}


def refined(image, scale=2):
    return gm.resize(image, scale=scale, method="refined", alpha=True)


def shapes(kind):
    """Alpha from 0 to 1."""
    disc = (np.hypot(*np.mgrid[-20:20, -20:20]) < 13).astype(float)
    speckle = np.random.default_rng(1).random(disc.shape)
    kinds = {"hard": disc, "soft": ndimage.gaussian_filter(disc, 0.6), "specks": speckle**8, "haze": speckle}
    return kinds[kind]


@pytest.mark.parametrize("scale", [2, 3])
def test_alpha_hides_colour_and_keeps_it_true(scale):
    y, x = np.mgrid[-12:12, -12:12]
    alpha = (255 * np.clip(8.3 - np.hypot(x, y), 0, 1)).astype(np.uint8)
    image = np.dstack([np.where(alpha[..., None] > 0, np.uint8([20, 90, 240]), noise((24, 24, 3))), alpha])
    result = refined(image, scale)
    assert (result[result[..., 3] > 0][:, :3] == (20, 90, 240)).all()
    assert np.abs(result[..., 3].mean() - alpha.mean()) < 1


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
@pytest.mark.parametrize("scale", [1.5, 2])
def test_full_alpha_changes_nothing(dtype, scale):
    colour = (data.astronaut()[60:100, 170:230] / 255 * OPAQUE[dtype]).astype(dtype)
    result = refined(np.dstack([colour, np.full(colour.shape[:2], OPAQUE[dtype], dtype)]), scale)
    assert_same_bytes(result[..., :3], gm.resize(colour, scale=scale, method="refined"))
    assert (result[..., 3] == OPAQUE[dtype]).all()


@pytest.mark.parametrize("dtype", OPAQUE)
@pytest.mark.parametrize("kind", ["hard", "soft", "specks", "haze"])
def test_colours_keep_the_bound_on_overshoot_however_faint(dtype, kind):
    opaque = OPAQUE[dtype]
    image = (
        np.dstack([0.4 + 0.2 * np.random.default_rng(0).random((40, 40, 3)), shapes(kind)]) * opaque
    ).astype(dtype)
    image[image[..., 3] == 0, :3] = opaque  # never to be seen
    for scale in (1.05, 1.3, 1.5, 2, 3, 4):
        result = refined(image, scale)
        assert 0 <= result[..., 3].min() <= result[..., 3].max() <= opaque
        # Sampling the mesh in float32 leaves specks of rounding in clear alpha, as ddt does anywhere.
        seen = result[result[..., 3] > 1e-5 * opaque][:, :3] / opaque
        assert 0.35 - 0.005 <= seen.min() < seen.max() <= 0.65 + 0.005, scale


def test_what_is_hidden_changes_nothing():
    image = np.dstack([noise((40, 40, 3), np.float32), shapes("soft").round(2).astype(np.float32)])
    other = image.copy()
    other[image[..., 3] == 0, :3] = np.nan, np.inf, -7
    assert_same_bytes(refined(other), refined(image))


def test_a_translucent_picture_is_as_sharp_as_an_opaque_one():
    truth = data.astronaut()[60:156, 170:298]
    small = gm.metrics.shrink(truth, 2)
    veil = np.broadcast_to(np.linspace(60, 250, 64).astype(np.uint8), small.shape[:2])
    opaque = gm.metrics.psnr(truth, gm.resize(small, scale=2, method="refined"))
    assert gm.metrics.psnr(truth, refined(np.dstack([small, veil]))[..., :3]) > opaque - 0.1
