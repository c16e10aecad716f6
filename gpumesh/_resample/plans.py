"""Straight to the CPU's stages for a small NumPy image, where the general way would cost more than they.

Each function returns None for a call that is not of the plainest kind. The general way then takes it, and
words any error.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from gpumesh._geometry import sizes
from gpumesh._geometry.maps import FIXED_POINT_REACH
from gpumesh._geometry.rotation import rotation
from gpumesh._geometry.sizes import Framing
from gpumesh._images import samples
from gpumesh._resample.options import Options
from gpumesh.backends import cpu
from gpumesh.backends.jobs import BORDERS, COEFFICIENT_BITS, Affine, Array, Grid, Sampler, Size
from gpumesh.backends.methods import METHODS

_MOST_SAMPLES = 1 << 20  # so no limit can be near, and no GPU would pay
_AS_BATCH = {2: (None, ..., None), 3: None}


def _is_plain(image: Any, options: Options) -> bool:
    sampler, alpha, layout, backend, nodata, _ = options
    return (
        type(image) is np.ndarray
        and not (alpha or layout or cpu.unavailable_reason())
        and nodata is None
        and backend in ("auto", "cpu")
        and not METHODS[sampler.method].is_composite
        and image.ndim in _AS_BATCH
        and samples.is_native(image.dtype)
        and image.dtype.isnative
        and image.flags.aligned
        and 0 < image.size <= _MOST_SAMPLES
    )


def _small_result(image: Array, size: Size) -> Array:
    shape = size + image.shape[2:]
    return np.empty(shape, image.dtype) if math.prod(shape) <= _MOST_SAMPLES else None


def resize(image: Any, shape: object, scale: object, framing: Framing, options: Options) -> Array:
    if not _is_plain(image, options):
        return None
    source, sampler, as_batch = image.shape[:2], options.sampler, _AS_BATCH[image.ndim]
    size = sizes.target_size(source, shape, scale)
    _, _, windows, _, grid = sizes.resize_steps(source, size, framing)
    if isinstance(windows, Grid):
        return None
    is_one_stage = bool(windows) != bool(grid) and not (windows and sampler.method == "nearest")
    if not is_one_stage or (result := _small_result(image, size)) is None:
        return None
    if windows:
        cpu.native.shrink(image[as_batch], result[as_batch], *windows, 0.0)
    else:
        cpu.native.resize(image[as_batch], result[as_batch], grid, None, sampler)
    return result


def warp(image: Any, matrix: Any, shape: object, border: object, fill: object, options: Options) -> Array:
    """For one affine matrix that is no mere copy, without supersampling."""
    is_affine = type(matrix) is np.ndarray and matrix.shape == (2, 3) and matrix.dtype.char in "fd"
    has_plain_border = (
        type(border) is str and border in BORDERS[:3] and type(fill) is int and 0 <= fill <= 255
    )
    if not (is_affine and has_plain_border and _is_plain(image, options)):
        return None
    height, width = size = image.shape[:2] if shape is None else sizes.target_size(image.shape[:2], shape)
    rows = matrix.tolist()
    if not all(abs(a) * width + abs(b) * height + abs(c) < FIXED_POINT_REACH / 2 for a, b, c in rows):
        return None
    one = 1 << COEFFICIENT_BITS
    coefficients = [math.ceil(number * one) for number in rows[0] + rows[1]]
    if math.gcd(*coefficients) % one == 0 or (result := _small_result(image, size)) is None:
        return None
    as_batch = _AS_BATCH[image.ndim]
    sampler = _with_border(options.sampler, border, fill, image.dtype, image.shape[2:] or 1)
    affine = Affine(np.array(coefficients, np.int64).reshape(1, 2, 3))
    cpu.native.warp(image[as_batch], result[as_batch], affine, None, sampler)
    return result


def rotate(
    image: Any, turn: tuple[float, bool, Any], border: object, fill: object, options: Options
) -> Array:
    """`turn` is the checked degrees, expand and center."""
    if not _is_plain(image, options):
        return None
    return warp(image, *rotation(image.shape[:2], *turn), border, fill, options)


@lru_cache(maxsize=64)
def _with_border(sampler: Sampler, border: str, fill: int, dtype: np.dtype, channels: Any) -> Sampler:
    return sampler._replace(border=border, fill=np.full(channels, fill, dtype))
