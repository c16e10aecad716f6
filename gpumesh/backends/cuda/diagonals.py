"""The diagonals of the pixel mesh: kernels/cuda/diagonals.cu and vote.cu."""

from collections.abc import Sequence
from math import prod

import cupy
import numpy as np

from gpumesh.backends.cuda import tasks
from gpumesh.backends.cuda.launch import Defines, Kernel, Pointer, blocks, c_type, launch
from gpumesh.backends.cuda.tasks import THREADS, Task, launch_tasks, tiled_kernel
from gpumesh.backends.jobs import Array, Sampler, bits_shape

FIND_LEANS = tiled_kernel(
    "diagonals.cu",
    "find_leans",
    tasks.ALPHA,
    np.int32,
    variants=[{"SAMPLE": "float", **tasks.ANY_READER}, {"SAMPLE": "unsigned char", **tasks.RGBA_READER}],
)
VOTE = tiled_kernel("vote.cu", "vote")
UNPACK = Kernel(
    "vote.cu", "unpack", (Pointer(np.uint32), Pointer(np.bool_), np.int64, np.int32), VOTE.variants
)

_PLANES = {"basic": 1, "vote": 2, "overlap": 4}
_LEAN_TILE = (16, THREADS // 32)
_VOTE_TILE = (THREADS // 8, 8)


def find_diagonals(batches: Sequence[Array], sampler: Sampler) -> list[Array]:
    """The packed diagonals of each batch, in two launches for them all, or one under `basic`."""
    planes = _PLANES[sampler.rule]
    leans = [
        Task(images, cupy.empty((*bits_shape(images), planes), np.uint32), _LEAN_TILE) for images in batches
    ]
    defines: Defines = {"SAMPLE": c_type(batches[0].dtype), **tasks.reader_defines(leans, sampler)}
    launch_tasks(FIND_LEANS, leans, tasks.alpha(sampler), sampler.bgr, defines=defines)
    if sampler.rule == "basic":
        return [task.target[..., 0] for task in leans]
    votes = [
        Task(task.target, cupy.empty((*bits_shape(images), 1), np.uint32), _VOTE_TILE, [images.shape[2] - 1])
        for task, images in zip(leans, batches, strict=True)
    ]
    launch_tasks(VOTE, votes)
    return [task.target[..., 0] for task in votes]


def unpack(bits: Array, width: int) -> Array:
    falling = cupy.empty((*bits.shape[:-1], width), np.bool_)
    arguments = (cupy.ascontiguousarray(bits), falling, prod(bits.shape[:-1]), width)
    launch(UNPACK, blocks(falling.size, THREADS), THREADS, *arguments, defines=VOTE.variants[0])
    return falling
