"""Which side of its horizon a perspective shows.

M and -M are the same homography, yet kernels draw only where the last row gives a positive depth.
"""

import numpy as np

from gpumesh.backends.jobs import Array, Size

_Line = tuple[float, float, float]  # a·x + b·y + c >= 0 holds inside
_Point = tuple[float, float]


@np.errstate(all="ignore")
def facing(matrices: Array, source: Size, target: Size) -> Array:
    """A copy of (N, 3, 3) matrices, each with the sign that shows the source."""
    a, b, c = matrices[:, 2].T
    left, right, top, bottom = a * -0.5, a * (target[1] - 0.5), b * -0.5, b * (target[0] - 0.5)
    least = np.minimum(left, right) + np.minimum(top, bottom) + c
    most = np.maximum(left, right) + np.maximum(top, bottom) + c
    signs = np.where(least < 0, -1.0, 1.0)
    for index in np.flatnonzero((least < 0) & (most > 0)):
        signs[index] = _sign(matrices[index], source, target)
    return matrices * signs[:, None, None]


def is_in_front(a: float, b: float, c: float, target: Size) -> bool:
    """Whether `facing` keeps the sign of a matrix with this last row, as all the target has a depth."""
    across = a * (target[1] - 0.5) if a < 0.0 else a * -0.5
    down = b * (target[0] - 0.5) if b < 0.0 else b * -0.5
    return across + down + c >= 0.0


def _sign(matrix: Array, source: Size, target: Size) -> float:
    """Of the side that draws more of the source on the target; failing that, the larger side."""

    def merit(sign: float) -> tuple[float, ...]:
        x, y, depth = matrix * (sign / np.abs(matrix).max())
        height, width = source
        edges = [x + 0.5 * depth, (width - 0.5) * depth - x, y + 0.5 * depth, (height - 0.5) * depth - y]
        # The depth itself settles a tie, in the same way for either sign.
        return _area([depth, *edges], target), _area([depth], target), *depth[::-1]

    return max(1.0, -1.0, key=merit)


def _area(lines: list[_Line], target: Size) -> float:
    """Of the part of the target that is inside all the lines."""
    right, bottom = target[1] - 0.5, target[0] - 0.5
    polygon = [(-0.5, -0.5), (right, -0.5), (right, bottom), (-0.5, bottom)]
    for line in lines:
        polygon = _clipped(polygon, line)
    area = 0.0
    for (x0, y0), (x1, y1) in _sides(polygon):
        area += (x0 * y1 - x1 * y0) / 2
    return area


def _clipped(polygon: list[_Point], line: _Line) -> list[_Point]:
    a, b, c = line
    kept = []
    for (x0, y0), (x1, y1) in _sides(polygon):
        start, end = a * x0 + b * y0 + c, a * x1 + b * y1 + c
        if start >= 0:
            kept.append((x0, y0))
        if (start >= 0) != (end >= 0):
            share = start / (start - end)
            kept.append((x0 + share * (x1 - x0), y0 + share * (y1 - y0)))
    return kept


def _sides(polygon: list[_Point]) -> list[tuple[_Point, _Point]]:
    return list(zip(polygon, polygon[1:] + polygon[:1], strict=True))
