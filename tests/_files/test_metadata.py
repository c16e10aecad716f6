"""What a file says of its pixels is kept, follows them, or is said to be lost."""

import io
import struct

import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin
from PIL.ExifTags import IFD, Base
from support.command import run
from support.files import save
from support.images import noise

import gpumesh as gm

pytestmark = pytest.mark.filterwarnings("error::gpumesh.LossWarning")

PIXELS = noise((16, 20, 3))
TEXTS = ["© Zoë 写真".encode() + b"\0", "写真家".encode("shift_jis") + b"\0"]
THUMBNAIL = b"\xff\xd8 a private corner \xff\xd9"


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def exif_block(order):
    """Two texts, an orientation and a thumbnail, laid out as no library would."""
    entries = [
        (0x112, 3, 1, 6 if order == "<" else 6 << 16),
        (0x13B, 2, len(TEXTS[1]), 150),
        (0x8298, 2, len(TEXTS[0]), 101),
    ]
    block = (b"II*\0" if order == "<" else b"MM\0*") + struct.pack(order + "IH", 8, 3)
    block += b"".join(struct.pack(order + "HHII", *entry) for entry in entries) + struct.pack(order + "I", 50)
    block += struct.pack(order + "HHHIIHHIII", 2, 513, 4, 1, 200, 514, 4, 1, len(THUMBNAIL), 0)
    return ((block.ljust(101, b"\0") + TEXTS[0]).ljust(150, b"\0") + TEXTS[1]).ljust(200, b"\0") + THUMBNAIL


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("ending", ["jpg", "png", "webp", "avif", "tif"])
def test_exif_text_keeps_its_bytes_and_the_thumbnail_goes(tmp_path, order, ending):
    save(tmp_path / "in.jpg", PIXELS, exif=b"Exif\0\0" + exif_block(order))
    gm.resize_file("in.jpg", f"between.{ending}", scale=2)
    gm.resize_file(f"between.{ending}", "out.jpg", scale=1)
    with Image.open("out.jpg") as image:
        block = image.info["exif"][6:]
        assert (image.size, image.getexif().get(Base.Orientation, 1)) == ((32, 40), 1)
    assert all(text in block for text in TEXTS) and b"private" not in block
    assert ending == "tif" or block.index(TEXTS[0]) == 101  # where a maker note's pointers expect it


def test_sizes_in_exif_and_xmp_follow_the_image(tmp_path):
    exif = Image.Exif()
    exif[IFD.Exif] = {Base.ExifImageWidth: 20, Base.FocalPlaneXResolution: 1000.0}
    packet = (
        '<x tiff:ImageWidth="{}" GPano:FullPanoWidthPixels="{}" GPano:CroppedAreaLeftPixels="{}">é'
        "<exif:PixelYDimension>{}</exif:PixelYDimension></x>"
    )
    save(tmp_path / "in.jpg", PIXELS, exif=exif, xmp=packet.format(20, 40, 5, 16).encode())
    gm.resize_file("in.jpg", "out.png", (2, 70_000))
    with Image.open("out.png") as image:
        assert image.getexif().get_ifd(IFD.Exif) == {
            Base.ExifImageWidth: 70_000,
            Base.FocalPlaneXResolution: 3.5e6,
        }
        assert image.info["xmp"] == packet.format(70_000, 140_000, 17_500, 2).encode()


@pytest.mark.parametrize("ending", ["tif", "png"])
def test_a_resolution_that_only_exif_has(tmp_path, ending):
    exif = Image.Exif()
    exif.update({Base.XResolution: 300, Base.YResolution: 150, Base.ResolutionUnit: 2})
    gm.resize_file(save(tmp_path / "in.jpg", PIXELS, exif=exif), f"out.{ending}", scale=2)
    with Image.open(f"out.{ending}") as image:
        assert image.info["dpi"] == pytest.approx((300, 150), abs=0.02)


def test_iptc_crosses_between_jpeg_and_tiff():
    iptc = b"\x1c\x02\x78\0\x03Cat"
    tifffile.imwrite("in.tif", PIXELS, byteorder=">", extratags=[(33723, "I", 2, struct.unpack(">2I", iptc))])
    for source, target in (("in.tif", "a.jpg"), ("a.jpg", "b.tif"), ("b.tif", "c.jpg")):
        gm.resize_file(source, target, scale=1)
    with Image.open("c.jpg") as image:
        assert image.info["photoshop"] == {0x404: iptc}


