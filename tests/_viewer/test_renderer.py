"""What Mesa draws, against `warp` and `Mesh.render`."""

import numpy as np
import pytest
from support.images import noise

import gpumesh as gm
from gpumesh._files.adapt import from_unit, to_unit
from gpumesh._files.document import Page
from gpumesh._studies.scenes import draw_scene
from gpumesh._viewer.camera import Camera
from gpumesh._viewer.controls import View
from gpumesh._viewer.renderer import BACKGROUND, Renderer
from gpumesh._viewer.scene import scene_of_image, scene_of_mesh
from gpumesh._viewer.window import open_window

WINDOW = 150, 200
TOLERANCE = 2  # levels of 255, as docs/viewer.md states
POSES = [(1, 0, 0), (2.3, 27, 0), (1.5, -50, 45), (20, 10, 70), (0.12, 15, -30)]  # zoom, angle, tilt


@pytest.fixture(scope="module")
def context(display):
    with open_window(WINDOW, "test") as (_, context):
        yield context


def posed(shape, zoom=1, angle=0, tilt=0, keys=""):
    view = View(Camera(shape, WINDOW))
    view.camera.magnify(zoom, (90, 70))
    view.camera.turn(angle)
    view.camera.lean(tilt)
    for key in keys:
        view.press(key)
    return view


def drawn(context, renderer, view):
    target = context.simple_framebuffer(WINDOW[::-1])
    renderer.draw(view, target)
    assert context.error == "GL_NO_ERROR"
    return np.frombuffer(target.read(), np.uint8).reshape(*WINDOW, 3)[::-1].astype(int)


def off_the_outline(view, side):
    """The card snaps vertices to its own grid, so a sample on the image's outline may fall either way."""
    inverse_map, ones = view.camera.inverse_map(), np.ones(view.camera.image, np.float32)
    nudges = [np.array([[1, 0, x], [0, 1, y], [0, 0, 1]]) for x in (-0.02, 0.02) for y in (-0.02, 0.02)]
    return (
        np.ptp([gm.warp(ones, inverse_map @ each, WINDOW, supersample=side) for each in nudges], axis=0) == 0
    )


def error_against_warp(context, image, view, **options):
    renderer = Renderer(context, scene_of_image(Page.from_array(image), options.get("rule", "vote")))
    side = renderer.supersample(view.camera)
    eight_bits = np.atleast_3d(from_unit(to_unit(image), np.uint8))
    expected = gm.warp(
        eight_bits, view.camera.inverse_map(), WINDOW, fill=BACKGROUND, supersample=side, **options
    )
    return np.abs(drawn(context, renderer, view) - expected)[off_the_outline(view, side)].max()


@pytest.mark.parametrize("pose", POSES)
@pytest.mark.parametrize(("keys", "method"), [("", "ddt"), ("b", "bilinear")])
def test_the_picture_is_warps_even_on_noise(context, pose, keys, method):
    image = noise((23, 31, 3))
    assert error_against_warp(context, image, posed((23, 31), *pose, keys), method=method) <= TOLERANCE


def test_the_tolerance_tells_the_rules_and_the_methods_apart(context):
    image, view = noise((23, 31, 3)), posed((23, 31))
    assert error_against_warp(context, image, view, rule="basic") <= TOLERANCE
    assert error_against_warp(context, image, view, method="bilinear") > 20 * TOLERANCE


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (7, 5)])
def test_grey_sixteen_bits_and_thin_images(context, shape):
    image = noise(shape) * np.uint16(257)
    assert error_against_warp(context, image, posed(shape, 0.9, 20)) <= TOLERANCE


def test_transparent_pixels_show_the_background_and_leak_no_colour(context):
    image, view = noise((15, 20, 4)), posed((15, 20))
    image[:, :10, 3] = 0
    big = gm.resize(image, WINDOW, alpha=True).astype(float)
    expected = BACKGROUND + (big[..., :3] - BACKGROUND) * big[..., 3:] / 255
    renderer = Renderer(context, scene_of_image(Page.from_array(image), "vote"))
    assert np.abs(drawn(context, renderer, view) - expected).max() <= TOLERANCE


def test_the_split_has_the_mesh_on_the_left(context):
    renderer = Renderer(context, scene_of_image(Page.from_array(noise((15, 20, 3))), "vote"))
    mesh, bilinear, split = (drawn(context, renderer, posed((15, 20), keys=keys)) for keys in ("", "b", "s"))
    np.testing.assert_array_equal(split[:, :100], mesh[:, :100])
    np.testing.assert_array_equal(split[:, 101:], bilinear[:, 101:])


def test_the_wires_run_along_the_chosen_diagonals(context):
    image = noise((5, 5))
    renderer = Renderer(context, scene_of_image(Page.from_array(image), "vote"))
    plain, wired = (drawn(context, renderer, posed((5, 5), keys=keys)) for keys in ("", "w"))
    inked = (plain != wired).any(axis=2)[15:135, 40:160].reshape(4, 30, 4, 30)  # cell by cell
    np.testing.assert_array_equal(inked[:, 6:10, :, 6:10].any(axis=(1, 3)), gm.diagonals(image))


@pytest.mark.parametrize("pose", POSES[:3])
def test_a_saved_mesh_looks_as_it_renders(context, pose):
    mesh, view = gm.fit_mesh(draw_scene("curves", (40, 50))), posed((40, 50), *pose)
    expected = mesh.render(WINDOW, inverse_map=view.camera.inverse_map(), fill=BACKGROUND, backend="cpu")
    renderer = Renderer(context, scene_of_mesh(mesh, None))
    errors = np.abs(drawn(context, renderer, view) - expected).max(axis=2)
    # One of a pixel's nine samples may land on the other side of a tear.
    assert (errors > TOLERANCE).mean() < 0.002 and errors.max() < 2 * 255 / 9
    view.press("w")
    assert (drawn(context, renderer, view)[..., 0] == 255).sum() > 100  # the tears


def test_heights_are_shown_over_their_own_range(context):
    corners = [(x, y) for y in (-0.5, 14.5) for x in (-0.5, 19.5)]
    slope = gm.Mesh.from_points(corners, [1200.0, 1300.0, 1200.0, 1300.0], (15, 20))
    picture = drawn(context, Renderer(context, scene_of_mesh(slope, None)), posed((15, 20)))
    assert np.abs(picture[75, :, 0] - np.linspace(0, 255, 200)).max() <= TOLERANCE


def test_an_image_too_long_for_the_card_is_refused(context):
    image = np.zeros((1, context.info["GL_MAX_TEXTURE_SIZE"] + 1), np.uint8)
    with pytest.raises(ValueError, match="shows sides up to"):
        Renderer(context, scene_of_image(Page.from_array(image), "vote"))
