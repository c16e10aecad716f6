import io
import random
import struct
import zlib
from dataclasses import replace

import av
import cv2
import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps, ImageSequence
from PIL.ExifTags import GPS, IFD, Base
from support.files import pixels_of, save
from support.images import assert_same_bytes, noise

import gpumesh as gm
from gpumesh._files import exif as exif_blocks
from gpumesh._files.codecs.tiff import writer as tiff_writer
from gpumesh._files.directories import Value
from gpumesh._files.document import Document, Metadata, Page
from gpumesh._files.formats import FORMATS
from gpumesh._files.images import decode, read_image, write_image

pytestmark = pytest.mark.filterwarnings("error::gpumesh.LossWarning")

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
WITH_METADATA = ["png", "jpg", "tif", "webp", "avif"]


def exif_of(tags):
    return exif_blocks.from_tags(tags)


def model(name):
    return exif_of({Base.Model: Value.of_text(name)})


def first_page(path, **options):
    return read_image(path, **options).pages[0]


def ramp(height=24, width=40):
    y, x = np.mgrid[:height, :width]
    return np.dstack([x * 6, y * 10, x + y]).astype(np.uint8)


@pytest.mark.parametrize("name", FORMATS)
def test_formats_are_known_by_content(tmp_path, name):
    save(tmp_path / "image.TXT", ramp(), format={"pnm": "ppm"}.get(name, name))
    document = read_image(tmp_path / "image.TXT")
    assert (document.format, document.pages[0].pixels.shape) == (name, (24, 40, 3))


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_png_keeps_its_depth_without_extras(tmp_path, no_extras, channels, dtype):
    pixels = noise((300, 170, channels), dtype).squeeze()  # more than one strip
    (tmp_path / "in.png").write_bytes(imagecodecs.png_encode(pixels))
    gm.resize_file(tmp_path / "in.png", tmp_path / "out.png", scale=1)
    assert_same_bytes(imagecodecs.png_decode((tmp_path / "out.png").read_bytes()), pixels)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "f2", "f4", "f8"])
@pytest.mark.parametrize(
    ("channels", "photometric"), [(1, "minisblack"), (3, "rgb"), (5, "minisblack"), (4, "separated")]
)
def test_tiff_keeps_any_dtype_and_channel_count(tmp_path, dtype, channels, photometric):
    pixels = noise((7, 9, channels), dtype).squeeze()
    planar = {"planarconfig": "contig"} if channels > 1 else {}
    tifffile.imwrite(tmp_path / "in.tif", pixels, photometric=photometric, byteorder=">", **planar)
    gm.resize_file(tmp_path / "in.tif", tmp_path / "out.tif", scale=2, method="nearest")
    assert_same_bytes(tifffile.imread(tmp_path / "out.tif"), pixels.repeat(2, 0).repeat(2, 1))


@pytest.mark.parametrize(
    "options",
    [
        {"planarconfig": "separate"},
        {"tile": (16, 16)},
        {"bigtiff": True},
        {"bigtiff": True, "byteorder": ">"},
    ],
)
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_tiff_layouts(tmp_path, options, dtype):
    pixels = noise((20, 18, 3), dtype)
    stored = pixels.transpose(2, 0, 1) if "planarconfig" in options else pixels
    tifffile.imwrite(tmp_path / "in.tif", stored, photometric="rgb", **options)
    assert_same_bytes(first_page(tmp_path / "in.tif").pixels, pixels)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_tiff_whose_zero_is_white(tmp_path, dtype):
    pixels = noise((5, 6, 1), dtype)
    tifffile.imwrite(tmp_path / "in.tif", pixels[..., 0], photometric="miniswhite")
    assert_same_bytes(first_page(tmp_path / "in.tif").pixels, ~pixels)


def test_the_preview_of_a_raw_file_is_not_taken_for_its_image(tmp_path):
    with tifffile.TiffWriter(tmp_path / "photo.nef") as raw:
        raw.write(noise((4, 6, 3)), subfiletype=1, subifds=1)
        raw.write(noise((40, 60), np.uint16))
    with pytest.raises(ValueError, match="raw file"):
        read_image(tmp_path / "photo.nef")


