"""Enlarging in one launch, mesh and all: kernels/cuda/resize.cu."""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from gpumesh.backends.cuda import tasks
from gpumesh.backends.cuda.diagonals import ORIGINS
from gpumesh.backends.cuda.launch import Defines, blocks
from gpumesh.backends.cuda.samples import FORMAT, sample_format, type_defines
from gpumesh.backends.cuda.tasks import THREADS, Task, is_interleaved, is_planar, launch_tasks, tiled_kernel
from gpumesh.backends.cuda.warp import warp
from gpumesh.backends.jobs import COEFFICIENT_BITS, Job, Sampler

_PIXEL = 1 << COEFFICIENT_BITS
_LANES = 32
_WARPS = THREADS // _LANES
_MOST_ROWS = _WARPS * _LANES  # of a tile: a lane holds the place of each of its warp's rows
_SHARED_BYTES = 16 << 10  # block_shared_bytes, to which the kernel holds its memory


class _Build(NamedTuple):
    """How the target is laid out, and how much of the work a thread and a block hold."""

    channels: int
    planar: bool
    columns: int
    patch_quads: int

    @property
    def defines(self) -> Defines:
        return {name.upper(): value for name, value in self._asdict().items()}


@cache
def _build(is_bytes: bool, channels: int, planar: bool, target_size: int) -> _Build | None:
    """None where a thread's pixels would not be whole words, or would leave the patch no room."""
    # As many as keep their cells in registers.
    columns = 4 if is_bytes or channels == 1 else 1 if channels == 4 or target_size == 8 else 2
    run_bytes = columns * target_size * (1 if planar else channels)
    if run_bytes % 4 or run_bytes > 32:
        return None
    staged_bytes = _WARPS * (_LANES * run_bytes + 16)
    pixel_bytes = 4 * channels if not is_bytes else 4 if channels > 1 else 1
    quad_bytes = 4 * (pixel_bytes + 1)  # with a byte for each cell
    return _Build(channels, planar, columns, (_SHARED_BYTES - staged_bytes - 16) // quad_bytes)


def _variant(sample: str, alpha: bool, origin: str, build: _Build | None) -> Defines:
    assert build
    reading: Defines = {"SOURCE": sample, "INTERLEAVED": not build.planar, "ALPHA": alpha}
    return {**reading, "TARGET": sample, "DIAGONALS": ORIGINS.index(origin), **build.defines}


RESIZE = tiled_kernel(
    "resize.cu",
    "resize",
    FORMAT,
    short_lists=True,
    variants=[
        _variant("unsigned char", False, "vote", _build(True, 3, False, 1)),
        _variant("unsigned char", False, "overlap", _build(True, 4, True, 1)),
        _variant("Half", True, "vote", _build(False, 4, False, 2)),
    ],
)


def resize(jobs: Sequence[Job], sampler: Sampler) -> None:
    """One launch, or two for a list of both interleaved and planar targets. warp.cu does what this cannot."""
    first, channels = jobs[0], jobs[0].source.shape[3]
    is_bytes = first.source.dtype == np.uint8 and not sampler.opaque
    takes_any = (
        sampler.method in ("ddt", "bilinear")
        and sampler.refinement == 1
        and channels <= 4
        and (is_bytes or tasks.is_large(jobs))  # small jobs share a build of warp.cu
    )
    by_build: dict[_Build, list[Job]] = {}
    others: list[Job] = []
    for job in jobs:
        build, grid = None, job.geometry
        if takes_any and max(grid.x_step, grid.y_step) <= _PIXEL:
            packed = is_interleaved(job.target)
            if not packed and _is_woven(job):
                job, packed = Job(job.source.swapaxes(0, 3), job.target.swapaxes(0, 3), grid), True
            if packed or is_planar(job.target):
                build = _build(is_bytes, channels, not packed, job.target.itemsize)
        (by_build.setdefault(build, []) if build else others).append(job)
    for build, alike in by_build.items():
        _resize(alike, sampler, build)
    if others:
        warp(others, sampler._replace(border="edge", supersample=1, fill=None))


def _is_woven(job: Job) -> bool:
    """Whether the targets are two grey images whose samples take turns, as U and V do in NV12."""
    (count, _, _, channels), (image_stride, _, pixel_stride, _) = job.target.shape, job.target.strides
    size = job.target.itemsize
    is_pair = (count, channels, image_stride, pixel_stride) == (2, 1, size, 2 * size)
    return bool(is_pair and job.source.itemsize <= 2 and job.bits is None)


def _resize(jobs: Sequence[Job], sampler: Sampler, build: _Build) -> None:
    work = []
    for source, target, grid, bits in jobs:
        _, height, width, strands = target.shape
        tile = _tile(height, width, grid.x_step, grid.y_step, strands // build.channels, build)
        work.append(Task(source, target, tile, grid, bits))
    origin = "given" if all(job.bits is not None for job in jobs) else sampler.rule
    defines = {
        **type_defines(jobs[0]),
        **build.defines,
        "INTERLEAVED": build.channels > 1 and tasks.all_interleaved([job.source for job in jobs]),
        "ALPHA": bool(sampler.opaque),
        "DIAGONALS": ORIGINS.index("none" if sampler.method == "bilinear" else origin),
    }
    launch_tasks(RESIZE, work, sample_format(sampler), defines=defines)


@lru_cache(maxsize=1024)
def _tile(height: int, width: int, x_step: int, y_step: int, strands: int, build: _Build) -> tuple[int, int]:
    """The fewest tiles of one height whose patches fit."""
    tile_width = _LANES * build.columns // strands
    # Pixels: of the cells under the tile, of a margin of one cell, and up to three before a multiple of four.
    quads = strands * blocks(blocks((min(width, tile_width) - 1) * x_step, _PIXEL) + 4 + 3, 4)
    spare_rows = build.patch_quads // quads - 4
    most = min(_MOST_ROWS, spare_rows * _PIXEL // max(y_step, 1) + 1) // _WARPS * _WARPS
    return blocks(height, blocks(height, most) * _WARPS) * _WARPS, tile_width
