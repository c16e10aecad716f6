"""What fitted meshes are for: edges in the right place, and sharp, on scenes with a known truth."""

from functools import cache

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont

import gpumesh as gm
from gpumesh._studies.scenes import KINDS, draw_scene
from gpumesh.metrics import pee, psnr, shrink


@cache
def truth_of(kind):
    """A generated scene, or flat lettering and outlines that Pillow draws."""
    if kind != "lettering":
        return draw_scene(kind, (512, 512))
    picture = Image.new("RGB", (2048, 2048), "wheat")
    pen = ImageDraw.Draw(picture)
    pen.rounded_rectangle((150, 1190, 1100, 1870), 170, fill="teal")
    pen.ellipse((830, 1010, 1900, 1750), outline="crimson", width=130)
    pen.text((210, -70), "Gk", fill="navy", font=ImageFont.load_default(1100), stroke_width=15)
    return np.asarray(picture.reduce(4))


def enlarged(small, factor, **options):
    return gm.fit_mesh(small, **options).render(scale=factor, backend="cpu")


def bicubic(small, factor):
    return gm.resize(small, scale=factor, method="bicubic", backend="cpu")


@pytest.mark.parametrize("kind", [*KINDS, "lettering"])
@pytest.mark.parametrize("factor", [4, 8])
def test_scenes_come_back_sharp_and_in_place(kind, factor):
    truth = truth_of(kind)
    small = shrink(truth, factor, "box")
    default, blurred = enlarged(small, factor), bicubic(small, factor)
    assert psnr(truth, default) > psnr(truth, blurred) + 4
    assert abs(pee(truth, default)) < 10
    assert abs(pee(truth, enlarged(small, factor, preset="paper"))) < 30
    assert pee(truth, blurred) > 60


@pytest.mark.parametrize("kernel", ["box", "bicubic"])
def test_noise_and_another_shrink_leave_a_gain(kernel):
    truth = truth_of("mixed")
    small = shrink(truth, 4, kernel) + np.random.default_rng(0).normal(0, 3, (128, 128, 3))
    small = small.round().clip(0, 255).astype(np.uint8)
    assert psnr(truth, enlarged(small, 4)) > psnr(truth, bicubic(small, 4)) + 4


def pixels_of(inside):
    """A 48×48 image of a shape, each pixel the mean over its square."""
    y, x = (np.indices((768, 768)) + 0.5) / 16 - 0.5
    return shrink(np.where(inside(x, y), np.float32(0.9), np.float32(0.2)), 16, "box")


@pytest.mark.parametrize("radius", [4, 9, 20])
def test_a_circle_keeps_its_radius_through_subdivision(radius):
    mesh = gm.fit_mesh(pixels_of(lambda x, y: np.hypot(x - 23.3, y - 24.1) < radius))
    fine = mesh.subdivide(3, backend="cpu")
    distances = np.hypot(*(fine.points[fine.tears.ravel()] - (23.3, 24.1)).T)
    assert np.abs(distances - radius).max() < 0.06
    assert not mesh.corners[mesh.tears].any()


def test_flat_colours_stay_flat_up_to_their_edge():
    mesh = gm.fit_mesh(pixels_of(lambda x, y: np.hypot(x - 23.3, y - 24.1) < 15))
    assert np.minimum(abs(mesh.values - 0.2), abs(mesh.values - 0.9)).max() < 1 / 255


def test_the_corners_of_a_triangle_are_found_and_pinned():
    corners = np.array([[6.3, 8.6], [41.2, 15.4], [17.7, 39.9]])
    sides = list(zip(corners, np.roll(corners, -1, axis=0) - corners, strict=True))
    mesh = gm.fit_mesh(
        pixels_of(lambda x, y: np.all([u * (y - b) > v * (x - a) for (a, b), (u, v) in sides], 0))
    )
    pinned = mesh.points[np.intersect1d(mesh.tears, np.flatnonzero(mesh.corners))]
    assert len(pinned) == 3
    assert np.linalg.norm(pinned[:, None] - corners, axis=2).min(axis=0).max() < 0.15


def test_three_regions_meet_at_one_vertex():
    image = pixels_of(lambda x, y: y - 20.4 > 0.3 * (x - 25.7))
    image += (
        pixels_of(lambda x, y: (y - 20.4 <= 0.3 * (x - 25.7)) & (x - 25.7 > 0.5 * (y - 20.4))) - 0.2
    ) / 2
    mesh = gm.fit_mesh(image)
    tears = np.bincount(mesh.tears.ravel())
    assert np.abs(mesh.points[np.flatnonzero(tears == 3)] - [(25.7, 20.4)]).max() < 0.1
    assert (np.abs(mesh.points[np.flatnonzero(tears == 1)] - 23.5).max(axis=1) == 24).tolist() == [True] * 3


def test_shading_is_not_torn():
    y, x = np.indices((64, 64))
    for shading in (
        x / 9,
        128 + 100 * np.sin(x / 4) * np.cos(y / 6),
        128 + 120 * np.tanh((x - 0.3 * y - 25) / 4),
    ):
        assert len(gm.fit_mesh(shading.astype(np.uint8)).tears) == 0


@pytest.mark.parametrize("kind", KINDS)
def test_a_scene_is_the_same_at_every_size(kind):
    assert psnr(shrink(truth_of(kind), 4, "box"), draw_scene(kind, (128, 128))) > 40
    assert psnr(draw_scene(kind, (128, 128), seed=1), draw_scene(kind, (128, 128))) < 20
