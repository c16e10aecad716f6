"""From a Mesh to the fixed-point Surface that the backends take, and back."""

import math
from typing import Any

import numpy as np

from gpumesh._base import memory
from gpumesh._mesh import topology
from gpumesh._mesh.array_checks import MAX_TRIANGLES
from gpumesh._mesh.data import MeshData
from gpumesh.backends.jobs import POSITION_BITS, Array
from gpumesh.backends.mesh_jobs import COORDINATE_BITS, CORNER, SMOOTH, TEAR, Surface
from gpumesh.backends.protocol import Backend


def fraction_bits(points: Array, shape: tuple[int, int]) -> int:
    """As many as leave room for the points and the image: 19 at 1024 pixels, and never under 8."""
    reach = math.ceil(max(float(np.abs(points).max()), *shape))
    return min(POSITION_BITS, COORDINATE_BITS - (reach - 1).bit_length())


def snap(points: Array, bits: int) -> Array:
    return np.rint(points * (1 << bits)).astype(np.int32)


def to_surface(mesh: MeshData) -> tuple[Surface, int]:
    """The surface, and the fraction bits of its points."""
    bits = fraction_bits(mesh.points, mesh.shape)
    points, values = snap(mesh.points, bits), mesh.values.reshape(len(mesh.values), -1)
    sharp = mesh._torn | (mesh._twins < 0)
    return Surface(
        points, _kinds(mesh, points, sharp), values, mesh.triangles, mesh.wedges, mesh._twins, sharp
    ), bits


def _kinds(mesh: MeshData, points: Array, sharp: Array) -> Array:
    """The boundary counts as a tear, and keeps its shape: it is a corner unless it runs along an axis."""
    ends = np.stack([mesh.triangles.ravel(), topology.heads(mesh.triangles)], axis=1)
    tears = np.bincount(ends[sharp & (mesh._twins < np.arange(len(ends)))].ravel(), minlength=len(points))
    boundary = ends[mesh._twins < 0]
    changes = points[boundary[:, 0]] != points[boundary[:, 1]]
    in_x, in_y = (np.bincount(boundary[axis].ravel(), minlength=len(points)) > 0 for axis in changes.T)
    is_corner = mesh.corners | (tears == 1) | (tears > 2) | (in_x & in_y)
    return np.where(is_corner, CORNER, np.where(tears == 2, TEAR, SMOOTH)).astype(np.uint8)


def check_size(surface: Surface, levels: int) -> None:
    count = len(surface.triangles) << 2 * levels
    if count > MAX_TRIANGLES:
        raise ValueError(f"subdivisions must give at most {MAX_TRIANGLES:,} triangles, got {count:,}")
    memory.check_fits(f"a mesh of {count:,} triangles", count * (64 + 8 * surface.values.shape[1]))


def subdivide(surface: Surface, levels: int, backend: Backend) -> Surface:
    check_size(surface, levels)
    return backend.subdivide(surface, levels)


def mesh_fields(surface: Surface, bits: int) -> dict[str, Any]:
    torn = surface.sharp & (surface.twins > np.arange(len(surface.twins)))
    return {
        "points": surface.points / (1 << bits),
        "triangles": surface.triangles,
        "values": surface.values,
        "wedges": surface.wedges,
        "tears": np.stack([surface.triangles.ravel()[torn], topology.heads(surface.triangles)[torn]], axis=1),
        "corners": surface.kinds == CORNER,
    }


class Cropper:
    """Cuts out the part of a surface that, once subdivided, draws a band of rows as the whole would."""

    # One ring of triangles for subdivision, and up to four more that interpolants read.
    _RINGS = 5

    def __init__(self, surface: Surface) -> None:
        self._surface = surface
        # A triangle's descendants stay within the hull of the triangles that share a vertex with it.
        y, corners = surface.points[:, 1], surface.triangles
        top, bottom = y.copy(), y.copy()
        np.minimum.at(top, corners.ravel(), np.repeat(y[corners].min(axis=1), 3))
        np.maximum.at(bottom, corners.ravel(), np.repeat(y[corners].max(axis=1), 3))
        self._top, self._bottom = top[corners].min(axis=1), bottom[corners].max(axis=1)

    def between(self, top: int, bottom: int) -> Surface:
        whole = self._surface
        kept = (self._bottom >= top) & (self._top <= bottom)
        kept[0] = True  # a surface is never empty
        for _ in range(self._RINGS):
            reached = np.zeros(len(whole.points), bool)
            reached[whole.triangles[kept]] = True
            kept = reached[whole.triangles].any(axis=1)
        vertices, triangles = _renumber(whole.triangles[kept])
        rows, wedges = _renumber(whole.wedges[kept])
        edges = np.repeat(kept, 3)
        twins = whole.twins[edges]
        twins = np.where((twins >= 0) & edges[twins], np.cumsum(edges, dtype=np.int32)[twins] - 1, -1)
        sharp = whole.sharp[edges] | (twins < 0)
        return Surface(
            whole.points[vertices], whole.kinds[vertices], whole.values[rows], triangles, wedges, twins, sharp
        )


def _renumber(corners: Array) -> tuple[Array, Array]:
    used, numbers = np.unique(corners, return_inverse=True)
    return used, numbers.reshape(-1, 3).astype(np.int32)
