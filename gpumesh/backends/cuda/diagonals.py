"""The diagonals of the pixel mesh as a bitmap, and booleans from that: diagonals.cu and unpack.cu."""

from collections.abc import Sequence
from math import prod

import numpy as np

from gpumesh.backends.cuda import tasks
from gpumesh.backends.cuda.arrays import empty, upload
from gpumesh.backends.cuda.launch import Defines, Kernel, Pointer, blocks, launch
from gpumesh.backends.cuda.samples import FORMAT, sample_format, sample_type
from gpumesh.backends.cuda.tasks import THREADS, UNKNOWN, Task, launch_tasks, tiled_kernel
from gpumesh.backends.jobs import Array, Sampler, bits_shape

# Where a kernel gets its diagonals, as enum Diagonals has it: by a rule, from the task's bits, or not at all.
ORIGINS = ("basic", "vote", "overlap", "given", "none")

DIAGONALS = tiled_kernel(
    "diagonals.cu",
    "diagonals",
    FORMAT,
    np.int32,
    variants=[
        {"SOURCE": "float", "DIAGONALS": UNKNOWN, **tasks.ANY_READER},
        {"SOURCE": "unsigned char", "DIAGONALS": ORIGINS.index("overlap"), **tasks.RGBA_READER},
    ],
)
UNPACK = Kernel("unpack.cu", "unpack", (Pointer(np.uint32), Pointer(np.bool_), np.int64, np.int32))

_TILE = (32, 7)  # rows and words, as in diagonals.cu


def find_diagonals(batches: Sequence[Array], sampler: Sampler) -> list[Array]:
    """The packed diagonals of each batch, in one launch for them all."""
    work = [Task(images, empty((*bits_shape(images), 1), np.uint32), _TILE) for images in batches]
    rule = ORIGINS.index(sampler.rule)
    defines: Defines = {
        "SOURCE": sample_type(batches[0].dtype),
        "DIAGONALS": rule if tasks.is_large(work) else UNKNOWN,
        **tasks.reader_defines(work, sampler),
    }
    launch_tasks(DIAGONALS, work, sample_format(sampler), rule, defines=defines)
    return [task.target[..., 0] for task in work]


def diagonals(images: Array, sampler: Sampler) -> Array:
    return find_diagonals([images], sampler)[0]


def unpack(bits: Array, width: int) -> Array:
    falling = empty((*bits.shape[:-1], width), np.bool_)
    launch(
        UNPACK, blocks(falling.size, THREADS), THREADS, upload(bits), falling, prod(bits.shape[:-1]), width
    )
    return falling
