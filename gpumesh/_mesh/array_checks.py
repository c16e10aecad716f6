"""Checks of the arrays that make up a mesh. Each returns a read-only copy in the stored type."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from gpumesh._base import checks
from gpumesh._images import samples
from gpumesh._mesh.topology import Indices, doubled_areas

MAX_COORDINATE = 1 << 21  # leaves 8 fraction bits in the rasteriser's 30-bit coordinates
MAX_VALUE = 1e30  # sums and differences of values must stay finite in float32
MAX_CHANNELS = 1024
MAX_TRIANGLES = 1 << 28  # half-edges are numbered in int32
MAX_SUBDIVISIONS = 6
MAX_OVERLAP = 4  # total area of the triangles over that of their bounding box


def frozen(array: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    copy = np.array(array, dtype, order="C")
    copy.flags.writeable = False
    return copy


def _array(name: str, given: ArrayLike, kinds: str, wanted: str) -> NDArray[Any]:
    try:
        array = np.asarray(given)
    except ValueError as error:
        raise ValueError(f"{name} must be an array of {wanted}, got rows of unequal length") from error
    if array.dtype.kind not in kinds and array.size:
        raise TypeError(f"{name} must be an array of {wanted}, got dtype {array.dtype}")
    return array


def _check_range(name: str, array: NDArray[Any], limit: float) -> None:
    with np.errstate(invalid="ignore", over="ignore"):
        bad = ~(np.abs(array, dtype=np.float64, casting="unsafe") <= limit)
    if bad.any():
        row = np.argwhere(bad)[0, 0]
        raise ValueError(f"{name} must be finite and within ±{limit:.7g}, got {array[row]} in row {row}")


def source_shape(given: object) -> tuple[int, int]:
    height, width = checks.pair("shape", given, "(height, width)")
    return (
        checks.integer("shape's height", height, 1, MAX_COORDINATE),
        checks.integer("shape's width", width, 1, MAX_COORDINATE),
    )


def points(given: ArrayLike) -> NDArray[np.float64]:
    array = _array("points", given, "iuf", "real numbers")
    if array.ndim != 2 or array.shape[1] != 2 or len(array) < 3:
        raise ValueError(f"points must have shape (N, 2) with N of at least 3, got {array.shape}")
    _check_range("points", array, MAX_COORDINATE)
    return frozen(array, np.float64)


def values(given: ArrayLike) -> NDArray[np.float32]:
    array = _array("values", given, "biuf", "real numbers")
    if array.ndim not in (1, 2) or not array.size or array[0].size > MAX_CHANNELS:
        raise ValueError(
            f"values must have shape (N,) or (N, C) with C from 1 to {MAX_CHANNELS}, got {array.shape}"
        )
    _check_range("values", array, float(np.float32(MAX_VALUE)))
    return frozen(array, np.float32)


def indices(name: str, given: ArrayLike, columns: int, count: int, target: str) -> Indices:
    """A table of `columns` indices a row, into the `count` rows of the array called `target`."""
    array = _array(name, given, "iu", "integers")
    if array.shape == (0,):
        array = np.empty((0, columns), np.int32)
    if array.ndim != 2 or array.shape[1] != columns:
        raise ValueError(f"{name} must have shape (N, {columns}), got {array.shape}")
    if array.size and (array.min() < 0 or array.max() >= count):
        worst = array.min() if array.min() < 0 else array.max()
        raise ValueError(f"{name} must index the {count} rows of {target}, got {worst}")
    return frozen(array, np.int32)


def corners(given: ArrayLike, count: int) -> NDArray[np.bool_]:
    array = _array("corners", given, "b", "booleans")
    if array.shape != (count,):
        raise ValueError(f"corners must have shape ({count},), one flag for each point, got {array.shape}")
    return frozen(array, bool)


def image_dtype(given: DTypeLike) -> np.dtype[Any]:
    if isinstance(given, str) and given == "bfloat16":
        import ml_dtypes  # noqa: F401 (it teaches NumPy the name)
    try:
        name = np.dtype(given).name
    except (TypeError, ValueError, SyntaxError):
        name = repr(given)
    if name not in samples.NAMES:
        raise TypeError(f"dtype must be one of {', '.join(samples.NAMES)}, got {name}")
    return np.dtype(name)


def levels(name: str, given: object) -> int:
    return checks.integer(name, given, 0, MAX_SUBDIVISIONS)


def check_areas(positions: NDArray[np.float64], triangles: Indices) -> None:
    """Allows a few folds, but no mesh that faces away, and no heap of triangles that would stall binning."""
    areas = doubled_areas(positions, triangles)
    if areas.sum() <= 0:
        raise ValueError(
            "triangles (a, b, c) must wind so that (b - a) × (c - a) > 0; their total area is not positive"
        )
    overlap = np.abs(areas).sum() / 2 / np.ptp(positions, axis=0).prod()
    if overlap > MAX_OVERLAP:
        raise ValueError(f"triangles must not overlap; they cover their bounding box {overlap:.3g} times")
