"""The bumps of Bézier and Coons patches: mesh_patches.cu."""

import cupy
import numpy as np

from gpumesh.backends.cuda.arrays import upload
from gpumesh.backends.cuda.launch import Kernel, Pointer, blocks, launch
from gpumesh.backends.jobs import Array
from gpumesh.backends.mesh_jobs import LANES, Shading, Surface, lattice_size, wedge_bumps
from gpumesh.backends.mesh_structs import SURFACE

_FLOATS = Pointer(np.float32)
EVALUATE_BUMPS = Kernel(
    "mesh_patches.cu", "evaluate_bumps", (SURFACE, np.int32, _FLOATS, _FLOATS), [{"COONS": 1}]
)
WELD_BUMPS = Kernel("mesh_patches.cu", "weld_bumps", (SURFACE, _FLOATS, np.int32, _FLOATS), [{"COONS": 1}])

_THREADS = 64  # as the kernels expect


def find_bumps(surface: Surface, on_device: tuple[int, ...], shading: Shading) -> Array:
    count, divisions, defines = (
        len(surface.triangles),
        shading.divisions,
        {"COONS": shading.interpolant == "coons"},
    )
    bumps = cupy.zeros((count, lattice_size(divisions), LANES), np.float32)
    corners = cupy.empty((count, 3, LANES), np.float32)
    launch(
        EVALUATE_BUMPS,
        blocks(count, _THREADS),
        _THREADS,
        on_device,
        divisions,
        bumps,
        corners,
        defines=defines,
    )
    shared = upload(wedge_bumps(surface, corners.get()))
    launch(
        WELD_BUMPS,
        blocks(3 * count, _THREADS),
        _THREADS,
        on_device,
        shared,
        divisions,
        bumps,
        defines=defines,
    )
    return bumps
