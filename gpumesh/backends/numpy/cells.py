"""What the 4×4 pixels around each cell say: which filters suit the cell, and how far it may overshoot.

Every test compares small whole multiples of differences, so it is exact for whole samples and gives the
same answer at any brightness and contrast. Floats are combined in exactly the order written.
"""

import numpy as np

from gpumesh.backends.filters import BEND_DIGITS, EDGE_DIGITS, SLOPE_DIGITS
from gpumesh.backends.jobs import Array


def corners(plane: Array) -> tuple[Array, Array, Array, Array]:
    """p (top left), q (top right), r (bottom left) and z (bottom right) of every cell."""
    return plane[:-1, :-1], plane[:-1, 1:], plane[1:, :-1], plane[1:, 1:]


def bilinear(corners: Array, y_inset: Array, x_inset: Array) -> Array:
    """(4, ...) values, each this far inwards from its corner."""
    across = corners + x_inset * (corners[[1, 0, 3, 2]] - corners)
    return across + y_inset * (across[[2, 3, 0, 1]] - across)


def anchors(corners: Array, y_inset: Array, x_inset: Array) -> Array:
    """What each vertex's filters add to: the nearest corner, or the mean of those that are equally near."""
    across = np.where(x_inset == 0.5, 0.5 * corners + 0.5 * corners[[1, 0, 3, 2]], corners)
    return np.where(y_inset == 0.5, 0.5 * across + 0.5 * across[[2, 3, 0, 1]], across)


def extremes(plane: Array) -> tuple[Array, Array]:
    """The least and the greatest corner of every cell."""
    return np.minimum.reduce(corners(plane)), np.maximum.reduce(corners(plane))


def _around(combine: np.ufunc, cells: Array) -> Array:
    """The minimum or maximum over the 3×3 cells about each inner cell."""
    columns = combine(combine(cells[:-2], cells[2:]), cells[1:-1])
    return combine(combine(columns[:, :-2], columns[:, 2:]), columns[:, 1:-1])


def window_extremes(plane: Array) -> tuple[Array, Array]:
    """The least and the greatest of the 4×4 pixels about each cell that has them all."""
    least, most = extremes(plane)
    return _around(np.minimum, least), _around(np.maximum, most)


def limits(plane: Array, confined: bool = False) -> tuple[Array, Array]:
    """The bounds on new vertices, for the (h − 3, w − 3) cells of a plane that have a whole window.

    If `confined`, they also lie within the range of that window.
    """
    return -_upper_limit(-plane, confined), _upper_limit(plane, confined)


def _upper_limit(plane: Array, confined: bool) -> Array:
    least, _, second, most = np.sort(corners(plane), axis=0)
    own, brightest = most[1:-1, 1:-1], _around(np.maximum, most)
    # Only a peak may grow. Beside a level cell that is as bright, as at a hard edge, there is none.
    peak = np.maximum(own - _around(np.maximum, least), 0)
    grown = own + np.minimum(8 * peak, brightest - _around(np.minimum, least)) / 4
    # Nor may it outshine a value that two corners of a cell share, like the paper between two strokes.
    rise = 0 if confined else 8 * (brightest - _around(np.maximum, second))
    return np.minimum(grown, brightest + rise)


def classes(light: Array) -> tuple[Array, Array, Array]:
    """The slope, bend and edge classes of those same cells."""
    least, most = extremes(light)
    darkest, brightest = window_extremes(light)
    spread = brightest - darkest
    slope = _slope(light[1:-1, 1:-1], (most - least)[1:-1, 1:-1], darkest, spread)
    return slope, _bend(light, spread), _edge(light, spread)


def _slope(light: Array, own_spread: Array, darkest: Array, spread: Array) -> Array:
    p, q, r, z = corners(light)
    height = ((p + z) + (q + r)) - 4 * darkest
    digits = (
        _direction(p - z, q - r),
        _level(4 * height, spread, (4, 7, 9, 12)),
        _level(8 * own_spread, spread, (3, 5, 7)),
    )
    return np.ravel_multi_index(digits, SLOPE_DIGITS)


def _bend(light: Array, spread: Array) -> Array:
    neighbours = (light[1:-1, :-2] + light[1:-1, 2:]) + (light[:-2, 1:-1] + light[2:, 1:-1])
    laplacians = corners(4 * light[1:-1, 1:-1] - neighbours)
    return np.ravel_multi_index(
        [_level(4 * each, spread, (-3, -1, 1, 3)) for each in laplacians], BEND_DIGITS
    )


def _edge(light: Array, spread: Array) -> Array:
    """A structure tensor without squares: `slant` and `upright` are the gradient at twice its angle."""
    p, q, r, z = corners(light)
    falling, rising = np.abs(p - z), np.abs(q - r)
    shared = np.minimum(falling, rising)
    slant, upright = _pool(falling - rising), _pool(np.where((p < z) == (q < r), shared, -shared))
    strength = _pool(np.maximum(falling, rising))
    digits = (
        _direction(slant, upright),
        _level(strength, strength - (np.abs(slant) + np.abs(upright)), (2, 4, 8)),
        _level(2 * strength, spread, (10, 13, 16)),
    )
    return np.ravel_multi_index(digits, EDGE_DIGITS)


def _pool(cells: Array) -> Array:
    """The 3×3 cells weighted 1, 2, 1, down the columns and then along the rows."""
    columns = (cells[:-2] + cells[2:]) + 2 * cells[1:-1]
    return (columns[:, :-2] + columns[:, 2:]) + 2 * columns[:, 1:-1]


def _level(value: Array, unit: Array, multiples: tuple[int, ...]) -> Array:
    """How many of these multiples of `unit` the value exceeds."""
    return sum((value > multiple * unit).view(np.int8) for multiple in multiples)


def _direction(x: Array, y: Array) -> Array:
    """The sector of (x, y), from 0 on the x axis by way of 4 on the y axis. Mirrored ties fall alike."""
    a, b = np.abs(x), np.abs(y)
    least, lead = np.minimum(a, b), np.abs(a - b)
    # From the nearer axis, the slopes 1/5 and 2/3 begin the next two sectors.
    sector = _level(4 * least, lead, (1,)) + _level(least, lead, (2,))
    sector = np.where(a < b, 4 - sector, sector)
    sector = np.where(x < 0, 8 - sector, sector)
    return np.where(a + b > 0, np.where(y < 0, -sector % 16, sector), 16)
