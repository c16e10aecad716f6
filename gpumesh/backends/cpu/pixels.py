"""The stages of the pixel mesh. backends/numpy/pixels.py says what each does."""

from collections.abc import Sequence

import numpy as np

from gpumesh.backends.cpu import native
from gpumesh.backends.jobs import Array, Job, Sampler, bits_shape


def takes(dtype: np.dtype, sampler: Sampler, stage: str) -> bool:
    """Whether the stage needs no float32 copies of this dtype. Most convert rows as they come to them."""
    return dtype.char in "BHf" or sampler.method != "erd"


def diagonals(images: Array, sampler: Sampler) -> Array:
    bits = np.empty(bits_shape(images), np.uint32)
    native.diagonals(images, sampler, bits)
    return bits


def shrink(jobs: Sequence[Job], sampler: Sampler) -> None:
    for source, target, windows, _ in jobs:
        native.shrink(source, target, *windows, sampler.opaque)


def filter(jobs: Sequence[Job], sampler: Sampler) -> None:
    for source, target, grid, _ in jobs:
        native.filter(source, target, grid, sampler)


def resize(jobs: Sequence[Job], sampler: Sampler) -> None:
    for job in jobs:
        native.resize(*job, sampler)


def warp(jobs: Sequence[Job], sampler: Sampler) -> None:
    for job in jobs:
        native.warp(*job, sampler)
