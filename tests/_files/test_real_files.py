"""Public test files, read before and after by libraries other than the ones that gpumesh reads them with."""

import warnings

import cv2
import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageSequence
from support.images import assert_same_bytes

import gpumesh as gm

pytestmark = pytest.mark.filterwarnings("ignore:.* looks like a mask")


def doubled(pixels, **options):
    return gm.resize(pixels, scale=2, **options)


def mean_error(actual, expected):
    assert (actual.shape, actual.dtype) == (expected.shape, expected.dtype)
    return np.abs(actual.astype(float) - expected).mean()


def libpng(path):
    return imagecodecs.png_decode(path.read_bytes())


@pytest.fixture
def convert(test_data, tmp_path):
    def convert(name, scale=2, **options):
        source, target = test_data / name, tmp_path / name
        with warnings.catch_warnings():
            warnings.simplefilter("error", gm.LossWarning)
            gm.resize_file(source, target, scale=scale, **options)
        return source, target

    return convert


@pytest.mark.filterwarnings("ignore:.* skipped")
def test_every_png_type_and_depth_and_each_corrupt_file(test_data, tmp_path):
    summary = gm.resize_folder(test_data / "pngsuite", tmp_path, scale=2)
    valid = sorted((test_data / "pngsuite").glob("*.png"))
    assert (summary.written, summary.losses) == (len(valid), {})
    assert {path for path, _ in summary.failures} == set((test_data / "pngsuite/corrupt").iterdir())
    for path in valid:
        before = libpng(path)
        alpha = before.ndim == 3 and before.shape[2] in (2, 4)
        assert_same_bytes(libpng(tmp_path / path.name), doubled(before, alpha=alpha), path.name)


@pytest.mark.filterwarnings("ignore:.* skipped")
def test_nearest_keeps_the_indices_and_colour_keys_of_pngs(test_data, tmp_path):
    gm.resize_folder(test_data / "pngsuite", tmp_path, scale=2, method="nearest")
    for path in (test_data / "pngsuite").glob("*.png"):
        assert_same_bytes(libpng(tmp_path / path.name), libpng(path).repeat(2, 0).repeat(2, 1), path.name)
        with Image.open(path) as before, Image.open(tmp_path / path.name) as after:
            assert (after.mode, after.info.get("gamma")) == (before.mode, before.info.get("gamma"))
            assert np.array_equal(np.asarray(after)[::2, ::2], before) or "transparency" in before.info


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_applied_once(convert, orientation):
    source, target = convert(f"exif/Landscape_{orientation}.jpg", scale=0.25)
    expected = cv2.resize(cv2.imread(str(source)), (450, 300), interpolation=cv2.INTER_AREA)
    for flags in (cv2.IMREAD_COLOR, cv2.IMREAD_COLOR | cv2.IMREAD_IGNORE_ORIENTATION):
        assert mean_error(cv2.imread(str(target), flags), expected) < 3


@pytest.mark.parametrize(
    "name", ["gray8.pgm", "rgb8.ppm", "rgb.bmp", "lossless.webp", "rgb16_hdr.png", "rgba8.png", "lzw.tif"]
)
def test_lossless_stills_are_exact(convert, name):
    before, after = (cv2.imread(str(path), cv2.IMREAD_UNCHANGED) for path in convert(f"formats/{name}"))
    assert_same_bytes(after, doubled(before, alpha=name == "rgba8.png", channel_order="bgr"))


@pytest.mark.parametrize(
    "name",
    ["gray.jpg", "icc_exif.jpg", "progressive.jpg", "cmyk.jpg", "lossy.webp", "alpha.webp", "rgb.avif"],
)
def test_lossy_stills_are_close(convert, name):
    paths = convert(f"formats/{name}")
    decode = {
        "jpg": imagecodecs.jpeg8_decode,
        "webp": imagecodecs.webp_decode,
        "avif": imagecodecs.avif_decode,
    }
    before, after = (decode[name.split(".")[1]](path.read_bytes()) for path in paths)
    expected = doubled(before, alpha=name == "alpha.webp")
    if name == "alpha.webp":
        assert_same_bytes(after[..., 3], expected[..., 3])
        after, expected = after[expected[..., 3] > 0], expected[expected[..., 3] > 0]
    assert mean_error(after, expected) < 2.5
    with Image.open(paths[0]) as one, Image.open(paths[1]) as other:
        assert (other.format, other.mode) == (one.format, one.mode)


@pytest.mark.parametrize(
    "name", ["icc_exif.jpg", "progressive.jpg", "rgb16_hdr.png", "rgba8.png", "rgba16_premultiplied.tiff"]
)
def test_profiles_are_kept(convert, name):
    source, target = convert(f"formats/{name}", scale=0.5)
    with Image.open(source) as before, Image.open(target) as after:
        assert after.info["icc_profile"] == before.info["icc_profile"]


@pytest.mark.parametrize(
    "name", ["float32_rgb.tiff", "gray16_bigendian.tif", "rgb16.tiff", "rgba16_premultiplied.tiff"]
)
def test_deep_tiffs_are_exact(convert, name):
    source, target = convert(f"formats/{name}")
    with tifffile.TiffFile(source) as before, tifffile.TiffFile(target) as after:
        assert_same_bytes(after.asarray(), doubled(before.asarray()))
        assert after.pages[0].extrasamples == before.pages[0].extrasamples


@pytest.mark.parametrize(("name", "scale"), [("multipage_g4.tiff", 0.25), ("multipage_mixed_size.tiff", 2)])
def test_all_pages_are_kept(convert, name, scale):
    paths = convert(f"formats/{name}", scale=scale)
    before, after = (cv2.imreadmulti(str(path), flags=cv2.IMREAD_GRAYSCALE)[1] for path in paths)
    assert len(before) == len(after) == 3
    for one, other in zip(before, after, strict=True):
        assert mean_error(other, gm.resize(one, scale=scale)) < 1


def timing(path):
    with Image.open(path) as image:
        return image.info["loop"], [frame.info["duration"] for frame in ImageSequence.Iterator(image)]


@pytest.mark.parametrize("name", ["animated.apng", "animated_alpha_apng.png"])
def test_animated_pngs_are_exact(convert, name):
    source, target = convert(f"formats/{name}", scale=0.5)
    before, after = (imagecodecs.apng_decode(path.read_bytes()) for path in (source, target))
    assert_same_bytes(after, gm.resize(before, scale=0.5, alpha=True))
    assert timing(target) == timing(source)


def test_an_animated_gif_keeps_each_frame(test_data, tmp_path):
    source, target = test_data / "formats/animated.gif", tmp_path / "small.gif"
    with pytest.warns(gm.LossWarning, match="256 colours"):
        gm.resize_file(source, target, scale=0.25)
    before, after = (np.array(cv2.imreadanimation(str(path))[1].frames)[..., :3] for path in (source, target))
    assert mean_error(after, gm.resize(before, scale=0.25)) < 3  # the palette's error
    assert timing(target) == timing(source)
