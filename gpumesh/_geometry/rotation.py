"""Rotations as inverse maps."""

import math
from collections.abc import Sequence
from struct import Struct

import numpy as np
from numpy.typing import NDArray

from gpumesh._base import checks
from gpumesh._geometry.sizes import rounded_side
from gpumesh.backends.jobs import MAX_SIDE, Size

Turn = tuple[float, bool, tuple[float, float] | None]  # degrees, expand and center

_pack = Struct("6d").pack
# What each term of the two series is divided by, from the last term to the first.
_DIVISORS = [(float(n * (n - 1)), float(n * (n + 1))) for n in range(20, 0, -2)]


def check_turn(degrees: object, expand: object, center: object) -> Turn:
    return (
        checks.finite("degrees", degrees),
        checks.flag("expand", expand),
        None if center is None else checks.point("center", center),
    )


def rotation_map(
    shape: Sequence[int], degrees: float, *, expand: bool = False, center: Sequence[float] | None = None
) -> tuple[NDArray[np.float64], tuple[int, int]]:
    """The 2×3 inverse map that `rotate` uses for an image of `shape` (height, width), and the target's shape.

    The map takes a target position (x, y, 1) to the source. Its inverse carries key points along.
    """
    height, width = checks.pair("shape", shape, "(height, width)")
    source = (
        checks.integer("shape's height", height, 1, MAX_SIDE),
        checks.integer("shape's width", width, 1, MAX_SIDE),
    )
    matrix, size = rotation(source, *check_turn(degrees, expand, center))
    return as_array(matrix).copy(), size


def as_array(matrix: bytes) -> NDArray[np.float64]:
    return np.frombuffer(matrix).reshape(2, 3)


def rotation(
    source: Size, degrees: float, expand: bool, center: tuple[float, float] | None
) -> tuple[bytes, Size]:
    """The inverse map of an anticlockwise turn, as the bytes of float64 (2, 3), and the target's size."""
    height, width = size = source
    cos, sin = _cos_sin(degrees)
    pivot = landing = ((width - 1) / 2, (height - 1) / 2)
    if expand:
        rows = rounded_side("expand", math.ceil(height * abs(cos) + width * abs(sin) - 1e-6))
        columns = rounded_side("expand", math.ceil(width * abs(cos) + height * abs(sin) - 1e-6))
        size, landing = (rows, columns), ((columns - 1) / 2, (rows - 1) / 2)
    elif center is not None:
        pivot = landing = center
    x, y = landing
    return _pack(cos, -sin, pivot[0] - (cos * x - sin * y), sin, cos, pivot[1] - (sin * x + cos * y)), size


def _cos_sin(degrees: float) -> tuple[float, float]:
    """By series: exact at quarter turns, and unlike the C library's, the same on every machine."""
    rest = math.remainder(degrees, 90.0)
    angle = math.radians(rest)
    cos = sin = 1.0
    for even, odd in _DIVISORS:
        cos = 1.0 - cos * angle * angle / even
        sin = 1.0 - sin * angle * angle / odd
    sin *= angle
    quarters = (math.fmod(degrees, 360.0) - rest) % 360.0  # exact
    if quarters >= 180.0:
        cos, sin, quarters = -cos, -sin, quarters - 180.0
    return (-sin, cos) if quarters else (cos, sin)
