"""The one table of the dtypes that can be blended, and values given as samples."""

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from gpumesh._base import checks
from gpumesh._images import kinds
from gpumesh.backends.jobs import Array


class SampleType(NamedTuple):
    name: str
    opaque: float  # white, and the alpha that hides what is behind
    is_native: bool  # it has arithmetic of its own; the others give what float32 copies of them would


BFLOAT16 = "E"  # ml_dtypes.bfloat16, whose kind is "V"

# By NumPy's character code, which is the same in either byte order.
SAMPLE_TYPES = {
    "B": SampleType("uint8", 255.0, True),
    "H": SampleType("uint16", 65535.0, True),
    "h": SampleType("int16", 32767.0, False),
    "e": SampleType("float16", 1.0, False),
    BFLOAT16: SampleType("bfloat16", 1.0, False),
    "f": SampleType("float32", 1.0, True),
    "d": SampleType("float64", 1.0, False),
}
NAMES = tuple(sample.name for sample in SAMPLE_TYPES.values())


def is_native(dtype: np.dtype) -> bool:
    return dtype.char in SAMPLE_TYPES and SAMPLE_TYPES[dtype.char].is_native


def is_float(dtype: np.dtype) -> bool:
    return dtype.kind == "f" or dtype.char == BFLOAT16


def opaque(dtype: np.dtype) -> float:
    return SAMPLE_TYPES[dtype.char].opaque


def check_dtype(dtype: np.dtype, blended: bool) -> None:
    if blended and dtype.char not in SAMPLE_TYPES:
        expected = f"{', '.join(NAMES[:-1])} or {NAMES[-1]} (or use method='nearest')"
        raise TypeError(f"image's dtype must be {expected}, got {dtype}")
    if dtype.kind not in "buifc" and dtype.char != BFLOAT16:
        raise TypeError(f"image's dtype must be numeric or bool, got {dtype}")


def is_masked(given: object) -> bool:
    """Without importing numpy.ma, which is slow to load."""
    return isinstance(given, getattr(sys.modules.get("numpy.ma"), "MaskedArray", ()))


def as_array(name: str, given: Any, expected: str) -> Array:
    """An argument that is an array of any kind, or nested sequences."""
    if hasattr(given, "__dlpack__"):
        return kinds.view(given, name)
    try:
        return np.asarray(given)
    except ValueError:
        raise ValueError(f"{name} must be {expected}, got {checks.describe(given)}") from None


def check_fill(fill: Any, dtype: np.dtype, channels: int) -> Array:
    """`fill` as a (channels,) array of `dtype`. A fraction rounds half up for integers; nothing wraps."""
    expected = f"a number or {channels} of them, one for each channel"
    given = kinds.to_host(as_array("fill", fill, expected))
    given = given.astype(np.float32) if given.dtype.char == BFLOAT16 else given
    if given.dtype.kind not in ("buifc" if dtype.kind == "c" else "buif"):
        raise TypeError(f"fill must be {expected}, got {checks.describe(fill)}")
    if given.shape not in ((), (1,), (channels,)):
        raise ValueError(f"fill must be {expected}, got {checks.describe(fill)}")
    if dtype.kind in "bui":
        given = np.floor(given.astype(np.float64) + 0.5) if given.dtype.kind == "f" else given
        least, most = _range(dtype)
        if not all(least <= value <= most for value in given.ravel().tolist()):
            raise ValueError(f"fill must be from {least} to {most} for {dtype}, got {checks.describe(fill)}")
    return np.full(channels, given.astype(dtype))


def check_nodata(nodata: Any) -> float | None:
    """Any real number, NaN and the infinities too. Integers stay integers, and so stay exact."""
    if nodata is None:
        return None
    number = nodata.item() if getattr(nodata, "shape", None) == () else nodata
    if type(number) not in (int, float):
        raise TypeError(f"nodata must be a number or NaN, got {checks.describe(nodata)}")
    if type(number) is int and abs(number) >= 1 << 64:
        return checks.finite("nodata", number)
    return number if number == number else math.nan  # the one NaN that equals itself in a tuple


def nodata_sample(nodata: float, dtype: np.dtype) -> Array:
    """`nodata` as an array of rank 0 and `dtype`."""
    if dtype.kind in "bui":
        least, most = _range(dtype)
        if not least <= nodata <= most or nodata % 1:
            raise ValueError(
                f"nodata must be a whole number from {least} to {most} for {dtype}, got {nodata}"
            )
        return np.array(int(nodata), dtype)
    with np.errstate(over="ignore"):
        sample = np.array(float(nodata)).astype(dtype)
    if math.isfinite(nodata) and not np.isfinite(sample):
        raise ValueError(f"nodata must be within the range of {dtype}, got {nodata}")
    return sample


def _range(dtype: np.dtype) -> tuple[int, int]:
    return (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
