"""Draws up to LANES channels of a surface: mesh_scan.cu for a resize, and mesh_draw.cu under any map."""

import math
from typing import Any

import numpy as np

from gpumesh.backends.cuda.launch import IMAGES, Kernel, Pointer, blocks, launch
from gpumesh.backends.cuda.mesh_bins import BINS
from gpumesh.backends.cuda.samples import sample_type
from gpumesh.backends.jobs import Array
from gpumesh.backends.mesh_jobs import INTERPOLANTS, LANES
from gpumesh.backends.mesh_structs import SURFACE, VIEW

# The structs of kernels/shared/mesh/shade.h.
SHADING = np.dtype(
    [("gradients", "u8"), ("bumps", "u8"), ("smoothness", "u8"), ("divisions", "i4")], align=True
)
TARGET = np.dtype(
    [("data", "u8"), ("strides", "i8", 3), ("shape", "i4", 3), ("sample_bytes", "i4")], align=True
)

_PARAMETERS = (SURFACE, SHADING, VIEW, BINS, TARGET)
_HYBRID = INTERPOLANTS.index("hybrid")  # it holds the code of all the others
DRAW_SURFACE = Kernel("mesh_draw.cu", "draw_surface", _PARAMETERS, [{"INTERPOLANT": _HYBRID}])
SCAN_SURFACE = Kernel(
    "mesh_scan.cu",
    "scan_surface",
    (*_PARAMETERS, np.int32),
    [{"INTERPOLANT": _HYBRID, "USED_LANES": 4, "SIDE": 0}, {"INTERPOLANT": 0, "USED_LANES": 3, "SIDE": 3}],
)
STORE_VALUES = Kernel(
    "mesh_store.cu", "store_values", (Pointer(np.float32), IMAGES, np.float32), [{"SAMPLE": "Half"}]
)

_SEARCH_BLOCK = (8, 16)  # a warp covers 8×4 pixels, which share more triangles than 32 in a row
_SCAN_BLOCKS = ((16, 8, 2), (16, 8, 1), (8, 8, 1), (8, 4, 1))  # threads across and down, and pixels for each
_SCANNED_SAMPLES = 4096  # in a block, if a warp's pixels have no more
_USUAL_SIDE = 3
_STORE_THREADS = 256


def search(interpolant: str, side: int, structs: tuple[Any, ...], target: Array) -> None:
    """`structs` are the kernel's arguments before the target."""
    grid, defines = _grid(target, *_SEARCH_BLOCK), {"INTERPOLANT": _number(interpolant)}
    launch(DRAW_SURFACE, grid, _SEARCH_BLOCK, *structs, _struct(target), defines=defines)


def scan(interpolant: str, side: int, structs: tuple[Any, ...], target: Array) -> None:
    fitting = (block for block in _SCAN_BLOCKS if math.prod(block) * side * side <= _SCANNED_SAMPLES)
    across, down, turns = next(fitting, _SCAN_BLOCKS[-1])
    columns, rows = across * side, down * turns * side
    is_linear = interpolant == "linear"  # only the default has builds of its own
    defines = {
        "INTERPOLANT": _number(interpolant),
        "USED_LANES": target.shape[2] if is_linear else LANES,
        "SIDE": side if is_linear and side == _USUAL_SIDE else 0,
    }
    grid, room = _grid(target, across, down * turns), 4 * (columns + rows + 4 + columns * rows)
    launch(
        SCAN_SURFACE,
        grid,
        (across, down),
        *structs,
        _struct(target),
        turns,
        defines=defines,
        shared_bytes=room,
    )


def _number(interpolant: str) -> int:
    return INTERPOLANTS.index("bezier" if interpolant == "coons" else interpolant)  # only their bumps differ


def _grid(target: Array, width: int, height: int) -> int:
    return blocks(target.shape[1], width) * blocks(target.shape[0], height)


def _struct(target: Array) -> tuple[Any, ...]:
    return target.data.ptr, target.strides, target.shape, target.itemsize


def store(values: Array, target: Array, opaque: float) -> None:
    """From float32 with weighted colour to any dtype."""
    grid, inverse_opaque = (
        blocks(target.shape[0] * target.shape[1], _STORE_THREADS),
        np.float32(1) / np.float32(opaque or np.inf),
    )
    defines = {"SAMPLE": sample_type(target.dtype)}
    launch(STORE_VALUES, grid, _STORE_THREADS, values, target[None], inverse_opaque, defines=defines)
