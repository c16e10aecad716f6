"""Values that are data: under `nearest` they come out as they went in, or the file is refused."""

import warnings

import numpy as np
import pytest
import tifffile
from PIL import Image
from support.files import save
from support.images import noise

import gpumesh as gm
from gpumesh._files.images import read_image

LABELS = noise((12, 16)) % 4
ENDINGS = [
    "png",
    "tif",
    "pgm",
    "pnm",
    "pam",
    "pfm",
    "pbm",
    "ppm",
    "bmp",
    "gif",
    "webp",
    "tga",
    "qoi",
    "jpg",
    "avif",
]


def pgm(top):
    def write(path, labels):
        path.write_bytes(b"P5\n16 12\n%d\n" % top + labels.astype("u1" if top < 256 else ">u2").tobytes())

    return write


def tiff(dtype, **options):
    return lambda path, labels: tifffile.imwrite(path, labels.astype(dtype), **options)


def palette(path, labels):
    image = Image.fromarray(labels.astype("u1"))
    image.putpalette(noise((256, 3)).tobytes())
    image.save(path, "PNG")


SMALL, WIDE = "pbm jpg avif", "pbm jpg avif bmp gif webp tga qoi"
# How it is stored, its values, and the endings that must be refused.
SOURCES = {
    "8 bits": (tiff("u1"), LABELS, SMALL),
    "maximum 3": (pgm(3), LABELS, SMALL),
    "maximum 1000": (pgm(1000), LABELS.astype(int) * 333, WIDE),
    "4 bits": (tiff("u1", bitspersample=4), LABELS, SMALL),
    "12 bits": (tiff("u2", bitspersample=12), LABELS.astype(int) * 1000, WIDE),
    "small in 16 bits": (tiff("u2"), LABELS, SMALL),
    "many in 32 bits": (tiff("i4"), np.arange(192).reshape(12, 16) * 300, WIDE),
    "floats": (tiff("f4"), LABELS, SMALL),
    "negative": (tiff("i2"), LABELS.astype(int) - 1, WIDE + " png pgm pnm pam ppm"),
    "palette": (palette, LABELS, SMALL + " ppm webp qoi"),
    "wide palette": (tiff("u2", colormap=noise((3, 65536), "u2")), LABELS.astype(int) * 300, WIDE + " ppm"),
}


@pytest.mark.filterwarnings("ignore::gpumesh.LossWarning")
@pytest.mark.parametrize("kind", SOURCES)
def test_labels_keep_their_values_or_are_refused(tmp_path, kind):
    write, labels, refused = SOURCES[kind]
    write(tmp_path / "in", labels)
    for ending in ENDINGS:
        target = tmp_path / f"out.{ending}"
        if ending in refused.split():
            with pytest.raises(ValueError, match="TIFF"):
                gm.resize_file(tmp_path / "in", target, scale=2, method="nearest")
            assert not target.exists()
        else:
            gm.resize_file(tmp_path / "in", target, scale=2, method="nearest")
            pixels = read_image(target, keep_indices=True).pages[0].pixels
            assert (pixels == labels.repeat(2, 0).repeat(2, 1)[..., None]).all(), ending


def test_the_maximum_stays_where_it_can_and_is_reported_where_not(tmp_path):
    pgm(3)(tmp_path / "in.pgm", LABELS)
    with warnings.catch_warnings(action="error"):
        gm.resize_file(tmp_path / "in.pgm", tmp_path / "out.pgm", scale=1, method="nearest")
    assert (tmp_path / "out.pgm").read_bytes() == (tmp_path / "in.pgm").read_bytes()
    with pytest.warns(gm.LossWarning, match="3 is white"):
        gm.resize_file(tmp_path / "in.pgm", tmp_path / "out.png", scale=1, method="nearest")


def test_a_quality_says_that_it_is_a_picture(tmp_path):
    gm.resize_file(
        save(tmp_path / "in.png", LABELS * 80), tmp_path / "out.jpg", scale=2, method="nearest", quality=90
    )
    assert read_image(tmp_path / "out.jpg").pages[0].pixels.shape == (24, 32, 1)


@pytest.mark.parametrize(
    ("pixels", "name", "warns"),
    [
        (LABELS, "in.png", True),
        (LABELS > 1, "in.png", True),
        (noise((4, 3))[LABELS], "in.png", True),
        (np.pad([[7]], 300).astype("u1"), "in.png", True),  # too small for a glance to see
        (LABELS.astype("i4"), "in.tif", True),
        (noise((40, 40)), "in.png", False),
        (noise((40, 40, 3)), "in.gif", False),
        (noise((4, 4))[LABELS], "in.png", False),  # a sprite
        (noise((3, 3)), "in.png", False),
        (LABELS * 0, "in.png", False),
        (LABELS, "in.jpg", False),
    ],
)
def test_blending_a_mask_is_warned_of_but_is_no_loss(tmp_path, pixels, name, warns):
    with warnings.catch_warnings(record=True, action="always") as caught:
        gm.resize_file(save(tmp_path / name, pixels), tmp_path / "out.tif", scale=2)
    assert [("mask" in str(each.message), each.category is gm.LossWarning) for each in caught] == [
        (True, False)
    ] * warns
