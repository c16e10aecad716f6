"""Enlarging uint8 in one launch, mesh and all: kernels/cuda/resize.cu."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from gpumesh.backends.cuda.launch import blocks
from gpumesh.backends.cuda.tasks import (
    Task,
    is_interleaved,
    is_planar,
    launch_tasks,
    tiled_kernel,
)
from gpumesh.backends.cuda.warp import warp
from gpumesh.backends.jobs import COEFFICIENT_BITS, Job, Sampler

RESIZE = tiled_kernel(
    "resize.cu",
    "resize",
    np.int32,
    variants=[
        {"CHANNELS": 3, "PLANAR": False, "DIAGONALS": "vote"},
        {"CHANNELS": 4, "PLANAR": True, "DIAGONALS": "overlap", "IS_LIST": True},
    ],
)

_PIXEL = 1 << COEFFICIENT_BITS
_TILE_WIDTH = 128
# A taller tile spends less on its margin. This much leaves room for four blocks in 100 KiB.
_PATCH_BYTES = 22 << 10
_TILE_HEIGHTS = range(64, 0, -4)
_MARGIN = 4  # pixels: those of the last cell, and of one more cell on each side
_CHUNK, _WORD = 16, 4


def takes(job: Job, sampler: Sampler) -> bool:
    return (
        sampler.method in ("ddt", "bilinear")
        and job.source.dtype == np.uint8
        and job.source.shape[3] <= 4
        and not sampler.opaque
        and sampler.refinement == 1
        and max(job.geometry.x_step, job.geometry.y_step) <= _PIXEL
        and (is_interleaved(job.target) or is_planar(job.target))
    )


def resize(jobs: Sequence[Job], sampler: Sampler) -> None:
    """One launch, or two for a list of both interleaved and planar targets. warp.cu does what this cannot."""
    taken: list[Job] = []
    others: list[Job] = []
    for job in jobs:
        (taken if takes(job, sampler) else others).append(job)
    for planar in (False, True):
        if alike := [job for job in taken if is_interleaved(job.target) != planar]:
            _resize(alike, sampler, planar)
    if others:
        warp(others, sampler._replace(border="edge", supersample=1, fill=None))


def _resize(jobs: Sequence[Job], sampler: Sampler, planar: bool) -> None:
    channels = jobs[0].source.shape[3]
    tasks, shared_bytes = [], 0
    for source, target, grid, bits in jobs:
        height, layout, patch_bytes = _tiling(
            min(target.shape[2], _TILE_WIDTH), grid.x_step, grid.y_step, channels
        )
        tasks.append(Task(source, target, (height, _TILE_WIDTH), (*grid, *layout), bits))
        shared_bytes = max(shared_bytes, patch_bytes)
    diagonals = "given" if all(job.bits is not None for job in jobs) else sampler.rule
    defines: dict[str, int | str] = {
        "CHANNELS": channels,
        "PLANAR": planar,
        "DIAGONALS": "none" if sampler.method == "bilinear" else diagonals,
    }
    launch_tasks(RESIZE, tasks, sampler.bgr, defines=defines, shared_bytes=shared_bytes)


@lru_cache(maxsize=1024)
def _tiling(width: int, x_step: int, y_step: int, channels: int) -> tuple[int, tuple[int, ...], int]:
    """The tallest tile whose patch fits, and that patch's layout and size."""
    columns = blocks((width - 1) * x_step, _PIXEL) + _MARGIN
    layouts = (
        (height, *_layout(blocks((height - 1) * y_step, _PIXEL) + _MARGIN, columns, channels))
        for height in _TILE_HEIGHTS
    )
    return next(tiling for tiling in layouts if tiling[2] <= _PATCH_BYTES)


def _layout(rows: int, columns: int, channels: int) -> tuple[tuple[int, ...], int]:
    """The fields of PatchLayout (kernels/cuda/resize_patch.h) for so many pixels, and its size in bytes."""
    quads = blocks(columns, 4)
    # A raw row holds one pixel more, after its skew and before a word that a read may run over.
    chunks = blocks((_CHUNK - 1) + channels * (4 * quads + 1) + _WORD, _CHUNK)
    raw = rows * quads + 1  # cells in the margin read one quad beyond the pixels
    leans = raw + rows * chunks
    return (quads, chunks, raw, leans), leans * _CHUNK + rows * quads * _WORD