def test_wide_integers_are_interpolated_without_wrapping(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", np.full((3, 5), 2**32 - 1, np.uint32), photometric="minisblack")
    with pytest.warns(gm.LossWarning, match="interpolated as float32"):
        gm.resize_file(tmp_path / "in.tif", tmp_path / "out.tif", scale=2)
    assert_same_bytes(tifffile.imread(tmp_path / "out.tif"), np.full((6, 10), 2**32 - 1, np.uint32))


@pytest.mark.parametrize("big_from", [0, 2**32])
def test_tiff_pages_strips_and_bigtiff(tmp_path, monkeypatch, big_from):
    monkeypatch.setattr(tiff_writer, "_BIG_FROM_BYTES", big_from)
    arrays = [noise((301, 333, 3)), noise((5, 7), np.uint16), noise((9, 13)) > 127]
    metadata = Metadata(exif=exif_of({IFD.Exif: {Base.LensModel: Value.of_text(b"wide")}}))
    write_image(
        tmp_path / "out.tif", Document([replace(Page.from_array(a), metadata=metadata) for a in arrays])
    )
    with tifffile.TiffFile(tmp_path / "out.tif") as tiff:
        assert tiff.is_bigtiff == (big_from == 0)
        for page, array in zip(tiff.pages, arrays, strict=True):
            assert_same_bytes(page.asarray(), array)
            assert page.tags["ExifTag"].value == {"LensModel": "wide"}


def test_a_missing_extra_is_named_with_what_it_costs(tmp_path, no_extras):
    tifffile.imwrite(tmp_path / "lerc.tif", noise((6, 8), np.float32), compression="lerc")
    (tmp_path / "deep.avif").write_bytes(
        imagecodecs.avif_encode(ramp().astype(np.uint16) * 4, bitspersample=10)
    )
    with pytest.warns(gm.LossWarning, match=r"deep.avif: .* read as 8-bit.*\.\[formats\]"):
        assert first_page(tmp_path / "deep.avif").pixels.dtype == np.uint8
    with pytest.raises(ImportError, match=r"lerc.tif: .*LERC .*\.\[formats\]"):
        read_image(tmp_path / "lerc.tif")


def test_deep_avif_keeps_its_depth_and_transfer(tmp_path):
    pixels = ramp().astype(np.uint16) * 4 + 1
    (tmp_path / "in.avif").write_bytes(
        imagecodecs.avif_encode(pixels, bitspersample=10, primaries=9, transfer=16)
    )
    gm.resize_file(tmp_path / "in.avif", tmp_path / "out.avif", scale=1)
    page = first_page(tmp_path / "out.avif")
    assert page.metadata.cicp == (9, 16)
    assert np.abs(page.pixels / 65535 - pixels / 1023).mean() < 1 / 255
    assert len(np.unique(page.pixels[..., 0])) > 40


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b"P1\n# note\n3 1\n101", [0, 255, 0]),
        (b"P2 3 1 # note\n15\n0 5 15\n", [0, 85, 255]),
        (b"P3\n1 1\n65535\n1 258 65535", [1, 258, 65535]),
        (b"P4\n3 1\n\xa0", [0, 255, 0]),
        (b"P5\n3 1\n255\n\n #", [10, 32, 35]),
        (b"P6\n1 1\n1023\n\0\0\0\1\3\xff", [0, 64, 65535]),
        (b"P7\nWIDTH 1\nHEIGHT 1\nDEPTH 2\nMAXVAL 255\nTUPLTYPE GRAYSCALE_ALPHA\nENDHDR\n\1\2", [1, 2]),
        (b"Pf\n1 2\n-1.0\n" + struct.pack("<2f", 0.5, 7), [7, 0.5]),
    ],
)
def test_each_kind_of_pnm_is_read_and_written_back(tmp_path, data, expected):
    (tmp_path / "in").write_bytes(data)
    gm.resize_file(tmp_path / "in", tmp_path / "out", scale=1, method="nearest")
    for name in ("in", "out"):
        assert first_page(tmp_path / name).pixels.ravel().tolist() == expected


