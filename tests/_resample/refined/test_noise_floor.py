"""The noise floor of method="refined", which video sets."""

import cv2
import numpy as np
import pytest
from skimage import data
from support.images import assert_same_bytes, noise

import gpumesh as gm
from gpumesh import backends
from gpumesh._geometry import sizes
from gpumesh._resample import refined
from gpumesh.backends.jobs import Job, Sampler


def calm(plane, scale=2, floor=8):
    result = np.empty([round(side * scale) for side in plane.shape], plane.dtype)
    job = Job(plane[None, ..., None], result[None, ..., None], sizes.centred_grid(plane.shape, result.shape))
    refined.resample([job], Sampler("refined", noise_floor=floor), backends.choose("auto"))
    return result


def test_noise_within_the_floor_is_bilinear():
    faint = noise((20, 20)) % 9 + 100
    assert_same_bytes(calm(faint), gm.resize(faint, scale=2, method="bilinear"))


def test_contrast_of_five_times_the_floor_is_untouched():
    y, x = np.mgrid[:20, :20]
    bold = (noise((20, 20)) % 20 + 60 * ((x + y) // 2 % 2)).astype(np.uint8)
    assert_same_bytes(calm(bold)[6:-6, 6:-6], gm.resize(bold, scale=2, method="refined")[6:-6, 6:-6])


def test_the_floor_scales_with_the_samples():
    plane = data.camera()[100:164, 200:264]
    deep = calm(plane.astype(np.uint16) << 8, floor=8 << 8)
    assert np.abs(deep / 256 - calm(plane))[deep < 255 << 8].max() <= 1


@pytest.mark.parametrize("scale", [1.5, 2, 2.5, 3])
def test_a_noisy_still_flickers_little_more_than_under_lanczos(scale):
    scene, random = data.astronaut()[::2, ::2, 1], np.random.default_rng(0)
    frames = [
        (scene + random.normal(0, 2, scene.shape)).round().clip(0, 255).astype(np.uint8) for _ in range(2)
    ]

    def flicker(enlarge):
        return np.std(enlarge(frames[0]).astype(float) - enlarge(frames[1]))

    lanczos = flicker(
        lambda frame: cv2.resize(frame, None, fx=scale, fy=scale, interpolation=cv2.INTER_LANCZOS4)
    )
    assert (
        flicker(lambda frame: calm(frame, scale))
        <= 1.25 * lanczos
        < flicker(lambda frame: calm(frame, scale, 0))
    )
