import math

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter
from skimage import color
from skimage import metrics as oracle

import gpumesh as gm
from gpumesh import metrics
from gpumesh._studies.scenes import draw_scene

SCORES = [metrics.mse, metrics.rmse, metrics.psnr, metrics.ssim, metrics.pee]
WANG = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}


@pytest.fixture(scope="module")
def pair():
    truth = draw_scene("mixed", (48, 60))
    return truth, gm.resize(metrics.shrink(truth, 2), scale=2)


@pytest.mark.parametrize(("dtype", "white"), [(np.uint8, 255), (np.uint16, 65535), (np.float64, 1)])
def test_scores_agree_with_scikit_image(pair, dtype, white):
    a, b = ((image * (white / 255)).astype(dtype) for image in pair)
    similarity = {"channel_axis": 2, "data_range": white}
    assert metrics.mse(a, b) == pytest.approx(oracle.mean_squared_error(a, b))
    assert metrics.rmse(a, b) == pytest.approx(math.sqrt(oracle.mean_squared_error(a, b)))
    assert metrics.psnr(a, b) == pytest.approx(oracle.peak_signal_noise_ratio(a, b))
    assert metrics.ssim(a, b) == pytest.approx(oracle.structural_similarity(a, b, **similarity, **WANG))
    assert metrics.ssim(a, b, window="uniform") == pytest.approx(
        oracle.structural_similarity(a, b, **similarity)
    )


def test_ssim_is_seamless_across_its_bands():
    a, b = np.random.default_rng(0).random((2, 101, 1500))
    assert metrics.ssim(a, b) == pytest.approx(oracle.structural_similarity(a, b, data_range=1, **WANG))


def test_luma_and_crop_are_the_super_resolution_convention(pair):
    a, b = (color.rgb2ycbcr(image)[3:-3, 3:-3, 0] for image in pair)
    expected = oracle.peak_signal_noise_ratio(a, b, data_range=255)
    assert metrics.psnr(*pair, luma=True, crop=3) == pytest.approx(expected)
    expected = oracle.structural_similarity(a, b, data_range=255, **WANG)
    assert metrics.ssim(*pair, luma=True, crop=3) == pytest.approx(expected)


def test_luma_of_grey_is_the_grey_and_ignores_alpha(pair):
    a, b = pair
    assert metrics.mse(a[..., :2], b[..., :2], luma=True) == metrics.mse(a[..., 0], b[..., 0])


def test_equal_images_score_perfectly(pair):
    assert [score(pair[0], pair[0]) for score in SCORES] == pytest.approx([0, 0, math.inf, 1, 0])


def test_pee_is_the_share_of_squared_gradient_lost():
    step, ramp = np.array([[0, 0, 0, 8, 8]] * 2, np.uint8), np.array([[0, 2, 4, 6, 8]] * 2, np.uint8)
    assert metrics.pee(step, ramp) == metrics.pee(step.T, ramp.T) == 75
    assert metrics.pee(ramp, step) == -300
    flat = np.zeros_like(step)
    assert (metrics.pee(step, flat), metrics.pee(flat, flat), metrics.pee(flat, step)) == (100, 0, -math.inf)


def test_pee_grows_with_blur(pair):
    errors = [metrics.pee(pair[0], gaussian_filter(pair[0], (s, s, 0))) for s in (0.5, 1, 2)]
    assert 0 < errors[0] < errors[1] < errors[2] < 100


@pytest.mark.parametrize("score", SCORES)
def test_every_kind_and_layout_scores_alike(pair, score):
    import cupy

    a, b = pair
    expected = pytest.approx(score(a, b))
    assert type(score(a, b)) is float
    assert score(Image.fromarray(a), b) == expected
    assert score(cupy.asarray(a), cupy.asarray(b)) == expected
    assert score(a.transpose(2, 0, 1), b.transpose(2, 0, 1), layout="CHW") == expected
    assert score(np.stack([a, a]), np.stack([b, b])) == expected


def test_a_palette_image_is_scored_by_its_colours(pair):
    indexed = Image.fromarray(pair[0]).quantize(16)
    assert metrics.mse(indexed, indexed.convert("RGB")) == 0


@pytest.mark.parametrize("score", SCORES)
def test_nan_is_never_hidden(pair, score):
    a, b = (image / 255 for image in pair)
    b[20, 20] = np.nan
    assert math.isnan(score(a, b))


GREY = np.zeros((12, 12), np.uint8)


@pytest.mark.parametrize(
    ("reference", "image", "options", "error", "words"),
    [
        (GREY, GREY[:1], {}, ValueError, "reference's shape"),
        ([[1]], GREY, {}, TypeError, "reference must be an array"),
        (GREY, GREY * 1j, {}, TypeError, "image must be real"),
        (GREY, GREY / 255, {}, ValueError, "data_range must be given"),
        (GREY + 200.0, GREY + 200.0, {}, ValueError, "floats beyond 0 to 1"),
        (GREY, GREY, {"data_range": 0}, ValueError, "data_range must be positive"),
        (GREY, GREY, {"crop": 6}, ValueError, "crop must leave"),
        (GREY, GREY, {"crop": 1}, ValueError, "11x11 pixels"),
        (GREY, GREY, {"window": "box"}, ValueError, "window must be one of"),
        (np.zeros((12, 12, 5)), np.zeros((12, 12, 5)), {"luma": True}, ValueError, "5 channels"),
        (np.zeros((0, 12, 12, 1)), np.zeros((0, 12, 12, 1)), {}, ValueError, "empty batch"),
    ],
)
def test_bad_arguments_are_named(reference, image, options, error, words):
    with pytest.raises(error, match=words):
        metrics.ssim(reference, image, **options)
