"""From a user's `inverse_map` to the Mapping that backends take."""

from collections.abc import Callable
from itertools import pairwise
from math import gcd, isfinite
from struct import Struct
from typing import Any

import numpy as np

from gpumesh._base import checks, memory
from gpumesh._geometry import horizon, sizes, stretch
from gpumesh._geometry.lens import Lens
from gpumesh._images import kinds, samples
from gpumesh.backends import cpu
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
_NEGLIGIBLE_STRETCH = 0.01  # so that the rounding of a rotation or of a field asks for no more points
_FORMS = "a 2×3 or 3×3 matrix, N of them, an (H, W, 2) field, a callable f(x, y) or a Lens"
FIXED_POINT_REACH = 2.0 ** (63 - COEFFICIENT_BITS) - 2
_FRACTION = (1 << COEFFICIENT_BITS) - 1
_INT64, _FLOAT64 = np.dtype(np.int64), np.dtype(np.float64)
_PERSPECTIVE = Struct("9d")
MATRIX_SHAPES = ((2, 3), (3, 3))

# (matrices, rows, height, width) -> the bytes of an Affine and of `which_blend`, or None for the general way
to_fixed_point: Callable[[bytes, int, int, int], tuple[bytes, bytes] | None] = (
    (lambda *_: None) if cpu.unavailable_reason() else cpu.native.to_fixed_point
)

Run = tuple[slice, Mapping]  # some images of a batch, and their map


class InverseMap:
    """A checked `inverse_map`, not yet tied to a target size."""

    def __init__(self, given: Any) -> None:
        self._function: Callable[[Array, Array], Any] | None = None
        self._matrices: Array = None  # (N, 2, 3) or (N, 3, 3)
        self._field: Array = None
        self._results: dict[tuple[Size, int], Array] = {}
        self.count: int | None = None  # how many images it is for; None serves any number
        if callable(given):
            self._function = given
            return
        array = _real_array("inverse_map", given, _FORMS)
        if array.shape[-2:] in MATRIX_SHAPES:
            maps = self._matrices = _finite(kinds.to_host(array))
        elif array.ndim >= 3 and array.shape[-1] == 2 and all(0 < n <= MAX_SIDE for n in array.shape[-3:]):
            maps = self._field = array.reshape(-1, *array.shape[-3:])
        else:
            raise ValueError(f"inverse_map must be {_FORMS}, got shape {array.shape}")
        self.count = None if len(maps) == 1 else len(maps)

    def target_size(self, source: Size, shape: object) -> Size:
        """`shape`, or else the field's size, or else the source's."""
        own = source if self._field is None else self._field.shape[1:3]
        size = own if shape is None else sizes.target_size(own, shape)
        if self._field is not None and size != own:
            raise ValueError(f"shape must be the field's own, {own}, got {size}")
        return size

    def supersampling(self, source: Size, size: Size, border: str, images: slice) -> Array:
        """The points along each axis of a pixel that the shrinking calls for, for each map of `images`."""
        own = images if self.count is not None else slice(None)
        if self._matrices is not None:
            steps = stretch.of_matrices(
                horizon.facing(_homogeneous(self._matrices[own]), source, size), source, size, border
            )
        elif type(self._function) is Lens:
            steps = stretch.of_lens(self._function, size)
        else:
            fields = self._field[own] if self._function is None else self._evaluated(size, 1)
            steps = np.array([stretch.of_field(field, source, border) for field in kinds.to_host(fields)])
        return np.clip(np.ceil(steps - _NEGLIGIBLE_STRETCH), 1, MOST_SUPERSAMPLING).astype(int)

    def runs(
        self, source: Size, size: Size, supersample: int, border: str, images: slice = slice(None)
    ) -> list[Run]:
        """The map on a grid `supersample` times as fine as the target's, for `images` of those it is for.

        There are several runs only where one batch mixes affine and perspective matrices.
        """
        own = images if self.count is not None else slice(None)
        if self._matrices is not None:
            matrices = self._matrices[own]
            if supersample == 1 and (mapping := plain_mapping(matrices.tobytes(), matrices.shape[1], size)):
                return [(slice(None), mapping)]
            return _matrix_runs(matrices, source, size, supersample)
        if type(self._function) is Lens:
            return [(slice(None), self._function._grid(0.5 / supersample - 0.5, 1 / supersample))]
        if self._function is not None:
            return [(slice(None), Field(self._evaluated(size, supersample)))]
        field = self._field[own]
        if supersample > 1:
            period = source[::-1] if border == "wrap" else None
            return [(slice(None), Field(_enlarge(field, *_points(size, supersample), period)))]
        dtype = np.float32 if field.dtype == np.float32 else np.float64
        return [(slice(None), Field(field.astype(dtype, order="C", copy=not _is_aligned(field))))]

    def affine_for_each(self, size: Size, supersample: int) -> Array:
        """The coefficients of all the images, if each has an affine map of its own; else None."""
        if self._matrices is None or not self.count or self._matrices[:, 2:, :2].any():
            return None
        mapping = one_mapping(self._matrices, size, size, supersample)
        return mapping.coefficients if isinstance(mapping, Affine) else None

    def _evaluated(self, size: Size, supersample: int) -> Array:
        """Once for each grid: the function may be slow, or random."""
        assert self._function is not None
        if (size, supersample) not in self._results:
            self._results[size, supersample] = _evaluate(self._function, *_points(size, supersample))
        return self._results[size, supersample]


