"""What method="refined" promises of its results. The backends agree, so these use the fastest."""

import cv2
import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from support.images import assert_same_bytes, noise

import gpumesh as gm
from gpumesh._studies.compare.protocol import Protocol, read_truth

SCALES = [1.1, 1.3, 1.5, 2, 3, 4, 5.5]


def refined(image, scale=2, **options):
    return gm.resize(image, scale=scale, method="refined", **options)


@pytest.fixture(scope="module")
def photo():
    return data.astronaut()[60:156, 170:298]


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("value", [np.uint8(255), np.uint8(77), np.uint16(65535), np.float32(0.1)])
def test_flat_areas_stay_flat_right_up_to_a_texture(scale, value):
    image = noise((20, 40, 3), value.dtype)
    image[:, :20] = value
    assert (refined(image, scale)[:, : int(19.25 * scale)] == value).all()


def test_a_flat_channel_stays_flat_beside_busy_ones(photo):
    image = photo.copy()
    image[..., 0] = 200
    assert (refined(image, 3)[..., 0] == 200).all()


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("degrees", [0, 7, 20, 45, 63, 90])
@pytest.mark.parametrize("smooth", [False, True])
def test_an_edge_between_two_levels_has_no_halo(scale, degrees, smooth):
    y, x = np.mgrid[-16:16, -16:16]
    across = x * np.cos(np.radians(degrees)) + y * np.sin(np.radians(degrees)) + 0.3
    share = np.clip(across + 0.5, 0, 1) if smooth else across > 0
    result = refined((60 + 140 * share).astype(np.uint8), scale)
    inner = result[int(3 * scale) : -int(3 * scale), int(3 * scale) : -int(3 * scale)]
    assert (inner.min(), inner.max()) == (60, 200)


