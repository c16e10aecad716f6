"""What to draw of a mesh, checked: where the samples lie, on which backend, and in which bands."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gpumesh import backends
from gpumesh._base import checks, memory
from gpumesh._geometry import sizes
from gpumesh._geometry.maps import MOST_SUPERSAMPLING, InverseMap
from gpumesh._images import kinds
from gpumesh._mesh import array_checks
from gpumesh._mesh.data import MeshData
from gpumesh._mesh.surface import Cropper, to_surface
from gpumesh.backends.jobs import BORDERS, Array, Field, Mapping, Size
from gpumesh.backends.mesh_jobs import Axes, Scene, Surface, View, extents, padded
from gpumesh.backends.protocol import Backend

_EFFORT = 64  # the CPU's time for a sample, where uint8 `ddt` takes 1
_MOST_TRIANGLES = 1 << 32  # in all bands: many minutes of work
_LEAST_TILES = 1 << 12
_ENTRIES_PER_TRIANGLE, _ENTRIES_TO_SPARE = 16, 1 << 22  # the budget for the tiles' lists


class Request(NamedTuple):
    """The checked arguments that images and normal maps share, and the mesh in fixed point."""

    surface: Surface
    size: Size
    view: View
    levels: int
    backend: Backend
    may_leave_device: bool  # a GPU would have been chosen for speed alone
    scenes: dict[tuple[str, str], Scene]  # by backend and purpose; copies of a request share them

    def run(self, work: Callable[["Request"], Array]) -> Array:
        """`work` on this request, or on the host if `auto` finds the device's memory short."""
        return backends.attempt(
            lambda backend: work(self._replace(backend=backend)),
            self.backend,
            may_leave_device=self.may_leave_device,
        )

    def bands(self, triangles_at_once: int) -> Iterator[tuple[slice, Surface, View]]:
        """Rows of the target, with the part of the surface and the view that draw them."""
        surface, view, levels = self.surface, self.view, self.levels
        count = math.ceil((len(surface.triangles) << 2 * levels) / triangles_at_once)
        if count == 1 or not levels or not isinstance(axes := view.geometry, Axes):
            yield slice(None), surface, view
            return
        cropper, height = Cropper(surface), len(axes.y) // view.supersample
        count = min(count, height)
        for top, bottom in pairwise(height * band // count for band in range(count + 1)):
            y = axes.y[top * view.supersample : bottom * view.supersample]
            needed = None if view.needed is None else view.needed[top:bottom]
            part = view._replace(geometry=Axes(axes.x, y), needed=needed)
            yield slice(top, bottom), cropper.between(y[0], y[-1]), part


class _Measured(NamedTuple):
    """What every request needs of a mesh. Finding it takes longer than a GPU takes to draw."""

    surface: Surface
    bits: int
    margin: int
    tile_bits: dict[int, int]  # by levels of subdivision


_MEASURED: WeakKeyDictionary[MeshData, _Measured] = WeakKeyDictionary()


def _measure(mesh: MeshData, levels: int) -> _Measured:
    if not (known := _MEASURED.get(mesh)):
        surface, bits = to_surface(mesh)
        known = _MEASURED[mesh] = _Measured(surface, bits, (1 << bits >> 1) * _spans_whole_pixels(mesh), {})
    if levels not in known.tile_bits:
        known.tile_bits[levels] = _tile_bits(known.surface, levels, mesh.shape, known.bits)
    return known


def check_request(
    mesh: MeshData, shape: object, scale: object, inverse_map: object, subdivisions: object,
    supersample: object, align_corners: object, border: object, backend: object, out: object = None,
) -> Request:  # fmt: skip
    levels = mesh.subdivisions if subdivisions is None else array_checks.levels("subdivisions", subdivisions)
    if (count := len(mesh.triangles) << 2 * levels) > _MOST_TRIANGLES:
        raise ValueError(f"subdivisions must give at most {_MOST_TRIANGLES:,} triangles, got {count:,}")
    side = checks.integer("supersample", supersample, 1, MOST_SUPERSAMPLING)
    aligned, border = checks.flag("align_corners", align_corners), checks.choice("border", border, BORDERS)
    mapping = None if inverse_map is None else _check_map(inverse_map, scale, aligned)
    size = _target_size(mesh.shape, shape, scale, mapping)
    memory.check_fits("the result", size[0] * size[1] * max(mesh.values[0].size, 3) * 4)
    samples = size[0] * size[1] * side * side * _EFFORT
    on_device = kinds.is_on_device(inverse_map) or kinds.is_on_device(out)
    chosen = backends.choose(backend, on_device=on_device, samples=samples)

    surface, bits, margin, tile_bits = _measure(mesh, levels)
    geometry: Axes | Mapping
    if mapping is None:
        y, x = (_axis(mesh.shape[axis], size[axis], side, aligned, bits, margin) for axis in (0, 1))
        geometry = Axes(x, y)
    else:
        [(_, geometry)] = mapping.runs(mesh.shape, size, side, border)
        if isinstance(geometry, Field) and chosen.name != "cuda":
            geometry = Field(kinds.to_host(geometry.positions))
    fill = padded(np.zeros(surface.values.shape[1], np.float32))
    view = View(geometry, side, mesh.shape, bits, margin, border, fill, tile_bits[levels])
    return Request(surface, size, view, levels, chosen, backend == "auto" and not on_device, {})


def _check_map(inverse_map: object, scale: object, align_corners: bool) -> InverseMap:
    if scale is not None or align_corners:
        raise ValueError("inverse_map places the samples itself: give it a shape, not scale or align_corners")
    mapping = InverseMap(inverse_map)
    if mapping.count is not None:
        raise ValueError(f"inverse_map must be one map, got {mapping.count}")
    return mapping


def _target_size(source: Size, shape: object, scale: object, mapping: InverseMap | None) -> Size:
    if mapping is not None:
        return mapping.target_size(source, shape)
    return source if shape is None and scale is None else sizes.target_size(source, shape, scale)


def _spans_whole_pixels(mesh: MeshData) -> bool:
    """Whether the image's four outer corners are vertices, so that samples need no clamping."""
    (height, width), (x, y) = mesh.shape, mesh.points.T
    return all(((x == a) & (y == b)).any() for a in (-0.5, width - 0.5) for b in (-0.5, height - 0.5))


def _axis(source: int, target: int, side: int, align_corners: bool, bits: int, margin: int) -> Array:
    centres = 2 * np.arange(target * side) + 1  # in halves of a sample, from the target's edge
    if align_corners:
        places = (centres - side) * (source - 1) * (target > 1) / (2 * side * max(target - 1, 1))
    else:
        places = (centres * source - target * side) / (2 * target * side)
    return np.rint(places * (1 << bits)).clip(-margin, ((source - 1) << bits) + margin).astype(np.int32)


def _tile_bits(surface: Surface, levels: int, shape: Size, bits: int) -> int:
    """Tiles about as large as the triangles; larger if long slivers would each cross too many."""
    count = max(len(surface.triangles) << 2 * levels, _LEAST_TILES)
    by_area = math.sqrt(shape[0] * shape[1] / count) * (1 << bits)
    entries = max(_ENTRIES_PER_TRIANGLE * count, _ENTRIES_TO_SPARE)
    least = max(by_area, extents(surface, levels) / entries, (max(shape) << bits) / count)
    return min(math.ceil(least).bit_length(), 30)
