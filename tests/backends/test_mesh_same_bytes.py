"""The cpu and cuda backends draw a mesh with the reference's bytes."""

import numpy as np
import pytest
from support import meshes
from support.images import assert_same_bytes

import gpumesh as gm
from gpumesh._mesh.render import INTERPOLANTS


@pytest.fixture(params=["cpu", "cuda"])
def compiled(request):
    return request.param


def check(mesh, compiled, *shape, **options):
    expected = mesh.render(*shape, backend="numpy", **options)
    assert_same_bytes(mesh.render(*shape, backend=compiled, **options), expected, str(options))
    return expected


@pytest.mark.parametrize("interpolant", INTERPOLANTS)
@pytest.mark.parametrize("subdivisions", [0, 1])
def test_every_interpolant(compiled, interpolant, subdivisions):
    mesh = meshes.ragged(count=40, dtype=np.float32, channels=(4,), seed=subdivisions)
    # Gentle enough for the hybrid to mix both of its parts.
    mesh = mesh.replace(values=mesh.values / 80)
    check(mesh, compiled, (14, 37), interpolant=interpolant, subdivisions=subdivisions)


@pytest.mark.parametrize("seed", range(12))
def test_random_requests(compiled, seed):
    random = np.random.default_rng(seed)
    dtype = ["uint8", "uint16", "float32", "int16", "float16", "float64"][seed % 6]
    channels = [(), (1,), (2,), (3,), (6,)][seed % 5]
    mesh = meshes.ragged(
        count=12, channels=channels, dtype=dtype, seed=seed, margin=seed % 2 / 2, alpha=seed % 5 > 2
    )
    check(
        mesh,
        compiled,
        tuple(random.integers(1, 24, 2)),
        interpolant=["linear", "zienkiewicz"][seed // 2 % 2],
        subdivisions=seed % 3,
        supersample=random.integers(1, 6),
        align_corners=seed % 4 == 0,
    )


def wavy_field(dtype):
    field = (meshes.pixel_centres((10, 17)) * 0.9 - 2).astype(dtype)
    field += np.sin(field[..., ::-1])
    field[2, 3], field[4, 5, 0], field[6, 7, 1] = np.nan, np.inf, -1e30
    return field


@pytest.mark.parametrize(
    ("inverse_map", "supersample"),
    [
        ([[1.3, 0.5, -6], [-0.5, 1.3, 1]], 2),
        ([[1, 0.1, -2], [0, 1, -1], [-0.08, 0.01, 1]], 2),
        (gm.Lens((6, 4), 5, 3), 3),
        (wavy_field(np.float32), 1),
        (wavy_field(np.float64), 2),
        (lambda x, y: (y * 3 - 20, x), 1),
    ],
    ids=["affine", "horizon", "lens", "float32 field", "float64 field", "callable"],
)
def test_every_kind_of_map(compiled, inverse_map, supersample):
    for border, margin in [("constant", 0), ("edge", 0.5), ("reflect", 0.5), ("reflect", 0)]:
        mesh = meshes.ragged(count=12, dtype=np.float32, margin=margin, subdivisions=1)
        options = {"border": border, "fill": (1, np.nan, 3), "supersample": supersample}
        check(mesh, compiled, (10, 17), inverse_map=inverse_map, **options)


@pytest.mark.parametrize("interpolant", ["zienkiewicz", "coons"])
@pytest.mark.parametrize("size", [1e-41, 9e29], ids=["subnormal", "huge"])
def test_extreme_values(compiled, interpolant, size):
    mesh = meshes.ragged(count=16, dtype=np.float32)
    assert check(mesh.replace(values=mesh.values * size), compiled, interpolant=interpolant).any()


def test_slivers_and_points_far_outside(compiled):
    along = np.linspace(0, 30, 25)
    points = np.concatenate(
        [np.c_[along, along / 3], np.c_[along, along / 3 + 1e-2], [[-(2**21), 2**21], [2**21, -9]]]
    )
    mesh = gm.Mesh.from_points(points, np.arange(len(points), dtype=np.float32) % 7, (11, 31))
    for interpolant in ("zienkiewicz", "bezier"):
        check(mesh, compiled, interpolant=interpolant, supersample=1)
    check(mesh, compiled, inverse_map=np.eye(3), supersample=2)


def test_normal_map(compiled):
    mesh = meshes.ragged(subdivisions=1)
    assert_same_bytes(gm.normal_map(mesh, backend=compiled), gm.normal_map(mesh, backend="numpy"))


def test_a_field_on_the_device_is_drawn_there(simulator):
    import cupy

    mesh, field = meshes.ragged(), wavy_field(np.float32)
    expected = mesh.render(inverse_map=field, supersample=1, backend="numpy")
    with simulator.record() as trace:
        assert_same_bytes(mesh.render(inverse_map=cupy.asarray(field), supersample=1), expected)
    assert "draw_surface" in [launch.kernel for launch in trace.launches]
    assert_same_bytes(mesh.render(inverse_map=cupy.asarray(field), supersample=1, backend="cpu"), expected)


@pytest.mark.parametrize("interpolant", ["linear", "hybrid"])
def test_threads_and_tile_seams(interpolant):
    mesh = meshes.ragged((40, 50), 700, dtype=np.float32, subdivisions=1)
    options = {"interpolant": interpolant, "supersample": 2}
    expected = mesh.render((101, 110), backend="numpy", **options)
    try:
        for threads in (1, 5):
            gm.set_num_threads(threads)
            assert_same_bytes(mesh.render((101, 110), backend="cpu", **options), expected)
    finally:
        gm.set_num_threads(None)


@pytest.mark.parametrize("supersample", [1, 3, 5, 8, 16])
def test_each_shape_of_block(compiled, supersample):
    """Points that cover only part of the image leave samples that nobody owns in most blocks."""
    points = meshes.scatter(60, (20, 30)).round() + 2
    mesh = gm.Mesh.from_points(points, np.random.default_rng(0).random((60, 3), np.float32), (24, 34))
    check(mesh, compiled, (24, 34) if supersample < 8 else (13, 19), supersample=supersample, fill=9)


@pytest.mark.parametrize("shape", [(1, 1), (1, 200), (150, 1), (70, 90)])
def test_samples_that_crowd_on_the_sources_edge(compiled, shape):
    check(meshes.ragged((2, 3), 4, dtype=np.float32, subdivisions=1), compiled, shape)


@pytest.mark.parametrize("seed", range(3))
def test_subdivision_sums_in_the_same_order(compiled, seed):
    """Values far apart in size make a sum in double depend on its order."""
    mesh = meshes.ragged(count=40, channels=[(), (4,), (6,)][seed], dtype=np.float32, seed=seed)
    if seed == 1:  # tears that the wedges ignore
        mesh = mesh.replace(wedges=mesh.triangles, values=mesh.values[: len(mesh.points)])
    random = np.random.default_rng(seed)
    mesh = mesh.replace(values=random.choice([-1e20, 1e20, 1, 3, 1e-42], mesh.values.shape))
    expected, found = (mesh.subdivide(3, backend=name) for name in ("numpy", compiled))
    for name in ("points", "triangles", "values", "wedges", "tears", "corners"):
        assert_same_bytes(getattr(found, name), getattr(expected, name), name)


@pytest.mark.parametrize("seed", range(10))
def test_each_instruction_set_scans_alike(instruction_set, seed):
    """Small triangles have their edge functions in double, and large ones in int64."""
    dtype, channels = ["uint8", "uint16", "float32"][seed % 3], (seed % 4 + 1,)
    mesh = meshes.ragged(count=[4, 400][seed % 2], channels=channels, dtype=dtype, seed=seed)
    mesh = mesh.replace(points=mesh.points * (1, 1.2) + (0.5, -1))  # not all of the image, and beyond it
    side = [3, 3, 1, 2, 5, 7, 8, 16, 4, 3][seed]
    shape = (100 // side + 1, 110 // side + 1)
    check(mesh, "cpu", shape, supersample=side, interpolant=INTERPOLANTS[max(seed - 5, 0)], fill=3)


def test_sheets_that_overlap_give_a_sample_to_the_lowest_triangle(compiled):
    """No triangle faces away, so only the outline tells that the first one found may not be the lowest."""
    sheet = np.array([[0, 0], [8, 0], [8, 7], [0, 7]])
    mesh = gm.Mesh(
        shape=(9, 12),
        points=np.vstack([np.add(sheet, (3.3, 1.2)), sheet]),
        triangles=[[0, 1, 2], [0, 2, 3], [4, 5, 6], [4, 6, 7]],
        values=np.arange(8) ** 2,
    )
    check(mesh, compiled, inverse_map=[[1, 0.1, 0], [0.1, 1, 0]], supersample=4)
