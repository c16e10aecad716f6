import pickle

import numpy as np
import pytest
from PIL import Image
from support.images import assert_same_bytes, noise

import gpumesh as gm


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float64])
def test_a_mesh_samples_as_the_functions_do(dtype, backend):
    image, options = noise((2, 11, 37, 3), dtype), {"rule": "overlap", "channel_order": "bgr"}
    mesh = gm.PixelMesh(image, backend=backend, **options)
    for scale in (2, 0.5, (0.5, 2)):
        assert_same_bytes(mesh.resize(scale=scale), gm.resize(image, scale=scale, **options))
    assert_same_bytes(
        mesh.rotate(20, method="ddt-cubic"), gm.rotate(image, 20, method="ddt-cubic", **options)
    )
    lens = gm.Lens((9, 5), 8, 2)
    assert_same_bytes(mesh.warp(lens, backend="cpu"), gm.warp(image, lens, **options))


def test_a_mesh_is_built_once(backend):
    image = np.eye(6, dtype=np.uint8) * 255
    mesh = gm.PixelMesh(image, backend=backend)
    image[...] = image[::-1].copy()
    # The stale diagonals cut across the new line, which shows that they were used.
    assert (
        mesh.resize(scale=4)[::-1].diagonal().min() < 255 == gm.resize(image, scale=4)[::-1].diagonal().min()
    )


def test_a_mesh_holds_a_bit_for_each_cell():
    mesh = gm.PixelMesh(noise((100, 320, 3)))
    assert (mesh.shape, mesh.rule, mesh.nbytes) == ((100, 320), "vote", 100 * 320 // 8)


def test_a_mesh_pickles():
    mesh = gm.PixelMesh(noise((5, 6)))
    assert_same_bytes(pickle.loads(pickle.dumps(mesh)).resize(scale=3), mesh.resize(scale=3))


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ((4, 6), (3, 5)),
        ((1, 6, 3), (0, 5)),
        ((1, 1), (0, 0)),
        ((2, 4, 6, 3), (2, 3, 5)),
        ((0, 4, 6, 3), (0, 3, 5)),
    ],
)
def test_shapes_of_diagonals(shape, expected, backend):
    result = gm.diagonals(noise(shape), backend=backend)
    assert (result.shape, result.dtype) == (expected, bool)


def test_true_is_north_west_to_south_east_and_a_tie_is_not():
    images = [
        np.eye(2, dtype=np.uint8) * [[9, 0], [0, 9]] + [[0, 0], [5, 0]],
        [[0, 9], [9, 5]],
        [[1, 1], [1, 1]],
    ]
    falling, rising, flat = gm.diagonals([Image.fromarray(np.array(image, np.uint8)) for image in images])
    assert (falling.item(), rising.item(), flat.item()) == (True, False, False)
