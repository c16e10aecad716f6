"""Samples that are missing: holes.cu. numpy/holes.py specifies it."""

from collections.abc import Sequence

import numpy as np

from gpumesh.backends.cuda.launch import Defines, c_type
from gpumesh.backends.cuda.samples import sample_type
from gpumesh.backends.cuda.tasks import THREADS, Task, launch_tasks, tiled_kernel
from gpumesh.backends.jobs import LEAST_WEIGHT, Array, Holes
from gpumesh.backends.numpy.holes import beside_nodata

_NODATA = np.dtype([(name, "u8") for name in ("mask", "least", "most", "value", "beside")], align=True)
_VARIANTS: list[Defines] = [{"SAMPLE": "Half", "BITS": "unsigned short"}]
_TILE = (8, THREADS)

SEPARATE = tiled_kernel("holes.cu", "separate", _NODATA, np.int32, variants=_VARIANTS)
REJOIN = tiled_kernel("holes.cu", "rejoin", _NODATA, np.float32, variants=_VARIANTS)


def separate(sources: Sequence[Holes], nodata: Array, reach: int) -> None:
    tasks = [Task(holes.images, holes.filled, _TILE, maps=holes.layers) for holes in sources]
    launch_tasks(SEPARATE, tasks, _fields(nodata), reach, defines=_defines(nodata.dtype))


def rejoin(targets: Sequence[Holes], nodata: Array) -> None:
    tasks = [Task(holes.images, holes.images, _TILE, maps=holes.layers) for holes in targets]
    launch_tasks(REJOIN, tasks, _fields(nodata), LEAST_WEIGHT, defines=_defines(nodata.dtype))


def _defines(dtype: np.dtype) -> Defines:
    return {"SAMPLE": sample_type(dtype), "BITS": c_type(f"u{dtype.itemsize}")}


def _fields(nodata: Array) -> tuple[int, ...]:
    def bits(value: object) -> int:
        return int(np.array(value, nodata.dtype).view(f"u{nodata.itemsize}"))

    everything = (1 << 8 * nodata.itemsize) - 1
    but_the_sign = everything >> 1
    if nodata != nodata:
        return but_the_sign, bits(np.inf) + 1, but_the_sign, bits(nodata), bits(nodata)
    is_either_zero = nodata.dtype.kind not in "iu" and nodata == 0
    mask = but_the_sign if is_either_zero else everything
    return mask, bits(nodata) & mask, bits(nodata) & mask, bits(nodata), bits(beside_nodata(nodata))
