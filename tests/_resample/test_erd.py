"""method="erd" in resize, warp and rotate."""

import io
from functools import partial

import numpy as np
import pytest
from PIL import Image, ImageDraw
from skimage import data
from support.images import assert_same_bytes, noise

import gpumesh as gm
from gpumesh._resample.erd.study import study
from gpumesh._studies.scenes import draw_scene
from gpumesh.backends.jobs import Sampler
from gpumesh.metrics import psnr, shrink

TRUTH = draw_scene("mixed", (192, 256))
SMALL = shrink(TRUTH, 4, "box")
ERD = {"method": "erd", "backend": "cpu"}


def gain(truth, small, over="bicubic", **options):
    """In dB."""
    erd, other = (
        gm.resize(small, truth.shape[:2], method=name, backend="cpu", **options) for name in ("erd", over)
    )
    return psnr(truth, erd) - psnr(truth, other)


def through_jpeg(image, subsampling=2):
    Image.fromarray(image).save(stored := io.BytesIO(), "JPEG", quality=85, subsampling=subsampling)
    return np.asarray(Image.open(stored))


def drawing():
    """Flat shapes on white."""
    canvas = Image.new("RGB", (1536, 1280), "white")
    pen = ImageDraw.Draw(canvas)
    pen.ellipse((150, 140, 900, 800), "#d02030")
    pen.polygon([(700, 300), (1400, 450), (1000, 1150)], "#102a60")
    pen.rounded_rectangle((170, 900, 700, 1130), 90, "#20a050")
    return np.asarray(canvas.reduce(4))


DRAWING = drawing()


def test_edges_are_sharp_and_texture_is_kept():
    assert gain(TRUTH, SMALL) > 4
    texture = gm.resize(noise((32, 32, 3)), scale=6, method="bicubic", backend="cpu")
    assert gain(texture, shrink(texture, 4, "box"), "refined") > -0.05


@pytest.mark.parametrize("antialias", ["area", "lanczos", "bicubic", "bilinear"])
def test_a_drawing_is_fitted_through_the_filter_that_shrank_it(antialias):
    small = gm.resize(DRAWING, scale=1 / 4, antialias=antialias)
    assert study(small, Sampler()).is_restored == (antialias != "area")
    assert gain(DRAWING, small) > 11


@pytest.mark.parametrize("subsampling", [0, 2])
@pytest.mark.parametrize("order", ["rgb", "bgr"])
def test_a_drawing_loses_the_speckle_of_its_jpeg(subsampling, order):
    turned = np.s_[..., :: -1 if order == "bgr" else 1]
    small = through_jpeg(gm.resize(DRAWING, scale=1 / 4), subsampling)[3:, 5:][turned]
    assert gain(DRAWING[12:, 20:][turned], small, "refined", channel_order=order) > 2


@pytest.mark.parametrize("top", [0, 128])
def test_a_smooth_photograph_is_not_taken_for_a_jpeg_of_a_drawing(top):
    truth = data.camera()[top : top + 256, :256]
    assert gain(truth, gm.resize(truth, scale=1 / 4, antialias="bicubic"), "refined") > -0.2


def test_a_large_image_is_judged_by_a_part():
    tiled = np.tile(gm.resize(DRAWING, scale=1 / 4, antialias="lanczos"), (3, 3, 1))
    assert study(tiled, Sampler()).is_restored
    assert not study(data.chelsea()[:260, :260], Sampler()).is_drawing


def test_a_large_drawing_is_mixed_by_the_model_that_judged_it(monkeypatch):
    studied = study(DRAWING, Sampler())
    assert studied.model

    def resized(given):
        monkeypatch.setattr("gpumesh._resample.erd.study", lambda *_: given)
        return gm.resize(DRAWING, scale=1.1, **ERD)

    assert_same_bytes(resized(studied), resized(studied._replace(model=None)))


def test_an_edge_just_inside_the_border_is_found():
    truth = np.pad(np.zeros((88, 88), np.uint8), 20, constant_values=255)
    assert gain(truth, shrink(truth, 8, "box")) > 13


@pytest.mark.parametrize("factor", [2, 4])
@pytest.mark.parametrize("degrade", [np.asarray, through_jpeg])
def test_photographs_and_lettering_are_hardly_ever_under_refined(factor, degrade):
    lettering = Image.new("L", (192, 96), 255)
    ImageDraw.Draw(lettering).text((2, 2), "Hamburgefonts\n0123456789\nillicit Wills", 0, font_size=24)
    for truth in (data.astronaut()[:192, 128:320], data.camera()[64:256, 128:320], np.asarray(lettering)):
        assert gain(truth, degrade(shrink(truth, factor, "box")), "refined") > -0.2


@pytest.mark.parametrize("call", [partial(gm.resize, scale=4), partial(gm.rotate, degrees=20, border="edge")])
@pytest.mark.parametrize("radius", [1, 2.5, 9])
def test_nothing_rings_beside_a_highlight(call, radius):
    y, x = np.mgrid[:160, :160] / 4
    image = shrink(np.where(np.hypot(x - 20.3, y - 19.6) < radius, 5000, 1).astype(np.float32), 4, "box")
    erd, refined = call(image, **ERD), call(image, method="refined")
    assert min(refined.min(), 1) - 1e-3 <= erd.min() <= erd.max() <= max(refined.max(), image.max()) + 1e-2


