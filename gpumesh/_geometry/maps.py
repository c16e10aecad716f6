"""From a user's `inverse_map` to the Mapping that backends take."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from gpumesh._base import checks, memory
from gpumesh._geometry import sizes
from gpumesh._geometry.lens import Lens
from gpumesh._images import kinds
from gpumesh.backends.jobs import (
    COEFFICIENT_BITS,
    MAX_SIDE,
    Affine,
    Array,
    Field,
    Mapping,
    Perspective,
    Size,
    is_host,
)

MOST_SUPERSAMPLING = 16
_FORMS = "a 2×3 or 3×3 matrix, N of them, an (H, W, 2) field, a callable f(x, y) or a Lens"
FIXED_POINT_REACH = 2.0 ** (63 - COEFFICIENT_BITS) - 2

Run = tuple[slice, Mapping]  # some images of a batch, and their map


class InverseMap:
    """A checked `inverse_map`, not yet tied to a target size."""

    def __init__(self, given: Any) -> None:
        self._function: Callable[[Array, Array], Any] | None = None
        self._matrices: Array = None
        self._field: Array = None
        self.count: int | None = None  # how many images it is for; None serves any number
        if callable(given):
            self._function = given
            return
        array = _real_array("inverse_map", given, _FORMS)
        if array.ndim in (2, 3) and array.shape[-2:] in ((2, 3), (3, 3)):
            self._matrices = _homogeneous(kinds.to_host(array))
            self.count = len(array) if array.ndim == 3 and len(array) != 1 else None
        elif (
            array.ndim in (3, 4) and array.shape[-1] == 2 and all(0 < n <= MAX_SIDE for n in array.shape[-3:])
        ):
            self._field = array if array.ndim == 4 else array[None]
            self.count = len(array) if array.ndim == 4 and len(array) != 1 else None
        else:
            raise ValueError(f"inverse_map must be {_FORMS}, got shape {array.shape}")

    def target_size(self, source: Size, shape: object) -> Size:
        """`shape`, or else the field's size, or else the source's."""
        own = source if self._field is None else self._field.shape[1:3]
        size = own if shape is None else sizes.target_size(own, shape)
        if self._field is not None and size != own:
            raise ValueError(f"shape must be the field's own, {own}, got {size}")
        return size

    def runs(self, size: Size, supersample: int = 1, images: slice = slice(None)) -> list[Run]:
        """The map on a grid `supersample` times as fine as the target's, for `images` of those it is for.

        There are several runs only where one batch mixes affine and perspective matrices.
        """
        own = images if self.count is not None else slice(None)
        step, origin = 1 / supersample, 0.5 / supersample - 0.5
        if self._matrices is not None:
            return _matrix_runs(self._matrices[own], size, supersample)
        if type(self._function) is Lens:
            return [(slice(None), self._function._grid(origin, step))]
        if self._function is None and supersample == 1:
            field = self._field[own]
            dtype = np.float32 if field.dtype == np.float32 else np.float64
            return [(slice(None), Field(field.astype(dtype, order="C", copy=not _is_aligned(field))))]
        memory.check_fits("inverse_map's field", 32 * size[0] * size[1] * supersample**2)
        rows, columns = (np.arange(side * supersample) * step + origin for side in size)
        if self._function is None:
            return [(slice(None), Field(_enlarge(self._field[own], rows, columns)))]
        return [(slice(None), Field(_evaluate(self._function, rows, columns)))]


def _is_aligned(array: Array) -> bool:
    return not is_host(array) or bool(array.flags.aligned)


def _real_array(name: str, given: Any, expected: str) -> Array:
    try:
        array = kinds.view(given) if hasattr(given, "__dlpack__") else np.asarray(given)
    except ValueError:
        raise ValueError(f"{name} must be {expected}, got {checks.describe(given)}") from None
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be {expected}, of real numbers, got {checks.describe(given)}")
    return array


def _homogeneous(given: Array) -> Array:
    rows = given.shape[-2]
    matrices = np.zeros((given.size // (3 * rows), 3, 3))
    matrices[:, 2, 2] = 1
    matrices[:, :rows] = given
    if not np.isfinite(matrices).all():
        raise ValueError("inverse_map's matrix must be finite, got one that holds NaN or infinity")
    return matrices


@np.errstate(all="ignore")
def _matrix_runs(matrices: Array, size: Size, supersample: int) -> list[Run]:
    height, width = size[0] * supersample, size[1] * supersample
    matrices = matrices.copy()
    if supersample > 1:
        matrices[:, :, 2] += (matrices[:, :, 0] + matrices[:, :, 1]) * (0.5 / supersample - 0.5)
        matrices[:, :, :2] /= supersample
    linear = matrices[:, :2] / matrices[:, 2:, 2:]
    reach = (np.abs(linear) * (width, height, 1)).sum(axis=2).max(axis=1)
    is_affine = (reach < FIXED_POINT_REACH) & ~matrices[:, 2, :2].any(axis=1)

    def mapping(images: slice) -> Mapping:
        if is_affine[images.start]:
            return Affine(np.ceil(linear[images] * 2.0**COEFFICIENT_BITS).astype(np.int64))
        return Perspective(_facing(matrices[images], width, height))

    if len(matrices) == 1:
        return [(slice(None), mapping(slice(0, 1)))]
    return [(images, mapping(images)) for images in equal_runs(is_affine)]


def equal_runs(labels: Array) -> list[slice]:
    """The longest slices within which `labels` does not change."""
    edges = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist(), len(labels)]
    return [slice(start, stop) for start, stop in pairwise(edges) if start < stop]


def _facing(matrices: Array, width: int, height: int) -> Array:
    """A homography has no sign of its own: turn round one that puts the whole target beyond the horizon."""
    a, b, c = matrices[:, 2].T
    nearest = np.maximum(a * (width - 1), 0) + np.maximum(b * (height - 1), 0) + c
    return np.where((nearest < 0)[:, None, None], -matrices, matrices)


def _evaluate(function: Callable[[Array, Array], Any], rows: Array, columns: Array) -> Array:
    """Always on the host, so that the function's sines and roots are the same for every backend."""
    result = function(*np.meshgrid(columns, rows))
    field = np.empty((1, len(rows), len(columns), 2))
    for axis, given in enumerate(checks.pair("inverse_map's result", result, "(x, y)")):
        coordinates = kinds.to_host(_real_array("inverse_map's result", given, "two arrays"))
        try:
            field[0, ..., axis] = coordinates
        except ValueError:
            expected = f"the shape of its arguments, {field.shape[1:3]}"
            raise ValueError(f"inverse_map's result must have {expected}, got {coordinates.shape}") from None
    return field


@np.errstate(all="ignore")
def _enlarge(field: Array, rows: Array, columns: Array) -> Array:
    """Interpolate a field bilinearly, and extend it past its outer centres."""
    field = field.astype(np.float64, copy=False)
    for axis, places in ((1, rows), (2, columns)):
        last = field.shape[axis] - 1
        before = np.clip(np.floor(places), 0, max(last - 1, 0)).astype(np.intp)
        share = np.asarray((places - before).reshape(-1, *[1] * (3 - axis)), like=field)
        start, end = (
            field.take(np.asarray(k, like=field), axis) for k in (before, np.minimum(before + 1, last))
        )
        field = start + share * (end - start)
    return field.astype(np.float64, order="C", copy=False)
