"""One small NumPy image on the CPU, in a size that has no plan.

Crops of ever new sizes never get one, and the general way would cost several times their stages. None means
that the call is not of the plainest kind: the general way then takes it, and words any error.
"""

from functools import lru_cache
from math import prod
from typing import Any

import numpy as np

from gpumesh._geometry import maps, rotation, sizes
from gpumesh._geometry.sizes import Framing
from gpumesh._images.samples import SAMPLE_TYPES
from gpumesh._resample.options import Options
from gpumesh.backends import cpu
from gpumesh.backends.jobs import BORDERS, Affine, Array, Grid, Mapping, Sampler, Size
from gpumesh.backends.methods import METHODS
from gpumesh.backends.recording import current

_MOST_SAMPLES = 1 << 20  # so no limit can be near, and no GPU would pay
_AS_BATCH = {2: (None, ..., None), 3: None}
_DTYPES = frozenset(np.dtype(code) for code, sample in SAMPLE_TYPES.items() if sample.is_native)
_METHODS = frozenset(name for name, method in METHODS.items() if not method.is_composite)


def takes(image: Any, options: Options) -> bool:
    sampler, alpha, layout, backend, nodata, _ = options
    return (
        type(image) is np.ndarray
        and not (alpha or layout or current.recording or cpu.unavailable_reason())
        and nodata is None
        and backend in ("auto", "cpu")
        and sampler.method in _METHODS
        and image.ndim in _AS_BATCH
        and image.dtype in _DTYPES
        and image.flags.aligned
        and 0 < image.size <= _MOST_SAMPLES
    )


def resize(image: Array, shape: object, scale: object, framing: Framing, sampler: Sampler) -> Array:
    source, as_batch = image.shape[:2], _AS_BATCH[image.ndim]
    size = sizes.target_size(source, shape, scale)
    framing = framing if METHODS[sampler.method].blends else Framing(framing.align_corners, None)
    _, _, shrinking, shrunk, grid = sizes.resize_steps(source, size, framing)
    if type(shrinking) is Grid or not (shrinking or grid) or (result := _small(image, size)) is None:
        return None
    if shrinking:
        given, image = image, _small(image, shrunk) if grid else result
        cpu.native.shrink(given[as_batch], image[as_batch], *shrinking, 0.0)
    if grid:
        cpu.native.resize(image[as_batch], result[as_batch], grid, None, sampler)
    return result


def warp(image: Array, matrix: Any, shape: object, border: object, fill: object, sampler: Sampler) -> Array:
    if (
        type(matrix) is not np.ndarray
        or matrix.shape not in maps.MATRIX_SHAPES
        or matrix.dtype.char not in "fd"
    ):
        return None
    size = image.shape[:2] if shape is None else sizes.target_size(image.shape[:2], shape)
    mapping = maps.plain_mapping(matrix.astype(float, copy=False).tobytes(), len(matrix), size)
    return _under(image, mapping, size, border, fill, sampler)


def rotate(image: Array, turn: rotation.Turn, border: object, fill: object, sampler: Sampler) -> Array:
    matrix, size = rotation.rotation(image.shape[:2], *turn)
    return _under(image, maps.plain_mapping(matrix, 2, size), size, border, fill, sampler)


def _under(
    image: Array, mapping: Mapping | None, size: Size, border: object, fill: object, sampler: Sampler
) -> Array:
    """For one matrix that is no mere copy."""
    if not (type(border) is str and border in BORDERS and type(fill) is int and 0 <= fill <= 255):
        return None
    if not mapping or (type(mapping) is Affine and maps.are_copies(mapping.coefficients)):
        return None
    if (result := _small(image, size)) is not None:
        as_batch = _AS_BATCH[image.ndim]
        sampler = _filled(sampler, border, fill, image.dtype, image.shape[2:] or 1)
        cpu.native.warp(image[as_batch], result[as_batch], mapping, None, sampler)
    return result


def _small(image: Array, size: Size) -> Array:
    """Room for `image` at that size, unless that is large."""
    shape = size + image.shape[2:]
    return np.empty(shape, image.dtype) if prod(shape) <= _MOST_SAMPLES else None


@lru_cache(maxsize=64)
def _filled(sampler: Sampler, border: str, fill: int, dtype: np.dtype, channels: Any) -> Sampler:
    return sampler._replace(border=border, fill=np.full(channels, fill, dtype))
