"""Area averages: shrink.cu."""

from collections.abc import Sequence

from gpumesh.backends.cuda import tasks
from gpumesh.backends.cuda.launch import Defines, c_type
from gpumesh.backends.cuda.tasks import THREADS, Task, launch_tasks, tiled_kernel
from gpumesh.backends.jobs import Job, Sampler

SHRINK = tiled_kernel(
    "shrink.cu",
    "shrink",
    tasks.ALPHA,
    variants=[
        {"SAMPLE": "unsigned char", "SHORT_WINDOWS": False, **tasks.ANY_READER},
        {"SAMPLE": "float", "SHORT_WINDOWS": True, **tasks.RGBA_READER},
    ],
)

_STAGED_COLUMNS, _MOST_ROWS, _RUN_LENGTH = 512, 16, 256  # as in shrink.cu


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
