"""Between float32 and the dtypes that no other kernel takes: convert.cu."""

from collections.abc import Sequence

from gpumesh.backends.cuda.samples import type_defines
from gpumesh.backends.cuda.tasks import THREADS, Task, launch_tasks, tiled_kernel
from gpumesh.backends.jobs import Job

CONVERT = tiled_kernel(
    "convert.cu",
    "convert",
    variants=[{"SOURCE": "float", "TARGET": "Half"}, {"SOURCE": "double", "TARGET": "float"}],
)
_CONVERT_TILE = (8, THREADS)


def convert(jobs: Sequence[Job]) -> None:
    copies = [Task(job.source, job.target, _CONVERT_TILE) for job in jobs]
    launch_tasks(CONVERT, copies, defines=type_defines(jobs[0]))
