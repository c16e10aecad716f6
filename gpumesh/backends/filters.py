"""The layout of the filter tables of the refine stage. kernels/shared/refine.h mirrors it.

A table is int8 (ROWS, 4 vertices, 16 taps). A cell takes one row from each of the four parts, and their
sum, in 64ths, says how far each new vertex lies from the corner next to it.
"""

import math
from typing import NamedTuple, TypeAlias

Window: TypeAlias = tuple[tuple[int, int], ...]  # the (row, column) of each tap, among the 8×8 pixels

REACH = 4  # a cell's filters read within the 8×8 pixels about it
WEIGHT_ONE = 64
DIRECTIONS = 17  # sixteen sectors, and no direction at all

# Each class is a number with these digits, the most significant first.
SLOPE_DIGITS = (DIRECTIONS, 5, 4)  # the cell's gradient; its height in the window; its share of the range
BEND_DIGITS = (5, 5, 5, 5)  # the Laplacian at p, q, r and z
EDGE_DIGITS = (DIRECTIONS, 4, 4)  # the angle, coherence and strength of the 3×3 cells


def _window(height: int, width: int) -> Window:
    top, left = REACH - height // 2, REACH - width // 2
    return tuple((top + row, left + column) for column in range(width) for row in range(height))


SQUARE, WIDE, TALL = _window(4, 4), _window(2, 8), _window(8, 2)


class Part(NamedTuple):
    rows: range
    window: Window


def _part(first: int, digits: tuple[int, ...], window: Window) -> Part:
    return Part(range(first, first + math.prod(digits)), window)


SLOPE = _part(0, SLOPE_DIGITS, SQUARE)
BEND = _part(SLOPE.rows.stop, BEND_DIGITS, SQUARE)
EDGE_WIDE = _part(BEND.rows.stop, EDGE_DIGITS, WIDE)
EDGE_TALL = _part(EDGE_WIDE.rows.stop, EDGE_DIGITS, TALL)
PARTS = (SLOPE, BEND, EDGE_WIDE, EDGE_TALL)
ROWS = EDGE_TALL.rows.stop
