"""Rasterising leaves no crack and covers nothing twice."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import meshes
from support.images import assert_same_bytes

import gpumesh as gm
from gpumesh._mesh import render, request, topology
from gpumesh._mesh.render import INTERPOLANTS


def numbered(mesh):
    """Each triangle torn from the others, with its index for a value."""
    index = np.arange(len(mesh.triangles))
    return meshes.regions(mesh.shape, mesh.points, mesh.triangles, index, lambda _, label: label)


def covering(mesh, samples, nudge):
    """(H, W, T), by brute force: whether each triangle that faces forward holds each sample + `nudge`."""
    tail = mesh.points[mesh.triangles]
    along, offset = np.roll(tail, -1, axis=1) - tail, samples[:, :, None, None] - tail

    def cross(vector):
        return along[..., 0] * vector[..., 1] - along[..., 1] * vector[..., 0]

    sides = np.where(cross(offset) == 0, cross(np.array(nudge)), cross(offset))
    return (sides >= 0).all(axis=3) & (topology.doubled_areas(mesh.points, mesh.triangles) > 0)


def check_owners(mesh, backend):
    """Samples lie on half pixels and vertices on a coarse grid, so float64 is exact and ties abound."""
    size = (2 * mesh.shape[0] - 1, 2 * mesh.shape[1] - 1)
    samples = meshes.pixel_centres(size) / 2
    # The top-left rule: a sample belongs where it would if it moved right, and by much less, down.
    owners, touched = covering(mesh, samples, (1, 1e-9)), covering(mesh, samples, (0, 0))
    assert owners[:-1, :-1].any(axis=2).all()
    expected = np.where(owners.any(axis=2), owners.argmax(axis=2), touched.argmax(axis=2))
    options = {"supersample": 1, "fill": -1, "backend": backend}
    for placing in ({"align_corners": True}, {"inverse_map": np.diag([0.5, 0.5, 1])}):
        np.testing.assert_array_equal(numbered(mesh).render(size, **options, **placing), expected)
    return owners.sum(axis=2)[:-1, :-1]


def on_a_grid(inner):
    points = np.concatenate([meshes.frame((7, 9)), np.reshape(inner, (-1, 2))])
    return gm.Mesh.from_points(points, points[:, 0], (7, 9))


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(0, 8), st.integers(0, 6)), max_size=40), st.sampled_from(["numpy", "cpu"])
)
def test_each_sample_has_exactly_one_owner(points, host):
    assert (check_owners(on_a_grid(points), host) == 1).all()


@pytest.mark.parametrize("seed", range(3))
def test_in_a_fold_the_lowest_triangle_wins(backend, seed):
    random = np.random.default_rng(seed)
    mesh = on_a_grid(random.integers(1, (8, 6), (25, 2)))
    points = mesh.points.copy()
    points[4:] += random.integers(-2, 3, points[4:].shape) / 2
    assert check_owners(mesh.replace(points=points), backend).max() > 1


def test_of_two_sheets_the_lower_wins(backend):
    """They overlap although no triangle faces away."""
    points = np.concatenate([[[3, 1], [6, 2], [4, 5]], meshes.frame((7, 9))])
    mesh = gm.Mesh(
        shape=(7, 9), points=points, triangles=[[0, 1, 2], [3, 4, 5], [3, 5, 6]], values=np.zeros(7)
    )
    assert check_owners(mesh, backend).max() == 2


def test_folds_from_subdivision_leave_no_holes():
    folded = 0
    for seed in range(12):
        mesh = meshes.ragged(seed=seed, dtype=np.float32, subdivisions=3)
        finer = mesh.subdivide(3)
        folded += (topology.doubled_areas(finer.points, finer.triangles) < 0).any()
        assert np.isfinite(mesh.render((97, 131), fill=np.nan)).all()
        assert np.isfinite(mesh.render(inverse_map=gm.Lens((5, 4), 4, 6), fill=np.nan)).all()
    assert folded > 3


def test_long_slivers_are_scanned_and_searched_alike():
    angles = np.linspace(0, 2 * np.pi, 150, endpoint=False)
    points = 127.5 + 120 * np.stack([np.cos(angles), np.sin(angles)], axis=1)
    mesh = numbered(gm.Mesh.from_points(points, angles, (256, 256)))
    options = {"supersample": 2, "fill": -1}
    scanned = mesh.render(backend="cpu", **options)
    assert_same_bytes(scanned, mesh.render(inverse_map=np.eye(3), backend="cpu", **options))
    radius = np.hypot(*(meshes.pixel_centres((256, 256)) - 127.5).T)
    assert (scanned[radius < 119] >= 0).all()
    assert (scanned[radius > 121] == -1).all()


@pytest.mark.parametrize("inverse_map", [None, [[0.9, 0.2, 0], [-0.1, 1, 3]]])
@pytest.mark.parametrize("at_once", [800, 1 << 22])
def test_only_the_needed_pixels_are_drawn(inverse_map, at_once, instruction_set, monkeypatch):
    monkeypatch.setattr(render, "_TRIANGLES_AT_ONCE", at_once)
    mesh = meshes.ragged((150, 101), 300, dtype=np.float32, subdivisions=1)
    whole = np.atleast_3d(mesh.render(inverse_map=inverse_map, border="edge"))
    needed = np.random.default_rng(0).random((150, 101, 1)) < 0.002
    needed[0, 0] = needed[-1, -1] = True
    asked = request.check_request(mesh, None, None, inverse_map, None, 3, False, "edge", "cpu")
    drawn, view = np.full_like(whole, np.nan), asked.view._replace(needed=needed.astype(np.float32))
    render.draw(mesh, asked._replace(view=view), drawn)
    assert_same_bytes(drawn[needed[..., 0]], whole[needed[..., 0]])
    assert np.isnan(drawn).mean() > 0.5


@pytest.mark.parametrize("interpolant", INTERPOLANTS)
def test_bands_draw_what_the_whole_mesh_would(interpolant, monkeypatch):
    mesh = meshes.ragged((400, 12), 900, dtype=np.float32, subdivisions=1)
    mesh = mesh.replace(values=mesh.values / 40)
    whole = mesh.render(interpolant=interpolant)
    monkeypatch.setattr(render, "_TRIANGLES_AT_ONCE", 800)
    bands = list(request.check_request(mesh, None, None, None, None, 3, False, "edge", "cpu").bands(800))
    assert min(len(surface.triangles) for _, surface, _ in bands) < 0.75 * len(mesh.triangles)
    assert_same_bytes(mesh.render(interpolant=interpolant), whole)
