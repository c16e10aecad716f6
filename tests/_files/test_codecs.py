"""Compression, damage, and the unusual files of each format."""

import io
import struct
import warnings
import zlib
from pathlib import Path

import cv2
import imagecodecs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import GifImagePlugin, Image
from skimage import data as pictures
from support.files import pixels_of, save
from support.images import assert_same_bytes, noise

import gpumesh as gm
from gpumesh._files.codecs import deflation, png_filters
from gpumesh._files.images import decode, read_image, write_image
from gpumesh.backends import cpu

pytestmark = pytest.mark.filterwarnings("error::gpumesh.LossWarning")

PHOTO = pictures.astronaut()[:200, 100:356]


def read(data, losses=None, **options):
    report = pytest.fail if losses is None else losses.append
    return decode(io.BytesIO(data), report, **{"keep_indices": False, "max_pixels": 10**6, **options})


def first(data, losses=None):
    return read(data, losses).pages[0].pixels


def encoded(pixels, format, **options):
    Image.fromarray(pixels).save(file := io.BytesIO(), format, **options)
    return file.getvalue()


@given(
    st.lists(
        st.tuples(st.integers(0, 255), st.sampled_from([1, 1, 2, 8, 9, 17, 258, 259, 261, 70_000])),
        min_size=1,
    )
)
def test_zlib_reads_any_runs_back(runs):
    data = np.repeat(np.array([value for value, _ in runs], np.uint8), [count for _, count in runs])
    assert zlib.decompress(deflation._by_runs(data)) == data.tobytes()


def test_runs_of_every_length_the_deepest_tree_and_pure_noise():
    lengths = np.repeat(np.arange(600).astype(np.uint8), np.arange(600))
    deep = np.random.default_rng(0).geometric(0.45, 400_000).astype(np.uint8)
    for data in (lengths, deep, noise((300_000,))):
        stream, peer = deflation._by_runs(data), zlib.compressobj(strategy=zlib.Z_RLE)
        assert zlib.decompress(stream) == data.tobytes()
        assert len(stream) < 1.02 * len(peer.compress(data.tobytes()) + peer.flush()) + 400


