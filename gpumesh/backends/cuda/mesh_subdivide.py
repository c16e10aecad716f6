"""Loop subdivision and gradients: mesh_subdivide.cu. The host knows every size, so it never waits."""

from typing import Any, NamedTuple

import numpy as np

from gpumesh.backends.cuda.arrays import download, empty, upload
from gpumesh.backends.cuda.launch import Kernel, Pointer, blocks, launch
from gpumesh.backends.jobs import Array
from gpumesh.backends.mesh_jobs import LANES, Surface, loop_weights, padded
from gpumesh.backends.mesh_structs import SURFACE

_LAYER_ARRAYS = ("data", "corners", "first", "later", "named_before")
LAYER = np.dtype([*((name, "u8") for name in _LAYER_ARRAYS), ("rows", "i4")], align=True)
_LEVEL = np.dtype(
    [
        *((name, LAYER) for name in ("points", "values")),
        *((name, "u8") for name in ("kinds", "twins", "sharp")),
        ("triangle_count", "i4"),
    ],
    align=True,
)
SUBDIVIDE = Kernel("mesh_subdivide.cu", "subdivide", (_LEVEL, _LEVEL, Pointer(np.float64)))
FIND_GRADIENTS = Kernel(
    "mesh_subdivide.cu", "find_gradients", (SURFACE, LAYER, Pointer(np.float64), Pointer(np.float32))
)

_THREADS = 128


def address(array: Array) -> int:
    return 0 if array is None else int(array.data.ptr)


class Layer(NamedTuple):
    """kernels/cuda/mesh_layer.h describes the arrays."""

    data: Array  # (V, 2) int32, or (groups, K, LANES) float32
    corners: Array
    first: Array = None
    later: Array = None
    named_before: Array = None

    @property
    def rows(self) -> int:
        return int(self.data.shape[-2])

    def struct(self) -> tuple[int, ...]:
        return *map(address, self), self.rows

    def finer(self, new_rows: int, with_chains: bool) -> "Layer":
        rows, triangles = self.rows + new_rows, 4 * len(self.corners)
        data = empty((*self.data.shape[:-2], rows, self.data.shape[-1]), self.data.dtype)
        shapes = [(triangles, 3), *[(rows,), (3 * triangles,), (triangles,)] * with_chains]
        return Layer(data, *(empty(shape, np.int32) for shape in shapes))


class Level(NamedTuple):
    """A surface on the device."""

    points: Layer
    values: Layer
    kinds: Array = None
    twins: Array = None
    sharp: Array = None

    @property
    def triangle_count(self) -> int:
        return len(self.points.corners)

    def for_drawing(self) -> "Level":
        return Level(Layer(*self.points[:2]), Layer(*self.values[:2]), twins=self.twins)

    def arrays(self) -> list[Array]:
        return [array for array in (*self.points, *self.values, *self[2:]) if array is not None]

    def struct(self) -> tuple[Any, ...]:
        return self.points.struct(), self.values.struct(), *map(address, self[2:]), self.triangle_count

    def surface(self, group: int) -> tuple[int, ...]:
        """The fields of SURFACE, for one group of channels."""
        points, values = self.points, self.values
        lanes = address(values.data) + group * values.data.strides[0]
        tables = map(address, (points.corners, values.corners, self.twins, self.sharp))
        return address(points.data), lanes, *tables, self.triangle_count


def subdivided(surface: Surface, levels: int, is_whole: bool) -> Level:
    """`surface`'s channels must be padded. Unless `is_whole`, the result has only what drawing needs."""
    level = _uploaded(surface, is_whole or levels > 0)
    boundary, sharp = (int(np.count_nonzero(flags)) for flags in (surface.twins < 0, surface.sharp))
    for done in range(levels):
        if done < 2:  # later levels bring no other valences
            weights = upload(loop_weights(surface, done))
        edges, has_all = 3 * level.triangle_count, is_whole or done < levels - 1
        points = level.points.finer((edges + (boundary << done)) // 2, has_all)
        values = level.values.finer((edges + (sharp << done)) // 2, has_all)
        kinds = empty((points.rows,), np.uint8) if has_all else None
        is_sharp = empty((4 * edges,), np.bool_) if has_all else None
        finer = Level(points, values, kinds, empty((4 * edges,), np.int32), is_sharp)
        threads = max(level.triangle_count, level.points.rows, level.values.rows)
        grid = blocks(threads, _THREADS), 1 + len(values.data)
        launch(SUBDIVIDE, grid, _THREADS, level.struct(), finer.struct(), weights)
        level = finer
    return level


def _uploaded(surface: Surface, is_whole: bool) -> Level:
    groups = surface.values.reshape(len(surface.values), -1, LANES).swapaxes(0, 1)
    if not is_whole:
        points = Layer(upload(surface.points), upload(surface.triangles))
        return Level(points, Layer(upload(groups), upload(surface.wedges)), twins=upload(surface.twins))
    names_a_point = surface.twins < np.arange(len(surface.twins))
    return Level(
        _chained(surface.points, surface.triangles, names_a_point),
        _chained(groups, surface.wedges, names_a_point | surface.sharp),
        *map(upload, (surface.kinds, surface.twins, surface.sharp)),
    )


def _chained(data: Array, corners: Array, names_a_row: Array) -> Layer:
    order = np.argsort(corners, axis=None, kind="stable")
    rows = corners.ravel()[order]
    starts = np.diff(rows, prepend=-1) != 0
    first, later = np.full(data.shape[-2], -1, np.int32), np.full(corners.size, -1, np.int32)
    first[rows[starts]] = order[starts]
    later[order[:-1]] = np.where(starts[1:], -1, order[1:])
    named_before = (np.cumsum(names_a_row) - names_a_row)[::3].astype(np.int32)
    return Layer(*map(upload, (data, corners, first, later, named_before)))


def subdivide(surface: Surface, levels: int) -> Surface:
    """From the host, and back to it."""
    points, values, *tables = subdivided(surface._replace(values=padded(surface.values)), levels, True)
    kinds, twins, sharp = map(download, tables)
    channels = np.hstack(download(values.data))[:, : surface.values.shape[1]].copy()
    return Surface(
        download(points.data),
        kinds,
        channels,
        download(points.corners),
        download(values.corners),
        twins,
        sharp,
    )


def find_gradients(level: Level, group: int, heights: Array) -> Array:
    slopes, wedges = empty((level.values.rows, 2, LANES), np.float32), level.values
    grid = blocks(wedges.rows, _THREADS)
    launch(FIND_GRADIENTS, grid, _THREADS, level.surface(group), wedges.struct(), upload(heights), slopes)
    return slopes
