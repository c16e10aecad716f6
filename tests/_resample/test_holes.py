"""`nodata` and masked arrays."""

from functools import partial

import ml_dtypes
import numpy as np
import pytest
from support.images import assert_same_bytes, noise

import gpumesh as gm

METHODS = ["ddt", "ddt-cubic", "bilinear", "bicubic", "refined", "erd"]
CALLS = {
    "enlarge": partial(gm.resize, scale=2.5),
    "shrink": partial(gm.resize, scale=0.4),
    "lanczos": partial(gm.resize, scale=0.4, antialias="lanczos"),
    "both": partial(gm.resize, scale=(0.5, 2)),
    "rotate": partial(gm.rotate, degrees=20, border="wrap", supersample=2),
}
HOLES = noise((20, 24), np.float32, 1) < 0.05
HOLES[6:14, 8:16] = True


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("dtype", "nodata"), [(np.uint8, 0), (np.float32, np.nan), (np.float64, -9999.9)])
def test_a_hole_never_enters_a_blend(call, method, dtype, nodata):
    result = CALLS[call](np.where(HOLES, nodata, 100).astype(dtype), nodata=nodata, method=method)
    is_hole = np.isnan(result) | (result == nodata)
    assert result[~is_hole] == pytest.approx(100, abs=0.05 if method == "erd" else 1e-3)
    assert is_hole.mean() == pytest.approx((HOLES[6:14, 8:16].size + 10) / HOLES.size, abs=0.05)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("method", ["ddt", "bicubic", "refined", "nearest"])
def test_an_image_without_holes_is_resampled_as_ever(call, method):
    image = noise((20, 24, 3)) // 2 + 64
    assert_same_bytes(CALLS[call](image, nodata=0, method=method), CALLS[call](image, method=method))


def test_a_shrink_is_the_mean_of_the_valid_samples_where_they_are_half_or_more():
    image = np.where(noise((18, 30, 2), np.float32, 1) < 0.5, np.nan, noise((18, 30, 2), np.float32))
    blocks = np.ma.masked_invalid(image).reshape(9, 2, 10, 3, 2).transpose(0, 2, 4, 1, 3).reshape(9, 10, 2, 6)
    wanted = np.where(blocks.count(axis=3) >= 3, blocks.mean(axis=3), np.nan)
    assert gm.resize(image, (9, 10), nodata=np.nan) == pytest.approx(wanted, abs=1e-6, nan_ok=True)


def test_scattered_nans_do_not_spread():
    image = np.where(noise((400, 400), np.float32, 1) < 0.01, np.nan, 1).astype(np.float32)
    assert gm.resize(image, scale=1 / 20, nodata=np.nan) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_a_valid_result_is_never_nodata(dtype):
    result = gm.resize(np.array([[-1, 1]], dtype), (1, 1), nodata=0)
    assert 0 < result[0, 0] <= (1 if dtype == np.int16 else 1e-40)


def test_the_fill_is_a_hole_only_if_it_is_nodata():
    image, shift = np.full((1, 4), 50, np.int16), [[1, 0, -0.8], [0, 1, 0]]
    assert gm.warp(image, shift, nodata=-99, fill=-99, supersample=4).tolist() == [[-99, 50, 50, 50]]
    assert gm.warp(image, shift, nodata=-99, fill=10, supersample=4).tolist() == [[20, 50, 50, 50]]
    assert gm.resize(image, (2, 4), fit="contain", nodata=-99, fill=-99).tolist() == [[50] * 4, [-99] * 4]


@pytest.mark.parametrize("method", ["ddt", "refined", "nearest"])
@pytest.mark.parametrize("call", CALLS)
def test_a_masked_array_comes_back_masked_whatever_it_hides(call, method):
    image = noise((20, 24), np.float32)
    wanted = CALLS[call](np.where(HOLES, np.nan, image), nodata=np.nan, method=method)
    result = CALLS[call](np.ma.array(np.where(HOLES, 1e9, image), mask=HOLES, fill_value=-1), method=method)
    assert result.fill_value == -1
    assert_same_bytes(result.filled(np.nan), wanted)


def test_masks_in_lists_stacks_streams_and_outs(backend):
    masked, plain = np.ma.array(noise((20, 24)), mask=HOLES), noise((20, 24))
    wanted = gm.resize(masked, scale=0.5)
    assert wanted.mask.any()
    out = np.ma.array(np.zeros((10, 12), np.uint8), mask=True)
    stacked = gm.resize([plain, masked], scale=0.5, stack=True, backend=backend)
    assert stacked[0].tolist() == gm.resize(plain, scale=0.5).tolist()
    for result in (stacked[1], gm.resize(masked, scale=0.5, out=out), *gm.resize_iter([masked], scale=0.5)):
        assert result.tolist() == wanted.tolist()


@pytest.mark.parametrize("method", ["ddt", "nearest"])
def test_a_masked_fill_masks_the_outside(method):
    image = np.ma.array(np.ones((8, 8), np.uint8))
    turned = gm.rotate(image, 45, fill=np.ma.masked, method=method)
    assert_same_bytes(turned.filled(7), gm.rotate(image.data, 45, fill=7, method=method))


@pytest.mark.parametrize(
    ("dtype", "nodata"),
    [
        (np.uint8, 255),
        (np.int16, -32768),
        (np.float16, 0),
        (ml_dtypes.bfloat16, np.nan),
        (np.float64, -9999.9),
    ],
)
def test_device_arrays_give_the_same_bytes(dtype, nodata):
    import cupy

    image = np.where(HOLES[..., None], nodata, noise((20, 24, 2)) - 3.0 * (dtype != np.uint8)).astype(dtype)
    images, how = [image, image[2:, 5:]], {"nodata": nodata, "scale": 1.5}
    how["method"] = "refined" if dtype == np.uint8 else "ddt"
    on_device = [cupy.asarray(each.view(np.uint8)).view(dtype) for each in images]
    for result, wanted in zip(gm.resize(on_device, **how), gm.resize(images, **how), strict=True):
        assert_same_bytes(result.view(np.uint8).get().view(dtype), wanted)


MASKED = np.ma.array(noise((20, 24)), mask=HOLES)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: gm.resize(noise((4, 4)), scale=2, nodata=-9999), ValueError, "from 0 to 255 for uint8"),
        (
            lambda: gm.resize(noise((4, 4)), scale=2, nodata=np.nan),
            ValueError,
            "nodata must be a whole number",
        ),
        (lambda: gm.resize(noise((4, 4), np.float16), scale=2, nodata=1e9), ValueError, "range of float16"),
        (lambda: gm.resize(noise((4, 4)), scale=2, nodata=[1]), TypeError, "nodata must be a number"),
        (lambda: gm.resize(noise((4, 4, 4)), scale=2, nodata=0, alpha=True), ValueError, "pass alpha=False"),
        (lambda: gm.resize(MASKED, scale=1, out=noise((20, 24))), TypeError, "out must be a masked array"),
        (lambda: gm.rotate(noise((4, 4)), 9, fill=np.ma.masked), TypeError, "fill can be masked only"),
        (lambda: gm.fit_mesh(MASKED), TypeError, "no masked samples"),
        (lambda: gm.PixelMesh(MASKED), TypeError, "no masked samples"),
    ],
)
def test_what_cannot_be_honoured_is_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()