def _points(size: Size, supersample: int) -> tuple[Array, Array]:
    """The y of each row of points, and the x of each column."""
    memory.check_fits("inverse_map's field", 32 * size[0] * size[1] * supersample**2)
    step, origin = 1 / supersample, 0.5 / supersample - 0.5
    rows, columns = (np.arange(side * supersample) * step + origin for side in size)
    return rows, columns


def _is_aligned(array: Array) -> bool:
    return not is_host(array) or bool(array.flags.aligned)


def _real_array(name: str, given: Any, expected: str) -> Array:
    if type(given) is np.ndarray and given.dtype.kind in "iuf":
        return given
    array = samples.as_array(name, given, expected)
    if array.dtype.char == samples.BFLOAT16:
        array = array.astype(np.float32)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be {expected}, of real numbers, got {checks.describe(given)}")
    return np.where(given.mask, np.nan, array) if samples.is_masked(given) else array


def _finite(given: Array) -> Array:
    """Matrices, along one axis."""
    matrices = given.reshape(-1, *given.shape[-2:]).astype(_FLOAT64)
    if (
        not (len(matrices) == 1 and isfinite(sum(matrices.ravel().tolist())))
        and not np.isfinite(matrices).all()
    ):
        raise ValueError("inverse_map's matrix must be finite, got one that holds NaN or infinity")
    return matrices


def _homogeneous(given: Array) -> Array:
    rows = given.shape[-2]
    matrices = np.zeros((given.size // (3 * rows), 3, 3))
    matrices[:, 2, 2] = 1
    matrices[:, :rows] = given.reshape(-1, rows, 3)
    return matrices


@np.errstate(all="ignore")
def _matrix_runs(matrices: Array, source: Size, size: Size, supersample: int) -> list[Run]:
    height, width = size[0] * supersample, size[1] * supersample
    matrices = horizon.facing(_homogeneous(matrices), source, size)
    if supersample > 1:
        matrices[:, :, 2] += (matrices[:, :, 0] + matrices[:, :, 1]) * (0.5 / supersample - 0.5)
        matrices[:, :, :2] /= supersample
    linear = matrices[:, :2] / matrices[:, 2:, 2:]
    reach = (np.abs(linear) * (width, height, 1)).sum(axis=2).max(axis=1)
    is_affine = (reach < FIXED_POINT_REACH) & ~matrices[:, 2, :2].any(axis=1)

    def mapping(images: slice) -> Mapping:
        if is_affine[images.start]:
            return Affine(np.ceil(linear[images] * 2.0**COEFFICIENT_BITS).astype(np.int64))
        return Perspective(matrices[images])

    if len(matrices) == 1:
        return [(slice(None), mapping(slice(0, 1)))]
    return [(images, mapping(images)) for images in equal_runs(is_affine)]


def one_mapping(matrices: Array, source: Size, size: Size, supersample: int) -> Mapping | None:
    """What `InverseMap.runs` gives for float64 matrices, or None unless they are sound and make one run."""
    if supersample == 1 and (mapping := plain_mapping(matrices.tobytes(), matrices.shape[-2], size)):
        return mapping
    if not np.isfinite(matrices).all():
        return None
    runs = _matrix_runs(matrices, source, size, supersample)
    return runs[0][1] if len(runs) == 1 else None


def plain_mapping(matrices: bytes, rows: int, size: Size) -> Affine | Perspective | None:
    """What `_matrix_runs` gives for float64 (N, rows, 3) without supersampling, sooner.

    None if they may need any care.
    """
    if found := to_fixed_point(matrices, rows, *size):
        return Affine(np.ndarray((len(found[1]), 2, 3), _INT64, found[0]))
    if rows == 3 and len(matrices) == _PERSPECTIVE.size:
        *_, a, b, c = numbers = _PERSPECTIVE.unpack(matrices)
        if (a or b) and isfinite(sum(numbers)) and horizon.is_in_front(a, b, c, size):
            return Perspective(np.ndarray((1, 3, 3), _FLOAT64, matrices))
    return None


def are_copies(coefficients: Array) -> bool:
    """Whether affine maps all take centres to centres."""
    if coefficients.item(0) & _FRACTION:
        return False
    return not gcd(*coefficients.ravel().tolist()) & _FRACTION


def which_blend(coefficients: Array) -> Array:
    """For each affine map, whether it takes a centre to anything but a centre."""
    return (coefficients & _FRACTION).any(axis=(1, 2))


def equal_runs(labels: Array) -> list[slice]:
    """The longest slices within which `labels` does not change."""
    edges = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist(), len(labels)]
    return [slice(start, stop) for start, stop in pairwise(edges) if start < stop]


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
def _enlarge(field: Array, rows: Array, columns: Array, period: tuple[int, ...] | None) -> Array:
    """Interpolate a field bilinearly, and extend it past its outer centres.

    With a `period` (x, y), it goes the short way round between neighbours, as across a panorama's seam.
    """
    field = field.astype(np.float64, copy=False)
    for axis, places in ((1, rows), (2, columns)):
        last = field.shape[axis] - 1
        before = np.clip(np.floor(places), 0, max(last - 1, 0)).astype(np.intp)
        share = np.asarray((places - before).reshape(-1, *[1] * (3 - axis)), like=field)
        start, end = (
            field.take(np.asarray(k, like=field), axis) for k in (before, np.minimum(before + 1, last))
        )
        field = start + share * (end - start if period is None else stretch.short_way(end - start, period))
    return field.astype(np.float64, order="C", copy=False)
