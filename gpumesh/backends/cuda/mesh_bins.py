"""Lists the triangles of each source tile: mesh_bins.cu."""

from typing import Any

import cupy
import numpy as np

from gpumesh.backends.cuda.launch import Kernel, Pointer, blocks, launch
from gpumesh.backends.jobs import Array
from gpumesh.backends.mesh_structs import SURFACE, TILES

_INTS, _OFFSETS = Pointer(np.int32), Pointer(np.uint64)
COUNT_BINS = Kernel("mesh_bins.cu", "count_bins", (SURFACE, TILES, _INTS))
ALLOT_BINS = Kernel("mesh_bins.cu", "allot_bins", (TILES, _INTS, _OFFSETS, _OFFSETS))
FILL_BINS = Kernel("mesh_bins.cu", "fill_bins", (SURFACE, TILES, _OFFSETS, _INTS))

_THREADS = 64


def find_bins(surface: tuple[int, ...], tiles: Any, triangles: int) -> tuple[Array, Array, Array]:
    count = int(tiles["rows"]) * int(tiles["columns"])
    counts, starts, total = (
        cupy.zeros(count, np.int32),
        cupy.empty(count, np.uint64),
        cupy.zeros(1, np.uint64),
    )
    launch(COUNT_BINS, blocks(triangles, _THREADS), _THREADS, surface, tiles, counts)
    launch(ALLOT_BINS, blocks(count, _THREADS), _THREADS, tiles, counts, starts, total)
    faces = cupy.empty(int(total.get()[0]), np.int32)
    launch(FILL_BINS, blocks(triangles, _THREADS), _THREADS, surface, tiles, starts, faces)
    return counts, starts, faces
