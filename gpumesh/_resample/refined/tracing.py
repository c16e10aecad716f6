"""Perspectives, lenses and fields on part of a target and part of a source.

Moving such a map would round its positions another way. So they are worked out here as the warp stage would,
and handed to it as a field, a band at a time.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from gpumesh.backends.jobs import Array, Field, Job, LensGrid, Perspective, Sampler
from gpumesh.backends.numpy.positions import FARTHEST, through_lens, through_perspective

Ends: TypeAlias = list[tuple[int, int]]  # for x and for y: the least and the greatest whole part

_BLOCK = 16  # points along each side of a block, whose bounds are kept together
_ROUNDING = 1.5 * 2**28  # adding it leaves POSITION_BITS fraction bits


class Tracer:
    """One map, on the host. Rows and columns count its points, of which a pixel has supersample squared."""

    def __init__(self, job: Job, sampler: Sampler) -> None:
        self._mapping: Perspective | LensGrid | Field = job.geometry
        self._height, self._width = (side * sampler.supersample for side in job.target.shape[1:3])
        self._shown = job.source.shape[2:0:-1] if sampler.border == "constant" else None

    @np.errstate(all="ignore")
    def positions(self, rows: slice, columns: slice) -> Array:
        """(rows, columns, 2) of (x, y)"""
        mapping = self._mapping
        if isinstance(mapping, Field):
            return mapping.positions[0, rows, columns]
        down, across = (np.arange(each.start, each.stop, each.step, dtype=float) for each in (rows, columns))
        if isinstance(mapping, LensGrid):
            grid = (each * mapping.step + mapping.origin for each in (across, down[:, None]))
            return np.stack(through_lens(mapping, *grid), axis=-1)
        return np.stack(through_perspective(mapping.matrices[0], across, down[:, None]), axis=-1)

    def ends(self, rows: slice, columns: slice) -> Ends:
        points = None
        if isinstance(self._mapping, Perspective):  # short of the horizon, the corners are the extremes
            points = self.positions(
                *(slice(s.start, s.stop, max(s.stop - s.start - 1, 1)) for s in (rows, columns))
            )
        if points is None or np.isnan(points).any():
            points = self._bounds[*(slice(s.start // _BLOCK, -(-s.stop // _BLOCK)) for s in (rows, columns))]
        found = [
            [extreme.reduce(points[..., axis], None) for extreme in (np.fmin, np.fmax)] for axis in (0, 1)
        ]
        return [(int(a), int(b)) for a, b in np.floor(np.nan_to_num(found).clip(-FARTHEST, FARTHEST))]

    @cached_property
    def _bounds(self) -> Array:
        """(rows, columns, 2, 2): each block's least (x, y) and its greatest, or NaN if it shows nothing."""
        starts = np.arange(0, self._width, _BLOCK)
        bounds = np.empty((-(-self._height // _BLOCK), len(starts), 2, 2))
        for top, row in zip(range(0, self._height, _BLOCK), bounds, strict=True):
            band = self.positions(slice(top, min(top + _BLOCK, self._height)), slice(0, self._width))
            for end, extreme in enumerate((np.fmin, np.fmax)):
                row[:, end] = extreme.reduceat(extreme.reduce(band), starts)
            if self._shown:
                row[((row[:, 0] > self._shown) | (row[:, 1] < -1)).any(axis=-1)] = np.nan
        return bounds


class Traced(NamedTuple):
    """The geometry of a target that begins at a point of the tracer's, and a source that begins at (x, y)."""

    tracer: Tracer
    top: int = 0
    left: int = 0
    x: int = 0
    y: int = 0

    def span(self, target: Array, supersample: int) -> tuple[slice, slice]:
        height, width = (side * supersample for side in target.shape[1:3])
        return slice(self.top, self.top + height), slice(self.left, self.left + width)


def as_fields(job: Job, supersample: int, most_points: int) -> Iterator[Job]:
    """The bands of a job whose geometry is Traced."""
    traced, (height, width) = job.geometry, job.target.shape[1:3]
    step = max(1, most_points // (width * supersample**2))
    # NumPy is far slower against a pair than against a row.
    offsets = np.tile([_ROUNDING - traced.x, _ROUNDING - traced.y], (width * supersample, 1))
    for top in range(0, height, step):
        band = job.target[:, top : top + step]
        rows, columns = traced._replace(top=traced.top + top * supersample).span(band, supersample)
        positions = np.add(traced.tracer.positions(rows, columns), offsets, order="C")
        positions -= _ROUNDING
        yield Job(job.source, band, Field(positions[None]))
