"""What is worked out from a map: its horizon, its supersampling, its seam, and `rotation_map`."""

import cv2
import numpy as np
import pytest
from PIL import Image
from support.images import assert_same_bytes, noise

import gpumesh as gm


@pytest.mark.parametrize("sign", [1, -1])
def test_a_birds_eye_view_shows_the_road(sign):
    road = np.float32([[58, 46], [70, 46], [110, 72], [20, 72]])
    forward = cv2.getPerspectiveTransform(road, np.float32([[32, 0], [96, 0], [96, 72], [32, 72]]))
    result = gm.warp(np.full((72, 128), 200, np.uint8), sign * np.linalg.inv(forward), (90, 128))
    assert (result[:70, 34:94] == 200).all()


def test_either_sign_of_a_homography_draws_the_side_with_more_of_the_source():
    random, image = np.random.default_rng(0), np.ones((30, 40), np.uint8)
    y, x = np.mgrid[:50, :60]
    crossed = 0
    for _ in range(300):
        quad = (random.uniform(-0.4, 0.4, (4, 2)) + np.array([(0, 0), (1, 0), (1, 1), (0, 1)])) * (
            30,
            25,
        ) + 12
        corners = np.float32([(0, 0), (39, 0), (39, 29), (0, 29)])
        matrix = cv2.getPerspectiveTransform(quad.astype(np.float32), corners)
        u, v, depth = np.tensordot(matrix, [x, y, np.ones_like(x)], 1)
        inside = (np.abs(u / depth - 19.5) <= 20) & (np.abs(v / depth - 14.5) <= 15)
        result = gm.warp(image, matrix, (50, 60))
        assert_same_bytes(gm.warp(image, -matrix, (50, 60)), result)
        assert result.sum() >= max(inside[depth > 0].sum(), inside[depth < 0].sum()) - 10
        crossed += depth.min() < 0 < depth.max()
    assert crossed > 30


@pytest.mark.parametrize("last_row", [(0, -0.25, 0.875), (0.25, 0, -0.875), (0, 0, -1)])
def test_a_tie_between_the_sides_goes_one_way(last_row):
    matrix, image = np.array([(1, 0, 900), (0, 1, 900), last_row]), noise((8, 8)) | 1
    result = gm.warp(image, matrix, border="edge", supersample=2)
    assert result.any()
    assert_same_bytes(gm.warp(image, -matrix, border="edge", supersample=2), result)


def scaling(factor):
    return np.array([[factor, 0, 0.3], [0, 0.9, 0.2], [0, 0, 1]])


def field_of(matrix, shape):
    y, x = np.mgrid[: shape[0], : shape[1]]
    u, v, depth = np.tensordot(matrix, [x, y, np.ones_like(x)], 1)
    return np.dstack([u / depth, v / depth]).astype(np.float32)


@pytest.mark.parametrize(
    ("inverse_map", "side"),
    [
        (scaling(0.5), 1),
        (gm.rotation_map((60, 90), 33)[0], 1),
        (scaling(3), 3),
        (-7 * scaling(3.2), 4),
        (scaling(1000), 16),
        ([[2, 0, 0], [0, 2, 0], [0, -0.02, 1]], 3),
        (field_of(scaling(3), (8, 10)), 3),
        (np.where(np.arange(10)[:, None] < 5, 0, 40) + field_of(scaling(1), (8, 10)), 1),
        (lambda x, y: (x, 4.5 * y), 5),
        (gm.Lens((5, 4), 4, 0.25), 4),
        (gm.Lens((500, 4), 4, 0.25), 1),
    ],
)
def test_auto_takes_as_many_points_as_the_map_shrinks_by(inverse_map, side):
    image = noise((60, 90), np.float32)
    assert_same_bytes(
        gm.warp(image, inverse_map, (8, 10), supersample="auto"),
        gm.warp(image, inverse_map, (8, 10), supersample=side),
    )


def test_auto_goes_image_by_image(backend):
    batch, factors = noise((4, 20, 30, 1)), [1, 3, 3, 2]
    matrices = np.stack([scaling(factor) for factor in factors])
    alone = [
        gm.warp(*pair, (5, 6), supersample=side) for *pair, side in zip(batch, matrices, factors, strict=True)
    ]
    assert_same_bytes(gm.warp(batch, matrices, (5, 6), supersample="auto", backend=backend), np.stack(alone))


@pytest.mark.parametrize("method", ["ddt", "ddt-cubic", "bilinear", "bicubic", "refined", "nearest"])
@pytest.mark.parametrize("supersample", [1, 2])
@pytest.mark.parametrize("shape", [(12, 16, 3), (1, 3, 1)])
def test_wrap_is_an_endless_tiling(method, supersample, shape):
    image, how = noise(shape), {"method": method, "supersample": supersample}
    matrix = np.array([[0.75, 0.25, -7.125], [-0.25, 0.75, 1.5]])
    moved = matrix + np.array([[0, 0, 20 * shape[1]], [0, 0, 30 * shape[0]]])
    wanted = gm.warp(np.tile(image, (70, 40, 1)), moved, (24, 32), **how)
    assert_same_bytes(gm.warp(image, matrix, (24, 32), border="wrap", **how), wanted)


@pytest.mark.parametrize("method", ["ddt", "erd"])
@pytest.mark.parametrize("supersample", [1, 3, "auto"])
def test_a_panorama_has_no_seam_where_its_field_jumps(method, supersample):
    panorama = np.cos(np.arange(64) * np.pi / 32)[None].repeat(16, 0).astype(np.float32)
    y, x = np.mgrid[:6, :30]
    longitude = 2 * x + 40.3
    field = np.dstack([longitude % 64, y + 5])
    result = gm.warp(panorama, field, border="wrap", supersample=supersample, method=method)
    assert result == pytest.approx(np.cos(longitude * np.pi / 32), abs=0.02)


@pytest.mark.parametrize("options", [{}, {"expand": True}, {"center": (3, 4)}])
def test_rotation_map_is_what_rotate_uses(options):
    image = noise((20, 30))
    matrix, shape = gm.rotation_map(image.shape, 25, **options)
    assert matrix.shape == (2, 3)
    assert_same_bytes(gm.warp(image, matrix, shape), gm.rotate(image, 25, **options))


@pytest.mark.parametrize("fill", [-9999.9, np.finfo(np.float64).min, 1e-60, (0.1, 2)])
@pytest.mark.parametrize("method", ["ddt", "refined"])
def test_a_float64_fill_is_exact(fill, method, backend):
    result = gm.rotate(np.ones((8, 8, 2)), 45, fill=fill, method=method, backend=backend)
    assert_same_bytes(result[0, 0], np.full(2, fill, np.float64))
    assert (result[4, 4] == 1).all()


def test_copies_of_a_32_bit_picture_keep_every_bit():
    values = noise((5, 6), np.int32)
    assert_same_bytes(np.asarray(gm.rotate(Image.fromarray(values), 90, expand=True)), np.rot90(values))
    assert_same_bytes(np.asarray(gm.resize(Image.fromarray(values), scale=1)), values)


def test_a_masked_position_is_nowhere():
    field = np.ma.masked_equal([[[0, 0], [1, 7]]], 7)
    assert gm.warp(np.full((9, 9), 5, np.uint8), field, fill=1).tolist() == [[5, 1]]
