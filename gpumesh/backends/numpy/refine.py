"""The refine stage: new vertices in each cell of the pixel mesh. This module is its specification.

Together the vertices are the image at 2 or 1.5 times the size: see `filters.Lattice`. The edge pixels repeat
outwards. All is float32, which holds every step exactly for uint8 and uint16 without alpha.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpumesh.backends import filters
from gpumesh.backends.filters import REACH
from gpumesh.backends.jobs import Array, Job, Sampler
from gpumesh.backends.numpy import cells
from gpumesh.backends.numpy.rules import luminance
from gpumesh.backends.numpy.values import F32, load, store

_BAND_CELLS = 1 << 14  # bounds the temporaries


@np.errstate(all="ignore")
def refine(jobs: Sequence[Job], table: Array, sampler: Sampler, confined: bool = False) -> None:
    """Fill each job's target with vertices, by a table as `filters.fold` gives it.

    A job's geometry is the (row, column) of its first vertex, or None for (0, 0). A `confined` vertex stays
    within the range of the 4×4 pixels about its cell.
    """
    lattice = filters.lattice_of(table)
    for job in jobs:
        top, left = job.geometry or (0, 0)
        for source, target in zip(job.source, job.target, strict=True):
            height, width, _ = target.shape
            columns = _Axis(lattice, left, left + width)
            step = max(2, 4 * _BAND_CELLS // width)
            for y in range(0, height, step):
                rows = _Axis(lattice, top + y, top + min(y + step, height))
                pixels = source[np.ix_(rows.pixels(source.shape[0]), columns.pixels(source.shape[1]))]
                vertices = _Band(rows, columns, table, sampler, confined, source.dtype).refine(pixels)
                chosen = vertices[2 * rows.far[:, None] + columns.far, rows.owner[:, None], columns.owner]
                target[y : y + step] = _masked(store(chosen, target.dtype), sampler.sample_mask)


def _masked(samples: Array, mask: int) -> Array:
    return (np.minimum(samples, mask) + (mask & -mask) // 2) & mask if mask else samples


class _Axis:
    """The cells that hold the vertices from `start` to `stop`."""

    def __init__(self, lattice: filters.Lattice, start: int, stop: int) -> None:
        vertices = np.arange(start, stop)
        owners = lattice.cell(vertices)
        self.cells = np.arange(owners[0], owners[-1] + 1)
        self.insets = np.take(lattice.insets, self.cells % 2).astype(F32)
        self.owner, self.far = owners - owners[0], vertices - lattice.vertex(owners, 0)

    def pixels(self, size: int) -> Array:
        return np.arange(self.cells[0] - REACH, self.cells[-1] + REACH).clip(0, size - 1)


def inset(plane: Array, side: int) -> Array:
    """Cut a plane that is padded by REACH, to leave each cell its side × side pixels."""
    cut = REACH - side // 2
    return plane[cut:-cut, cut:-cut]


def table_rows(light: Array) -> list[Array]:
    """Each cell's row in each part of a table, from a padded plane."""
    slope, bend, edge = cells.classes(inset(light, 4))
    return [
        part.rows.start + found for part, found in zip(filters.PARTS, (slope, bend, edge, edge), strict=True)
    ]


def guide(values: Array, dtype: np.dtype, sampler: Sampler) -> Array:
    """The plane whose classes pick the filters of `values`: their luminance, in whole levels if unsigned."""
    if sampler.opaque and values.shape[-1] not in (2, 4):
        values = values[..., [0, -1]]
    light = luminance(values, sampler)
    return np.floor(light + F32(0.5)) if dtype.kind == "u" else np.where(np.isfinite(light), light, F32(0))


class _Estimates(NamedTuple):
    """One channel's (4, rows, columns) vertices before any limit."""

    filtered: Array
    bilinear: Array


