"""One small NumPy image that needs one stage of the CPU, in a size that has no plan yet.

Crops of ever new sizes never get one, and the general way would cost several times their stage. None means
that the call is not of the plainest kind: the general way then takes it, and words any error.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from gpumesh import backends
from gpumesh._geometry import maps, sizes
from gpumesh._geometry.sizes import Framing
from gpumesh._images.samples import SAMPLE_TYPES
from gpumesh._resample.options import Options
from gpumesh.backends import cpu
from gpumesh.backends.jobs import Affine, Array, Job, Sampler, Size, Windows
from gpumesh.backends.methods import METHODS
from gpumesh.backends.recording import current

_MOST_SAMPLES = 1 << 20  # so no limit can be near, and no GPU would pay
_AS_BATCH = {2: (None, ..., None), 3: None}
_DTYPES = frozenset(np.dtype(code) for code, sample in SAMPLE_TYPES.items() if sample.is_native)


def takes(image: Any, options: Options) -> bool:
    method = METHODS[options.sampler.method]
    return (
        type(image) is np.ndarray
        and not (options.alpha or options.layout or method.is_composite or cpu.unavailable_reason())
        and options.nodata is None
        and not current.recording
        and options.backend in ("auto", "cpu")
        and image.ndim in _AS_BATCH
        and image.dtype in _DTYPES
        and image.flags.aligned
        and 0 < image.size <= _MOST_SAMPLES
    )


def _run(
    stage: Callable[[Sequence[Job], Sampler], None], image: Array, size: Size, geometry: Any, sampler: Sampler
) -> Array:
    shape, as_batch = size + image.shape[2:], _AS_BATCH[image.ndim]
    if math.prod(shape) > _MOST_SAMPLES:
        return None
    result = np.empty(shape, image.dtype)
    stage([Job(image[as_batch], result[as_batch], geometry)], sampler)
    return result


def resize(image: Array, shape: object, scale: object, framing: Framing, sampler: Sampler) -> Array:
    size = sizes.target_size(image.shape[:2], shape, scale)
    framing = framing if METHODS[sampler.method].blends else framing._replace(filter=None)
    _, _, shrinking, _, grid = sizes.resize_steps(image.shape[:2], size, framing)
    if grid and not shrinking:
        return _run(backends.named("cpu").resize, image, size, grid, sampler)
    return (
        _run(backends.named("cpu").shrink, image, size, shrinking, sampler)
        if type(shrinking) is Windows and not grid
        else None
    )


def warp(image: Array, matrix: Any, shape: object, border: object, fill: object, sampler: Sampler) -> Array:
    """For one affine matrix that is no mere copy."""
    is_plain = type(matrix) is np.ndarray and matrix.shape == (2, 3) and matrix.dtype.char in "fd"
    is_plain &= type(border) is str and border in ("constant", "edge", "reflect")
    if not (is_plain and type(fill) is int and 0 <= fill <= 255):
        return None
    size = image.shape[:2] if shape is None else sizes.target_size(image.shape[:2], shape)
    mapping = maps.one_mapping(matrix, image.shape[:2], size, 1)
    if type(mapping) is not Affine or maps.is_copy(mapping.coefficients):
        return None
    return _run(
        backends.named("cpu").warp,
        image,
        size,
        mapping,
        _filled(sampler, border, fill, image.dtype, image.shape[2:] or 1),
    )


@lru_cache(maxsize=64)
def _filled(sampler: Sampler, border: str, fill: int, dtype: np.dtype, channels: Any) -> Sampler:
    return sampler._replace(border=border, fill=np.full(channels, fill, dtype))