def test_the_paper_around_a_stroke_gets_no_halo():
    image = np.full((24, 24), 200, np.uint8)
    image[4:20, 6] = image[12, 6:20] = image[np.arange(4, 20), np.arange(4, 20)] = 80
    image[:4] = image[-4:] = 200
    away_from_the_crossings = refined(image, 4)[:, 56:]
    assert away_from_the_crossings.max() == 200


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_overshoot_is_at_most_a_quarter_of_the_local_range(dtype):
    image = noise((40, 40, 3), dtype) // 2 + 60 if dtype is np.uint8 else noise((40, 40, 3), dtype)
    cells = np.pad(refined(image).astype(float), ((1, 1), (1, 1), (0, 0)), "edge").reshape(41, 2, 41, 2, 3)

    def extreme(reduce, side):
        padded = np.pad(image.astype(float), ((side // 2,) * 2, (side // 2,) * 2, (0, 0)), "edge")
        return reduce(np.lib.stride_tricks.sliding_window_view(padded, (side, side), (0, 1)), axis=(3, 4))

    over = cells.max(axis=(1, 3)) - extreme(np.max, 2)
    under = extreme(np.min, 2) - cells.min(axis=(1, 3))
    allowed = (extreme(np.max, 4) - extreme(np.min, 4)) / 4 + (0.5 if dtype is np.uint8 else 1e-6)
    assert over.max() > 0
    assert (np.maximum(over, under) <= allowed).all()


@pytest.mark.parametrize("scale", [2, 3, 4])
@pytest.mark.parametrize("flip", [np.fliplr, np.flipud, lambda image: image.swapaxes(0, 1)])
def test_mirroring_commutes_exactly(photo, scale, flip):
    assert_same_bytes(refined(flip(photo), scale), flip(refined(photo, scale)))


@pytest.mark.parametrize("scale", SCALES)
def test_nothing_shifts(scale):
    y, x = np.mgrid[:40, :40]
    blob = np.exp(-((x - 19.3) ** 2 + (y - 20.8) ** 2) / 18).astype(np.float32)
    centre = (np.array(ndimage.center_of_mass(refined(blob, scale))) + 0.5) / scale - 0.5
    np.testing.assert_allclose(centre, (20.8, 19.3), atol=0.01)


@pytest.mark.parametrize("degrees", [0, 15, 45, 70])
def test_a_ramp_stays_a_ramp(degrees):
    def ramp(places):
        return np.add.outer(places * np.sin(np.radians(degrees)), places * np.cos(np.radians(degrees)))

    result = refined(ramp(np.arange(20)).astype(np.float32))
    np.testing.assert_allclose(result[8:-8, 8:-8], ramp(np.arange(40) / 2 - 0.25)[8:-8, 8:-8], atol=0.06)


def test_the_range_of_the_values_does_not_matter(photo):
    grey = photo[..., 1]
    expected = refined(grey.astype(np.float32))
    assert_same_bytes(refined(grey * np.float32(2**-70)), expected * np.float32(2**-70))
    assert_same_bytes(refined(grey + np.float32(4096)), expected + np.float32(4096))
    assert_same_bytes(refined(grey), np.floor(expected + 0.5).clip(0, 255).astype(np.uint8))
    assert_same_bytes(refined(grey * np.uint16(64)), (expected * 64).clip(0).astype(np.uint16))


def test_colours_share_filters_and_other_channels_go_alone(photo):
    grey = photo[..., 1]
    assert_same_bytes(refined(np.dstack([grey] * 3)), np.dstack([refined(grey)] * 3))
    assert_same_bytes(refined(photo[..., ::-1], channel_order="bgr"), refined(photo)[..., ::-1])
    assert_same_bytes(
        refined(np.dstack([photo, grey[::-1]])), np.dstack([refined(photo), refined(grey[::-1])])
    )
    five = np.dstack([photo, photo[::-1, :, :2]])
    assert_same_bytes(refined(five), np.dstack([refined(five[..., c]) for c in range(5)]))


def test_an_edge_of_colour_alone_is_still_interpolated():
    image = np.zeros((12, 12, 3), np.uint8)
    image[:, :6], image[:, 6:] = (255, 0, 0), (0, 75, 0)  # of equal luminance
    reds = refined(image)[12, 9:15, 0].astype(int)
    assert reds[0] == 255 > reds[2] > 128 > reds[3] > 0 == reds[-1]


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_nan_stays_within_its_cells_and_its_channel(bad):
    image = noise((20, 20, 3), np.float32)
    image[10, 8, 1] = bad
    expected = np.zeros((40, 40, 3), bool)
    expected[19:23, 15:19, 1] = True
    assert (~np.isfinite(refined(image)) == expected).all()


def test_turning_again_and_again_neither_sharpens_nor_blurs():
    def after_a_full_turn(method):
        turned = start = data.rocket()[100:300, :200]
        for _ in range(12):
            turned = gm.rotate(turned, 30, method=method, border="reflect")
        return gm.metrics.psnr(start, turned, crop=40)

    assert after_a_full_turn("refined") > after_a_full_turn("bicubic")


def psnr_over(folder, scale, shrink, enlarge):
    protocol, scores = Protocol(scale, shrink, crop=scale), []
    for path in sorted(folder.glob("*.png")):
        truth, small = protocol.make_pair(read_truth(path, pytest.fail))
        scores.append(protocol.psnr(truth, enlarge(small, scale)))
    return np.mean(scores)


@pytest.mark.parametrize(("scale", "least"), [(2, 36.23), (3, 32.59), (4, 30.41)])
def test_set5_keeps_its_scores(test_data, scale, least):
    assert psnr_over(test_data / "set5", scale, "bicubic", refined) >= least


@pytest.mark.slow
@pytest.mark.parametrize(("shrink", "margin"), [("bicubic", 0.9), ("box", 0.4)])
def test_kodak_beats_lanczos(test_data, shrink, margin):
    def lanczos(image, scale):
        return cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_LANCZOS4)

    ours, theirs = (psnr_over(test_data / "kodak", 2, shrink, enlarge) for enlarge in (refined, lanczos))
    assert ours >= theirs + margin
