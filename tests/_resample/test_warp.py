import math
import pickle

import numpy as np
import pytest
from support.images import assert_same_bytes, noise

import gpumesh as gm

TILT = np.array([[0.9, 0.2, 0.4], [-0.1, 1.1, 0.7], [0.01, 0.02, 1]])


def coordinates(height, width):
    """An image whose pixels hold their own (x, y)."""
    return np.dstack(np.meshgrid(np.arange(width), np.arange(height))).astype(np.float32)


def project(x, y):
    across, down, depth = np.tensordot(TILT, [x, y, np.ones_like(x)], 1)
    return across / depth, down / depth


@pytest.mark.parametrize("supersample", [1, 3])
def test_every_form_of_a_map_means_the_same(supersample):
    image = coordinates(20, 20)
    expected = np.dstack(project(*np.moveaxis(coordinates(9, 11).astype(float), 2, 0)))
    for inverse_map in [TILT, TILT.tolist(), -3 * TILT, project, expected, expected.astype(np.float32)]:
        result = gm.warp(image, inverse_map, (9, 11), border="edge", supersample=supersample)
        assert result[2:] == pytest.approx(expected[2:], abs=1e-5 if supersample == 1 else 0.01)


@pytest.mark.parametrize("method", ["ddt", "ddt-cubic", "bicubic", "refined", "nearest"])
@pytest.mark.parametrize("turns", [0, 1, 2, 3, -1, 9])
def test_quarter_turns_are_exact(method, turns):
    for image in (noise((5, 8, 4)), noise((5, 8, 4), np.float64)):
        assert_same_bytes(
            gm.rotate(image, 90 * turns, expand=True, method=method, alpha=True), np.rot90(image, turns)
        )


@pytest.mark.parametrize("degrees", [30, -112.5, 200, 45, 1e6 + 0.5])
def test_rotation_is_anticlockwise_about_its_center(degrees):
    result = gm.rotate(coordinates(41, 41), degrees, center=(22, 18))
    angle = math.radians(degrees % 360)
    assert result[18, 22] == pytest.approx((22, 18), abs=1e-5)
    assert result[18, 32] == pytest.approx((22 + 10 * math.cos(angle), 18 + 10 * math.sin(angle)), abs=1e-5)


def test_expand_loses_nothing():
    result = gm.rotate(np.ones((30, 50), np.float32), 33, expand=True, supersample=4)
    assert result.shape == (53, 59)
    assert result.sum() == pytest.approx(1500, abs=1)


@pytest.mark.parametrize(
    ("border", "mode"), [("edge", "edge"), ("reflect", "symmetric"), ("constant", "constant")]
)
@pytest.mark.parametrize("reach", [2, 19])
def test_borders_are_those_of_numpy_pad(border, mode, reach, backend):
    image = noise((3, 4))
    result = gm.warp(
        image,
        [[1, 0, -reach], [0, 1, -reach]],
        (3 + 2 * reach, 4 + 2 * reach),
        border=border,
        backend=backend,
    )
    assert_same_bytes(result, np.pad(image, reach, mode))


def test_the_source_ends_exactly_at_its_outer_boundary(backend):
    field = np.array([[[x, 0] for x in (-0.5001, -0.5, 2.5, 2.5001)]])
    assert gm.warp(np.array([[10, 20, 30]], np.uint8), field, fill=7, backend=backend).tolist() == [
        [7, 10, 30, 7]
    ]


@pytest.mark.parametrize("border", ["constant", "edge", "reflect"])
@pytest.mark.parametrize("method", ["ddt", "bicubic", "nearest"])
def test_coordinates_that_are_not_finite_give_the_fill(border, method, backend):
    image = np.full((4, 4, 3), 9, np.uint8)
    field = np.array([[[np.nan, 1], [1, np.inf], [-np.inf, 1], [1e30, -1e30], [1, 1]]])
    result = gm.warp(image, field, border=border, fill=(1, 2, 3), method=method, backend=backend)[0].tolist()
    assert result == [[1, 2, 3]] * 3 + [[1, 2, 3] if border == "constant" else [9] * 3, [9] * 3]


def test_beyond_the_horizon_is_fill(backend):
    result = gm.warp(
        np.ones((8, 8), np.uint8), [[1, 0, 0], [0, 1, 0], [0, -0.25, 1]], border="reflect", backend=backend
    )
    assert result.tolist() == [[1] * 8] * 4 + [[0] * 8] * 4


def test_a_huge_matrix_is_no_overflow(backend):
    result = gm.warp(noise((4, 4)), [[1e30, 0, 1], [0, 1e300, 2]], fill=5, backend=backend)
    assert result[0, 0] == noise((4, 4))[2, 1]
    assert (result.ravel()[1:] == 5).all()


