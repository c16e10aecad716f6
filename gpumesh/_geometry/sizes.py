"""Target sizes, and the steps and grids by which a resize reaches them."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

from gpumesh._base import checks
from gpumesh.backends.jobs import COEFFICIENT_BITS, MAX_SIDE, Grid, Size, Windows

Box = tuple[float, float, float, float]  # (left, top, right, bottom), counted from pixel corners

REACH = 8  # pixels beyond which no method looks: two refinements, and the vote on their diagonals
_PIXEL = 1 << COEFFICIENT_BITS
_AS_IT_IS = (0, _PIXEL)
IDENTITY = Grid(*_AS_IT_IS, *_AS_IT_IS)


class ShorterSide(int):
    """As a `shape`: the shorter side, with the other rounded down, as torchvision has it."""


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


def target_size(source: tuple[float, float], shape: object, scale: object = None) -> Size:
    """The size that `shape` or `scale` asks for. Sides round half up, to at least 1."""
    if scale is None and type(shape) is tuple and len(shape) == 2:  # the usual call
        high, wide = shape
        if type(high) is type(wide) is int and 0 < high <= MAX_SIDE and 0 < wide <= MAX_SIDE:
            return shape
    if (shape is None) == (scale is None):
        raise ValueError(f"give either shape or scale, got {'neither' if shape is None else 'both'}")
    height, width = source
    if shape is None:
        y, x = check_scale(scale)
        return rounded_side("scale", height * y), rounded_side("scale", width * x)
    if type(shape) is ShorterSide:
        longer = rounded_side("shape", int(shape * max(source) / min(source)))
        return (longer, int(shape)) if width <= height else (int(shape), longer)
    rows, columns = check_shape(shape)
    if rows and columns:
        return rows, columns
    if rows:
        return rows, rounded_side("shape", width * rows / height)
    assert columns
    return rounded_side("shape", height * columns / width), columns


def rounded_side(name: str, length: float) -> int:
    # 25 × 2.3 is 57.49999999999999 in binary, yet the user wrote a half.
    rounded = length * (1 + 1e-15) + 0.5
    if rounded >= MAX_SIDE + 1:
        raise ValueError(f"{name} must give sides of at most {MAX_SIDE:,} pixels, got one of {length:,.0f}")
    return int(rounded) or 1


class Framing(NamedTuple):
    """How a resize lays the target over the source."""

    align_corners: bool = False
    filter: str | None = "area"  # of FILTERS, along an axis that shrinks. None samples it like any other
    # (y, x): where a sample sits within its pixel, in quarters. Left-sited 4:2:0 chroma is (2, 1).
    siting: tuple[int, int] = (2, 2)


class Steps(NamedTuple):
    """A resize: crop, shrink to `shrunk` unless `shrinking` is None, then sample unless `grid` is None."""

    rows: slice
    columns: slice
    shrinking: Windows | Grid | None  # for the shrink stage, or for the filter stage
    shrunk: Size
    grid: Grid | None


# The crop; the origin and step of the shrinking; its offset, if Windows can say the same; the length after
# it; and the origin and step of the sampling.
_Axis = tuple[slice, tuple[int, int], int | None, int, tuple[int, int]]


def resize_steps(source: Size, target: Size, framing: Framing, box: Box | None = None) -> Steps:
    left, top, right, bottom = box or (0, 0, source[1], source[0])
    aligned, filter, (y_site, x_site) = framing
    rows, y_shrinking, y_offset, height, y_sampling = _axis(
        source[0], top, bottom, target[0], aligned, filter, y_site
    )
    columns, x_shrinking, x_offset, width, x_sampling = _axis(
        source[1], left, right, target[1], aligned, filter, x_site
    )
    shrinking: Windows | Grid | None = None
    if x_shrinking != _AS_IT_IS or y_shrinking != _AS_IT_IS:
        is_filtered = x_offset is None or y_offset is None
        shrinking = Grid(*x_shrinking, *y_shrinking) if is_filtered else Windows(x_offset or 0, y_offset or 0)
    is_done = x_sampling == y_sampling == _AS_IT_IS and (height, width) == target
    return Steps(
        rows, columns, shrinking, (height, width), None if is_done else Grid(*x_sampling, *y_sampling)
    )


@lru_cache(maxsize=4096, typed=True)  # crops of ever new sizes have the same few lengths of side
def _axis(
    size: int, low: float, high: float, target: int, align_corners: bool, filter: str | None, quarters: int
) -> _Axis:
    """`target` pixels over [low, high] of an axis of `size` pixels, counted from its outer edge."""
    # A Fraction stays exact until the origin and the step are rounded.
    start: Any = round(low * _PIXEL) if isinstance(low, float) else low * _PIXEL
    stop: Any = round(high * _PIXEL) if isinstance(high, float) else high * _PIXEL
    is_whole = start % _PIXEL == stop % _PIXEL == 0 and low >= 0 and high <= size
    exact = slice(int(low), int(high))
    if is_whole and stop - start == target * _PIXEL:
        return exact, _AS_IT_IS, 0, target, _AS_IT_IS
    shrinks = filter is not None and stop - start > target * _PIXEL
    # One pixel has no two corners to align: it stands for the whole axis.
    aligned = align_corners and not (shrinks and target == 1)
    # Origin and step both round up, so that a position exactly between two pixels never falls short.
    span = stop - start
    if not aligned:
        origin = -((quarters * (target * _PIXEL - span) - 4 * target * start) // (4 * target))
        step = -(-span // target)
    elif span < _PIXEL:  # no room for two centres
        origin, step = start + (span - _PIXEL) // 2, 0
    else:
        origin, step = start, -((_PIXEL - span) // (target - 1)) if target > 1 else 0
    if shrinks and is_whole and filter == "area" and not aligned:
        offset = (2 - quarters) * (target - (exact.stop - exact.start)) // 4
        return exact, (origin - start, step), offset, target, _AS_IT_IS
    if shrinks:
        # The filter stage reads only its windows, and like Pillow orders its passes by the image's size.
        return slice(0, size), (origin, step), None, target, _AS_IT_IS
    crop = slice(max(math.floor(low) - REACH, 0), min(math.ceil(high) + REACH, size))
    return crop, _AS_IT_IS, 0, crop.stop - crop.start, (origin - crop.start * _PIXEL, step)


def centred_grid(source: Size, target: Size) -> Grid:
    """The usual grid, on which the outer boundaries of the two images coincide."""
    x, y = (_axis(source[axis], 0, source[axis], target[axis], False, None, 2)[-1] for axis in (1, 0))
    return Grid(*x, *y)
