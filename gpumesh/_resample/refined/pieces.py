"""Finds the part of each refined mesh that a target needs, and cuts the target so that those parts are small.

A view of one corner of a huge image then costs no more than the corner does. No byte of the result changes.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpumesh._geometry import sizes
from gpumesh._resample.refined.schedules import ONE, Schedule, matrices
from gpumesh._resample.refined.tracing import Ends, Traced, Tracer
from gpumesh.backends.filters import REACH, Lattice
from gpumesh.backends.jobs import Affine, Grid, Job, LensGrid, Sampler, Size, is_host
from gpumesh.backends.numpy.positions import FARTHEST

_MARGIN = 2  # source pixels: the reach of the vote on the mesh's diagonals
_WORTH_CUTTING = 1.5  # two halves may hold this many times as much as the whole
_HELD_WHOLE = 16  # times a piece's size: up to this, a mesh is not cut in ways that may double the time


class Window(NamedTuple):
    """The vertices that one refinement makes."""

    origin: tuple[int, int]  # the row and column of the first, counted from its source's corner
    size: Size


class Piece(NamedTuple):
    job: Job  # it has the whole source, and a geometry that addresses the last window
    windows: list[Window]
    held: int  # the vertices of an image in the largest mesh that is not the target
    # Under "wrap", the first refinement reads these rows and columns of the source, `with_margins`.
    repeated: tuple[range, range] | None = None


def cut(job: Job, schedule: Schedule, sampler: Sampler, most: int) -> Iterator[Piece]:
    """Pieces that do the job, each holding at most `most` vertices of an image where the map allows."""
    if schedule.is_direct or isinstance(job.geometry, Grid | Affine):
        yield from _cut(job, schedule, sampler, most)
        return
    whole = _reading(job, schedule, sampler, *map(range, job.source.shape[1:3]))
    if whole.held <= _HELD_WHOLE * most or not is_host(job.source):
        yield whole
        return
    maps = 1 if isinstance(job.geometry, LensGrid) else len(job.geometry[0])
    for part in [job.part(slice(index, index + 1)) for index in range(maps)] if maps > 1 else [job]:
        pieces = list(_cut(part._replace(geometry=Traced(Tracer(part, sampler))), schedule, sampler, most))
        yield from (
            pieces if 2 * max(piece.held for piece in pieces) < whole.held else [whole._replace(job=part)]
        )


def _cut(job: Job, schedule: Schedule, sampler: Sampler, most: int) -> Iterator[Piece]:
    def halved(parts: list[tuple[Job, Piece]]) -> list[tuple[Job, Piece]]:
        halves = [half for part, _ in parts for half in _halves(part, schedule, sampler.supersample)]
        return [(half, _cropped(half, schedule, sampler)) for half in halves]

    pending = [(job, _cropped(job, schedule, sampler))]
    while pending:
        part, piece = pending.pop()
        if piece.held > most and max(part.target.shape[1:3]) > 1:
            parts, allowed = halved([(part, piece)]), _WORTH_CUTTING * piece.held
            # The halves of a turned view may each still span the source, where its quarters do not.
            may_quarter = piece.held > _HELD_WHOLE * most and min(part.target.shape[1:3]) > 1
            if may_quarter and sum(each.held for _, each in parts) > allowed:
                parts, allowed = halved(parts), _WORTH_CUTTING * allowed
            if sum(each.held for _, each in parts) <= allowed:
                pending += reversed(parts)
                continue
        yield piece


def _halves(job: Job, schedule: Schedule, supersample: int) -> tuple[Job, Job]:
    """Across the target's longer side."""
    height, width = job.target.shape[1:3]
    top, left = (height // 2, 0) if height >= width else (0, width // 2)
    first = Job(job.source, job.target[:, : top or None, : left or None], job.geometry)
    if schedule.is_direct:
        geometry: Any = job.geometry[0] + top, job.geometry[1] + left
    else:
        geometry = _moved(job.geometry, top=top * supersample, left=left * supersample)
    return first, Job(job.source, job.target[:, top:, left:], geometry)


def _cropped(job: Job, schedule: Schedule, sampler: Sampler) -> Piece:
    if schedule.is_direct:
        (top, left), (height, width) = job.geometry, job.target.shape[1:3]
        return _piece(
            job, schedule, job.source.shape[1:3], range(top, top + height), range(left, left + width)
        )
    across, down = _ends(job, sampler.supersample)
    rows = _read_along(*down, job.source.shape[1], sampler.border)
    columns = _read_along(*across, job.source.shape[2], sampler.border)
    moved = Job(job.source, job.target, _moved(job.geometry, x=columns.start, y=rows.start))
    return _reading(moved, schedule, sampler, rows, columns)


def _ends(job: Job, supersample: int) -> Ends:
    if isinstance(job.geometry, Traced):
        return job.geometry.tracer.ends(*job.geometry.span(job.target, supersample))
    bottom, right = (side * supersample - 1 for side in job.target.shape[1:3])
    corners = [
        [(a * x + b * y + c) // ONE for a, b, c in equations for x in (0, right) for y in (0, bottom)]
        for equations in zip(*matrices(job.geometry), strict=True)
    ]
    return [(min(each), max(each)) for each in corners]


def _read_along(least: int, greatest: int, size: int, border: str) -> range:
    """The pixels along one axis of the source whose vertices the target samples."""
    first, last = least, greatest + 1
    if border == "wrap":
        is_whole = last - first + 2 * _MARGIN >= size or max(-first, last) >= FARTHEST
        return range(size) if is_whole else range(first - _MARGIN, last + _MARGIN + 1)
    if border == "reflect":
        first, last = min(first, 2 * size - 1 - last), max(last, -1 - first)
    first, last = (min(max(end, 0), size - 1) for end in (first, last))
    return range(max(first - _MARGIN, 0), min(last + _MARGIN + 1, size))


def _reading(job: Job, schedule: Schedule, sampler: Sampler, rows: range, columns: range) -> Piece:
    """The piece that samples the vertices of these rows and columns of the source."""
    factor = 1 << len(schedule.tables)
    if sampler.border == "wrap":
        size = len(rows) + 2 * sizes.REACH, len(columns) + 2 * sizes.REACH
        piece = _piece(job, schedule, size, *(range(factor * side) for side in size))
        return piece._replace(repeated=(rows, columns))
    vertices = (range(factor * each.start, factor * each.stop) for each in (rows, columns))
    return _piece(job, schedule, job.source.shape[1:3], *vertices)


def _piece(job: Job, schedule: Schedule, source: Size, *vertices: range) -> Piece:
    """The piece whose last mesh has these rows and columns."""
    lattices = schedule.lattices
    rows, columns = (_spans(last, side, lattices) for last, side in zip(vertices, source, strict=True))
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


def _moved(
    geometry: Grid | Affine | Traced, top: int = 0, left: int = 0, x: int = 0, y: int = 0
) -> Grid | Affine | Traced:
    """The same map for a target that begins at point (top, left), and a source that begins at (x, y)."""
    if isinstance(geometry, Traced):
        return Traced(
            geometry.tracer, geometry.top + top, geometry.left + left, geometry.x + x, geometry.y + y
        )
    maps = [
        [
            [a, b, c + a * left + b * top - start * ONE]
            for (a, b, c), start in zip(matrix, (x, y), strict=True)
        ]
        for matrix in matrices(geometry)
    ]
    if isinstance(geometry, Affine):
        return Affine(np.array(maps, np.int64))
    (x_step, _, x_origin), (_, y_step, y_origin) = maps[0]
    return Grid(x_origin, x_step, y_origin, y_step)
