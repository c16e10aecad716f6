import numpy as np
import pytest
from PIL import Image
from support.images import assert_same_bytes, noise

import gpumesh as gm

BLENDING = ["ddt", "ddt-cubic", "bilinear", "bicubic"]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"scale": 2.5}, (13, 63)),
        ({"scale": (1, 2.3)}, (5, 58)),
        ({"scale": 1e-9}, (1, 1)),
        ({"scale": np.float32(2)}, (10, 50)),
        ({"shape": (10, None)}, (10, 50)),
        ({"shape": [None, 12]}, (2, 12)),
        ({"shape": np.array([3, 4])}, (3, 4)),
    ],
    ids=str,
)
def test_sizes(arguments, expected):
    assert gm.resize(noise((5, 25)), **arguments).shape == expected


@pytest.mark.parametrize("method", BLENDING)
@pytest.mark.parametrize("width", [27, 60, 8])
def test_a_ramp_shows_no_drift(method, width):
    ramp = np.tile(np.arange(16, dtype=np.float32), (3, 1))
    places = (np.arange(width) + 0.5) * 16 / width - 0.5
    inner = (places > 2) & (places < 13)
    assert gm.resize(ramp, (3, width), method=method)[1, inner] == pytest.approx(places[inner], abs=1e-5)


def test_aligned_corners_keep_every_source_pixel(backend):
    image = noise((5, 6, 3))
    assert_same_bytes(gm.resize(image, (13, 16), align_corners=True, backend=backend)[::3, ::3], image)


@pytest.mark.parametrize("method", [*BLENDING, "nearest", "refined"])
@pytest.mark.parametrize("dtype", [np.uint8, np.float64])
def test_the_same_size_is_an_exact_copy(method, dtype):
    image = noise((6, 7, 4), dtype)
    result = gm.resize(image, scale=1, method=method, alpha=True)
    assert_same_bytes(result, image)
    assert not np.shares_memory(result, image)


@pytest.mark.parametrize("method", [*BLENDING, "nearest"])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_resize_and_warp_agree(method, dtype):
    image = noise((11, 14, 3), dtype)
    for height, width in [(22, 28), (33, 21), (17, 53)]:
        x, y = 14 / width, 11 / height
        matrix = [[x, 0, x / 2 - 0.5], [0, y, y / 2 - 0.5]]
        assert_same_bytes(
            gm.warp(image, matrix, (height, width), method=method),
            gm.resize(image, (height, width), method=method),
        )


@pytest.mark.parametrize(
    "dtype", [bool, np.int8, np.int32, np.int64, np.uint64, np.float16, np.complex64, np.complex128]
)
@pytest.mark.parametrize("shape", [(15, 21), (4, 5), (13, 3)])
def test_masks_keep_their_labels_and_their_place(dtype, shape, backend):
    mask = noise((6, 7), np.int64).astype(dtype) if dtype != np.float16 else noise((6, 7), dtype)
    mask = noise((6, 7)) > 128 if dtype is bool else mask
    rows, columns = (
        (2 * np.arange(new) + 1) * old // (2 * new) for new, old in zip(shape, mask.shape, strict=True)
    )
    assert_same_bytes(gm.resize(mask, shape, method="nearest", backend=backend), mask[rows][:, columns])


def test_shrinking_does_not_alias(backend):
    stripes = np.tile(np.array([0, 255], np.uint8), (30, 45))
    assert np.ptp(gm.resize(stripes, scale=1 / 6, backend=backend)) == 0
    assert np.ptp(gm.resize(stripes, (60, 15), backend=backend)) == 0  # while the other axis grows
    assert np.ptp(gm.resize(stripes, scale=1 / 3, antialias=False, backend=backend)) == 255


@pytest.mark.parametrize("method", BLENDING)
@pytest.mark.parametrize("scale", [3, 0.4, (0.4, 3)])
def test_transparent_pixels_lend_no_colour(method, scale):
    image = np.full((10, 10, 4), (0, 255, 0, 0), np.uint8)
    image[3:7, 2:8] = (200, 10, 30, 255)
    result = gm.resize(image, scale=scale, method=method, alpha=True)
    assert ((result[..., 3] > 0) & (result[..., 3] < 255)).any()
    assert (result[result[..., 3] > 0, :3] == (200, 10, 30)).all()


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.int16, np.float32])
def test_opaque_alpha_changes_nothing(dtype):
    image = noise((9, 9, 4), dtype)
    image[..., 3] = 1 if dtype == np.float32 else np.iinfo(dtype).max
    assert_same_bytes(gm.resize(image, scale=2.2, alpha=True), gm.resize(image, scale=2.2))


