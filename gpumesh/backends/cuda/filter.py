"""Filtered shrinks, in a launch for each of their two passes: kernels/cuda/filter.cu."""

from collections.abc import Sequence

import numpy as np

from gpumesh.backends.cuda import tasks
from gpumesh.backends.cuda.arrays import empty
from gpumesh.backends.cuda.samples import FORMAT, sample_format, type_defines
from gpumesh.backends.cuda.tasks import Task, launch_tasks, tiled_kernel
from gpumesh.backends.jobs import COEFFICIENT_BITS, FILTERS, Job, Sampler

FILTER = tiled_kernel(
    "filter.cu",
    "filter",
    FORMAT,
    *(np.int32,) * 3,
    short_lists=True,
    variants=[
        {"SOURCE": "unsigned char", "TARGET": "unsigned char", **tasks.ANY_READER},
        {"SOURCE": "Half", "TARGET": "float", **tasks.RGBA_READER},
    ],
)

_PIXEL = 1 << COEFFICIENT_BITS
_DOWN_TILE, _ALONG_TILE = (32, 128), (128, 32)
_FLOATS, _INTEGERS, _NO_SUM = range(3)  # as enum Sum has them
_INTEGER_STEPS_BELOW = 1024  # pixels; `fits_integers` in kernels/shared/filter.h


def filter(jobs: Sequence[Job], sampler: Sampler) -> None:
    """The passes and their order are those of backends/numpy/filter.py."""
    dtype = jobs[0].source.dtype
    is_integer, is_bytes = dtype.kind == "u", dtype == np.uint8 and not sampler.opaque
    firsts, seconds = [], []
    for source, target, (x_origin, x_step, y_origin, y_step), _ in jobs:
        (count, height, width, channels), (_, rows, columns, _) = source.shape, target.shape
        longest = max(min(x_step // _PIXEL, width), min(y_step // _PIXEL, height))
        way = _INTEGERS if is_bytes and longest < _INTEGER_STEPS_BELOW else _FLOATS
        keeps_columns = (x_origin, x_step, width) == (0, _PIXEL, columns)
        keeps_rows = (y_origin, y_step, height) == (0, _PIXEL, rows) and not keeps_columns
        down = _DOWN_TILE, (y_origin, y_step, True, _NO_SUM if keeps_rows else way)
        along = _ALONG_TILE, (x_origin, x_step, False, _NO_SUM if keeps_columns else way)
        if is_integer and (keeps_rows or keeps_columns):
            seconds.append(Task(source, target, *(along if keeps_rows else down)))
            continue
        is_down_first = not is_integer or height - rows > max(2 * (width - columns), 0)
        size, held = (
            (rows, width) if is_down_first else (height, columns),
            dtype if is_integer else np.float32,
        )
        if source.strides[2] == dtype.itemsize:  # planes stay planes
            between = empty((count, channels, *size), held).transpose(0, 2, 3, 1)
        else:
            between = empty((count, *size, channels), held)
        firsts.append(Task(source, between, *(down if is_down_first else along)))
        seconds.append(Task(between, target, *(along if is_down_first else down)))
    if firsts:
        _launch(firsts, sampler._replace(sample_mask=0), False, not is_integer)
    _launch(seconds, sampler, not is_integer, False)


def _launch(work: Sequence[Task], sampler: Sampler, source_is_raw: bool, target_is_raw: bool) -> None:
    defines = {**type_defines(work[0]), **tasks.reader_defines(work, sampler)}
    arguments = (sample_format(sampler), FILTERS.index(sampler.filter), source_is_raw, target_is_raw)
    launch_tasks(FILTER, work, *arguments, defines=defines)
