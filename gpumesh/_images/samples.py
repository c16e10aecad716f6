"""The one table of the dtypes that can be blended, and values given as samples."""

from typing import Any, NamedTuple

import numpy as np

from gpumesh._base import checks
from gpumesh._images import kinds
from gpumesh.backends.jobs import Array


class SampleType(NamedTuple):
    name: str
    opaque: float  # white, and the alpha that hides what is behind
    is_native: bool  # kernels take it as it is; the others go by way of float32 copies


# By NumPy's character code, which is the same in either byte order.
SAMPLE_TYPES = {
    "B": SampleType("uint8", 255.0, True),
    "H": SampleType("uint16", 65535.0, True),
    "h": SampleType("int16", 32767.0, False),
    "e": SampleType("float16", 1.0, False),
    "f": SampleType("float32", 1.0, True),
    "d": SampleType("float64", 1.0, False),
}
NAMES = tuple(sample.name for sample in SAMPLE_TYPES.values())


def is_native(dtype: np.dtype) -> bool:
    return dtype.char in SAMPLE_TYPES and SAMPLE_TYPES[dtype.char].is_native


def opaque(dtype: np.dtype) -> float:
    return SAMPLE_TYPES[dtype.char].opaque


def check_dtype(dtype: np.dtype, blended: bool) -> None:
    if blended and dtype.char not in SAMPLE_TYPES:
        expected = f"{', '.join(NAMES[:-1])} or {NAMES[-1]} (or use method='nearest')"
        raise TypeError(f"image's dtype must be {expected}, got {dtype}")
    if dtype.kind not in "buifc":
        raise TypeError(f"image's dtype must be numeric or bool, got {dtype}")


def check_fill(fill: Any, dtype: np.dtype, channels: int) -> Array:
    """`fill` as a (channels,) array of `dtype`. A fraction rounds half up for integers; nothing wraps."""
    expected = f"a number or {channels} of them, one for each channel"
    try:
        given = np.asarray(kinds.to_host(kinds.view(fill, "fill")) if hasattr(fill, "__dlpack__") else fill)
    except ValueError:
        raise ValueError(f"fill must be {expected}, got {checks.describe(fill)}") from None
    if given.dtype.kind not in ("buifc" if dtype.kind == "c" else "buif"):
        raise TypeError(f"fill must be {expected}, got {checks.describe(fill)}")
    if given.shape not in ((), (1,), (channels,)):
        raise ValueError(f"fill must be {expected}, got {checks.describe(fill)}")
    if dtype.kind in "bui":
        given = np.floor(given.astype(np.float64) + 0.5) if given.dtype.kind == "f" else given
        least, most = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        if not all(least <= value <= most for value in given.ravel().tolist()):
            raise ValueError(f"fill must be from {least} to {most} for {dtype}, got {checks.describe(fill)}")
    return np.full(channels, given.astype(dtype))
