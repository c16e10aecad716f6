"""The CPU converts rows as it goes, and must give the bytes that whole float32 copies do."""

import numpy as np
import pytest
from ml_dtypes import bfloat16
from support.images import assert_same_bytes

from gpumesh._geometry.sizes import centred_grid
from gpumesh.backends.cpu import stages as cpu
from gpumesh.backends.jobs import Job, Sampler, Windows
from gpumesh.backends.numpy import stages as reference


def every_bit_pattern(dtype, channels):
    """In order, so that neighbours blend to ties. float64 gets values that float32 must round."""
    bits = np.resize(np.arange(1 << 16, dtype=np.uint16), (1, 2 * (128 // channels + 1), 256, channels))
    if dtype is not np.float64:
        return bits.view(dtype)
    return (bits.astype(np.uint64) * np.uint64(0x0001_0000_1000_0001)).view(dtype)


def by_copies(stage, job, sampler):
    source, target = (np.empty(array.shape, np.float32) for array in job[:2])
    expected = np.empty_like(job.target)
    reference.convert([Job(job.source, source)])
    getattr(cpu, stage)([Job(source, target, job.geometry)], sampler)
    reference.convert([Job(target, expected)])
    return expected


@pytest.mark.parametrize("channels", [1, 3, 4, 5])
@pytest.mark.parametrize("dtype", [np.int16, np.float16, bfloat16, np.float64])
def test_every_value_is_read_and_written_as_by_copies(dtype, channels, instruction_set):
    source = every_bit_pattern(dtype, channels)
    _, height, width, _ = source.shape
    for stage, size, sampler in [
        ("resize", (height + 9, 2 * width), Sampler()),
        ("resize", (height, width + 37), Sampler("bicubic")),
        ("resize", (height + 1, width + 5), Sampler("ddt", opaque=float(channels > 1))),
        ("resize", (height // 2, width // 3), Sampler()),
        ("shrink", (height - 7, width // 2), Sampler()),
        ("shrink", (height // 2, width // 2), Sampler()),
    ]:
        geometry = centred_grid((height, width), size) if stage == "resize" else Windows(0, 0)
        job = Job(source, np.empty((1, *size, channels), dtype), geometry)
        getattr(cpu, stage)([job], sampler)
        assert_same_bytes(job.target, by_copies(stage, job, sampler), f"{stage} {size} {sampler}")
