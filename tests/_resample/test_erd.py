"""method="erd" in resize, warp and rotate."""

from functools import partial

import numpy as np
import pytest
from PIL import Image
from support.images import assert_same_bytes, noise

import gpumesh as gm
from gpumesh._studies.scenes import draw_scene
from gpumesh.metrics import psnr, shrink

TRUTH = draw_scene("mixed", (192, 256))
SMALL = shrink(TRUTH, 4, "box")
ERD = {"method": "erd", "backend": "cpu"}


def gain(truth, small):
    """In dB over bicubic."""
    erd, bicubic = (
        gm.resize(small, truth.shape[:2], method=name, backend="cpu") for name in ("erd", "bicubic")
    )
    return psnr(truth, erd) - psnr(truth, bicubic)


def test_edges_are_sharp_and_texture_is_kept():
    assert gain(TRUTH, SMALL) > 4
    texture = gm.resize(noise((32, 32, 3)), scale=6, method="bicubic", backend="cpu")
    assert gain(texture, shrink(texture, 4, "box")) > 0


@pytest.mark.parametrize("kernel", ["box", "bicubic"])
def test_photographs_are_no_worse_than_bicubic(test_data, kernel):
    for path in sorted((test_data / "kodak").glob("*.png"))[::8]:
        truth = np.asarray(Image.open(path))[128:384, 128:384]
        assert gain(truth, shrink(truth, 4, kernel)) > 0, path.name


def test_every_backend_gives_the_same_bytes(backend):
    image = SMALL[22:28, 20:28].astype(np.float32)
    assert len(gm.fit_mesh(image, density=0.25).tears)
    for call in (partial(gm.resize, image, (11, 13)), partial(gm.rotate, image, 20, fill=9)):
        assert_same_bytes(call(method="erd", backend=backend), call(**ERD))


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
    perspective = zoom + np.array([[0, 0, 0], [0, 0, 0], [1e-9, 0, 0]])
    for inverse_map in (zoom, perspective):
        assert psnr(plain, gm.warp(SMALL, inverse_map, plain.shape[:2], **ERD)) > 60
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