class _Band(NamedTuple):
    rows: _Axis
    columns: _Axis
    table: Array
    sampler: Sampler
    confined: bool
    dtype: np.dtype

    def refine(self, samples: Array) -> Array:
        """(4 vertices, rows, columns, C). Colours share their filters, and with alpha all channels do."""
        values, channels = load(samples, self.sampler.opaque), samples.shape[-1]
        if self.sampler.opaque:
            return np.stack(self._with_alpha(values, samples.astype(F32)), axis=-1)
        planes = []
        for group in np.split(values, range(3 if channels in (3, 4) else 1, channels), axis=-1):
            weights = self._weights(group)
            for plane in np.moveaxis(group, -1, 0):
                planes.append(self._settle(self._estimate(plane, weights), *self._bounds(plane)))
        return np.stack(planes, axis=-1)

    def _with_alpha(self, weighted: Array, straight: Array) -> list[Array]:
        """Colour is weighted by alpha in the filters, and limited as itself."""
        weights, alpha, opaque = self._weights(weighted), straight[..., -1], F32(self.sampler.opaque)
        found, alphas = self._estimate(alpha, weights), _corners(alpha)
        lower, upper, spread = self._bounds(alpha)
        lower = np.maximum(lower, np.minimum(alphas.min(axis=0), 0))  # it overshoots neither clear nor opaque
        upper = np.minimum(upper, np.maximum(alphas.max(axis=0), opaque))
        opacity = self._settle(found, lower, upper, spread)

        covered = _Estimates(*(each * (1 / opaque) for each in found))
        # Where the filters leave less coverage than bilinear does, it makes up the lack: a quotient by next
        # to nothing could be any colour.
        lack = np.maximum(covered.bilinear - covered.filtered, 0)
        is_solid = cells.window_extremes(inset(alpha, 4))[0] > 0
        colours = []
        for channel in range(straight.shape[-1] - 1):
            found, colour = self._estimate(weighted[..., channel], weights), straight[..., channel]
            bilinear = np.where(covered.bilinear > 0, found.bilinear / covered.bilinear, 0)
            found = _Estimates((found.filtered + lack * bilinear) / (covered.filtered + lack), bilinear)
            # A clear pixel has no colour to set a limit. Near one, the visible corners are the limits.
            least = _corners(colour).min(axis=0, where=alphas > 0, initial=np.inf)
            most = _corners(colour).max(axis=0, where=alphas > 0, initial=-np.inf)
            bounds = np.where(is_solid, self._bounds(colour), (least, most, most - least))
            colours.append(np.where((opacity > 0) & (covered.bilinear > 0), self._settle(found, *bounds), 0))
        return [*colours, opacity]

    def _weights(self, values: Array) -> Array:
        """(32 taps, 4, rows, columns)"""
        first = filters.lattice_of(self.table).first_row(self.rows.cells[:, None], self.columns.cells)
        light = guide(values, self.dtype, self.sampler)
        slope, bend, near, far = (self.table[first + rows] for rows in table_rows(light))
        weights = np.concatenate([slope + bend + near, far], axis=-1).transpose(3, 2, 0, 1)
        return np.ascontiguousarray(weights, F32)

    def _estimate(self, plane: Array, weights: Array) -> _Estimates:
        detail = np.zeros(weights.shape[1:], F32)
        _, rows, columns = detail.shape
        for weight, (y, x) in zip(weights, filters.SQUARE + filters.FAR, strict=True):
            detail += weight * plane[y : y + rows, x : x + columns]
        cell = _corners(plane), self.rows.insets[:, None], self.columns.insets
        return _Estimates(cells.anchors(*cell) + detail / filters.WEIGHT_ONE, cells.bilinear(*cell))

    def _bounds(self, plane: Array) -> tuple[Array, Array, Array]:
        """Each cell's limits, and the range of the 4×4 pixels about it."""
        darkest, brightest = cells.window_extremes(inset(plane, 4))
        return *cells.limits(inset(plane, 4), self.confined), brightest - darkest

    def _settle(self, found: _Estimates, lower: Array, upper: Array, spread: Array) -> Array:
        vertices = np.clip(found.filtered, lower, upper)
        if floor := self.sampler.noise_floor:
            # Bilinear where the range is within the floor, and filtered from five times that on.
            share = np.floor(np.clip((spread - floor) * (4 / floor), 0, 16)) / 16
            bilinear = self._as_stored(found.bilinear)
            vertices = bilinear + share * (self._as_stored(vertices) - bilinear)
        # Bilinear stands in near a NaN or an infinity, which thus stays within the cells that touch it.
        return np.where(np.isfinite(found.filtered), vertices, found.bilinear)

    def _as_stored(self, values: Array) -> Array:
        return store(values, self.dtype).astype(F32) if self.dtype.kind == "u" else values


def _corners(plane: Array) -> Array:
    return np.stack(cells.corners(inset(plane, 2)))
