"""The layout of the filter tables of the refine stage. kernels/shared/refine.h mirrors it.

A table is int8 (rows, 4 vertices, 16 taps), with ROWS rows for each kind of cell. A cell takes one row from
each of the four parts, and their sum, in 64ths, says how far each new vertex lies from its anchor: the corner
next to it, or the mean of those that are equally near.

Tables are fitted and stored with the windows of PARTS. The stage takes them as `fold` leaves them.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from gpumesh.backends.jobs import Array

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
# The taps of WIDE and TALL that are not in SQUARE. The second eight are the first, a column further on.
FAR: Window = tuple(
    (row, column + step)
    for step in range(2)
    for row, column in [(0, 3), (1, 3), (6, 3), (7, 3), (3, 0), (4, 0), (3, 6), (4, 6)]
)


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


def fold(table: Array) -> Array:
    """The same filters, with the two edge parts on SQUARE and on FAR. No pixel then needs two products."""
    folded = table.reshape(-1, ROWS, 4, 16).copy()
    edge = np.zeros((len(folded), len(EDGE_WIDE.rows), 4, 32), table.dtype)
    for rows, window in EDGE_WIDE, EDGE_TALL:
        edge[..., [(SQUARE + FAR).index(tap) for tap in window]] += folded[:, rows]
    folded[:, EDGE_WIDE.rows], folded[:, EDGE_TALL.rows] = edge[..., :16], edge[..., 16:]
    return folded.reshape(table.shape)


class Lattice(NamedTuple):
    """Where the vertices lie along each axis. Cell c is between pixels c − 1 and c.

        pixels    ·       0       1       2       3
        cells         0       1       2       3
        DOUBLE      ·   0   1   2   3   4   5   6
        HALF_MORE  ·     0    1    2     3    4

    Each cell has a vertex towards either side. In the odd cells of HALF_MORE the two are one, midway.
    """

    period: int  # the vertices of two cells
    insets: tuple[float, float]  # of a vertex from its side, to 1/16 pixel, in an even cell and an odd one

    @property
    def kinds(self) -> int:
        """A table has ROWS rows for each kind of cell."""
        return 1 if self.insets[0] == self.insets[1] else 4

    def first_row(self, y: Array, x: Array) -> Array:
        """Where the filters of these cells begin in a table."""
        return (2 * (y % 2) + x % 2) % self.kinds * ROWS

    def side(self, pixels: int) -> int:
        return pixels * self.period // 2

    def vertex(self, cell: Array, far: int) -> Array:
        """The number of a cell's first vertex, or of its last if `far` is 1."""
        return ((cell + far) * self.period + 1) // 2 - 1 - far

    def cell(self, vertex: Array) -> Array:
        return 2 * ((vertex + 1) // self.period) + (vertex + 1) % self.period // 2


DOUBLE, HALF_MORE = Lattice(4, (1 / 4, 1 / 4)), Lattice(3, (3 / 16, 1 / 2))


def lattice_of(table: Array) -> Lattice:
    return DOUBLE if len(table) == ROWS else HALF_MORE
