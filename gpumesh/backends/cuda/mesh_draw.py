"""Draws a surface: mesh_draw.cu."""

import cupy
import numpy as np

from gpumesh.backends.cuda.arrays import upload
from gpumesh.backends.cuda.launch import Kernel, Pointer, blocks, launch
from gpumesh.backends.cuda.mesh_bins import find_bins
from gpumesh.backends.cuda.mesh_patches import find_bumps
from gpumesh.backends.jobs import Array
from gpumesh.backends.mesh_jobs import INTERPOLANTS, Shading, Surface, View
from gpumesh.backends.mesh_structs import SURFACE, SURFACE_ARRAYS, VIEW, view_struct

# The structs of kernels/shared/mesh/shade.h.
SHADING = np.dtype(
    [("gradients", "u8"), ("bumps", "u8"), ("smoothness", "u8"), ("divisions", "i4")], align=True
)
TARGET = np.dtype(
    [("data", "u8"), ("strides", "i8", 2), ("shape", "i4", 3), ("sample_bytes", "i4")],
    align=True,
)

_INTS, _OFFSETS = Pointer(np.int32), Pointer(np.uint64)
DRAW_SURFACE = Kernel(
    "mesh_draw.cu",
    "draw_surface",
    (SURFACE, SHADING, VIEW, _INTS, _OFFSETS, _INTS, TARGET),
    [{"INTERPOLANT": INTERPOLANTS.index("hybrid")}],  # it holds the code of all the others
)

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
    on_device = (*(uploads.address(getattr(read, name)) for name in SURFACE_ARRAYS), len(surface.triangles))
    placing = view_struct(view, uploads.address)
    bins = find_bins(on_device, placing["tiles"], len(surface.triangles))
    bumps = find_bumps(surface, on_device, shading) if shading.divisions else None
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
