"""How often to refine, and with which tables. A resize and a warp by the same map get the same schedule."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple, TypeAlias

from gpumesh._geometry import sizes
from gpumesh.backends.jobs import COEFFICIENT_BITS, Affine, Grid, Job, Perspective, Sampler

Matrix: TypeAlias = list[list[int]]  # 2×3, with COEFFICIENT_BITS fraction bits

ONE = 1 << COEFFICIENT_BITS
_GENTLE_UP_TO = 1.1  # the magnification up to which a picture should keep its sharpness, and gain none
_TWICE_BEYOND = 2.2  # and that from which a second refinement is worth its time


class Schedule(NamedTuple):
    tables: tuple[str, ...]  # one for each refinement
    is_direct: bool = False  # the refined mesh is the target

    @property
    def refinement(self) -> int:
        return 1 << len(self.tables)


_GENTLE = Schedule(("gentle",))
_ON_VERTICES = Schedule(("first",))
_BETWEEN_VERTICES = Schedule(("sampled",))  # these filters make up in advance for the blur of sampling
_TWICE = Schedule(("first", "second"))


def matrices(geometry: Grid | Affine) -> list[Matrix]:
    if isinstance(geometry, Grid):
        return [[[geometry.x_step, 0, geometry.x_origin], [0, geometry.y_step, geometry.y_origin]]]
    listed: list[Matrix] = geometry.coefficients.tolist()
    return listed


def choose(job: Job, sampler: Sampler) -> Iterator[tuple[Schedule, Job]]:
    """The runs of a job's images that share a schedule."""
    if isinstance(job.geometry, Grid | Affine):
        schedules = [_for_affine(matrix, sampler.supersample) for matrix in matrices(job.geometry)]
    elif isinstance(job.geometry, Perspective):
        schedules = [
            _for_perspective(matrix, job, sampler.supersample) for matrix in job.geometry.matrices.tolist()
        ]
    else:
        # A field may be on the device, where reading it would mean waiting: go by the sizes.
        shapes = job.source.shape[1:3], job.target.shape[1:3]
        schedules = [_for_affine(matrices(sizes.centred_grid(*shapes))[0], 1)]
    if len(schedules) == 1:
        yield Schedule(schedules[0].tables, _is_target(job, schedules[0])), job
        return
    start = 0
    for schedule, run in groupby(schedules):
        stop = start + len(list(run))
        yield schedule, job.part(slice(start, stop))
        start = stop


def _enlarges(steps: Sequence[float], factor: float) -> bool:
    """Whether either axis grows by more than `factor`, given the linear part of an inverse map."""
    a, b, d, e = steps
    return min(a * a + d * d, b * b + e * e) * factor * factor < 1 - 1e-9


def _for_perspective(matrix: list[list[float]], job: Job, supersample: int) -> Schedule:
    """By the magnification at the target's centre."""
    (a, b, c), (d, e, f), (g, h, i) = matrix
    row, column = ((side * supersample - 1) / 2 for side in job.target.shape[1:3])
    depth = g * column + h * row + i
    if depth <= 0:
        return _GENTLE
    x, y = (a * column + b * row + c) / depth, (d * column + e * row + f) / depth
    steps = [step * supersample / depth for step in (a - g * x, b - h * x, d - g * y, e - h * y)]
    return _BETWEEN_VERTICES if _enlarges(steps, _GENTLE_UP_TO) else _GENTLE


def _for_affine(matrix: Matrix, supersample: int) -> Schedule:
    (a, b, c), (d, e, f) = matrix
    steps = [step * supersample / ONE for step in (a, b, d, e)]
    if _enlarges(steps, _TWICE_BEYOND):
        return _TWICE
    if not _enlarges(steps, _GENTLE_UP_TO):
        return _GENTLE
    # Vertices lie at odd quarters of a pixel.
    off_vertices = any(term % (ONE // 2) for term in (a, b, d, e, c + ONE // 4, f + ONE // 4))
    return _BETWEEN_VERTICES if off_vertices else _ON_VERTICES


def _is_target(job: Job, schedule: Schedule) -> bool:
    height, width = size = job.source.shape[1:3]
    fine = (height * schedule.refinement, width * schedule.refinement)
    return (
        isinstance(job.geometry, Grid)
        and job.target.shape[1:3] == fine
        and job.geometry == sizes.centred_grid(size, fine)
    )
