"""Draws a surface: binning, patches, sampling and the resolve all run on the device."""

from typing import Any

import cupy
import numpy as np

from gpumesh.backends.cuda.arrays import upload
from gpumesh.backends.cuda.launch import Kernel, Pointer, blocks, launch
from gpumesh.backends.jobs import Array
from gpumesh.backends.mesh_jobs import INTERPOLANTS, LANES, Shading, Surface, View, lattice_size, wedge_bumps
from gpumesh.backends.mesh_structs import TILES, VIEW, view_struct

# The structs of kernels/shared/mesh/triangle.h and shade.h.
_ARRAYS = ("points", "values", "triangles", "wedges", "twins", "sharp")
SURFACE = np.dtype([*((name, "u8") for name in _ARRAYS), ("triangle_count", "i4")], align=True)
SHADING = np.dtype(
    [("gradients", "u8"), ("bumps", "u8"), ("smoothness", "u8"), ("divisions", "i4")], align=True
)
TARGET = np.dtype(
    [("data", "u8"), ("strides", "i8", 2), ("shape", "i4", 3), ("sample_bytes", "i4")],
    align=True,
)

_INTS, _OFFSETS, _FLOATS = Pointer(np.int32), Pointer(np.uint64), Pointer(np.float32)
COUNT_BINS = Kernel("mesh_bins.cu", "count_bins", (SURFACE, TILES, _INTS))
ALLOT_BINS = Kernel("mesh_bins.cu", "allot_bins", (TILES, _INTS, _OFFSETS, _OFFSETS))
FILL_BINS = Kernel("mesh_bins.cu", "fill_bins", (SURFACE, TILES, _OFFSETS, _INTS))
EVALUATE_BUMPS = Kernel(
    "mesh_patches.cu", "evaluate_bumps", (SURFACE, np.int32, _FLOATS, _FLOATS), [{"COONS": 1}]
)
WELD_BUMPS = Kernel("mesh_patches.cu", "weld_bumps", (SURFACE, _FLOATS, np.int32, _FLOATS), [{"COONS": 1}])
DRAW_SURFACE = Kernel(
    "mesh_draw.cu",
    "draw_surface",
    (SURFACE, SHADING, VIEW, _INTS, _OFFSETS, _INTS, TARGET),
    [{"INTERPOLANT": INTERPOLANTS.index("hybrid")}],  # it holds the code of all the others
)

_THREADS = 64  # as kernels/cuda/mesh_patches.cu expects
_BLOCK = (8, 16)  # a warp covers 8×4 pixels, which share more triangles than 32 in a row


class _Uploads(list[Array]):
    """Keeps the arrays alive whose addresses have gone into structs."""

    def address(self, array: Array) -> int:
        if array is None:
            return 0
        self.append(upload(array))
        return int(self[-1].data.ptr)


def draw(surface: Surface, shading: Shading, view: View, target: Array) -> None:
    uploads = _Uploads()
    read = surface if shading.divisions else surface._replace(twins=None, sharp=None)
    on_device = (*(uploads.address(getattr(read, name)) for name in _ARRAYS), len(surface.triangles))
    placing = view_struct(view, uploads.address)
    bins = _bins(on_device, placing["tiles"], len(surface.triangles))
    bumps = _bumps(surface, on_device, shading) if shading.divisions else None
    needs = (*map(uploads.address, (shading.gradients, bumps, shading.smoothness)), shading.divisions)

    image = cupy.empty(target.shape, target.dtype)
    count = blocks(image.shape[1], _BLOCK[0]) * blocks(image.shape[0], _BLOCK[1])
    pixels = (image.data.ptr, image.strides[:2], image.shape, image.itemsize)
    interpolant = (
        "bezier" if shading.interpolant == "coons" else shading.interpolant
    )  # only their bumps differ
    defines = {"INTERPOLANT": INTERPOLANTS.index(interpolant)}
    launch(DRAW_SURFACE, count, _BLOCK, on_device, needs, placing, *bins, pixels, defines=defines)
    target[...] = image.get()


def _bins(surface: tuple[int, ...], tiles: Any, triangles: int) -> tuple[Array, Array, Array]:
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


def _bumps(surface: Surface, on_device: tuple[int, ...], shading: Shading) -> Array:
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
