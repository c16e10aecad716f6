"""Sampling by any method under any map: kernels/cuda/warp.cu."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumesh.backends.borders import border_number
from gpumesh.backends.cuda import tasks
from gpumesh.backends.cuda.arrays import upload
from gpumesh.backends.cuda.diagonals import ORIGINS, find_diagonals
from gpumesh.backends.cuda.launch import Defines, Pointer
from gpumesh.backends.cuda.samples import FORMAT, sample_format, type_defines
from gpumesh.backends.cuda.tasks import UNKNOWN, Task, launch_tasks, tiled_kernel
from gpumesh.backends.jobs import Affine, Array, Field, Grid, Job, LensGrid, Perspective, Sampler
from gpumesh.backends.methods import METHODS
from gpumesh.backends.numpy.values import store

_MAPS = ("affine", "perspective", "lens", "float32 field", "float64 field")  # as enum Map has them
_AFFINE = _MAPS.index("affine")
_SHORT_FILL = 4  # channels whose fill is passed by value
_SETTINGS = np.dtype(
    [
        ("format", FORMAT),
        *((name, "i4") for name in ("map", "border", "supersample", "refinement", "margin", "diagonals")),
        ("fill", "i8", _SHORT_FILL),
    ],
    align=True,
)
_FIXABLE = ("MAP", "SUPERSAMPLE", "REFINEMENT", "DIAGONALS")
_ANY_SETTINGS: Defines = {**dict.fromkeys(_FIXABLE, UNKNOWN), "STAGING": "none", "PLANAR": False}
_TILE, _SMALL_TILE = (64, 64), (16, 64)  # a small job needs more blocks to fill the card
_SECTOR_BYTES, _STEP_WIDTH = 32, 8  # a warp stores rows of so many pixels: kernels/cuda/strips.h
_MOST_STAGED_PIXEL_BYTES = 16

WARP = tiled_kernel(
    "warp.cu",
    "warp",
    _SETTINGS,
    Pointer(),
    short_lists=True,
    variants=[
        {"SOURCE": "float", "TARGET": "float", "METHOD": "ddt", **tasks.ANY_READER, **_ANY_SETTINGS},
        {
            **{"SOURCE": "float", "TARGET": "float", "METHOD": "ddt_cubic", **tasks.RGBA_READER},
            **{
                **_ANY_SETTINGS,
                "MAP": _MAPS.index("perspective"),
                "SUPERSAMPLE": 1,
                "STAGING": "interleaved",
            },
        },
    ],
)


def warp(jobs: Sequence[Job], sampler: Sampler) -> None:
    origin = "none"
    if METHODS[sampler.method].reads_diagonals:
        origin = "given" if all(job.bits is not None for job in jobs) else sampler.rule
        # A block decides the cells under its tile only where they make a box of about the tile's size.
        is_scattered = isinstance(jobs[0].geometry, Field | LensGrid) or sampler.supersample > 1
        if origin != "given" and is_scattered:
            found, origin = find_diagonals([job.source for job in jobs], sampler), "given"
            jobs = [job._replace(bits=bits) for job, bits in zip(jobs, found, strict=True)]
    tile = _TILE if tasks.is_large(jobs) else _SMALL_TILE
    by_map: dict[str, list[Task]] = {}
    for source, target, geometry, bits in jobs:
        name, words, maps = _describe(geometry)
        by_map.setdefault(name, []).append(Task(source, target, tile, words, bits, maps))
    for name, alike in by_map.items():
        _launch(alike, _MAPS.index(name), ORIGINS.index(origin), sampler)


def _describe(geometry: Any) -> tuple[str, Array, Array]:
    """The kind of map, and the `geometry` and `maps` of its task."""
    if isinstance(geometry, Grid):
        return "affine", (geometry.x_step, 0, geometry.x_origin, 0, geometry.y_step, geometry.y_origin), None
    if isinstance(geometry, Field):
        return f"{geometry.positions.dtype} field", (), upload(geometry.positions)
    if isinstance(geometry, LensGrid):
        return "lens", np.array(geometry).view(np.int64).tolist(), None
    name, matrices = {Affine: "affine", Perspective: "perspective"}[type(geometry)], geometry[0]
    if len(matrices) > 1:
        return name, (), upload(matrices)
    return name, matrices.reshape(-1).view(np.int64), None


def _launch(alike: Sequence[Task], kind: int, origin: int, sampler: Sampler) -> None:
    defines: dict[str, int | str] = {
        **type_defines(alike[0]),
        "METHOD": sampler.method.replace("-", "_"),
        **tasks.reader_defines(alike, sampler),
    }
    if tasks.is_large(alike):
        fixed = (kind, 1 if sampler.supersample == 1 else UNKNOWN, sampler.refinement, origin)
        defines.update(zip(_FIXABLE, fixed, strict=True), STAGING=_staging(alike))
        defines["PLANAR"] = tasks.all_planar([task.source for task in alike])
    else:
        defines.update(_ANY_SETTINGS, MAP=_AFFINE if kind == _AFFINE else UNKNOWN)  # keeps float64 out
    short_fill, long_fill = _fill(sampler.fill)
    border, margin = border_number(sampler.border), sampler.margin * sampler.refinement
    placing = (kind, border, sampler.supersample, sampler.refinement, margin)
    launch_tasks(
        WARP, alike, (sample_format(sampler), *placing, origin, short_fill), long_fill, defines=defines
    )


def _fill(fill: Array) -> tuple[Array, Array]:
    """The bits of each sample of a short fill, which then needs no upload; or a long one on the device."""
    words = np.zeros(_SHORT_FILL, np.uint64)
    if fill is not None and fill.dtype.kind != "u" and fill.dtype != np.float32:
        with np.errstate(all="ignore"):
            fill = store(
                fill.astype(np.float32), fill.dtype
            )  # as backends that work on float32 copies have it
    if fill is not None and len(fill) <= _SHORT_FILL:
        words[: len(fill)] = fill.view(f"u{fill.itemsize}")
    elif fill is not None and any(fill.tobytes()):
        return words.view(np.int64), upload(fill)
    return words.view(np.int64), None


def _staging(alike: Sequence[Task]) -> str:
    """How a strip waits in shared memory for wide stores, if it needs to and the targets' rows allow them."""
    targets = [task.target for task in alike]
    channels, size = targets[0].shape[3], targets[0].itemsize
    if channels * size > _MOST_STAGED_PIXEL_BYTES:
        return "none"
    if tasks.all_planar(targets):
        return "planar" if _STEP_WIDTH * size < _SECTOR_BYTES else "none"
    return "interleaved" if tasks.all_interleaved(targets) else "none"
