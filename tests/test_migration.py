"""Each row of docs/migration.md against the real peer: where they agree, and where they differ."""

from functools import partial

import cv2
import numpy as np
import pytest
from PIL import Image, ImageOps
from skimage import data
from support.images import noise

import gpumesh as gm
from gpumesh.metrics import psnr

IMAGE = noise((30, 42), np.float32) * 255
PICTURE = Image.fromarray(IMAGE)
FORWARD = cv2.getRotationMatrix2D((20, 15), 20, 0.7)
bilinear = partial(gm.resize, method="bilinear", antialias=False)
warp = partial(gm.warp, method="bilinear")
# OpenCV may round positions to 1/32 pixel, so its warps are compared on a smooth image.
SMOOTH = cv2.GaussianBlur(IMAGE, (0, 0), 2) * np.sin(np.arange(42, dtype=np.float32) * np.pi / 42) ** 0.1


def error(ours, theirs):
    ours, theirs = np.asarray(ours, float), np.asarray(theirs, float)
    assert ours.shape == theirs.shape
    return np.abs(ours - theirs)


def ties(source, target):
    """Whether each target pixel falls exactly between two source pixels."""
    return (2 * np.arange(target) + 1) * source % (2 * target) == 0


@pytest.mark.parametrize("shape", [(50, 77), (11, 17)])
def test_opencv_linear(shape):
    assert error(bilinear(IMAGE, shape), cv2.resize(IMAGE, shape[::-1])).max() < 0.01


def test_opencv_factors():
    assert error(bilinear(IMAGE, scale=(1.5, 2)), cv2.resize(IMAGE, None, fx=2, fy=1.5)).max() < 0.01
    assert (bilinear(IMAGE, scale=1.25).shape, cv2.resize(IMAGE, None, fx=1.25, fy=1.25).shape) == (
        (38, 53),
        (38, 52),
    )
    assert error(bilinear(IMAGE, scale=1.2), cv2.resize(IMAGE, None, fx=1.2, fy=1.2)).max() > 10


def test_opencv_nearest():
    differences = 0
    for width in range(1, 90):
        ours = gm.resize(IMAGE, (30, width), method="nearest")
        differs = error(ours, cv2.resize(IMAGE, (width, 30), interpolation=cv2.INTER_NEAREST_EXACT)).any(
            axis=0
        )
        assert not differs[~ties(42, width)].any()
        differences += differs.sum()
    assert differences
    assert error(
        gm.resize(IMAGE, (10, 14), method="nearest"),
        cv2.resize(IMAGE, (14, 10), interpolation=cv2.INTER_NEAREST),
    ).all()


def test_opencv_cubic_is_sharper():
    ours, theirs = (
        gm.resize(IMAGE, scale=3, method="bicubic"),
        cv2.resize(IMAGE, (126, 90), interpolation=cv2.INTER_CUBIC),
    )
    assert ours.std() < theirs.std() < 1.06 * ours.std()
    assert error(ours, theirs).mean() < 5


@pytest.mark.parametrize("shape", [(10, 14), (13, 31)])
def test_opencv_area(shape):
    assert (
        error(gm.resize(IMAGE, shape), cv2.resize(IMAGE, shape[::-1], interpolation=cv2.INTER_AREA)).max()
        < 0.01
    )


@pytest.mark.parametrize(("method", "gain"), [("refined", 0.5), ("ddt-cubic", -0.3)])
def test_opencv_lanczos(method, gain):
    truth = data.astronaut()[:256, 100:356]
    small = gm.resize(truth, scale=0.5, antialias="bicubic")
    theirs = cv2.resize(small, (256, 256), interpolation=cv2.INTER_LANCZOS4)
    assert psnr(truth, gm.resize(small, scale=2, method=method)) > psnr(truth, theirs) + gain


