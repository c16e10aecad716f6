"""method="refined": refine the pixel mesh once or twice with fitted filters, then sample its triangles."""

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from gpumesh._base import memory
from gpumesh._resample.refined import pieces, schedules
from gpumesh._resample.refined.schedules import Schedule
from gpumesh.backends.jobs import Array, Job, Sampler
from gpumesh.backends.protocol import Backend, sample

# The most samples of refined mesh to hold at a time. On a GPU, fewer and larger launches are better.
_BUDGETS = {"numpy": 1 << 24, "cpu": 1 << 24, "cuda": 1 << 28}


@cache
def table(name: str) -> Array:
    """One of the tables that tools/refined/fit.py writes."""
    with np.load(Path(__file__).with_name("tables.npz")) as tables:
        stored = tables[name]
    # Each row of 64 bytes then fills one cache line, and not halves of two.
    room = np.empty(stored.size + 64, np.int8)
    aligned = room[-room.ctypes.data % 64 :][: stored.size].reshape(stored.shape)
    aligned[...] = stored
    return aligned


def resample(jobs: Sequence[Job], sampler: Sampler, backend: Backend) -> None:
    groups: dict[Schedule, list[Job]] = {}
    for job in jobs:
        for schedule, part in schedules.choose(job, sampler):
            groups.setdefault(schedule, []).append(part)
    budget = _BUDGETS[backend.name]
    for schedule, group in groups.items():
        if schedule.is_direct:
            # Only a first of two refinements needs memory, and that is a quarter of the target's.
            for chunk in _chunks(group, budget // 4):
                _refine(chunk, schedule, sampler, backend)
            continue
        most = budget // schedule.refinement**2
        for chunk in _chunks([piece for job in group for piece in pieces.cut(job, sampler, most)], most):
            sample(
                _refine(chunk, schedule, sampler, backend),
                sampler._replace(method="ddt", refinement=schedule.refinement),
                backend,
            )


def _chunks(jobs: Sequence[Job], most: int) -> Iterator[list[Job]]:
    """Runs of images with at most `most` source samples in all, or else single images."""
    chunk: list[Job] = []
    held = 0
    for job in jobs:
        count = len(job.source)
        step = max(1, most // (job.source.size // count))
        for part in [job] if step >= count else (job.part(slice(n, n + step)) for n in range(0, count, step)):
            if chunk and held + part.source.size > most:
                yield chunk
                chunk, held = [], 0
            chunk.append(part)
            held += part.source.size
    yield chunk


def _refine(jobs: Sequence[Job], schedule: Schedule, sampler: Sampler, backend: Backend) -> Sequence[Job]:
    """The same jobs with refined sources. A direct schedule puts the last of those in the target."""
    for level, name in enumerate(schedule.tables, 1):
        is_target = schedule.is_direct and level == len(schedule.tables)
        steps = [Job(job.source, job.target if is_target else _doubled(job.source, backend)) for job in jobs]
        # A second refinement would take the first one's ripples along an edge for peaks, and raise them.
        backend.refine(steps, table(name), sampler, confined=level > 1)
        jobs = [Job(step.target, job.target, job.geometry) for step, job in zip(steps, jobs, strict=True)]
    return jobs


def _doubled(images: Array, backend: Backend) -> Array:
    """Room for a refinement. Channels that lie in planes stay so, which spares mixing and parting them."""
    count, height, width, channels = images.shape
    if backend.name != "cuda":
        memory.check_fits("the refined mesh", 4 * images.nbytes)
    if channels > 1 and images.strides[2] == images.itemsize:
        return backend.empty((count, channels, 2 * height, 2 * width), images.dtype).transpose(0, 2, 3, 1)
    return backend.empty((count, 2 * height, 2 * width, channels), images.dtype)
