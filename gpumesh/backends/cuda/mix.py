"""How far a drawn mesh is believed, and its mix into a result: mix.cu."""

import numpy as np

from gpumesh.backends.cuda import tasks
from gpumesh.backends.cuda.launch import IMAGES, Defines, Kernel, Pointer, blocks, launch
from gpumesh.backends.cuda.samples import sample_type
from gpumesh.backends.jobs import Array, Sampler

# The struct of kernels/shared/mix.h.
_COMPARISON = np.dtype(
    [("images", "u8", 2), ("shape", "i4", 3), ("inverse_unit", "f4"), ("doubt", "f4")], align=True
)
_FLOATS, _THREADS = Pointer(np.float32), 128
_BYTES: Defines = {"SAMPLE": "unsigned char"}

WEIGH = Kernel("mix.cu", "weigh", (_COMPARISON, _FLOATS), [_BYTES])
MIX = Kernel("mix.cu", "mix", (_FLOATS, _FLOATS, IMAGES, tasks.ALPHA), [_BYTES])


def weigh(samples: Array, model: Array, unit: float, doubt: float, trust: Array) -> None:
    comparison = (samples.data.ptr, model.data.ptr), model.shape, 1 / unit, doubt
    launch(WEIGH, blocks(trust.size, _THREADS), _THREADS, comparison, trust, defines=_BYTES)


def mix(drawn: Array, trust: Array, target: Array, opaque: float) -> None:
    alpha = tasks.alpha(Sampler(opaque=opaque))
    defines = {"SAMPLE": sample_type(target.dtype)}
    launch(MIX, blocks(trust.size, _THREADS), _THREADS, drawn, trust, target[None], alpha, defines=defines)
