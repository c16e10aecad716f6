"""Packed diagonals from the cells' leans, and booleans from those: vote.cu."""

from collections.abc import Sequence
from math import prod

import cupy
import numpy as np

from gpumesh.backends.cuda.arrays import empty
from gpumesh.backends.cuda.launch import Kernel, Pointer, blocks, launch
from gpumesh.backends.cuda.tasks import THREADS, Task, launch_tasks, tiled_kernel
from gpumesh.backends.jobs import Array, bits_shape

VOTE = tiled_kernel("vote.cu", "vote")
UNPACK = Kernel(
    "vote.cu", "unpack", (Pointer(np.uint32), Pointer(np.bool_), np.int64, np.int32), VOTE.variants
)

_VOTE_TILE = (THREADS // 8, 8)


def vote(batches: Sequence[Array], leans: Sequence[Array]) -> list[Array]:
    votes = [
        Task(lean, empty((*bits_shape(images), 1), np.uint32), _VOTE_TILE, [images.shape[2] - 1])
        for lean, images in zip(leans, batches, strict=True)
    ]
    launch_tasks(VOTE, votes)
    return [task.target[..., 0] for task in votes]


def unpack(bits: Array, width: int) -> Array:
    falling = empty((*bits.shape[:-1], width), np.bool_)
    arguments = (cupy.ascontiguousarray(bits), falling, prod(bits.shape[:-1]), width)
    launch(UNPACK, blocks(falling.size, THREADS), THREADS, *arguments, defines=VOTE.variants[0])
    return falling