@pytest.mark.parametrize(
    ("border", "mode"),
    [("edge", cv2.BORDER_REPLICATE), ("reflect", cv2.BORDER_REFLECT), ("wrap", cv2.BORDER_WRAP)],
)
def test_opencv_affine_and_borders(border, mode):
    theirs = cv2.warpAffine(SMOOTH, FORWARD, (50, 40), borderMode=mode)
    assert error(warp(SMOOTH, cv2.invertAffineTransform(FORWARD), (40, 50), border=border), theirs).max() < 2
    theirs = cv2.warpAffine(
        SMOOTH, FORWARD, (50, 40), borderMode=mode, flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    )
    assert error(warp(SMOOTH, FORWARD, (40, 50), border=border), theirs).max() < 2


def test_opencv_perspective():
    matrix = np.array([*FORWARD, (0.004, 0.002, 1)])
    theirs = cv2.warpPerspective(SMOOTH, matrix, (50, 40), borderMode=cv2.BORDER_REPLICATE)
    assert error(warp(SMOOTH, np.linalg.inv(matrix), (40, 50), border="edge"), theirs).max() < 2
    ones, inverse = np.ones((30, 42), np.float32), np.array([[1, -2, 20], [0, -1, 25], [0, -0.1, 2.05]])
    theirs = cv2.warpPerspective(ones, np.linalg.inv(inverse), (42, 36))
    ours = warp(ones, inverse, (36, 42))
    assert (ours[:15].any(), theirs[:15].any(), ours[21:].any(), theirs[21:].any()) == (
        True,
        True,
        False,
        True,
    )


def test_opencv_remap():
    x, y = noise((2, 20, 20), np.float32) * 29
    assert error(warp(SMOOTH, np.dstack([x, y])), cv2.remap(SMOOTH, x, y, cv2.INTER_LINEAR)).max() < 2


def test_opencv_constant_border():
    ones, shift = np.ones((4, 4), np.float32), np.array([[1, 0, -1.25], [0, 1, 0]])
    theirs = cv2.warpAffine(ones, shift, (3, 1), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, borderValue=5)
    assert (theirs.tolist(), warp(ones, shift, (1, 3), fill=5).tolist()) == ([[5, 2, 1]], [[5, 1, 1]])
    assert warp(ones, shift, (1, 3), fill=5, supersample=4).tolist() == [[5, 2, 1]]


def test_pillow_resize():
    bicubic = partial(gm.resize, PICTURE, method="bicubic", antialias="bicubic")
    assert error(bicubic((13, 20)), PICTURE.resize((20, 13))).max() < 0.05
    enlarged = error(bicubic((60, 84)), PICTURE.resize((84, 60)))
    assert enlarged[3:-3, 3:-3].max() < 0.05 < 1 < enlarged.max()


@pytest.mark.parametrize("name", ["bilinear", "lanczos"])
@pytest.mark.parametrize("box", [None, (3.5, 2, 40, 27.25)])
def test_pillow_filters_and_box(name, box):
    theirs = PICTURE.resize((20, 13), getattr(Image.Resampling, name.upper()), box)
    assert error(gm.resize(PICTURE, (13, 20), antialias=name, box=box), theirs).max() < 0.05


def test_pillow_box_filter():
    assert error(gm.resize(PICTURE, (10, 14)), PICTURE.reduce(3)).max() < 0.01
    assert error(gm.resize(PICTURE, (10, 14)), PICTURE.resize((14, 10), Image.Resampling.BOX)).max() < 0.01
    assert error(gm.resize(PICTURE, (13, 20)), PICTURE.resize((20, 13), Image.Resampling.BOX)).mean() > 5


@pytest.mark.parametrize(
    ("fit", "peer"),
    [
        ("inside", ImageOps.contain),
        ("outside", ImageOps.cover),
        ("cover", ImageOps.fit),
        ("contain", ImageOps.pad),
    ],
)
def test_pillow_fits(fit, peer):
    assert (
        error(gm.resize(PICTURE, (20, 20), fit=fit, antialias="bicubic"), peer(PICTURE, (20, 20))).max()
        < 0.05
    )