def test_a_grey_gif_keeps_its_levels_as_indices(tmp_path):
    write_image(tmp_path / "out.gif", noise((5, 7)) // 64 * 7)
    assert_same_bytes(pixels_of(tmp_path / "out.gif"), noise((5, 7)) // 64 * 7)


def test_16_bit_ppm_as_another_reader_sees_it(tmp_path):
    pixels = noise((5, 7, 3), np.uint16)
    write_image(tmp_path / "out.ppm", pixels)
    assert_same_bytes(cv2.imread(str(tmp_path / "out.ppm"), cv2.IMREAD_UNCHANGED)[..., ::-1], pixels)


@pytest.mark.parametrize("ending", ["png", "tif", "webp", "bmp"])
def test_alpha_is_kept(tmp_path, ending):
    write_image(tmp_path / f"out.{ending}", noise((6, 7, 4)))
    assert_same_bytes(pixels_of(tmp_path / f"out.{ending}"), noise((6, 7, 4)))


@pytest.mark.parametrize("ending", ["png", "tif", "gif", "bmp"])
def test_a_mask_keeps_its_indices_only_under_nearest(tmp_path, ending):
    mask = Image.fromarray(noise((6, 8)) % 5 * 40, "P")
    mask.putpalette(noise((256, 3)).tobytes())
    source, target = tmp_path / f"in.{ending}", tmp_path / f"out.{ending}"
    mask.save(source, optimize=False)
    gm.resize_file(source, target, scale=3, method="nearest")
    with Image.open(target) as result:
        assert (result.mode, result.getpalette()) == ("P", mask.getpalette())
        assert_same_bytes(np.asarray(result), np.asarray(mask).repeat(3, 0).repeat(3, 1))
    with pytest.warns(UserWarning, match="looks like a mask"):
        gm.resize_file(source, tmp_path / "smooth.png", scale=3)
    assert_same_bytes(pixels_of(tmp_path / "smooth.png"), gm.resize(np.asarray(mask.convert("RGB")), scale=3))


@pytest.mark.parametrize("target", WITH_METADATA)
@pytest.mark.parametrize("source", WITH_METADATA)
def test_profile_and_exif_cross_formats_and_orientation_is_applied_once(tmp_path, source, target):
    exif = Image.Exif()
    exif.update({Base.Orientation: 6, Base.Model: "Pinhole"})
    exif[IFD.Exif] = {Base.ExifImageWidth: 40, Base.DateTimeOriginal: "2020:01:02 03:04:05"}
    exif[IFD.GPSInfo] = {GPS.GPSLatitudeRef: "N"}
    save(tmp_path / f"in.{source}", ramp(), exif=exif.tobytes(), icc_profile=PROFILE)
    gm.resize_file(tmp_path / f"in.{source}", tmp_path / f"out.{target}", scale=2)
    with Image.open(tmp_path / f"out.{target}") as result:
        kept = result.getexif()
        assert (result.info["icc_profile"], kept[Base.Model], kept.get(Base.Orientation, 1)) == (
            PROFILE,
            "Pinhole",
            1,
        )
        assert kept.get_ifd(IFD.Exif) == {
            Base.ExifImageWidth: 48,
            Base.DateTimeOriginal: "2020:01:02 03:04:05",
        }
        assert kept.get_ifd(IFD.GPSInfo) == {GPS.GPSLatitudeRef: "N"}
        assert np.abs(np.asarray(result) - gm.resize(np.rot90(ramp(), -1), scale=2).astype(int)).mean() < 5


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_each_orientation_of_a_tiff_whichever_library_decodes_it(tmp_path, orientation, dtype):
    stored = Image.fromarray(ramp())
    stored.getexif()[Base.Orientation] = orientation
    tags = [(int(Base.Orientation), "H", 1, orientation, True)]
    for name, pixels in (("colour", ramp().astype(dtype)), ("grey", ramp()[..., 0].astype(dtype))):
        tifffile.imwrite(tmp_path / name, pixels, extratags=tags)
        expected = np.asarray(ImageOps.exif_transpose(stored))[..., : 3 if name == "colour" else 1]
        assert_same_bytes(first_page(tmp_path / name).pixels, expected.astype(dtype))


@pytest.mark.parametrize("target", ["png", "gif", "webp", "avif"])
@pytest.mark.parametrize("source", ["png", "gif", "webp"])
def test_animations_keep_their_frames_and_timing(tmp_path, source, target):
    frames = [np.full((16, 16, 4), (60 * index, 200, 0, 255), np.uint8) for index in range(3)]
    frames[1][:8] = 0
    pages = [replace(Page.from_array(f), duration=d) for f, d in zip(frames, [30, 500, 70], strict=True)]
    write_image(tmp_path / f"in.{source}", Document(pages, plays=0))
    gm.resize_file(tmp_path / f"in.{source}", tmp_path / f"out.{target}", scale=2, method="nearest")
    with Image.open(tmp_path / f"out.{target}") as result:
        shown = [(np.asarray(f.convert("RGBA")), f.info["duration"]) for f in ImageSequence.Iterator(result)]
    assert [duration for _, duration in shown] == [30, 500, 70]
    for (pixels, _), frame in zip(shown, frames, strict=True):
        assert np.abs(pixels[-1, -1] - frame[-1, -1].astype(int)).max() < 4
        assert pixels[0, 0, 3] == frame[0, 0, 3]


@pytest.mark.parametrize("ending", ["png", "gif"])
@pytest.mark.parametrize("plays", [0, 1, 3])
def test_equal_frames_and_the_loop_count_are_kept(tmp_path, ending, plays):
    page = replace(Page.from_array(noise((4, 4, 3))), duration=40)
    write_image(tmp_path / f"out.{ending}", Document([page] * 3, plays=plays))
    document = read_image(tmp_path / f"out.{ending}")
    assert (document.plays, [page.duration for page in document.pages]) == (plays, [40] * 3)


@pytest.mark.parametrize("disposal", [0, 1, 2])
@pytest.mark.parametrize("blend", [0, 1])
def test_apng_frames_are_composed_as_ffmpeg_composes_them(tmp_path, disposal, blend):
    frames = np.zeros((4, 12, 12, 4), np.uint8)
    for index, frame in enumerate(frames):
        frame[index : index + 6, 2 * index : 2 * index + 5] = (200, 60 * index, 30, 160)
    first, *others = map(Image.fromarray, frames)
    first.save(tmp_path / "in.png", append_images=others, disposal=disposal, blend=blend, duration=20)
    with av.open(tmp_path / "in.png") as animation:
        expected = np.array([frame.to_ndarray() for frame in animation.decode()], int)
    assert np.abs([page.pixels for page in read_image(tmp_path / "in.png").pages] - expected).max() <= 2


RGB = Page.from_array(ramp())


@pytest.mark.parametrize(
    ("document", "ending", "loss"),
    [
        (noise((4, 4, 4)), "jpg", "JPEG cannot hold transparency"),
        (noise((4, 4, 3), np.uint16), "jpg", "uint16 samples: they were reduced to 8 bits"),
        (noise((4, 4, 3), np.float32), "png", "float32 samples: .* 16 bits"),
        (noise((4, 4, 5)), "png", "5 channels"),
        (noise((40, 40, 3)), "gif", "256 colours"),
        (noise((4, 4, 4)), "gif", "partial transparency"),
        (noise((4, 4, 3)), "pgm", "converted to grey"),
        (noise((4, 4)), "pbm", "black or white"),
        (Page(noise((4, 4, 4)), "cmyk"), "png", "CMYK"),
        (Page(noise((4, 4, 1)), "palette", palette=noise((256, 3))), "jpg", "indices were replaced"),
        (replace(RGB, metadata=Metadata(icc=PROFILE, exif=model(b"x"))), "bmp", "ICC profile and EXIF"),
        (replace(RGB, metadata=Metadata(exif=model(b"x" * 70000))), "jpg", "64 KB of EXIF"),
        (replace(RGB, metadata=Metadata(dpi=(300, 300))), "webp", "drops the resolution"),
        (replace(RGB, metadata=Metadata(density=(2, 1))), "bmp", "drops the pixels' aspect"),
        (replace(RGB, metadata=Metadata(comments=(b"note",))), "bmp", "drops the comment"),
        (replace(RGB, metadata=Metadata(cicp=(9, 16))), "jpg", "primaries and transfer"),
        (Document([RGB, RGB]), "png", "several pages: only the first"),
        (Document([RGB, RGB], plays=0), "jpg", "animation: only its first frame"),
        (Document([RGB, RGB], plays=0), "tif", "without their timing"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_loss_is_reported_once(tmp_path, document, ending, loss):
    with pytest.warns(gm.LossWarning, match=loss) as caught:
        write_image(tmp_path / f"out.{ending}", document)
    assert len(caught) == 1
    assert cv2.imread(str(tmp_path / f"out.{ending}")) is not None


def test_a_jpeg_keeps_its_comment_iptc_resolution_and_subsampling(tmp_path):
    iptc = b"Photoshop 3.0\x008BIM\x04\x04\0\0\0\0\0\x08\x1c\x02\x78\0\x03Cat"
    extra = b"\xff\xed" + (len(iptc) + 2).to_bytes(2) + iptc
    source = save(
        tmp_path / "in.jpg", ramp(), comment=b"note", extra=extra, dpi=(300, 150), subsampling="4:2:2"
    )
    gm.resize_file(source, tmp_path / "out.jpg", scale=2)
    with Image.open(source) as before, Image.open(tmp_path / "out.jpg") as after:
        assert (after.info, after.layer) == (before.info, before.layer)
    with pytest.warns(gm.LossWarning, match="PNG output drops IPTC data"):
        gm.resize_file(source, tmp_path / "out.png", scale=2)


def test_the_profile_of_a_bmp_is_read(tmp_path):
    header = struct.pack("<IiiHH40x4s52xII4x", 124, 1, 1, 1, 24, b"DEBM", 128, len(PROFILE))
    (tmp_path / "in.bmp").write_bytes(struct.pack("<2s8xI", b"BM", 138) + header + b"BGR\0" + PROFILE)
    assert first_page(tmp_path / "in.bmp").metadata.icc == PROFILE


@pytest.mark.filterwarnings("ignore::UserWarning:PIL")
@pytest.mark.parametrize("block", [b"Exif\0\0nonsense", b"Exif\0\0II*\0\x08\0\0\0\x09\0cut short"])
def test_damaged_exif_costs_only_itself(tmp_path, block):
    losses = []
    assert read_image(save(tmp_path / "in.jpg", exif=block), report=losses.append).pages
    assert ["EXIF data is damaged" in loss for loss in losses] == [True]


def test_an_animation_cut_between_two_frames_is_truncated(tmp_path):
    write_image(tmp_path / "in.png", Document([RGB] * 3, plays=0))
    data = (tmp_path / "in.png").read_bytes()
    (tmp_path / "in.png").write_bytes(data[: data.rindex(b"fcTL") - 4])
    with pytest.raises(ValueError, match="truncated"):
        read_image(tmp_path / "in.png")


def test_premultiplied_alpha_is_divided_out_for_other_formats(tmp_path):
    write_image(tmp_path / "out.png", Page(np.array([[[50, 0, 100, 100]]], np.uint8), "rgb", "premultiplied"))
    assert pixels_of(tmp_path / "out.png").tolist() == [[[128, 0, 255, 100]]]


def test_a_size_that_the_format_cannot_hold_is_refused_before_the_work(tmp_path):
    with pytest.raises(ValueError, match=r"WebP cannot hold 900000x600000 pixels"):
        gm.resize_file(save(tmp_path / "in.png"), tmp_path / "out.webp", scale=100_000)


def test_a_forged_size_is_refused_and_the_limit_can_be_moved(tmp_path):
    data = bytearray(save(tmp_path / "in.png").read_bytes())
    data[16:24] = struct.pack(">II", 100_000, 100_000)
    data[29:33] = zlib.crc32(data[12:29]).to_bytes(4)
    (tmp_path / "bomb.png").write_bytes(data)
    with pytest.raises(ValueError, match=r"bomb.png: 10,000,000,000 pixels .* 1,000,000,000; .*--max-pixels"):
        read_image(tmp_path / "bomb.png")
    with pytest.raises(ValueError, match="54 pixels are over the limit of 53"):
        read_image(tmp_path / "in.png", max_pixels=53)
    assert read_image(tmp_path / "in.png", max_pixels=54)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ending", ["png", "jpg", "tif", "gif", "webp", "bmp", "avif"])
def test_pillows_lower_limit_neither_applies_nor_changes(tmp_path, monkeypatch, ending):
    save(tmp_path / f"in.{ending}", ramp())
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 100)
    gm.resize_file(tmp_path / f"in.{ending}", tmp_path / f"out.{ending}", scale=2, method="nearest")
    assert first_page(tmp_path / f"out.{ending}").pixels.shape == (48, 80, 3)
    assert Image.MAX_IMAGE_PIXELS == 100


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("ending", ["png", "jpg", "tif", "gif", "webp", "bmp", "avif", "ppm"])
def test_damage_gives_a_value_error_or_an_image(tmp_path, ending):
    write_image(tmp_path / f"in.{ending}", noise((40, 40, 1)).repeat(3, 2))
    data, chance = (tmp_path / f"in.{ending}").read_bytes(), random.Random(0)
    (tmp_path / "cut").write_bytes(data[: len(data) * 2 // 3])
    with pytest.raises(ValueError, match=r"cut: cannot decode this \w+ file: \w+"):
        read_image(tmp_path / "cut")
    for _ in range(30):
        damaged = bytearray(data)
        damaged[chance.randrange(200)] = chance.randrange(256)
        try:
            document = decode(io.BytesIO(damaged), lambda _: None, keep_indices=False, max_pixels=10**6)
        except ValueError:
            continue
        assert document.pages[0].pixels.ndim == 3
