"""Cuts a job down to the source that it reads, and into pieces whose refined meshes are small.

A view of one corner of a huge image then costs no more than the corner does. No byte of the result changes.
"""

from collections.abc import Iterator

import numpy as np

from gpumesh._resample.refined.schedules import ONE, Matrix, matrices
from gpumesh.backends.jobs import Affine, Grid, Job, Sampler

_MARGIN = 8  # source pixels: the reach of two refinements, and of the vote on the diagonals
_WORTH_CUTTING = 1.5  # two halves may read this many times as much as the whole


def cut(job: Job, sampler: Sampler, most: int) -> Iterator[Job]:
    """Jobs that do the same, each reading at most `most` samples of an image where the map allows."""
    if not isinstance(job.geometry, Grid | Affine):
        yield job
        return
    pending = [_cropped(job, sampler)]
    while pending:
        piece = pending.pop()
        if piece.source.size > most * len(piece.source) and max(piece.target.shape[1:3]) > 1:
            halves = [_cropped(half, sampler) for half in _halves(piece, sampler.supersample)]
            if sum(half.source.size for half in halves) <= _WORTH_CUTTING * piece.source.size:
                pending += reversed(halves)
                continue
        yield piece


def _halves(job: Job, supersample: int) -> tuple[Job, Job]:
    """Across the target's longer side."""
    height, width = job.target.shape[1:3]
    top, left = (height // 2, 0) if height >= width else (0, width // 2)
    moved = [
        [[a, b, c + (a * left + b * top) * supersample] for a, b, c in matrix]
        for matrix in matrices(job.geometry)
    ]
    first = Job(job.source, job.target[:, : top or None, : left or None], job.geometry)
    return first, Job(job.source, job.target[:, top:, left:], _like(job.geometry, moved))


def _cropped(job: Job, sampler: Sampler) -> Job:
    maps = matrices(job.geometry)
    height, width = job.source.shape[1:3]
    columns = _read_along([x for x, _ in maps], width, job, sampler)
    rows = _read_along([y for _, y in maps], height, job, sampler)
    moved = [[[a, b, c - columns.start * ONE], [d, e, f - rows.start * ONE]] for (a, b, c), (d, e, f) in maps]
    return Job(job.source[:, rows, columns], job.target, _like(job.geometry, moved))


def _read_along(equations: list[list[int]], size: int, job: Job, sampler: Sampler) -> slice:
    """The part of one axis of the source that the target depends on."""
    bottom, right = (side * sampler.supersample - 1 for side in job.target.shape[1:3])
    ends = [(a * x + b * y + c) // ONE for a, b, c in equations for x in (0, right) for y in (0, bottom)]
    first, last = min(ends), max(ends) + 1
    if sampler.border == "reflect":
        first, last = min(first, 2 * size - 1 - last), max(last, -1 - first)
    first, last = (min(max(end, 0), size - 1) for end in (first, last))
    return slice(max(first - _MARGIN, 0), last + _MARGIN + 1)


def _like(geometry: Grid | Affine, maps: list[Matrix]) -> Grid | Affine:
    if isinstance(geometry, Affine):
        return Affine(np.array(maps, np.int64))
    (x_step, _, x_origin), (_, y_step, y_origin) = maps[0]
    return Grid(x_origin, x_step, y_origin, y_step)
