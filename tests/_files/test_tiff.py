"""TIFF's layouts, read with and without the extras and compared with the arrays that were written."""

import io
import itertools
import pickle
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from PIL import Image
from support.images import assert_same_bytes, noise

import gpumesh as gm
from gpumesh._files.images import decode, read_image

pytestmark = pytest.mark.filterwarnings("error::gpumesh.LossWarning")

# (dtype, bits), where they are fewer than the dtype has
SAMPLES = [(dtype, None) for dtype in ("u1", "i1", "u2", "i2", "u4", "i4", "i8", "f2", "f4", "f8")]
SAMPLES += [("?", None), ("u1", 4), ("u2", 12)]
# (photometric interpretation, colour channels, extra samples)
CHANNELS = [
    ("minisblack", 1, ()),
    ("miniswhite", 1, ()),
    ("miniswhite", 1, (2,)),
    ("minisblack", 1, (0, 0)),
    ("rgb", 3, ()),
    ("rgb", 3, (1,)),
    ("rgb", 3, (0, 2)),
    ("separated", 4, ()),
]
COMPRESSIONS = [(None, False), ("packbits", False), ("lzma", False), ("zstd", True)]
COMPRESSIONS += itertools.product(("zlib", "lzw"), (False, True))
PLAIN_READER = """
import io, pickle, sys
sys.modules["imagecodecs"] = None
from gpumesh._files.images import decode
files = [io.BytesIO(data) for data in pickle.load(sys.stdin.buffer)]
pages = [decode(file, sys.exit, keep_indices=True, max_pixels=10**6).pages[0] for file in files]
pickle.dump(pages, sys.stdout.buffer)
"""


def layouts():
    axes = "<>", SAMPLES, CHANNELS, (False, True), COMPRESSIONS, (None, (16, 16))
    for layout in itertools.product(*axes):
        order, (dtype, bits), (_, colours, extra), planar, (compression, predictor), _ = layout
        is_lone = colours + len(extra) == 1
        tifffile_cannot = (bits and compression) or (dtype == "?" and (predictor or not is_lone))
        tifffile_cannot = tifffile_cannot or (order, bits) == (">", 12)  # it swaps the bytes before it packs
        if not ((planar and is_lone) or tifffile_cannot or (predictor and dtype == "i8")):
            yield layout


def written(layout):
    """The file, and the pixels and alpha that it stands for."""
    order, (dtype, bits), (photometric, colours, extra), planar, (compression, predictor), tile = layout
    shape = 19, 21, colours + len(extra)
    pixels = noise(shape) > 127 if dtype == "?" else noise(shape, dtype)
    pixels = pixels >> (8 * pixels.itemsize - bits) if bits else pixels
    tifffile.imwrite(
        file := io.BytesIO(),
        pixels[..., 0] if shape[2] == 1 else pixels.transpose(2, 0, 1) if planar else pixels,
        byteorder=order,
        photometric=photometric,
        planarconfig=None if shape[2] == 1 else "separate" if planar else "contig",
        extrasamples=extra or None,
        bitspersample=bits,
        compression=compression,
        predictor=predictor,
        tile=tile,
        rowsperstrip=8,
        metadata=None,
    )
    pixels = pixels * np.uint8(255) if dtype == "?" else pixels.copy()
    if photometric == "miniswhite":
        grey = pixels[..., 0]
        grey[:] = 1 - grey if dtype[0] == "f" else 2**bits - 1 - grey if bits else ~grey
    return file.getvalue(), pixels, {(1,): "premultiplied", (2,): "straight"}.get(extra[-1:])


@pytest.mark.parametrize("step", [11, pytest.param(1, marks=pytest.mark.slow)])
def test_the_cross_product_of_layouts_in_both_installs(step):
    chosen = list(layouts())[::step]
    files, arrays, alphas = zip(*map(written, chosen), strict=True)
    full = [
        decode(io.BytesIO(data), pytest.fail, keep_indices=True, max_pixels=10**6).pages[0] for data in files
    ]
    plain = pickle.loads(
        subprocess.check_output([sys.executable, "-c", PLAIN_READER], input=pickle.dumps(files))
    )
    for pages in (full, plain):
        for layout, page, pixels, alpha in zip(chosen, pages, arrays, alphas, strict=True):
            assert_same_bytes(page.pixels, pixels, str(layout))
            assert (page.alpha, page.top) == (alpha, layout[1][1] and 2 ** layout[1][1] - 1)


def ramp(mode):
    y, x = np.mgrid[:24, :40]
    return Image.fromarray(np.dstack([x * 6, y * 10, x + y]).astype(np.uint8)).convert(mode)


