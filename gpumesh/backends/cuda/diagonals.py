"""The diagonals of the pixel mesh: kernels/cuda/diagonals.cu."""

from collections.abc import Sequence

import numpy as np

from gpumesh.backends.cuda import tasks
from gpumesh.backends.cuda.arrays import empty
from gpumesh.backends.cuda.launch import Defines, c_type
from gpumesh.backends.cuda.tasks import THREADS, Task, launch_tasks, tiled_kernel
from gpumesh.backends.cuda.vote import vote
from gpumesh.backends.jobs import Array, Sampler, bits_shape

FIND_LEANS = tiled_kernel(
    "diagonals.cu",
    "find_leans",
    tasks.ALPHA,
    np.int32,
    variants=[{"SAMPLE": "float", **tasks.ANY_READER}, {"SAMPLE": "unsigned char", **tasks.RGBA_READER}],
)

_PLANES = {"basic": 1, "vote": 2, "overlap": 4}
_LEAN_TILE = (16, THREADS // 32)


def find_diagonals(batches: Sequence[Array], sampler: Sampler) -> list[Array]:
    """The packed diagonals of each batch, in two launches for them all, or one under `basic`."""
    planes = _PLANES[sampler.rule]
    leans = [Task(images, empty((*bits_shape(images), planes), np.uint32), _LEAN_TILE) for images in batches]
    defines: Defines = {"SAMPLE": c_type(batches[0].dtype), **tasks.reader_defines(leans, sampler)}
    launch_tasks(FIND_LEANS, leans, tasks.alpha(sampler), sampler.bgr, defines=defines)
    if sampler.rule == "basic":
        return [task.target[..., 0] for task in leans]
    return vote(batches, [task.target for task in leans])


def diagonals(images: Array, sampler: Sampler) -> Array:
    return find_diagonals([images], sampler)[0]
