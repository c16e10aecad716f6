"""Target sizes, sampling grids and rotation matrices."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpumesh._base import checks
from gpumesh.backends.jobs import COEFFICIENT_BITS, MAX_SIDE, Array, Grid, Size, Windows

IDENTITY = Grid(0, 1 << COEFFICIENT_BITS, 0, 1 << COEFFICIENT_BITS)


def check_shape(shape: object) -> tuple[int | None, int | None]:
    height, width = checks.pair("shape", shape, "(height, width)")
    if height is None and width is None:
        raise ValueError("shape must give a height or a width, got (None, None)")
    return (
        None if height is None else checks.integer("shape's height", height, 1, MAX_SIDE),
        None if width is None else checks.integer("shape's width", width, 1, MAX_SIDE),
    )


def check_scale(scale: Any) -> tuple[float, float]:
    if not checks.is_sequence(scale):
        factor = checks.positive("scale", scale)
        return factor, factor
    y, x = checks.pair("scale", scale, "(y, x) or one number")
    return checks.positive("scale", y), checks.positive("scale", x)


def target_size(source: Size, shape: object, scale: object = None) -> Size:
    """The size that `shape` or `scale` asks for. Sides round half up, to at least 1."""
    if (shape is None) == (scale is None):
        raise ValueError(f"give either shape or scale, got {'neither' if shape is None else 'both'}")
    height, width = source
    if shape is None:
        y, x = check_scale(scale)
        return _side("scale", height * y), _side("scale", width * x)
    rows, columns = check_shape(shape)
    if rows and columns:
        return rows, columns
    if rows:
        return rows, _side("shape", width * rows / height)
    assert columns
    return _side("shape", height * columns / width), columns


def _side(name: str, length: float) -> int:
    # 25 × 2.3 is 57.49999999999999 in binary, yet the user wrote a half.
    rounded = length * (1 + 1e-15) + 0.5
    if rounded >= MAX_SIDE + 1:
        raise ValueError(f"{name} must give sides of at most {MAX_SIDE:,} pixels, got one of {length:,.0f}")
    return int(rounded) or 1


class Framing(NamedTuple):
    """How a resize lays the target over the source."""

    align_corners: bool = False
    antialias: bool = True
    # (y, x): where a sample sits within its pixel, in quarters. Left-sited 4:2:0 chroma is (2, 1).
    siting: tuple[int, int] = (2, 2)


class Steps(NamedTuple):
    """A resize: shrink to `shrunk` unless `windows` is None, then sample unless `grid` is None."""

    windows: Windows | None
    shrunk: Size
    grid: Grid | None


@lru_cache(maxsize=1024)
def resize_steps(source: Size, target: Size, framing: Framing) -> Steps:
    shrunk = (min(source[0], target[0]), min(source[1], target[1])) if framing.antialias else source
    axes = [1, 0]
    offsets = [(2 - framing.siting[axis]) * (shrunk[axis] - source[axis]) // 4 for axis in axes]
    x, y = (_axis(shrunk[axis], target[axis], framing.align_corners, framing.siting[axis]) for axis in axes)
    return Steps(
        None if shrunk == source else Windows(*offsets), shrunk, None if shrunk == target else Grid(*x, *y)
    )


def centred_grid(source: Size, target: Size) -> Grid:
    """The usual grid, on which the outer boundaries of the two images coincide."""
    return Grid(*_axis(source[1], target[1], False, 2), *_axis(source[0], target[0], False, 2))


def _axis(source: int, target: int, align_corners: bool, quarters: int) -> tuple[int, int]:
    """Origin and step. Both round up, so that a position exactly between two pixels never falls short."""

    def fixed(numerator: int, denominator: int) -> int:
        return -((-numerator << COEFFICIENT_BITS) // denominator)

    if align_corners:
        return 0, fixed(source - 1, target - 1) if target > 1 else 0
    return fixed(quarters * (source - target), 4 * target), fixed(source, target)


def rotation(
    source: Size, degrees: float, expand: bool, center: tuple[float, float] | None
) -> tuple[Array, Size]:
    """The inverse map of an anticlockwise turn, and the target's size."""
    height, width = size = source
    cos, sin = _cos_sin(degrees)
    pivot = landing = ((width - 1) / 2, (height - 1) / 2)
    if expand:
        spans = (height * abs(cos) + width * abs(sin), width * abs(cos) + height * abs(sin))
        rows, columns = (_side("expand", math.ceil(span - 1e-6)) for span in spans)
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