def test_comments_and_oblong_pixels_cross_formats(tmp_path):
    data = save(tmp_path / "in.jpg", PIXELS, comment="Zoë").read_bytes()
    (tmp_path / "in.jpg").write_bytes(data[:13] + b"\0\0\2\0\1" + data[18:])
    for name in ("out.png", "out.jpg"):
        gm.resize_file("in.jpg", name, scale=2)
    with Image.open("out.png") as png, Image.open("out.jpg") as jpeg:
        assert (png.info["Comment"], png.info["aspect"]) == ("Zoë", (2, 1))
        assert (jpeg.info["comment"].decode(), jpeg.info["jfif_density"]) == ("Zoë", (2, 1))


def test_png_chunks_are_scaled_copied_or_reported(tmp_path):
    data, chunks = save(tmp_path / "in.png", PIXELS).read_bytes(), io.BytesIO()
    for kind, body in ((b"sCAL", b"\x010.5\x001e-3"), (b"prVt", b"mine"), (b"npTC", b"9")):
        PngImagePlugin.putchunk(chunks, kind, body)
    (tmp_path / "in.png").write_bytes(data[:33] + chunks.getvalue() + data[33:])
    with pytest.warns(gm.LossWarning, match="npTC chunk") as caught:
        gm.resize_file("in.png", "out.png", scale=(4, 2))
    data = (tmp_path / "out.png").read_bytes()
    assert (len(caught), b"sCAL\x010.25\x000.00025" in data, b"prVtmine" in data) == (1, True, True)


@pytest.mark.parametrize("order", "<>")
def test_imagej_keeps_its_axes_and_its_scale_follows(order):
    notes = {"axes": "ZCYX", "unit": "um", "spacing": 3.0, "xorigin": 4, "Labels": list("abcdéf")}
    stack = noise((3, 2, 8, 10), np.uint16)
    tifffile.imwrite("in.tif", stack, imagej=True, byteorder=order, resolution=(4, 5), metadata=notes)
    gm.resize_file("in.tif", "out.tif", scale=(2, 3))
    with tifffile.TiffFile("out.tif") as tiff:
        assert (tiff.series[0].axes, tiff.series[0].shape) == ("ZCYX", (3, 2, 16, 30))
        assert tiff.pages[0].get_resolution() == (12, 10)
        assert {name: tiff.imagej_metadata[name] for name in list(notes)[1:]} | {"axes": "ZCYX"} == notes | {
            "xorigin": 12
        }


