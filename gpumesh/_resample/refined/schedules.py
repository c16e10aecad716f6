"""How often to refine, and with which tables. A resize and a warp by the same map get the same schedule."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from gpumesh._geometry import sizes
from gpumesh.backends import filters
from gpumesh.backends.jobs import COEFFICIENT_BITS, Affine, Array, Grid, Job, Perspective, Sampler

Matrix: TypeAlias = list[list[int]]  # 2×3, with COEFFICIENT_BITS fraction bits

ONE = 1 << COEFFICIENT_BITS
_GENTLE_UP_TO = 1.1  # the magnification up to which a picture should keep its sharpness, and gain none
_TWICE_BEYOND = 2.2  # and that from which a second refinement is worth its time
_ON_A_VERTEX = 1e-4  # of the distance between two: more than the rounding of any matrix


@cache
def table(name: str) -> Array:
    """One of the tables that tools/refined/fit.py writes, folded."""
    with np.load(Path(__file__).with_name("tables.npz")) as tables:
        stored = filters.fold(tables[name])
    # Each row of 64 bytes then fills one cache line, and not halves of two.
    room = np.empty(stored.size + 64, np.int8)
    aligned = room[-room.ctypes.data % 64 :][: stored.size].reshape(stored.shape)
    aligned[...] = stored
    return aligned


class Schedule(NamedTuple):
    tables: tuple[str, ...]  # one for each refinement
    is_direct: bool = False  # the target is a window of the refined mesh, which is otherwise sampled

    @property
    def lattices(self) -> list[filters.Lattice]:
        return [filters.lattice_of(table(name)) for name in self.tables]


# By the factor.
_DIRECT = {
    2: Schedule(("first",), True),
    3: Schedule(("first", "triple"), True),
    4: Schedule(("first", "second"), True),
}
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
    """The runs of a job's images that share a schedule. A direct one's geometry is its window's origin."""
    choices: list[tuple[Schedule, tuple[int, int] | None]]
    if isinstance(job.geometry, Grid | Affine):
        choices = [
            _as_window(matrix, job, sampler) or (_for_affine(matrix, sampler.supersample), None)
            for matrix in matrices(job.geometry)
        ]
    elif isinstance(job.geometry, Perspective):
        choices = [
            (_for_perspective(matrix, job, sampler.supersample), None)
            for matrix in job.geometry.matrices.tolist()
        ]
    else:
        # A field may be on the device, where reading it would mean waiting: go by the sizes.
        shapes = job.source.shape[1:3], job.target.shape[1:3]
        choices = [(_for_affine(matrices(sizes.centred_grid(*shapes))[0], 1), None)]
    start = 0
    for (schedule, origin), run in groupby(choices):
        stop = start + len(list(run))
        part = job if len(choices) == 1 else job.part(slice(start, stop))
        yield schedule, part._replace(geometry=origin) if origin else part
        start = stop


def _as_window(matrix: Matrix, job: Job, sampler: Sampler) -> tuple[Schedule, tuple[int, int]] | None:
    """If the target's pixels are neighbouring vertices of a mesh: its schedule, and the first one's place."""
    (a, b, c), (d, e, f) = matrix
    factor = round(ONE / a) if a > 0 else 0
    if b or d or factor not in _DIRECT or sampler.supersample > 1 or sampler.border == "wrap":
        return None
    origin = []
    for step, start, count, pixels in zip(
        (e, a), (f, c), job.target.shape[1:3], job.source.shape[1:3], strict=True
    ):
        first, last = (((start + step * index) / ONE + 0.5) * factor - 0.5 for index in (0, count - 1))
        origin.append(round(first))
        if max(abs(first - origin[-1]), abs(last - origin[-1] - (count - 1))) > _ON_A_VERTEX:
            return None
        if origin[-1] < 0 or origin[-1] + count > pixels * factor:
            return None
    return _DIRECT[factor], (origin[0], origin[1])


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
