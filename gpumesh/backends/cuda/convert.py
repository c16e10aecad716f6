"""Between float32 and the dtypes that no other kernel takes: convert.cu."""

from collections.abc import Sequence

from gpumesh.backends.cuda.launch import c_type
from gpumesh.backends.cuda.tasks import THREADS, Task, launch_tasks, tiled_kernel
from gpumesh.backends.jobs import Job

CONVERT = tiled_kernel(
    "convert.cu",
    "convert",
    variants=[{"SOURCE": "float", "TARGET": "Half"}, {"SOURCE": "double", "TARGET": "float"}],
)
_CONVERT_TILE = (8, THREADS)
_STRUCTS = {"float16": "Half", "bfloat16": "BFloat16"}


def convert(jobs: Sequence[Job]) -> None:
    source, target = (_STRUCTS.get(array.dtype.name) or c_type(array.dtype) for array in jobs[0][:2])
    copies = [Task(job.source, job.target, _CONVERT_TILE) for job in jobs]
    launch_tasks(CONVERT, copies, defines={"SOURCE": source, "TARGET": target})