def test_ome_keeps_its_axes_and_its_scale_follows():
    notes = {"axes": "TCYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25, "Channel": {"Name": ["µ", "b"]}}
    stack = noise((3, 2, 8, 10), np.uint16)
    tifffile.imwrite("in.ome.tif", stack, metadata=notes)
    gm.resize_file("in.ome.tif", "out.ome.tif", scale=2, method="nearest")
    with tifffile.TiffFile("out.ome.tif") as tiff:
        pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
        assert (pixels["PhysicalSizeX"], pixels["PhysicalSizeY"], pixels["Channel"][0]["Name"]) == (
            0.25,
            0.125,
            "µ",
        )
        assert tiff.series[0].axes == "TCYX"
        np.testing.assert_array_equal(tiff.asarray(), stack.repeat(2, 2).repeat(2, 3))


@pytest.mark.parametrize("shape", [(2, 1, 5, 8, 10), (2, 8, 10, 3), (1, 8, 10), (5, 8, 10, 1)])
def test_tifffiles_own_axes_are_kept(shape):
    tifffile.imwrite("in.tif", noise(shape), metadata={"note": "mine"})
    gm.resize_file("in.tif", "out.tif", scale=2)
    with tifffile.TiffFile("out.tif") as tiff:
        doubled = [2 * side if side in (8, 10) else side for side in shape]
        assert (list(tiff.asarray().shape), tiff.shaped_metadata[0]["note"]) == (doubled, "mine")


def map_of(path):
    """The map's (x, y) at each pixel's centre, by the rules of the GeoTIFF standard."""
    with tifffile.TiffFile(path) as tiff:
        tags, (height, width) = tiff.pages[0].tags, tiff.pages[0].shape[:2]
        raster = np.dstack(np.mgrid[:height, :width][::-1]) + (0 if tags[34735].value[7] == 2 else 0.5)
        if 34264 in tags:
            matrix = np.reshape(tags[34264].value, (4, 4))
            return raster @ matrix[:2, :2].T + matrix[:2, 3]
        ties = np.reshape(tags[33922].value, (-1, 6))
        if 33550 in tags:
            return (raster - ties[0, :2]) * tags[33550].value[:2] * (1, -1) + ties[0, 3:5]
        fitted = np.linalg.solve(np.column_stack([ties[:, :2], np.ones(3)]), ties[:, 3:5])
        return raster @ fitted[:2] + fitted[2]


GEOREFERENCINGS = [
    [(33550, "d", 3, (30, 20, 0)), (33922, "d", 6, (1, 2, 0, 500, 900, 0))],
    [(33922, "d", 18, (0, 0, 0, 5, 9, 0, 9, 0, 0, 90, 20, 0, 0, 7, 0, -8, 70, 0))],
    [(34264, "d", 16, (3, 1, 0, 500, -1, -2, 0, 900, 0, 0, 0, 0, 0, 0, 0, 1))],
]


@pytest.mark.parametrize("tags", GEOREFERENCINGS)
@pytest.mark.parametrize("raster_type", [1, 2])
@pytest.mark.parametrize(
    "options",
    [
        {"fit": "stretch"},
        {"fit": "cover"},
        {"fit": "contain"},
        {"align_corners": True},
        {"box": (1.5, 2, 9, 14)},
    ],
)
def test_each_pixel_of_a_geotiff_stays_where_it_is_on_the_map(tags, raster_type, options):
    """The pixels hold their own coordinates, which a linear method carries along."""
    tags = [*tags, (34735, "H", 8, (1, 1, 0, 1, 1025, 0, 1, raster_type))]
    tifffile.imwrite("blank.tif", np.zeros((16, 20)), extratags=tags)
    coordinates = map_of("blank.tif").astype("f4")
    tifffile.imwrite("in.tif", coordinates, photometric="minisblack", planarconfig="contig", extratags=tags)
    gm.resize_file("in.tif", "out.tif", (50, 44), method="bilinear", **options)
    middle = np.s_[12:-12, 4:-4]
    np.testing.assert_allclose(map_of("out.tif")[middle], tifffile.imread("out.tif")[middle], atol=0.05)


@pytest.mark.parametrize(
    ("options", "command", "loss"),
    [
        (
            {"extratags": GEOREFERENCINGS[0]},
            "resize out.png --scale 2",
            "PNG output drops the georeferencing",
        ),
        (
            {"extratags": GEOREFERENCINGS[0]},
            "rotate out.tif --degrees 5",
            "the georeferencing had to be dropped",
        ),
        (
            {"imagej": True, "metadata": {"unit": "um"}},
            "resize out.png --scale 2",
            "ImageJ's axes and calibration",
        ),
        (
            {"imagej": True, "metadata": {"unit": "um"}},
            "rotate out.tif --degrees 5",
            "the calibration had to be",
        ),
        ({"extratags": [(42113, "s", 0, "0")]}, "resize out.png --scale 2", "0 means nodata"),
        ({"extratags": [(65000, "I", 1, 8)]}, "resize out.tif --scale 2", "private tag 65000"),
        ({"extratags": [(65000, "s", 0, "text")]}, "resize out.png --scale 2", "TIFF's private tags"),
        ({"extratags": [(33723, "B", 4, b"\x1c\2\0\0")]}, "resize out.webp --scale 2", "IPTC"),
    ],
)
def test_what_cannot_follow_gets_a_line(options, command, loss):
    tifffile.imwrite("in.tif", PIXELS[..., 0], **options)
    name, *rest = command.split()
    result = run(name, "in.tif", *rest)
    assert (result.exit_code, result.stderr.count("\n"), loss in result.stderr) == (0, 1, True), result.stderr


@pytest.mark.parametrize("ending", ["jpg", "png"])
@pytest.mark.parametrize(
    ("trailer", "word"),
    [
        (b"\0\0\0\x18ftypmp42" + bytes(99), "video"),
        (b"\xff\xd8\xff\xe0 \xff\xd9", "previews"),
        (b"PK" * 20, "data"),
    ],
)
def test_what_follows_the_image_is_reported_unless_it_is_padding(tmp_path, ending, trailer, word):
    source = save(tmp_path / f"in.{ending}", PIXELS, xmp=b'<x GCamera:MotionPhoto="1"/>')
    source.write_bytes((data := source.read_bytes()) + bytes(500))
    gm.resize_file(source, "out.jpg", scale=2)
    source.write_bytes(data + trailer)
    with pytest.warns(gm.LossWarning, match=f"not the {word}"):
        gm.resize_file(source, "out.jpg", scale=2)
    assert b'MotionPhoto="1"' not in (tmp_path / "out.jpg").read_bytes()
