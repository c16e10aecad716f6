"""The cuda backend, as a `Backend`, on the current device and stream."""

from collections.abc import Sequence

import numpy as np

from gpumesh.backends.cuda import host
from gpumesh.backends.cuda.arrays import empty
from gpumesh.backends.cuda.diagonals import diagonals, unpack
from gpumesh.backends.cuda.filter import filter
from gpumesh.backends.cuda.mesh_scene import prepare
from gpumesh.backends.cuda.mesh_subdivide import subdivide
from gpumesh.backends.cuda.mix import mix, weigh
from gpumesh.backends.cuda.refine import refine
from gpumesh.backends.cuda.resize import resize
from gpumesh.backends.cuda.shrink import convert, shrink
from gpumesh.backends.cuda.warp import warp
from gpumesh.backends.jobs import Field, Job, Sampler, Work, is_host

__all__ = [
    "convert",
    "diagonals",
    "empty",
    "filter",
    "mix",
    "name",
    "prepare",
    "refine",
    "resize",
    "run",
    "shrink",
    "subdivide",
    "takes",
    "unpack",
    "warp",
    "weigh",
    "wraps",
]

name = "cuda"
wraps = False


def run(jobs: Sequence[Job], work: Work) -> None:
    if is_host(jobs[0].source):
        return host.run_on_device(jobs, work)
    for job in jobs:
        field = job.geometry.positions if isinstance(job.geometry, Field) else None
        if field is not None and not is_host(field) and field.device != job.source.device:
            devices = f"{job.source.device.id}, got {field.device.id}"
            raise ValueError(f"inverse_map must be on the image's device, {devices}")
    work(jobs)


def takes(dtype: np.dtype, sampler: Sampler, stage: str) -> bool:
    """Whether the stage needs no float32 copies of this dtype."""
    return dtype.char in "BHf" or sampler.method != "erd"