def test_pillow_rounds_fits_to_even():
    wide = Image.new("L", (8, 5), 9)
    assert (gm.resize(wide, (4, 4), fit="inside").height, ImageOps.contain(wide, (4, 4)).height) == (3, 2)
    ours, theirs = gm.resize(wide, (8, 8), fit="contain"), ImageOps.pad(wide, (8, 8))
    assert (ours.getbbox(), theirs.getbbox()) == ((0, 1, 8, 6), (0, 2, 8, 7))


@pytest.mark.parametrize("center", [None, (10, 12)])
def test_pillow_rotate(center):
    shifted = center and (center[0] - 0.5, center[1] - 0.5)
    ours = gm.rotate(PICTURE, 30, fill=7, center=shifted, method="bilinear")
    assert error(ours, PICTURE.rotate(30, Image.Resampling.BILINEAR, center=center, fillcolor=7)).max() < 0.01
    ours = gm.rotate(PICTURE, 30, center=shifted, method="nearest")
    assert error(ours, PICTURE.rotate(30, center=center)).astype(bool).mean() < 0.01


def test_pillow_expand():
    sizes = [
        (PICTURE.rotate(angle, expand=True).size, gm.rotate(PICTURE, angle, expand=True).size)
        for angle in range(0, 180, 5)
    ]
    assert {theirs - ours for pair in sizes for theirs, ours in zip(*pair, strict=True)} == {0, 1}


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.fixture
def batch(torch):
    return torch.from_numpy(IMAGE)[None, None]


@pytest.mark.parametrize("shape", [(50, 77), (11, 17)])
@pytest.mark.parametrize("align_corners", [False, True])
def test_torch_bilinear(torch, batch, shape, align_corners):
    theirs = torch.nn.functional.interpolate(batch, shape, mode="bilinear", align_corners=align_corners)
    assert error(bilinear(batch, shape, align_corners=align_corners), theirs).max() < 0.01


@pytest.mark.parametrize("mode", ["bilinear", "bicubic"])
def test_torch_antialias(torch, batch, mode):
    theirs = torch.nn.functional.interpolate(batch, (11, 17), mode=mode, antialias=True)
    assert error(gm.resize(batch, (11, 17), antialias=mode), theirs).max() < 0.05


def test_torch_scale_factor(torch, batch):
    interpolate = partial(torch.nn.functional.interpolate, batch, mode="bilinear")
    assert error(bilinear(batch, scale=1.5), interpolate(scale_factor=1.5)).max() < 0.01
    assert (bilinear(batch, scale=1.25).shape[2:], interpolate(scale_factor=1.25).shape[2:]) == (
        (38, 53),
        (37, 52),
    )
    assert error(bilinear(batch, scale=1.2), interpolate(scale_factor=1.2)).max() > 10


def test_torch_nearest(torch, batch):
    differences = 0
    for width in range(1, 200):
        theirs = torch.nn.functional.interpolate(batch, (30, width), mode="nearest-exact")
        differs = error(gm.resize(batch, (30, width), method="nearest"), theirs)[0, 0].any(axis=0)
        assert not differs[~ties(42, width)].any()
        differences += differs.sum()
    assert differences


@pytest.mark.parametrize(
    ("border", "mode"), [("constant", "zeros"), ("edge", "border"), ("reflect", "reflection")]
)
def test_torch_grid_sample(torch, batch, border, mode):
    grid = torch.from_numpy(noise((1, 40, 40, 2), np.float32) * 2.4 - 1.2)
    field = ((grid + 1) * torch.tensor([42, 30]) - 1) / 2
    theirs = torch.nn.functional.grid_sample(batch, grid, padding_mode=mode, align_corners=False)
    differs = error(warp(batch, field, border=border), theirs)[0, 0] > 0.01
    beyond = np.maximum(-field[0].numpy(), field[0].numpy() - (41, 29)).max(axis=-1)
    assert not differs[(beyond <= 0) | (beyond >= 1)].any()
    assert differs.any() == (mode == "zeros")
