"""The refine stage. backends/numpy/refine.py says what it does."""

from collections.abc import Sequence

from gpumesh.backends.cpu import native
from gpumesh.backends.jobs import Array, Job, Sampler


def refine(jobs: Sequence[Job], table: Array, sampler: Sampler, confined: bool = False) -> None:
    for job in jobs:
        native.refine(job.source, job.target, *(job.geometry or (0, 0)), table, sampler, confined)
