"""Between stored samples and the float32 values that every formula works on."""

import numpy as np

from gpumesh.backends.jobs import Array, Sampler

F32 = np.float32


def takes(dtype: np.dtype, sampler: Sampler, stage: str) -> bool:
    """Whether the stage needs no float32 copies of this dtype. The copies define what the others give."""
    return dtype.char in "BHf"


def coverage(values: Array, opaque: float) -> Array:
    """The last channel as a weight from 0 to 1. Exactly 1 where it is `opaque`."""
    return values[..., -1:] * (F32(1) / F32(opaque))


def load(samples: Array, opaque: float) -> Array:
    """(..., C) samples as float32, with colour weighted by alpha if there is one."""
    values = samples.astype(F32)
    if opaque:
        weight = coverage(values, opaque)
        values[..., :-1] = np.where(weight > 0, values[..., :-1] * weight, F32(0))
    return values


def store(values: Array, dtype: np.dtype, opaque: float = 0.0) -> Array:
    """The inverse of `load`. Integers round half up and saturate; floats keep one NaN and one zero."""
    if opaque:
        weight = coverage(values, opaque)
        colour = np.where(weight > 0, values[..., :-1] / weight, F32(0))
        values = np.concatenate([colour, values[..., -1:]], axis=-1)
    if dtype.kind not in "iu":  # bfloat16's kind is "V"
        return np.where(np.isnan(values), F32(np.nan), values + F32(0)).astype(dtype)
    limits = np.iinfo(dtype)
    return np.clip(np.floor(values + F32(0.5)), limits.min, limits.max).astype(dtype)
