"""The CPU's filter stage gives the reference's bytes. numpy/test_filter.py holds the reference to Pillow."""

from functools import cache

import numpy as np
import pytest
from support.engines import engines_used
from support.filtering import filter_job, filtered, random_filter_job
from support.images import assert_same_bytes, noise

from gpumesh._studies.clock import using_threads
from gpumesh.backends.cpu import stages as cpu
from gpumesh.backends.jobs import Sampler
from gpumesh.backends.numpy import stages as reference


@cache
def job_and_reference(seed):
    job, sampler = random_filter_job(seed)
    return job, sampler, filtered(reference, job, sampler)


@pytest.mark.parametrize(
    "seeds", [range(250), pytest.param(range(250, 3000), marks=pytest.mark.slow)], ids=str
)
def test_random_jobs(seeds, instruction_set):
    for seed in seeds:
        job, sampler, expected = job_and_reference(seed)
        assert_same_bytes(filtered(cpu, job, sampler), expected, f"seed {seed}")


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
@pytest.mark.parametrize(
    ("shape", "size"),
    [
        ((3, 5000, 3), (2, 5)),  # the longest windows that uint8 sums in integers
        ((3, 5000, 1), (2, 4)),
        ((2100, 9, 2), (2, 7)),
        ((700, 1300, 1), (3, 900)),  # along first, with more rows to a window than are kept
        ((330, 700, 3), (150, 410)),
    ],
)
def test_long_windows_on_several_threads(shape, size, dtype):
    job, sampler = filter_job(noise((1, *shape), dtype), size), Sampler(filter="lanczos")
    expected = filtered(reference, job, sampler)
    for count in (1, 3):
        with using_threads(count):
            assert_same_bytes(filtered(cpu, job, sampler), expected)


def test_plain_uint8_is_summed_in_integers(instruction_set):
    job = filter_job(noise((1, 20, 30, 4)), (9, 11))
    assert engines_used(lambda: cpu.filter([job], Sampler(filter="bicubic"))) == {"filter_bytes"}
    assert engines_used(lambda: cpu.filter([job], Sampler(opaque=255.0))) == {"filter_values"}
