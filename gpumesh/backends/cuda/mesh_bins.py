"""Lists the triangles of each source tile: mesh_bins.cu."""

from typing import Any, NamedTuple

import cupy
import numpy as np

from gpumesh.backends.cuda.arrays import empty
from gpumesh.backends.cuda.launch import Kernel, Pointer, blocks, launch
from gpumesh.backends.cuda.mesh_subdivide import Level, address
from gpumesh.backends.jobs import Array
from gpumesh.backends.mesh_jobs import View
from gpumesh.backends.mesh_structs import SURFACE, TILES, tiles_struct

BINS = np.dtype(
    [("tiles", TILES), *((name, "u8") for name in ("counts", "starts", "faces", "capacity"))], align=True
)
COUNT_BINS = Kernel("mesh_bins.cu", "count_bins", (SURFACE, BINS))
ALLOT_BINS = Kernel("mesh_bins.cu", "allot_bins", (BINS, Pointer(np.uint64)))
FILL_BINS = Kernel("mesh_bins.cu", "fill_bins", (SURFACE, BINS))

_THREADS = 64


class Bins(NamedTuple):
    tiles: tuple[int, ...]
    counts: Array
    starts: Array
    faces: Array

    def arrays(self) -> list[Array]:
        return list(self[1:])

    def struct(self) -> tuple[Any, ...]:
        return self.tiles, *map(address, self.arrays()), len(self.faces)


def capacity(triangles: int, reach: int, tiles: int) -> int:
    """Room for the lists, about twice what most meshes need. `reach` adds up the triangles' sides, in tiles.

    A triangle of w × h tiles lies in (w + 1)(h + 1) on average. Large ones are listed by their area instead.
    """
    return 5 * (triangles + reach) // 2 + 2 * tiles + 1024


def find_bins(level: Level, extents: int, view: View) -> Bins:
    """`extents` is about the sum of the widths and heights of the triangles."""
    triangles, tiles = level.triangle_count, view.tiles[0] * view.tiles[1]
    faces = empty((capacity(triangles, extents >> view.tile_bits, tiles),), np.int32)
    bins = Bins(tiles_struct(view), cupy.zeros(tiles, np.int32), empty((tiles,), np.uint64), faces)
    launch(COUNT_BINS, blocks(triangles, _THREADS), _THREADS, level.surface(0), bins.struct())
    launch(ALLOT_BINS, blocks(tiles, _THREADS), _THREADS, bins.struct(), cupy.zeros(1, np.uint64))
    launch(FILL_BINS, blocks(triangles, _THREADS), _THREADS, level.surface(0), bins.struct())
    return bins
