"""Finds the part of each refined mesh that a target needs, and cuts the target so that those parts are small.

A view of one corner of a huge image then costs no more than the corner does. No byte of the result changes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpumesh._resample.refined.schedules import ONE, Matrix, Schedule, matrices
from gpumesh.backends.filters import REACH, Lattice
from gpumesh.backends.jobs import Affine, Grid, Job, Sampler, Size

_MARGIN = 2  # source pixels: the reach of the vote on the mesh's diagonals
_WORTH_CUTTING = 1.5  # two halves may hold this many times as much as the whole


class Window(NamedTuple):
    """The vertices that one refinement makes."""

    origin: tuple[int, int]  # the row and column of the first, counted from its source's corner
    size: Size


class Piece(NamedTuple):
    job: Job  # it has the whole source, and a geometry that addresses the last window
    windows: list[Window]
    held: int  # the vertices of an image in the largest mesh that is not the target


def cut(job: Job, schedule: Schedule, sampler: Sampler, most: int) -> Iterator[Piece]:
    """Pieces that do the job, each holding at most `most` vertices of an image where the map allows."""
    if not schedule.is_direct and (sampler.border == "wrap" or not isinstance(job.geometry, Grid | Affine)):
        yield _reading(job, schedule, *map(range, job.source.shape[1:3]))
        return
    pending = [(job, _cropped(job, schedule, sampler))]
    while pending:
        part, piece = pending.pop()
        if piece.held > most and max(part.target.shape[1:3]) > 1:
            halves = [
                (half, _cropped(half, schedule, sampler))
                for half in _halves(part, schedule, sampler.supersample)
            ]
            if sum(half.held for _, half in halves) <= _WORTH_CUTTING * piece.held:
                pending += reversed(halves)
                continue
        yield piece


def _halves(job: Job, schedule: Schedule, supersample: int) -> tuple[Job, Job]:
    """Across the target's longer side."""
    height, width = job.target.shape[1:3]
    top, left = (height // 2, 0) if height >= width else (0, width // 2)
    first = Job(job.source, job.target[:, : top or None, : left or None], job.geometry)
    rest = job.target[:, top:, left:]
    if schedule.is_direct:
        return first, Job(job.source, rest, (job.geometry[0] + top, job.geometry[1] + left))
    moved = [
        [[a, b, c + (a * left + b * top) * supersample] for a, b, c in matrix]
        for matrix in matrices(job.geometry)
    ]
    return first, Job(job.source, rest, _like(job.geometry, moved))


def _cropped(job: Job, schedule: Schedule, sampler: Sampler) -> Piece:
    if schedule.is_direct:
        (top, left), (height, width) = job.geometry, job.target.shape[1:3]
        return _piece(job, schedule, range(top, top + height), range(left, left + width))
    maps = matrices(job.geometry)
    height, width = job.source.shape[1:3]
    columns = _read_along([x for x, _ in maps], width, job, sampler)
    rows = _read_along([y for _, y in maps], height, job, sampler)
    moved = [[[a, b, c - columns.start * ONE], [d, e, f - rows.start * ONE]] for (a, b, c), (d, e, f) in maps]
    return _reading(Job(job.source, job.target, _like(job.geometry, moved)), schedule, rows, columns)


def _read_along(equations: list[list[int]], size: int, job: Job, sampler: Sampler) -> range:
    """The pixels along one axis of the source whose vertices the target samples."""
    bottom, right = (side * sampler.supersample - 1 for side in job.target.shape[1:3])
    ends = [(a * x + b * y + c) // ONE for a, b, c in equations for x in (0, right) for y in (0, bottom)]
    first, last = min(ends), max(ends) + 1
    if sampler.border == "reflect":
        first, last = min(first, 2 * size - 1 - last), max(last, -1 - first)
    first, last = (min(max(end, 0), size - 1) for end in (first, last))
    return range(max(first - _MARGIN, 0), min(last + _MARGIN + 1, size))


def _reading(job: Job, schedule: Schedule, *pixels: range) -> Piece:
    """The piece that samples the vertices of these rows and columns of the source."""
    factor = 1 << len(schedule.tables)
    return _piece(job, schedule, *(range(factor * each.start, factor * each.stop) for each in pixels))


def _piece(job: Job, schedule: Schedule, *vertices: range) -> Piece:
    """The piece whose last mesh has these rows and columns."""
    lattices = schedule.lattices
    rows, columns = (
        _spans(last, side, lattices) for last, side in zip(vertices, job.source.shape[1:3], strict=True)
    )
    windows = [Window((y.start, x.start), (len(y), len(x))) for y, x in zip(rows, columns, strict=True)]
    held = [height * width for _, (height, width) in windows[: len(windows) - schedule.is_direct]]
    return Piece(job, windows, max(held, default=0))


def _spans(last: range, pixels: int, lattices: list[Lattice]) -> list[range]:
    """Along one axis, each refinement's vertices, counted from the corner of the window before."""
    if len(lattices) == 1:
        return [last]
    first, second = lattices
    start = max(second.cell(last.start) - REACH, 0) & ~1  # even, so that the cells keep their kinds
    stop = min(second.cell(last.stop - 1) + REACH, first.side(pixels))
    return [range(start, stop), range(last.start - second.side(start), last.stop - second.side(start))]


def _like(geometry: Grid | Affine, maps: list[Matrix]) -> Grid | Affine:
    if isinstance(geometry, Affine):
        return Affine(np.array(maps, np.int64))
    (x_step, _, x_origin), (_, y_step, y_origin) = maps[0]
    return Grid(x_origin, x_step, y_origin, y_step)
