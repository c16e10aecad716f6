"""The structs of kernels/shared/mesh, which the cpu and cuda backends both read."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpumesh.backends.borders import border_number
from gpumesh.backends.jobs import Affine, Array, LensGrid, Perspective
from gpumesh.backends.mesh_jobs import LANES, Axes, View

_SURFACE_ARRAYS = ("points", "values", "triangles", "wedges", "twins", "sharp")
SURFACE = np.dtype([*((name, "u8") for name in _SURFACE_ARRAYS), ("triangle_count", "i4")], align=True)
TILES = np.dtype([(name, "i4") for name in ("half_pixel", "bits", "rows", "columns")], align=True)
VIEW = np.dtype(
    [
        *((name, "i4") for name in ("geometry", "border", "supersample", "source_height", "source_width")),
        *((name, "i4") for name in ("fraction_bits", "margin", "padding")),
        ("tiles", TILES),
        ("fill", "f4", LANES),
        ("fixed", "i8", 6),
        ("real", "f8", 9),
        *((name, np.uintp) for name in ("xs", "ys", "field")),
        ("columns", "i8"),
    ],
    align=True,
)
_AXES, _AFFINE, _PERSPECTIVE, _LENS, _FLOAT_FIELD, _DOUBLE_FIELD = range(6)


def tiles_struct(view: View) -> tuple[int, ...]:
    return 1 << view.fraction_bits >> 1, view.tile_bits, *view.tiles


def view_struct(view: View, address: Callable[[Array], int]) -> Any:
    """`address` tells where the backend reads an array, which must outlive the struct."""
    struct = np.zeros((), VIEW)
    struct["border"], struct["supersample"], struct["fill"] = (
        border_number(view.border),
        view.supersample,
        view.fill,
    )
    struct["source_height"], struct["source_width"] = view.shape
    struct["fraction_bits"], struct["margin"], struct["padding"] = (
        view.fraction_bits,
        view.margin,
        view.padding,
    )
    struct["tiles"] = tiles_struct(view)
    geometry = view.geometry
    if isinstance(geometry, Axes):
        struct["geometry"], struct["xs"], struct["ys"] = _AXES, address(geometry.x), address(geometry.y)
    elif isinstance(geometry, Affine):
        struct["geometry"], struct["fixed"] = _AFFINE, geometry.coefficients.ravel()
    elif isinstance(geometry, Perspective):
        struct["geometry"], struct["real"] = _PERSPECTIVE, geometry.matrices.ravel()
    elif isinstance(geometry, LensGrid):
        struct["geometry"] = _LENS
        struct["real"][:6] = geometry
    else:
        field = geometry.positions
        struct["geometry"] = _FLOAT_FIELD if field.dtype == np.float32 else _DOUBLE_FIELD
        struct["field"], struct["columns"] = address(field), field.shape[2]
    return struct