def test_the_outline_of_a_black_shape_steers_the_mesh():
    image = np.zeros((8, 8, 4), np.uint8)
    image[..., 3] = np.tri(8) * 255
    assert gm.diagonals(image, alpha=True).diagonal().all()


@pytest.mark.parametrize("method", BLENDING)
@pytest.mark.parametrize(
    ("dtype", "value"), [(np.uint8, 255), (np.uint16, 65535), (np.int16, -32768), (np.float32, 0.1)]
)
@pytest.mark.parametrize("source", [(1, 1), (1, 9), (9, 1), (7, 5)])
def test_flat_stays_flat_to_the_last_row(method, dtype, value, source):
    for shape in [(1, 1), (3, 2), (23, 71)]:
        assert (gm.resize(np.full(source, value, dtype), shape, method=method) == dtype(value)).all()


@pytest.mark.parametrize("method", ["bicubic", "ddt-cubic"])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.int16])
def test_overshoot_saturates_and_never_wraps(method, dtype, backend):
    limits = np.iinfo(dtype)
    step = np.tile(np.array([limits.min, limits.max], dtype).repeat(4), (4, 1))
    assert (
        np.diff(gm.resize(step, scale=4, method=method, backend=backend)[5, 10:22].astype(int)) >= 0
    ).all()


def test_ddt_never_overshoots():
    image = (noise((30, 30)) > 128) * np.float32(0.7) + np.float32(0.1)
    result = gm.resize(image, scale=3.7)
    assert (result.min(), result.max()) == (image.min(), image.max())


@pytest.mark.parametrize("method", ["ddt", "bilinear"])
def test_one_nan_stays_within_its_cells(method, backend):
    image = noise((7, 7), np.float32)
    image[3, 3] = np.nan
    spoilt = np.isnan(gm.resize(image, (25, 25), method=method, align_corners=True, backend=backend))
    assert spoilt[12, 12]
    assert spoilt.sum() == spoilt[9:16, 9:16].sum()


def test_a_thin_line_stays_whole_in_both_directions():
    line = np.eye(12, dtype=np.uint8) * 255
    falling = gm.resize(line, scale=4)
    assert falling.diagonal().min() == 255
    assert_same_bytes(gm.resize(line[:, ::-1], scale=4), falling[:, ::-1])


@pytest.mark.parametrize("transposed", [False, True])
def test_sides_beyond_sixteen_bits(transposed):
    ramp = np.tile(np.arange(70_001, dtype=np.float32) % 2, (2, 1))
    shape = (2, 210_001)
    result = (
        gm.resize(ramp.T, shape[::-1], align_corners=True).T
        if transposed
        else gm.resize(ramp, shape, align_corners=True)
    )
    assert np.abs(result[0] - np.interp(np.arange(210_001) / 3, np.arange(70_001), ramp[0])).max() < 1e-6


@pytest.mark.slow
def test_more_than_two_billion_samples():
    image = noise((1000, 1000, 3))
    result = gm.resize(image, scale=27)
    assert result.size > 2**31
    assert_same_bytes(result[13::27, 13::27], image)
    corner = gm.warp(result, [[1, 0, 26_900.5], [0, 1, 26_900]], (64, 64), rule="basic")
    assert_same_bytes(
        corner, gm.warp(result[26_900:, 26_900:], [[1, 0, 0.5], [0, 1, 0]], (64, 64), rule="basic")
    )


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
@pytest.mark.parametrize("method", ["ddt", "nearest"])
@pytest.mark.parametrize("scale", [2, 0.5, 1, (0.5, 2)])
def test_small_images_get_the_same_as_batches(dtype, method, scale):
    for image in (noise((8, 6), dtype), noise((8, 6, 3), dtype)):
        batched = gm.resize(image[None], scale=scale, method=method, layout="NHWC"[: image.ndim + 1])[0]
        assert_same_bytes(gm.resize(image, scale=scale, method=method), batched)


def test_nearest_agrees_with_pillow():
    image = noise((10, 14))
    assert_same_bytes(
        gm.resize(image, (23, 9), method="nearest"),
        np.asarray(Image.fromarray(image).resize((9, 23), Image.Resampling.NEAREST)),
    )