@pytest.mark.parametrize("step", [1, 2, 3, 4, 6, 8])
@pytest.mark.parametrize("kind", range(5))
def test_filters_are_the_same_without_the_compiled_module(monkeypatch, step, kind):
    for rows in (noise((40, 67 * step)), noise((9, 30 * step)) // 64, noise((3, step))):
        scanlines = png_filters.filtered(rows, step, kind)
        assert_same_bytes(png_filters.unfiltered(scanlines, step), rows)
        with monkeypatch.context() as patch:
            patch.setattr(cpu, "unavailable_reason", lambda: "not built")
            assert_same_bytes(png_filters.filtered(rows, step, kind), scanlines)
            assert_same_bytes(png_filters.unfiltered(scanlines, step), rows)


def screenshot():
    page = np.full((300, 500, 3), 250, np.uint8)
    for line in range(14):
        cv2.putText(
            page, f"line {line} of a window with some text in it", (5, 20 * line + 20), 0, 0.6, (9, 9, 90)
        )
    return page


def test_a_photograph_is_no_larger_than_opencvs_and_a_screenshot_does_not_swell(tmp_path):
    write_image(tmp_path / "photo.png", big := gm.resize(PHOTO, scale=2))
    assert (tmp_path / "photo.png").stat().st_size < len(cv2.imencode(".png", big)[1])
    write_image(tmp_path / "screen.png", big := gm.resize(screenshot(), scale=2))
    assert (tmp_path / "screen.png").stat().st_size < 1.03 * len(encoded(big, "PNG"))


@pytest.mark.parametrize("ending", ["png", "tif", "jpg"])
def test_effort_makes_a_smaller_file_of_the_same_pixels(tmp_path, ending):
    source, paths = (
        save(tmp_path / "in.png", PHOTO[:96, :128]),
        [tmp_path / f"{n}.{ending}" for n in (1, 6)],
    )
    for path in paths:
        gm.resize_file(source, path, scale=2, effort=int(path.stem))
    assert paths[1].stat().st_size < paths[0].stat().st_size
    assert_same_bytes(*map(pixels_of, paths))


def test_effort_reaches_webp(tmp_path):
    source = save(tmp_path / "in.png", PHOTO)
    for effort in (1, 6):
        gm.resize_file(source, tmp_path / f"{effort}.webp", scale=1, quality=80, effort=effort)
    assert (tmp_path / "6.webp").stat().st_size < (tmp_path / "1.webp").stat().st_size


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
@pytest.mark.parametrize(
    "options", [{}, {"subsampling": 1, "progressive": True}, {"restart_marker_rows": 1}, {"keep_rgb": True}]
)
def test_jpeg_whole_cut_or_without_its_end(mode, options):
    Image.fromarray(PHOTO[:61, :77]).convert(mode).save(file := io.BytesIO(), "JPEG", **options)
    data, expected = file.getvalue(), np.atleast_3d(Image.open(file))
    for whole in (
        data,
        data[:-2],
        data[:-1],
        data[:-2] + bytes(40) + data[-2:],
        data[:2] + b"\xff\xfe\0\2\0\0" + data[2:],
    ):
        assert_same_bytes(first(whole), expected)
    for length in range(data.index(b"\xff\xda") + 20, len(data) - 8, 37):
        for cut in (data[:length], data[:length] + b"\xff\xd9"):
            try:
                read(cut, losses := [])
            except ValueError as error:
                losses = [error]
            assert losses, length


@pytest.mark.parametrize(
    "pixels", [PHOTO[:33, :41], PHOTO[:1, :1], PHOTO[:33, :41, 0], np.tile(PHOTO, (2, 1, 1))]
)
def test_a_jpeg_has_the_bytes_that_pillow_saves(tmp_path, pixels):
    source = save(tmp_path / "in.jpg", pixels)
    gm.resize_file(source, tmp_path / "out.jpg", scale=1, quality=90)
    assert (tmp_path / "out.jpg").read_bytes() == encoded(pixels_of(source), "JPEG", quality=90)


def test_a_progressive_jpeg_cut_between_two_scans():
    data = encoded(PHOTO, "JPEG", progressive=True)
    cut = data[: data.rindex(b"\xff\xc4")]
    with pytest.raises(ValueError, match="truncated"):
        read(cut)
    read(cut + b"\xff\xd9", losses := [])
    assert "lacks its last scans" in losses[0]


def test_damage_within_a_jpeg_is_reported():
    data = encoded(PHOTO, "JPEG", restart_marker_rows=1)
    read(data.replace(b"\xff\xd3", b"lost its place\xff\xd3", 1), losses := [])
    assert "the decoder found damage" in losses[0]


def test_12_bit_jpeg(request):
    pixels = PHOTO[:32, :32].astype(np.uint16) * 16
    data = imagecodecs.jpeg8_encode(pixels, level=98, bitspersample=12, subsampling="444")
    assert np.abs(first(data) / 65535 - pixels / 4095).mean() < 0.002
    with pytest.raises(ValueError, match="truncated"):
        read(data[: len(data) // 2] + b"\xff\xd9")
    request.getfixturevalue("no_extras")
    with pytest.raises(ImportError, match="12-bit JPEG needs the formats extra"):
        read(data)


def test_a_gif_frame_beyond_the_screen_is_cut_off():
    frames = [Image.fromarray(noise((6, 8, 3), seed=seed)).quantize(8) for seed in (0, 1)]
    blocks = [
        GifImagePlugin.getdata(f, offset=(n, n), include_color_table=True)
        for f, n in zip(frames, (0, 2), strict=True)
    ]
    pages = read(
        b"GIF89a" + struct.pack("<HHBBB", 8, 6, 0, 0, 0) + b"".join(blocks[0] + blocks[1]) + b";"
    ).pages
    below, above = (np.array(frame.convert("RGB")) for frame in frames)
    assert_same_bytes(pages[0].pixels, below)
    below[2:, 2:] = above[:4, :6]
    assert_same_bytes(pages[1].pixels, below)


def bmp(depth, pixels, compression=0, table=b"", size=40, height=1, colours=0):
    """Two pixels wide."""
    header = struct.pack("<IiiHHI12xI", size, 2, height, 1, depth, compression, colours).ljust(size, b"\0")[
        :size
    ]
    if size == 12:
        header = struct.pack("<IHHHH", 12, 2, height, 1, depth)
    return struct.pack("<2s8xI", b"BM", 14 + size + len(table)) + header + table + pixels


GREYS = b"".join(bytes([n, n, n, 0]) for n in range(16))
COLOURS = b"\3\2\1\0\6\5\4\0\x09\x08\7\0"


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (bmp(4, b"\x3c\0\0\0", table=GREYS), [3, 12]),
        (bmp(8, b"\1\0\0\0", table=b"\0\0\0\0\xff\xff\xff\0", colours=2), [255, 0]),
        (bmp(2, b"\x90", table=COLOURS), [7, 8, 9, 4, 5, 6]),
        (bmp(1, b"\x40\0\0\0", table=b"\3\2\1\6\5\4", size=12), [1, 2, 3, 4, 5, 6]),
        (bmp(24, b"\3\2\1\6\5\4\0\0", size=16), [1, 2, 3, 4, 5, 6]),
        (bmp(8, b"\1\2\0\0\3\4\0\0", table=GREYS, height=-2), [1, 2, 3, 4]),
        (bmp(8, b"\2\7\0\0\0\2\1\0\1\5\0\1", 1, GREYS, height=3), [0, 0, 0, 5, 7, 7]),
        (bmp(4, b"\0\3\x12\x30\0\0\2\xab", 2, GREYS, height=2), [10, 11, 1, 2]),
        (bmp(24, b"\2\3\2\1\0\1", 4, size=64), [1, 2, 3, 1, 2, 3]),
        (bmp(16, b"\x1f\0\0\x7c"), [0, 0, 255, 255, 0, 0]),
        (
            bmp(16, b"\x21\xf3\0\0", 6, struct.pack("<4I", 0xF00, 0xF0, 0xF, 0xF000)),
            [51, 34, 17, 255, 0, 0, 0, 0],
        ),
        (
            bmp(32, struct.pack("<2I", 1023 << 20, 1), 3, struct.pack("<3I", 1023 << 20, 1023 << 10, 1023)),
            [65535, 0, 0, 0, 0, 64],
        ),
        (bmp(32, b"\1\2\3\4\5\6\7\0", 3, struct.pack("<3I", 0xFF, 0xFF00, 0xFF0000)), [1, 2, 3, 5, 6, 7]),
        (bmp(0, encoded(np.array([[7, 9]], "u1"), "PNG"), 5), [7, 9]),
    ],
    ids=lambda _: "",
)
def test_unusual_bmps(data, expected):
    assert first(data).ravel().tolist() == expected


@pytest.mark.parametrize("channels", [1, 3, 4])
@pytest.mark.parametrize("ending", ["tga", "dds", "qoi", "bmp"])
@pytest.mark.parametrize("plain", [False, True])
def test_textures_go_through_a_folder(request, tmp_path, ending, channels, plain):
    if plain:
        request.getfixturevalue("no_extras")
    pixels = noise((9, 7, 3 if (ending, channels) in (("qoi", 1), ("bmp", 4)) else channels)).squeeze()
    save(tmp_path / f"in/a.{ending}", pixels)
    assert gm.resize_folder(tmp_path / "in", tmp_path / "out", scale=2, method="nearest").written == 1
    assert_same_bytes(pixels_of(tmp_path / f"out/a.{ending}"), pixels.repeat(2, 0).repeat(2, 1))


def test_formats_that_are_only_read_get_another_name(tmp_path):
    save(tmp_path / "in/icon.ico", pixels := noise((32, 32, 4)), sizes=[(16, 16), (32, 32)])
    (tmp_path / "in/photo.HEIC").write_bytes(Path(__file__).with_name("turned.heic").read_bytes())
    with pytest.warns(gm.LossWarning, match="only the largest"):
        assert gm.resize_folder(tmp_path / "in", tmp_path / "out", scale=1).written == 2
    assert_same_bytes(pixels_of(tmp_path / "out/icon.png"), pixels)
    with Image.open(
        tmp_path / "out/photo.jpg"
    ) as photo:  # stored 64 wide with red on the left, to be turned right
        assert (photo.size, photo.getexif()[274], photo.getexif()[272]) == ((32, 64), 1, "Pinhole")
        assert np.abs(np.asarray(photo)[[4, 60], 16] - [[250, 0, 0], [0, 0, 250]]).max() < 12


def test_heic_without_its_extra_and_what_cannot_be_read_are_named(tmp_path, no_extras):
    with pytest.raises(ImportError, match=r"turned.heic: HEIC needs the heic extra.*\[heic\]"):
        read_image(Path(__file__).with_name("turned.heic"))
    (source := tmp_path / "in").mkdir()
    for name, data in {
        "a.jxl": b"\xff\x0a",
        "b": b"8BPS\0\1",
        "c.exr": b"v/1\1",
        "table.bin": b"\0\0\1\0\1\0",
    }.items():
        (source / name).write_bytes(data)
    with warnings.catch_warnings(action="ignore"):
        summary = gm.resize_folder(source, tmp_path / "out", scale=2)
    assert sorted(why.split(" files")[0] for _, why in summary.failures) == [
        "JPEG XL",
        "OpenEXR",
        "Photoshop",
    ]
    assert summary.not_images == 1
