"""Where each target pixel falls in the source, as int64 with POSITION_BITS fraction bits."""

import numpy as np

from gpumesh.backends.jobs import (
    COEFFICIENT_BITS,
    POSITION_BITS,
    Affine,
    Array,
    Grid,
    LensGrid,
    Mapping,
    Perspective,
)

ONE = 1 << POSITION_BITS
HALF = ONE // 2
FARTHEST = 2.0**26  # finite coordinates beyond this count as this


def source_positions(
    geometry: Grid | Mapping, image: int, columns: Array, rows: Array
) -> tuple[Array, Array, Array]:
    """x, y and whether they exist, each (len(rows), len(columns)), for one image of the batch."""
    X, Y = np.meshgrid(columns, rows)
    if isinstance(geometry, Grid):
        return _from_fixed(geometry.x_origin + X * geometry.x_step, geometry.y_origin + Y * geometry.y_step)
    if isinstance(geometry, LensGrid):
        return _from_real(*through_lens(geometry, *(z * geometry.step + geometry.origin for z in (X, Y))))
    own = geometry[0][image if len(geometry[0]) > 1 else 0]
    if isinstance(geometry, Affine):
        return _from_fixed(*(a * X + (b * Y + c) for a, b, c in own))
    if isinstance(geometry, Perspective):
        return _from_real(*through_perspective(own, X, Y))
    return _from_real(own[Y, X, 0].astype(np.float64), own[Y, X, 1].astype(np.float64))


def through_perspective(matrix: Array, columns: Array, rows: Array) -> tuple[Array, Array]:
    """NaN beyond the horizon."""
    x, y, depth = (a * columns + (b * rows + c) for a, b, c in matrix)
    inverse = np.where(depth > 0, 1.0 / depth, np.nan)
    return x * inverse, y * inverse


def through_lens(lens: LensGrid, x: Array, y: Array) -> tuple[Array, Array]:
    dx, dy = x - lens.center_x, y - lens.center_y
    depth = np.fmax(1.0 - (dx * dx + dy * dy) * lens.inverse_square_radius, 0.0)
    shrink = 1.0 / (1.0 + (lens.zoom - 1.0) * (depth * depth))
    return lens.center_x + dx * shrink, lens.center_y + dy * shrink


def drop_bits(number: Array, count: int) -> Array:
    """`number` with `count` fewer fraction bits, rounded half up."""
    return (number + (1 << count >> 1)) >> count


def _from_fixed(x: Array, y: Array) -> tuple[Array, Array, Array]:
    excess = COEFFICIENT_BITS - POSITION_BITS
    return drop_bits(x, excess), drop_bits(y, excess), np.ones(x.shape, bool)


def _from_real(x: Array, y: Array) -> tuple[Array, Array, Array]:
    exists = np.isfinite(x) & np.isfinite(y)
    x, y = (np.rint(np.clip(np.where(exists, z, 0), -FARTHEST, FARTHEST) * ONE) for z in (x, y))
    return x.astype(np.int64), y.astype(np.int64), exists


def refine(position: Array, refinement: int) -> Array:
    """The same place on a source that has `refinement` times the pixels along each axis."""
    return (position + HALF) * refinement - HALF


def is_inside(position: Array, size: int) -> Array:
    return (position >= -HALF) & (position <= size * ONE - HALF)


def reflect(position: Array, size: int) -> Array:
    """Mirror about the image's outer boundary."""
    period = 2 * size * ONE
    phase = (position + HALF) % period
    return np.minimum(phase, period - phase) - HALF


def wrap(position: Array, size: int, margin: int) -> Array:
    """Repeat the image that lies between the margins, on which `position` is given."""
    return (position + HALF) % ((size - 2 * margin) * ONE) - HALF + margin * ONE


def through_border(position: Array, size: int, border: str, margin: int) -> Array:
    """Where the border sends a position. Under "constant" and "edge" it may still lie outside."""
    if border in ("constant", "edge"):
        return position
    if border == "reflect":
        return reflect(position, size)
    if border == "wrap":
        return wrap(position, size, margin)
    raise ValueError(f"no kernel knows the border {border!r}")


def fold(position: Array, size: int, border: str, margin: int = 0) -> Array:
    """Bring a position between the outer centres."""
    return np.clip(through_border(position, size, border, margin), 0, (size - 1) * ONE)