@pytest.mark.parametrize("last_row", [(0, 0, 1), (1e-9, 0, 1)])
def test_positions_hold_far_from_the_origin(last_row):
    width = 3_000_000
    zigzag = (np.arange(width) % 2).astype(np.float32)[None]
    result = gm.warp(zigzag, [[0.9999, 0, 0.1], [0, 0, 0], last_row])[0, -500:]
    x = np.arange(width - 500, width)
    assert (
        np.abs(result - (1 - abs((0.9999 * x + 0.1) / (last_row[0] * x + 1) % 2 - 1))).max() < 1 / 256 / 100
    )


@pytest.mark.parametrize("alpha", [False, True])
def test_one_map_for_each_image(alpha, backend):
    batch = noise((4, 6, 7, 4))
    matrices = np.array([np.eye(3), TILT, np.diag([0.7, 0.8, 1]), [[0, 1, 0], [1, 0, 0], [0, 0, 1]]])
    fields = np.random.default_rng(0).uniform(0, 6, (4, 6, 7, 2))
    for maps in (matrices, fields):
        alone = np.stack([gm.warp(image, own, alpha=alpha) for image, own in zip(batch, maps, strict=True)])
        assert_same_bytes(gm.warp(batch, maps, alpha=alpha, backend=backend), alone)
        assert_same_bytes(np.stack(gm.warp(list(batch), maps, alpha=alpha, backend=backend)), alone)


def test_supersampling_averages_what_a_shrinking_map_would_alias():
    stripes = np.tile(np.array([0, 200], np.uint8), (12, 6))
    third = [[4, 0, 2], [0, 4, 2]]
    assert (gm.warp(stripes, third, (2, 2)) == 0).all()
    assert (gm.warp(stripes, third, (2, 2), supersample=4) == 100).all()
    assert (gm.warp(stripes, third, (2, 2), supersample=4, method="nearest") == 0).all()


def test_a_transparent_fill_lends_no_colour_to_a_supersampled_outline():
    result = gm.rotate(
        np.full((9, 9, 4), (10, 20, 30, 255), np.uint8),
        30,
        expand=True,
        supersample=3,
        alpha=True,
        fill=(255, 255, 255, 0),
    )
    assert len(np.unique(result[..., 3])) > 2
    assert (result[result[..., 3] > 0, :3] == (10, 20, 30)).all()
    assert result[0, 0].tolist() == [255, 255, 255, 0]


@pytest.mark.parametrize(
    ("dtype", "fill"), [(np.int64, 2**62 + 1), (np.int8, -1), (bool, True), (np.complex128, 1j)]
)
def test_a_mask_takes_any_fill_of_its_dtype(dtype, fill, backend):
    assert (
        gm.warp(
            np.zeros((2, 2), dtype), [[1, 0, 1], [0, 1, 0]], fill=fill, method="nearest", backend=backend
        ).tolist()
        == [[0, fill]] * 2
    )


def test_a_lens_magnifies_its_center_and_leaves_the_outside():
    image, lens = coordinates(41, 41), gm.Lens((20, 20), 15, 4)
    result = gm.warp(image, lens)
    assert result[20, 21] - result[20, 20] == pytest.approx((1 / 4, 0), abs=0.01)
    assert (np.diff(result[20, :, 0]) > 0).all()
    outside = np.hypot(*(image - 20).T).T >= 15
    assert (result[outside] == image[outside]).all()
    assert_same_bytes(gm.warp(image, lambda x, y: lens(x, y)), result)


def test_a_lens_pickles():
    lens = gm.Lens(np.array([3, 4]), 5, 2)
    assert pickle.loads(pickle.dumps(lens)) == lens == gm.Lens((3.0, 4.0), 5.0, 2.0)


def test_a_field_may_be_the_array_that_is_written():
    field = coordinates(9, 40)[::-1].copy() * 0.9
    image = noise((9, 40, 2), np.float32)
    expected = gm.warp(image, field)
    assert_same_bytes(gm.warp(image, field, out=field), expected)


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
@pytest.mark.parametrize("method", ["ddt", "bicubic", "nearest"])
@pytest.mark.parametrize("matrix", [TILT[:2], np.eye(3)[:2], TILT[:2].astype(np.float32), TILT[:2] * 1e9])
def test_small_images_get_the_same_as_batches(dtype, method, matrix):
    for image in (noise((8, 6), dtype), noise((8, 6, 3), dtype)):
        options = {"shape": (9, 7), "method": method, "fill": 3}
        batched = gm.warp(image[None], matrix, layout="NHWC"[: image.ndim + 1], **options)[0]
        assert_same_bytes(gm.warp(image, matrix, **options), batched)
        assert_same_bytes(
            gm.rotate(image, 33, expand=True, method=method),
            gm.rotate([image], 33, expand=True, method=method)[0],
        )