@pytest.mark.parametrize(
    ("mode", "compression", "tags", "error"),
    [
        *(("1", fax, {262: zero}, 0) for fax in ("tiff_ccitt", "group3", "group4") for zero in (0, 1)),
        *((mode, "jpeg", {}, 3) for mode in ("L", "RGB", "YCbCr", "CMYK")),
        *(("YCbCr", name, {}, 1) for name in ("tiff_lzw", "packbits", "tiff_adobe_deflate")),
        ("L", "tiff_lzw", {266: 2}, 0),  # the lowest bit first
        ("P", "tiff_lzw", {}, 0),
    ],
)
@pytest.mark.parametrize("orientation", [1, 6])
def test_what_libtiff_writes_without_the_extras(
    tmp_path, no_extras, mode, compression, tags, error, orientation
):
    image = ramp(mode)
    image.save(tmp_path / "in.tif", compression=compression, tiffinfo={**tags, 274: orientation})
    shown = np.atleast_3d(image.convert({"1": "L", "YCbCr": "RGB", "P": "RGB"}.get(mode, mode))).astype(int)
    pixels = read_image(tmp_path / "in.tif").pages[0].pixels
    assert np.abs(pixels - np.rot90(shown, -1 if orientation == 6 else 0)).mean() <= error


def test_lab_is_converted_and_said_to_be(tmp_path):
    Image.new("LAB", (4, 4), (255, 128, 128)).save(tmp_path / "in.tif")
    with pytest.warns(gm.LossWarning, match="Lab"):
        assert read_image(tmp_path / "in.tif").pages[0].pixels.min() > 250


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    "options", [{"imagej": True, "truncate": True}, {"truncate": True}, {"volumetric": True}]
)
def test_a_stack_behind_one_directory_keeps_every_plane(tmp_path, order, options):
    stack = noise((6, 16, 16), np.uint16)
    tifffile.imwrite(tmp_path / "in.tif", stack, byteorder=order, metadata={"axes": "ZYX"}, **options)
    gm.resize_file(tmp_path / "in.tif", tmp_path / "out.tif", scale=2)
    with tifffile.TiffFile(tmp_path / "out.tif") as tiff:
        assert (tiff.series[0].axes, len(tiff.pages)) == ("ZYX", 6)
        assert_same_bytes(tiff.asarray(), gm.resize(stack, scale=2, layout="NHW"))
    with pytest.raises(ValueError, match="over the limit"):
        read_image(tmp_path / "in.tif", max_pixels=stack.size - 1)
    (tmp_path / "cut.tif").write_bytes((tmp_path / "in.tif").read_bytes()[:2000])
    with pytest.raises(ValueError, match="truncated"):
        read_image(tmp_path / "cut.tif")


def test_a_chain_of_pages_that_is_cut_short_is_refused(tmp_path):
    with tifffile.TiffWriter(tmp_path / "in.tif") as tiff:
        for seed in range(3):
            tiff.write(noise((30, 30), seed=seed), metadata=None, compression="zlib")
    with tifffile.TiffFile(tmp_path / "in.tif") as tiff:
        (tmp_path / "cut.tif").write_bytes((tmp_path / "in.tif").read_bytes()[: tiff.pages[2].offset])
    with pytest.raises(ValueError, match="truncated"):
        read_image(tmp_path / "cut.tif")


@pytest.mark.parametrize("hidden", [0, 3])
def test_a_mask_page_becomes_alpha_if_it_hides_anything(tmp_path, hidden):
    pixels, shown = noise((8, 9, 3)), np.ones((8, 9), bool)
    shown[:hidden] = False
    with tifffile.TiffWriter(tmp_path / "in.tif") as tiff:
        tiff.write(pixels, metadata=None)
        tiff.write(shown, subfiletype=4, photometric=4, metadata=None)
    (page,) = read_image(tmp_path / "in.tif").pages
    assert_same_bytes(page.pixels, np.dstack([pixels, shown * np.uint8(255)]) if hidden else pixels)


@pytest.mark.parametrize(
    ("dtype", "text", "value"),
    [
        ("i2", "-32768", -32768),
        ("u4", "4294967295", 2**32 - 1),
        ("i1", "-128.0", -128),
        ("f4", "nan", np.nan),
        ("f4", "-3.40282e+38", np.finfo("f4").min),
        ("f4", "-9999.9", -9999.9),
    ],
)
def test_nodata_is_never_blended_and_pads(tmp_path, dtype, text, value):
    heights = np.full((8, 8), 100, dtype)
    heights[:, :4] = value
    tifffile.imwrite(tmp_path / "in.tif", heights, extratags=[(42113, "s", 0, text)])
    gm.resize_file(tmp_path / "in.tif", tmp_path / "out.tif", (20, 16), fit="contain")
    expected = np.full((20, 16), value, dtype)
    expected[2:18, 8:] = 100
    with tifffile.TiffFile(tmp_path / "out.tif") as tiff:
        np.testing.assert_array_equal(tiff.asarray(), expected)
        np.testing.assert_equal(np.dtype(dtype).type(float(tiff.pages[0].tags[42113].value)), heights[0, 0])


def test_an_exact_copy_keeps_every_bit_of_wide_integers(tmp_path):
    pixels = noise((5, 6), np.uint32)
    tifffile.imwrite(tmp_path / "in.tif", pixels)
    with pytest.warns(gm.LossWarning, match="float32"):
        gm.resize_file(tmp_path / "in.tif", tmp_path / "out.tif", scale=1)
    assert_same_bytes(tifffile.imread(tmp_path / "out.tif"), pixels)
