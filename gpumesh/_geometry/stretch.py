"""How far a map moves in the source for a step of one target pixel, where that is farthest.

Only arithmetic and square roots are used, so every machine finds the same.
"""

import numpy as np

from gpumesh._geometry.lens import Lens
from gpumesh.backends.jobs import Array, Size

_PROBES = 17  # along each side of the target, and of the source
_LENS_PROBES = 257
_OUTLIERS = 0.001  # the share of a field that may alias, as about a pole, so that it does not slow the rest


@np.errstate(all="ignore")
def of_matrices(matrices: Array, source: Size, target: Size, border: str) -> Array:
    """(N,) for (N, 3, 3) matrices that face the source."""
    (a, b, c), (d, e, f), (g, h, i) = matrices.transpose(1, 2, 0)[..., None]
    if not matrices[:, 2, :2].any():
        return np.nan_to_num(_longer(a, d, b, e) / np.abs(i))[:, 0]
    # The source may be a speck of the target, so its own points, carried over by the adjugate, probe too.
    u, v = _lattice(source)
    w = (d * h - e * g) * u + (b * g - a * h) * v + (a * e - b * d)
    carried_x = ((e * i - f * h) * u + (c * h - b * i) * v + (b * f - c * e)) / w
    carried_y = ((f * g - d * i) * u + (a * i - c * g) * v + (c * d - a * f)) / w
    X, Y = (
        np.hstack([carried, np.broadcast_to(own, carried.shape)])
        for carried, own in zip((carried_x, carried_y), _lattice(target), strict=True)
    )
    depth = g * X + h * Y + i
    x, y = (a * X + b * Y + c) / depth, (d * X + e * Y + f) / depth
    is_seen = (depth > 0) & _is_inside(X, Y, target)
    if border == "constant":
        is_seen &= _is_inside(x, y, source)
    steps = _longer(a - g * x, d - g * y, b - h * x, e - h * y) / depth
    return np.nan_to_num(np.where(is_seen, steps, 0)).max(axis=1)


def of_lens(lens: Lens, target: Size) -> Array:
    """(1,), from the stretch along a radius and around it."""
    corners = np.array([[0, 0], [target[1] - 1, target[0] - 1]]) - lens.center
    gaps = (np.maximum(np.maximum(corners[0], -corners[1]), 0), np.abs(corners).max(axis=0))
    nearest, farthest = (min(np.sqrt(x * x + y * y) / lens.radius, 1) for x, y in gaps)
    radii = np.linspace(nearest, farthest, _LENS_PROBES)
    depth = 1 - radii * radii
    around = 1 / (1 + (lens.zoom - 1) * depth * depth)
    along = around + 4 * (lens.zoom - 1) * depth * radii * radii * around * around
    return np.maximum(around, np.abs(along)).max(keepdims=True)


@np.errstate(all="ignore")
def of_field(field: Array, source: Size, border: str) -> float:
    """For an (H, W, 2) host field. A jump between two neighbours is a cut, and no stretch."""
    field = field.astype(np.float64, copy=False)
    steps = np.zeros(field.shape[:2])
    for own, along in ((field, steps), (field.swapaxes(0, 1), steps.T)):
        moves = short_way(own[1:] - own[:-1], source[::-1]) if border == "wrap" else own[1:] - own[:-1]
        squares = np.nan_to_num(moves[..., 0] * moves[..., 0] + moves[..., 1] * moves[..., 1], posinf=0)
        lesser = np.minimum(squares[1:], squares[:-1]) if len(squares) > 1 else squares
        inner = along[1 : 1 + len(lesser)]
        np.maximum(inner, lesser, out=inner)
    seen = steps[_is_inside(field[..., 0], field[..., 1], source)] if border == "constant" else steps
    return float(np.sqrt(np.quantile(seen, 1 - _OUTLIERS, method="higher"))) if seen.size else 0.0


def short_way(moves: Array, period: tuple[int, ...]) -> Array:
    """(..., 2) moves, each by the shorter way round a source that repeats."""
    sides = np.asarray(period, np.float64, like=moves)
    return moves - sides * np.rint(moves / sides)


def _longer(across_x: Array, across_y: Array, down_x: Array, down_y: Array) -> Array:
    return np.sqrt(np.maximum(across_x * across_x + across_y * across_y, down_x * down_x + down_y * down_y))


def _lattice(size: Size) -> tuple[Array, Array]:
    x, y = np.meshgrid(np.linspace(0, size[1] - 1, _PROBES), np.linspace(0, size[0] - 1, _PROBES))
    return x.ravel(), y.ravel()


def _is_inside(x: Array, y: Array, size: Size) -> Array:
    return (x >= -0.5) & (x <= size[1] - 0.5) & (y >= -0.5) & (y <= size[0] - 0.5)
