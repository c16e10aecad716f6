"""The bumps of Bézier and Coons patches: mesh_patches.cu."""

from functools import partial

import cupy
import numpy as np

from gpumesh.backends.cuda.arrays import empty
from gpumesh.backends.cuda.launch import Kernel, Pointer, blocks, launch
from gpumesh.backends.cuda.mesh_subdivide import LAYER, Level
from gpumesh.backends.jobs import Array
from gpumesh.backends.mesh_jobs import LANES, Shading, lattice_size
from gpumesh.backends.mesh_structs import SURFACE

_FLOATS = Pointer(np.float32)
_kernel = partial(Kernel, "mesh_patches.cu", variants=[{"COONS": 1}])
EVALUATE_BUMPS = _kernel("evaluate_bumps", (SURFACE, np.int32, _FLOATS))
AVERAGE_BUMPS = _kernel("average_bumps", (SURFACE, LAYER, np.int32, _FLOATS, _FLOATS))
WELD_BUMPS = _kernel("weld_bumps", (SURFACE, _FLOATS, np.int32, _FLOATS))

_THREADS = 64  # as the kernels expect


def find_bumps(level: Level, group: int, shading: Shading) -> Array:
    def run(kernel: Kernel, threads: int, *arguments: object) -> None:
        defines = {"COONS": shading.interpolant == "coons"}
        launch(kernel, blocks(threads, _THREADS), _THREADS, level.surface(group), *arguments, defines=defines)

    count, wedges, divisions = level.triangle_count, level.values, shading.divisions
    bumps = cupy.zeros((count, lattice_size(divisions), LANES), np.float32)
    shared = empty((wedges.rows, LANES), np.float32)
    run(EVALUATE_BUMPS, count, divisions, bumps)
    run(AVERAGE_BUMPS, wedges.rows, wedges.struct(), divisions, bumps, shared)
    run(WELD_BUMPS, 3 * count, shared, divisions, bumps)
    return bumps
