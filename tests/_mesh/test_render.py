import numpy as np
import pytest
from support import meshes
from support.images import assert_same_bytes

import gpumesh as gm


def coordinates(shape=(6, 8), margin=0.0):
    """A mesh whose two channels are x and y."""
    points = meshes.frame(shape, margin)
    return gm.Mesh.from_points(points, points.astype(np.float32), shape)


@pytest.mark.parametrize(
    ("arguments", "shape"),
    [({}, (9, 12)), ({"scale": 2.5}, (23, 30)), ({"scale": (1, 2)}, (9, 24)), ({"shape": (None, 4)}, (3, 4))],
)
def test_sizes(arguments, shape):
    assert meshes.ragged().render(**arguments).shape == (*shape, 3)
    assert meshes.ragged(channels=()).render(**arguments).shape == shape


@pytest.mark.parametrize("shape", [(15, 29), (1, 1), (4, 3)])
@pytest.mark.parametrize("margin", [0, 0.5])
def test_samples_lie_where_resize_puts_them(shape, margin):
    mesh, target = coordinates(margin=margin), meshes.pixel_centres(shape)
    centred = (target + 0.5) * (8 / shape[1], 6 / shape[0]) - 0.5
    np.testing.assert_allclose(
        mesh.render(shape, supersample=1), centred.clip(-margin, (7 + margin, 5 + margin)), atol=2e-6
    )
    aligned = target * (7 / max(shape[1] - 1, 1), 5 / max(shape[0] - 1, 1))
    np.testing.assert_allclose(mesh.render(shape, supersample=1, align_corners=True), aligned, atol=2e-6)


def test_positions_hold_at_the_largest_size():
    points = meshes.frame((2, 2**21))
    points = np.concatenate([points, [[2**21 - 9, 0], [2**21 - 9, 1]]])
    mesh = gm.Mesh.from_points(points, (points[:, 0] - (2**21 - 9)).clip(0), (2, 2**21))
    row = mesh.render((1, 50), inverse_map=[[0.137, 0, 2**21 - 9], [0, 1, 0]], supersample=1)[0]
    np.testing.assert_allclose(row, np.arange(50) * 0.137, atol=1 / 256)


@pytest.mark.parametrize("border", ["constant", "edge", "reflect"])
@pytest.mark.parametrize("supersample", [1, 3])
def test_maps_and_borders_mean_what_they_do_in_warp(border, supersample):
    matrix = [[1.4, 0.6, -7.03], [-0.5, 1.2, 1.01], [0.01, 0.02, 1]]
    options = {"shape": (13, 15), "border": border, "fill": (-3, -4), "supersample": supersample}
    image = meshes.pixel_centres((6, 8)).astype(np.float32)
    np.testing.assert_allclose(
        coordinates().render(inverse_map=matrix, **options), gm.warp(image, matrix, **options), atol=1e-5
    )


@pytest.mark.parametrize("side", [2, 3, 16])
def test_supersampling_is_the_mean_of_a_finer_image(side):
    mesh = meshes.ragged(dtype=np.float32, channels=(), subdivisions=1)
    fine = mesh.render(scale=side, supersample=1).reshape(9, side, 12, side).mean(axis=(1, 3), dtype=float)
    np.testing.assert_allclose(mesh.render(supersample=side), fine, atol=2e-6)


@pytest.mark.parametrize("scale", [4, 16])
def test_a_tear_stays_one_pixel_sharp(scale):
    image = meshes.disc(dtype=np.uint8, subdivisions=3).render(scale=scale, backend="cpu")
    radius = np.hypot(*(meshes.pixel_centres(image.shape) + 0.5 - 16 * scale).T)
    limit = 10 * (2 + np.cos(np.pi / 6)) / 3 * scale  # of the spline on a regular 12-gon
    assert (image[radius < limit - 1] == 200).all()
    assert (image[radius > limit + 1] == 40).all()
    assert len(np.unique(image)) > 6


@pytest.mark.parametrize(
    ("dtype", "value"),
    [
        ("uint8", 255),
        ("uint16", 65535),
        ("int16", -32768),
        ("float16", 0.1),
        ("float32", 0.1),
        ("float64", 0.375),
    ],
)
def test_a_flat_mesh_and_its_fill_are_exact(dtype, value):
    mesh = gm.Mesh.from_points([[0, 0], [9, 0], [0, 9]], np.full(3, value, dtype), (10, 10))
    image = mesh.render(subdivisions=2, fill=7.7 if dtype == "float32" else 7)
    assert_same_bytes(image[:4, :4], np.full((4, 4), value, dtype))
    assert_same_bytes(image[6:, 6:], np.full((4, 4), 7.7 if dtype == "float32" else 7, dtype))


def test_integers_round_and_saturate_and_floats_do_neither():
    mesh = meshes.ragged(dtype=np.uint8)
    exact = mesh.render(supersample=1, dtype=np.float32)
    assert exact.min() < 0
    assert exact.max() > 255
    assert_same_bytes(mesh.render(supersample=1), np.floor(exact + 0.5).clip(0, 255).astype(np.uint8))


def test_transparent_colour_does_not_bleed():
    mesh = meshes.disc(lambda _, inside: np.outer(inside, [250, 10, 0, 255]), dtype=np.uint8, alpha=True)
    image = mesh.render(inverse_map=[[1, 0, 9.3], [0, 1, 0]], fill=(0, 255, 0, 0))
    assert len(np.unique(image[..., 3])) > 4
    assert (image[image[..., 3] > 0][:, :3] == (250, 10, 0)).all()


@pytest.mark.parametrize("interpolant", ["zienkiewicz", "coons"])
def test_channels_are_independent(interpolant):
    mesh = meshes.ragged(channels=(9,), dtype=np.float32, subdivisions=1)
    image = mesh.render(interpolant=interpolant)
    for channel in (0, 5, 8):
        alone = mesh.replace(values=mesh.values[:, channel])
        assert_same_bytes(image[..., channel], alone.render(interpolant=interpolant))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"shape": (4, 4), "scale": 2}, ValueError, "either shape or scale"),
        ({"scale": 0}, ValueError, "scale must be positive"),
        ({"shape": (7_000_000, 7_000_000)}, MemoryError, "the result needs"),
        ({"interpolant": "cubic"}, ValueError, "interpolant must be one of 'linear'"),
        ({"subdivisions": -1}, ValueError, "subdivisions must be from 0 to 6"),
        ({"supersample": 0}, ValueError, "supersample must be from 1 to 16"),
        ({"supersample": 2.5}, TypeError, "supersample must be an integer"),
        ({"backend": "gpu"}, ValueError, "backend must be one of"),
        ({"border": "mirror"}, ValueError, "border must be one of"),
        ({"fill": 256}, ValueError, "fill must be from 0 to 255"),
        ({"fill": (1, 2)}, ValueError, "fill must be a number or 3"),
        ({"fill": np.inf, "dtype": np.float32}, ValueError, "fill must be NaN or within"),
        ({"dtype": bool}, TypeError, "dtype must be one of"),
        ({"inverse_map": np.eye(3), "scale": 2}, ValueError, "not scale"),
        ({"inverse_map": [np.eye(3)] * 2}, ValueError, "one map, got 2"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        meshes.ragged().render(**arguments)
