"""Sampling by any method under any map: kernels/cuda/warp.cu."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumesh.backends.borders import border_number
from gpumesh.backends.cuda import tasks
from gpumesh.backends.cuda.arrays import upload
from gpumesh.backends.cuda.diagonals import find_diagonals
from gpumesh.backends.cuda.launch import Defines, Pointer, c_type
from gpumesh.backends.cuda.tasks import UNKNOWN, Task, launch_tasks, tiled_kernel
from gpumesh.backends.jobs import (
    Affine,
    Field,
    Grid,
    Job,
    LensGrid,
    Perspective,
    Sampler,
)
from gpumesh.backends.methods import METHODS

_MAPS = ("grid", "affine", "perspective", "lens", "float32 field", "float64 field")  # as enum Map has them
_AFFINE = _MAPS.index("affine")
_SETTING_NAMES = ("MAP", "BORDER", "SUPERSAMPLE", "REFINEMENT")
_SETTINGS = np.dtype(
    [("alpha", tasks.ALPHA), *((name, "i4") for name in (*_SETTING_NAMES, "margin"))], align=True
)
_ANY_SETTINGS: Defines = {**dict.fromkeys(_SETTING_NAMES, UNKNOWN), "STAGING": "none"}
_HEAVIEST_SETTINGS: Defines = {**_ANY_SETTINGS, "MAP": _MAPS.index("perspective"), "STAGING": "interleaved"}
_TILE = (8, tasks.THREADS)
_MOST_STAGED_PIXEL_BYTES = 16

WARP = tiled_kernel(
    "warp.cu",
    "warp",
    _SETTINGS,
    Pointer(),
    variants=[
        {"SAMPLE": "float", "METHOD": "ddt", **tasks.ANY_READER, **_ANY_SETTINGS},
        {
            "SAMPLE": "float",
            "METHOD": "ddt_cubic",
            "IS_LIST": True,
            **tasks.RGBA_READER,
            **_HEAVIEST_SETTINGS,
        },
    ],
)


def warp(jobs: Sequence[Job], sampler: Sampler) -> None:
    if METHODS[sampler.method].reads_diagonals and any(job.bits is None for job in jobs):
        found = find_diagonals([job.source for job in jobs], sampler)
        jobs = [job._replace(bits=bits) for job, bits in zip(jobs, found, strict=True)]
    by_map: dict[str, list[Task]] = {}
    for source, target, geometry, bits in jobs:
        name, words, maps = _describe(geometry)
        by_map.setdefault(name, []).append(Task(source, target, _TILE, words, bits, maps))
    for name, alike in by_map.items():
        _launch(alike, _MAPS.index(name), sampler)


def _describe(geometry: Any) -> tuple[str, Sequence[int], Any]:
    """The kind of map, and the `geometry` and `maps` of its task."""
    if isinstance(geometry, Grid):
        return "grid", tasks.grid_matrix(geometry), None
    if isinstance(geometry, Field):
        return f"{geometry.positions.dtype} field", (), upload(geometry.positions)
    if isinstance(geometry, LensGrid):
        return "lens", np.array(geometry).view(np.int64).tolist(), None
    name, matrices = {Affine: "affine", Perspective: "perspective"}[type(geometry)], geometry[0]
    if len(matrices) > 1:
        return name, (), upload(matrices)
    return name, matrices.reshape(-1).view(np.int64), None


def _launch(alike: Sequence[Task], kind: int, sampler: Sampler) -> None:
    is_large = tasks.is_large(alike)
    staging = _staging(alike) if is_large else "none"
    kind = max(kind, _AFFINE) if staging == "none" else kind  # the grid's own way needs staged stores
    settings = (kind, border_number(sampler.border), sampler.supersample, sampler.refinement)
    defines: dict[str, int | str] = {
        "SAMPLE": c_type(alike[0].source.dtype),
        "METHOD": sampler.method.replace("-", "_"),
        **tasks.reader_defines(alike, sampler),
    }
    if is_large:
        defines.update(zip(_SETTING_NAMES, settings, strict=True), STAGING=staging)
    else:
        defines.update(_ANY_SETTINGS, MAP=_AFFINE if kind == _AFFINE else UNKNOWN)  # keeps float64 out
    fill = upload(sampler.fill) if sampler.fill is not None and any(sampler.fill.tobytes()) else None
    margin = sampler.margin * sampler.refinement
    launch_tasks(WARP, alike, (tasks.alpha(sampler), *settings, margin), fill, defines=defines)


def _staging(alike: Sequence[Task]) -> str:
    """How the tile waits in shared memory for wide stores, if the targets' rows allow them."""
    first = alike[0].target
    if first.shape[3] * first.itemsize > _MOST_STAGED_PIXEL_BYTES:
        return "none"
    if all(tasks.is_interleaved(task.target) for task in alike):
        return "interleaved"
    return "planar" if all(tasks.is_planar(task.target) for task in alike) else "none"
