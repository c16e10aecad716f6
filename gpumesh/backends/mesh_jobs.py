"""What the stages that draw a `Mesh` are given. All arrays are C-contiguous and on the host."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from gpumesh.backends.jobs import Array, Mapping

# As numbered in kernels/shared/mesh/shade.h.
INTERPOLANTS = ("linear", "zienkiewicz", "bezier", "coons", "hybrid")
SMOOTH, TEAR, CORNER = range(3)  # kinds of vertex
LANES = 4  # a rasteriser works on this many channels at once
COORDINATE_BITS = 29  # so that an edge function, a sum of two products of differences, fits in int64


class Surface(NamedTuple):
    """A mesh in fixed point. Half-edge 3t + i runs from corner i of triangle t to the next corner."""

    points: Array  # (V, 2) int32, each within ±2**COORDINATE_BITS
    kinds: Array  # (V,) uint8
    values: Array  # (K, C) float32
    triangles: Array  # (T, 3) int32 rows of points
    wedges: Array  # (T, 3) int32 rows of values
    twins: Array  # (3T,) int32, -1 on the boundary
    sharp: Array  # (3T,) bool: on a tear or on the boundary


class Shading(NamedTuple):
    """An interpolant, and what it needs beyond the surface."""

    interpolant: str = "linear"
    heights: Array = None  # (C,) float64, how high a value of 1 stands for gradients: zienkiewicz and hybrid
    divisions: int = 0  # of a triangle's side, in the lattice where patches are evaluated: a power of two
    smoothness: Array = None  # (K,) float32, the patches' share from 0 to 1: hybrid
    gradients: Array = None  # (K, 2, LANES) float32, per fixed-point unit. A Scene finds them


class Axes(NamedTuple):
    """Resizing: the x of each column of samples and the y of each row, int32 like points, never falling."""

    x: Array
    y: Array


class View(NamedTuple):
    """Where the samples lie. There are `supersample` of them along each side of a target pixel."""

    geometry: Axes | Mapping
    supersample: int
    shape: tuple[int, int]  # the source's
    fraction_bits: int  # of the surface's points
    margin: int  # how far past the outer centres a sample may lie, like points: 0 or half a pixel
    border: str
    fill: Array  # float32, one for each of the surface's channels
    tile_bits: int  # triangles are binned in source tiles of 2**tile_bits units, from the outer corner
    padding: int = 0  # "wrap": whole pixels at each side of `shape` that repeat the other side
    needed: Array = None  # float32 (H, W, 1), where the target is: a pixel of 0 need not be drawn

    @property
    def tiles(self) -> tuple[int, int]:
        """The rows and columns of source tiles."""
        rows, columns = ((side << self.fraction_bits >> self.tile_bits) + 1 for side in self.shape)
        return rows, columns


class Scene(Protocol):
    """A subdivided surface with its shading, wherever its backend keeps them."""

    def draw(self, view: View, target: Array, opaque: float = 0.0) -> None:
        """Fill `target`, (H, W, C) of any dtype and strides. With `opaque`, the last channel is alpha."""


def is_drawn_directly(dtype: np.dtype, opaque: float) -> bool:
    """Whether a rasteriser stores such samples itself, and not by way of float32."""
    return dtype.char in "BHf" and dtype.isnative and not opaque


def padded(values: Array) -> Array:
    """A C-contiguous copy with zero channels added, up to a multiple of LANES."""
    channels = values.shape[-1]
    result = np.zeros((*values.shape[:-1], channels + -channels % LANES), values.dtype)
    result[..., :channels] = values
    return result


def extents(surface: Surface, levels: int) -> int:
    """About the sum of the widths and heights of the triangles after subdivision."""
    first, second, third = surface.points[surface.triangles.T].astype(np.int64)
    edges = second - first, third - second, first - third
    return sum(int(np.abs(edge).sum()) for edge in edges) << levels >> 1


def loop_weights(surface: Surface, levels: int = 0) -> Array:
    """Loop's weight of each neighbour of a smooth vertex, for every valence that occurs after `levels`.

    Rounded to 24 bits, so that the last bit of the C library's cosine cannot matter.
    """
    valences = np.bincount(surface.triangles.ravel())
    if levels:  # the middle of an edge lies in three triangles on the boundary, and in six within
        valences = np.append(valences, (3, 6))
    weights = np.zeros(valences.max() + 1)
    for n in np.flatnonzero(np.bincount(valences)[1:]) + 1:
        weights[n] = round((5 / 8 - (3 / 8 + math.cos(2 * math.pi / n) / 4) ** 2) / n * 2**24) / 2**24
    return weights


def lattice_size(divisions: int) -> int:
    """The nodes (i, j) with i + j <= divisions. They are stored by rows of equal j."""
    return (divisions + 1) * (divisions + 2) // 2


def lattice_corners(divisions: int) -> list[int]:
    return [0, divisions, lattice_size(divisions) - 1]


def wedge_bumps(surface: Surface, corner_bumps: Array) -> Array:
    """From (T, 3, LANES) bumps at corners, their mean at each wedge. 0 where a triangle is left linear."""
    wedges, count = surface.wedges.ravel(), len(surface.values)
    sums = np.stack([np.bincount(wedges, lane, count) for lane in corner_bumps.reshape(-1, LANES).T], axis=1)
    means = sums / np.maximum(np.bincount(wedges, minlength=count), 1)[:, None]
    means[surface.wedges[np.flatnonzero(surface.sharp) // 3]] = 0
    return means.astype(np.float32)
