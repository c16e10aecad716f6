"""How a kernel is told what its samples are: kernels/cuda/samples.h."""

import numpy as np

from gpumesh.backends.cuda.launch import Defines, c_type
from gpumesh.backends.cuda.tasks import Task
from gpumesh.backends.jobs import Job, Sampler

FORMAT = np.dtype([("opaque", "f4"), ("inverse_opaque", "f4"), ("mask", "u4"), ("bgr", "i4")], align=True)

_STRUCTS = {"float16": "Half", "bfloat16": "BFloat16"}
_ALL_SAMPLE_BITS = 0xFFFF


def sample_type(dtype: np.dtype) -> str:
    return _STRUCTS.get(dtype.name) or c_type(dtype)


def type_defines(job: Job | Task) -> Defines:
    """The two differ where a float32 image stands between two stages."""
    return {"SOURCE": sample_type(job.source.dtype), "TARGET": sample_type(job.target.dtype)}


def sample_format(sampler: Sampler) -> tuple[float, np.float32, int, bool]:
    """The fields of FORMAT."""
    inverse_opaque = np.float32(1) / np.float32(sampler.opaque or np.inf)
    return sampler.opaque, inverse_opaque, sampler.sample_mask or _ALL_SAMPLE_BITS, sampler.bgr
