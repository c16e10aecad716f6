"""Area averages: kernels/cuda/shrink.cu."""

from collections.abc import Sequence

from gpumesh.backends.cuda import tasks
from gpumesh.backends.cuda.launch import Defines
from gpumesh.backends.cuda.samples import FORMAT, sample_format, type_defines
from gpumesh.backends.cuda.tasks import Task, launch_tasks, tiled_kernel
from gpumesh.backends.jobs import Job, Sampler, Windows

SHRINK = tiled_kernel(
    "shrink.cu",
    "shrink",
    FORMAT,
    short_lists=True,
    variants=[
        {"SOURCE": "unsigned char", "TARGET": "unsigned char", "SHORT_WINDOWS": False, **tasks.ANY_READER},
        {"SOURCE": "Half", "TARGET": "float", "SHORT_WINDOWS": True, **tasks.RGBA_READER},
    ],
)

_LANES, _WARPS, _STAGED_COLUMNS, _RUN_LENGTH = 32, 4, 128, 256  # as in shrink.cu
_SOURCE_ROWS = 96  # about so many lie under a tile


def shrink(jobs: Sequence[Job], sampler: Sampler) -> None:
    is_short = tasks.is_large(jobs) and jobs[0].source.shape[3] <= 4
    sizes = [(*job.source.shape[1:3], *job.target.shape[1:3]) for job in jobs]
    for height, width, rows, columns in sizes:
        is_short &= height <= _RUN_LENGTH * rows and width < (_STAGED_COLUMNS - 1) * columns
    work = []
    for (source, target, windows, _), (height, width, rows, columns) in zip(jobs, sizes, strict=True):
        # A window that begins within a pixel touches one more.
        staged = _STAGED_COLUMNS - bool(width % columns or windows.x_offset)
        tile_width = max(1, min(staged * columns // width, _STAGED_COLUMNS if is_short else _LANES))
        tiles_down = -(-height // _SOURCE_ROWS)
        tile_height = -(-rows // (tiles_down * _WARPS)) * _WARPS
        work.append(Task(source, target, (tile_height, tile_width), windows))
    defines: Defines = {
        **type_defines(work[0]),
        "SHORT_WINDOWS": is_short,
        **tasks.reader_defines(work, sampler),
    }
    launch_tasks(SHRINK, work, sample_format(sampler), defines=defines)


def convert(jobs: Sequence[Job]) -> None:
    """Every kernel converts as it loads and stores, so this is an average of windows of one pixel."""
    shrink([job._replace(geometry=Windows(0, 0)) for job in jobs], Sampler())
