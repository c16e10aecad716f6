"""The stages of the pixel mesh on the current device and stream. numpy/pixels.py specifies them."""

from collections.abc import Sequence

import cupy
import numpy as np

from gpumesh.backends.cuda import diagonals as mesh
from gpumesh.backends.cuda import host, tasks
from gpumesh.backends.cuda import resize as fused
from gpumesh.backends.cuda import warp as sampling
from gpumesh.backends.cuda.diagonals import unpack
from gpumesh.backends.cuda.launch import Defines, c_type
from gpumesh.backends.cuda.tasks import THREADS, Task, launch_tasks, tiled_kernel
from gpumesh.backends.jobs import Array, Field, Job, Sampler, Work, is_host

__all__ = ["convert", "diagonals", "empty", "resize", "run", "shrink", "unpack", "warp"]

CONVERT = tiled_kernel(
    "convert.cu",
    "convert",
    variants=[{"SOURCE": "float", "TARGET": "Half"}, {"SOURCE": "double", "TARGET": "float"}],
)
SHRINK = tiled_kernel(
    "shrink.cu",
    "shrink",
    tasks.ALPHA,
    variants=[
        {"SAMPLE": "unsigned char", "SHORT_WINDOWS": False, **tasks.ANY_READER},
        {"SAMPLE": "float", "SHORT_WINDOWS": True, **tasks.RGBA_READER},
    ],
)

_CONVERT_TILE = (8, THREADS)
_STAGED_COLUMNS, _MOST_ROWS, _RUN_LENGTH = 512, 16, 256  # as in shrink.cu


def run(jobs: Sequence[Job], work: Work) -> None:
    if is_host(jobs[0].source):
        return host.run_on_device(jobs, work)
    for job in jobs:
        field = job.geometry.positions if isinstance(job.geometry, Field) else job.source
        if not is_host(field) and field.device != job.source.device:
            devices = f"{job.source.device.id}, got {field.device.id}"
            raise ValueError(f"inverse_map must be on the image's device, {devices}")
    work(jobs)


def empty(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    return cupy.empty(shape, dtype)


def convert(jobs: Sequence[Job]) -> None:
    source, target = ("Half" if array.dtype == np.float16 else c_type(array.dtype) for array in jobs[0][:2])
    copies = [Task(job.source, job.target, _CONVERT_TILE) for job in jobs]
    launch_tasks(CONVERT, copies, defines={"SOURCE": source, "TARGET": target})


def diagonals(images: Array, sampler: Sampler) -> Array:
    return mesh.find_diagonals([images], sampler)[0]


def shrink(jobs: Sequence[Job], sampler: Sampler) -> None:
    shrinks = [Task(job.source, job.target, _shrink_tile(job), job.geometry) for job in jobs]
    is_short = tasks.is_large(shrinks) and all(
        job.source.shape[axis] <= _RUN_LENGTH * job.target.shape[axis] for job in jobs for axis in (1, 2)
    )
    defines: Defines = {
        "SAMPLE": c_type(jobs[0].source.dtype),
        "SHORT_WINDOWS": is_short,
        **tasks.reader_defines(shrinks, sampler),
    }
    launch_tasks(SHRINK, shrinks, tasks.alpha(sampler), defines=defines)


def _shrink_tile(job: Job) -> tuple[int, int]:
    """Its source has columns that fit in shared memory together, and about _MOST_ROWS rows."""
    (height, width), (rows, columns) = job.source.shape[1:3], job.target.shape[1:3]
    tile_width = min(THREADS, _STAGED_COLUMNS * columns // width - bool(width % columns))
    return max(1, _MOST_ROWS * rows // height), max(1, tile_width)


def resize(jobs: Sequence[Job], sampler: Sampler) -> None:
    enlargements: list[Job] = []
    others: list[Job] = []
    for job in jobs:
        (enlargements if fused.takes(job, sampler) else others).append(job)
    fused.resize(enlargements, sampler)
    if others:
        sampling.sample(others, sampler._replace(border="edge", supersample=1, fill=None))


def warp(jobs: Sequence[Job], sampler: Sampler) -> None:
    sampling.sample(jobs, sampler)
