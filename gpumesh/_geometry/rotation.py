"""Rotations as inverse maps."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpumesh._base import checks
from gpumesh._geometry.sizes import rounded_side
from gpumesh.backends.jobs import MAX_SIDE, Array, Size


class Turn(NamedTuple):
    degrees: float
    expand: bool
    center: tuple[float, float] | None


def check_turn(degrees: object, expand: object, center: object) -> Turn:
    return Turn(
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
    return rotation(source, *check_turn(degrees, expand, center))


def rotation(
    source: Size, degrees: float, expand: bool, center: tuple[float, float] | None
) -> tuple[Array, Size]:
    """The inverse map of an anticlockwise turn, and the target's size."""
    height, width = size = source
    cos, sin = _cos_sin(degrees)
    pivot = landing = ((width - 1) / 2, (height - 1) / 2)
    if expand:
        spans = (height * abs(cos) + width * abs(sin), width * abs(cos) + height * abs(sin))
        rows, columns = (rounded_side("expand", math.ceil(span - 1e-6)) for span in spans)
        size, landing = (rows, columns), ((columns - 1) / 2, (rows - 1) / 2)
    elif center is not None:
        pivot = landing = center
    x, y = landing
    return np.array(
        [[cos, -sin, pivot[0] - (cos * x - sin * y)], [sin, cos, pivot[1] - (sin * x + cos * y)]]
    ), size


def _cos_sin(degrees: float) -> tuple[float, float]:
    """By series: exact at quarter turns, and unlike the C library's, the same on every machine."""
    rest = math.remainder(degrees, 90)
    angle = math.radians(rest)
    cos = sin = 1.0
    for n in range(20, 0, -2):
        cos = 1 - cos * angle * angle / (n * (n - 1))
        sin = 1 - sin * angle * angle / (n * (n + 1))
    sin *= angle
    for _ in range(round((math.fmod(degrees, 360) - rest) / 90) % 4):
        cos, sin = -sin, cos
    return cos, sin
