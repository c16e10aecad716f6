"""Draws a surface: locate each sample, interpolate there, and average each pixel's samples."""

import numpy as np

from gpumesh.backends.jobs import POSITION_BITS, Array
from gpumesh.backends.mesh_jobs import LANES, Axes, Shading, Surface, View
from gpumesh.backends.mesh_scene import HostScene
from gpumesh.backends.numpy import coverage, patches, positions
from gpumesh.backends.numpy.surface import gradients, subdivide
from gpumesh.backends.numpy.values import F32, store

_SAMPLES_AT_ONCE = 1 << 15


def prepare(surface: Surface, levels: int, shading: Shading) -> HostScene:
    return HostScene(subdivide(surface, levels), shading, gradients, draw)


@np.errstate(all="ignore")
def draw(surface: Surface, shading: Shading, view: View, target: Array) -> None:
    """Fill `target`, (H, W, C) with C up to LANES, of uint8, uint16 or float32."""
    bins = coverage.bin_triangles(surface, view)
    bumps = (
        patches.bumps(surface, shading.interpolant == "coons", shading.divisions)
        if shading.divisions
        else None
    )
    height, width, channels = target.shape
    side = view.supersample
    band = max(1, _SAMPLES_AT_ONCE // (width * side * side))
    for top in range(0, height, band):
        x, y, exists = _samples(
            view, np.arange(width * side), np.arange(top * side, min(top + band, height) * side)
        )
        faces = np.full(x.shape, coverage.NO_TRIANGLE)
        faces[exists] = coverage.locate(bins, view, x[exists], y[exists])
        hit = faces != coverage.NO_TRIANGLE
        colours = np.full((*x.shape, LANES), view.fill)
        colours[hit] = _shade(surface, shading, bumps, faces[hit], bins.corners[faces[hit]], x[hit], y[hit])
        target[top : top + band] = store(_resolve(colours, side)[..., :channels], target.dtype)


def _samples(view: View, columns: Array, rows: Array) -> tuple[Array, Array, Array]:
    """Positions in the units of the surface's points, and which of them show the surface."""
    if isinstance(view.geometry, Axes):
        x, y = np.meshgrid(view.geometry.x[columns].astype(np.int64), view.geometry.y[rows].astype(np.int64))
        return x, y, np.ones(x.shape, bool)
    x, y, exists = positions.source_positions(view.geometry, 0, columns, rows)
    height, width = view.shape
    if view.border == "constant":
        exists &= positions.is_inside(x, width) & positions.is_inside(y, height)

    def fold(position: Array, size: int) -> Array:
        position = positions.through_border(position, size, view.border, view.padding)
        position = positions.drop_bits(position, POSITION_BITS - view.fraction_bits)
        return np.clip(position, -view.margin, ((size - 1) << view.fraction_bits) + view.margin)

    return fold(x, width), fold(y, height), exists


def _resolve(colours: Array, side: int) -> Array:
    """The mean, summed as differences from the first sample, so that equal samples give exactly that."""
    first = colours[::side, ::side]
    total = np.zeros_like(first)
    for row, column in np.ndindex(side, side):
        total += colours[row::side, column::side] - first
    return first + total * (F32(1) / F32(side * side))


def _shade(
    surface: Surface, shading: Shading, bumps: Array, faces: Array, corners: Array, x: Array, y: Array
) -> Array:
    edges = coverage.edge_functions(corners, x, y)
    inverse_area = 1 / edges.sum(axis=1, keepdims=True).astype(F32)
    b, c = edges[:, 1:2].astype(F32) * inverse_area, edges[:, 2:].astype(F32) * inverse_area
    wedges = surface.wedges[faces].T
    values = surface.values[wedges]
    plane = _linear(values, b, c)
    if shading.interpolant == "linear":
        return plane
    if shading.interpolant in ("bezier", "coons"):
        return plane + _look_up(bumps, faces, shading.divisions, b, c)
    cubic = _zienkiewicz(values, shading.gradients[wedges], corners, b, c)
    if shading.interpolant == "zienkiewicz":
        return plane + cubic
    if shading.interpolant != "hybrid":
        raise ValueError(f"no kernel knows the interpolant {shading.interpolant!r}")
    share = _linear(shading.smoothness[wedges, None], b, c)
    return plane + (cubic + share * (_look_up(bumps, faces, shading.divisions, b, c) - cubic))


def _linear(values: Array, b: Array, c: Array) -> Array:
    return values[0] + b * (values[1] - values[0]) + c * (values[2] - values[0])


def _zienkiewicz(values: Array, gradients: Array, corners: Array, b: Array, c: Array) -> Array:
    """What Janák's (5) adds to the plane: the sum over i ≠ j of bend(i, j)·(wᵢ²·wⱼ + abc/2)."""

    def bend(i: int, j: int) -> Array:
        """How far the tangent at corner i overshoots corner j."""
        x, y = (corners[:, j] - corners[:, i]).T.astype(F32)[..., None]
        return x * gradients[i, :, 0] + y * gradients[i, :, 1] - (values[j] - values[i])

    ab, ac, ba, bc, ca, cb = bend(0, 1), bend(0, 2), bend(1, 0), bend(1, 2), bend(2, 0), bend(2, 1)
    middle = (ab + ac + ba + bc + ca + cb) * 0.5
    a = 1 - b - c
    return a * (b * (a * ab + b * ba + c * middle) + c * (a * ac + c * ca)) + b * c * (b * bc + c * cb)


def _look_up(bumps: Array, faces: Array, divisions: int, b: Array, c: Array) -> Array:
    """Interpolate linearly in the small triangle of the lattice that holds (b, c)."""
    b, c = b[:, 0] * divisions, c[:, 0] * divisions
    j = np.minimum(c.astype(np.int64), divisions - 1)
    i = np.minimum(b.astype(np.int64), divisions - 1 - j)
    b, c = b - i.astype(F32), c - j.astype(F32)
    flipped = (b + c > 1) & (i + j < divisions - 1)
    nodes = [(i + flipped, j + flipped), (i + ~flipped, j + flipped), (i + flipped, j + ~flipped)]
    values = np.stack([bumps[faces, patches.node(*node, divisions)] for node in nodes])
    return _linear(values, np.where(flipped, 1 - b, b)[:, None], np.where(flipped, 1 - c, c)[:, None])
