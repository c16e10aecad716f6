"""The refine stage on the current device and stream. numpy/refine.py specifies it."""

from collections.abc import Sequence

import numpy as np

from gpumesh.backends import filters
from gpumesh.backends.cuda import samples, tasks
from gpumesh.backends.cuda.arrays import upload
from gpumesh.backends.cuda.launch import Defines, Pointer
from gpumesh.backends.cuda.tasks import Task, launch_tasks, tiled_kernel
from gpumesh.backends.jobs import Array, Job, Sampler

_REFINING = np.dtype([("confined", "i4"), ("noise_floor", "i4")], align=True)


def _variant(sample: str, **defines: int | str) -> Defines:
    return {"SOURCE": sample, "TARGET": sample, **defines}


REFINE = tiled_kernel(
    "refine.cu",
    "refine",
    Pointer(np.int8),
    samples.FORMAT,
    _REFINING,
    variants=[
        _variant("unsigned char", WHOLE=True, CHANNELS=3, INTERLEAVED=True, PERIOD=4, CALM=False),
        _variant("unsigned short", WHOLE=True, CHANNELS=1, INTERLEAVED=False, PERIOD=3, CALM=True),
        _variant("float", WHOLE=False, **tasks.ANY_READER),
    ],
)

# The (height, width) of target that a block takes, by the lattice's period.
_WHOLE_TILES = {4: (28, 64), 3: (21, 96)}  # as in refine_whole.h
_REAL_TILES = {4: (28, 60), 3: (21, 45)}  # 7 × 15 pairs of cells, and refine_real.h has room for 8 × 16


def refine(jobs: Sequence[Job], table: Array, sampler: Sampler, confined: bool = False) -> None:
    """One launch, or two for whole samples in four channels."""
    period = filters.lattice_of(table).period
    arguments = upload(table), samples.sample_format(sampler), (confined, int(sampler.noise_floor))
    types = samples.type_defines(jobs[0])
    if jobs[0].source.dtype.kind != "u" or sampler.opaque:
        work = [Task(job.source, job.target, _REAL_TILES[period], (*_origin(job), period)) for job in jobs]
        defines = {**types, "WHOLE": False, **tasks.reader_defines(work, sampler)}
        launch_tasks(REFINE, work, *arguments, defines=defines)
        return
    channels = jobs[0].source.shape[3]
    colours = 3 if channels in (3, 4) else 0
    for count, firsts in ((3, range(0, colours, 3)), (1, range(colours, channels))):
        work = [
            Task(
                _channels(job.source, first, count),
                _channels(job.target, first, count),
                _WHOLE_TILES[period],
                _origin(job),
            )
            for job in jobs
            for first in firsts
        ]
        if work:
            is_packed = count > 1 and tasks.reader_defines(work, sampler)["INTERLEAVED"]
            shape = {"CHANNELS": count, "INTERLEAVED": is_packed, "PERIOD": period}
            defines = {**types, "WHOLE": True, **shape, "CALM": bool(sampler.noise_floor)}
            launch_tasks(REFINE, work, *arguments, defines=defines)


def _origin(job: Job) -> tuple[int, int]:
    return job.geometry or (0, 0)


def _channels(images: Array, first: int, count: int) -> Array:
    return images if count == images.shape[3] else images[..., first : first + count]