def test_colours_keep_their_range_at_a_soft_edge():
    alpha = shrink((np.hypot(*(np.mgrid[:192, :192] - 95.3)) < 70).astype(np.uint8) * 255, 4, "box")
    image = np.dstack([noise((48, 48, 3)) % 10 + 100, alpha])
    result = gm.resize(image, scale=4, alpha=True, **ERD)
    assert 96 <= result[result[..., 3] > 8][:, :3].min() <= result[..., :3].max() <= 113


def test_a_repeated_call_fits_its_own_image():
    for image in (SMALL, SMALL, SMALL):
        first = gm.resize(image.copy(), scale=2, **ERD)
    assert psnr(gm.resize(SMALL[::-1].copy(), scale=2, **ERD)[::-1], first) > 35


def test_every_backend_gives_the_same_bytes(backend):
    image = SMALL[22:28, 20:28].astype(np.float32)
    assert len(gm.fit_mesh(image, density=0.25).tears)
    for call in (partial(gm.resize, image, (11, 13)), partial(gm.rotate, image, 20, fill=9)):
        assert_same_bytes(call(method="erd", backend=backend), call(**ERD))


@pytest.mark.parametrize(("dtype", "alpha"), [(np.uint8, True), (np.uint16, False), (np.float16, True)])
def test_every_backend_mixes_alike(backend, dtype, alpha):
    image = gm.resize(DRAWING[:160, :160], scale=1 / 16, antialias="lanczos").astype(dtype)
    call = partial(gm.resize, image, (13, 17), alpha=alpha, method="erd")
    assert (
        call(backend="cpu").tobytes() != gm.resize(image, (13, 17), alpha=alpha, method="refined").tobytes()
    )
    assert_same_bytes(call(backend=backend), call(backend="cpu"))


def test_a_cuda_array_stays_on_the_device():
    import cupy

    image = SMALL[22:28, 20:28].astype(np.float32)
    result = gm.resize(cupy.asarray(image), scale=2, method="erd")
    assert_same_bytes(result.get(), gm.resize(image, scale=2, **ERD))


def test_an_image_does_not_depend_on_its_batch():
    batch = gm.resize(np.stack([SMALL[::-1], SMALL]), scale=2, **ERD)
    assert_same_bytes(batch[1], gm.resize(SMALL, scale=2, **ERD))


def test_warps_and_aligned_corners_agree_with_resizing():
    plain = gm.resize(SMALL, scale=4, **ERD)
    zoom = np.array([[0.25, 0, -0.375], [0, 0.25, -0.375], [0, 0, 1]])
    assert psnr(plain, gm.warp(SMALL, zoom, plain.shape[:2], **ERD)) > 60
    # At a factor where `refined` refines once under either map.
    affine, perspective = ([[0.47, 0, 0.1], [0, 0.47, 0.2], [slant, 0, 1]] for slant in (0, 1e-9))
    assert psnr(*(gm.warp(SMALL, each, (100, 130), **ERD) for each in (affine, perspective))) > 60
    assert (
        psnr(
            plain,
            gm.warp(SMALL, lambda x, y: (x / 4 - 0.375, y / 4 - 0.375), (192, 256), supersample=3, **ERD),
        )
        > 50
    )
    aligned = gm.resize(SMALL, (189, 253), align_corners=True, **ERD)
    assert psnr(aligned, gm.warp(SMALL, np.diag([0.25, 0.25, 1]), (189, 253), **ERD)) > 60


def test_a_lens_agrees_with_its_own_function():
    lens = gm.Lens((30, 22), 18, 3)
    expected = gm.warp(SMALL, lambda x, y: lens(x, y), supersample=3, **ERD)
    assert psnr(expected, gm.warp(SMALL, lens, supersample=3, **ERD)) > 60
    assert psnr(expected[14:30, 22:38], gm.warp(SMALL, lens, **ERD)[14:30, 22:38]) > 45


def test_fill_lands_where_other_methods_put_it():
    image = np.dstack([SMALL, np.full(SMALL.shape[:2], 255, np.uint8)])
    erd, ddt = (
        gm.rotate(image, 30, fill=(1, 2, 3, 0), alpha=True, method=m, backend="cpu") for m in ("erd", "ddt")
    )
    assert_same_bytes(erd[..., 3], ddt[..., 3])
    assert (erd[ddt[..., 3] == 0] == (1, 2, 3, 0)).all()


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e35])
def test_a_wild_sample_stays_local(bad):
    image = SMALL.astype(np.float32)
    image[20, 30, 1] = bad
    rows, columns, _ = np.nonzero(~(np.abs(gm.resize(image, scale=2, **ERD)) < 1000))
    assert np.abs(np.array([rows, columns]).T / 2 - (20, 30)).max() < 5


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 2, 5), (20, 30, 3)])
@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "f2", "f8"])
def test_flat_images_stay_flat(shape, dtype):
    result = gm.resize(np.full(shape, 77, dtype), (7, 45), **ERD)
    assert_same_bytes(result, np.full((7, 45, *shape[2:]), 77, dtype))
