"""Filtered shrinks give the reference's bytes, in two launches for any list."""

import cupy
import numpy as np
import pytest
from support.filtering import filter_job, filtered, random_filter_job
from support.images import assert_same_bytes, noise

from gpumesh.backends.cuda import stages, tasks
from gpumesh.backends.jobs import Job, Sampler
from gpumesh.backends.numpy import stages as reference


def check(job, sampler, note=""):
    assert_same_bytes(filtered(stages, job, sampler), filtered(reference, job, sampler), note)


def test_random_jobs():
    for seed in range(40):
        check(*random_filter_job(seed), f"seed {seed}")


@pytest.mark.parametrize("seeds", [range(2), pytest.param(range(2, 60), marks=pytest.mark.slow)])
def test_builds_for_large_jobs(seeds, monkeypatch):
    monkeypatch.setattr(tasks, "SPECIALISE_FROM", 0)
    for seed in seeds:
        check(*random_filter_job(seed), f"seed {seed}")


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
@pytest.mark.parametrize(
    ("size", "shape"), [((3, 2500), (2, 2)), ((700, 3), (5, 2)), ((140, 270), (70, 135))]
)
def test_long_windows_and_several_tiles(dtype, size, shape):
    check(filter_job(noise((1, *size, 2), dtype), shape), Sampler(filter="lanczos"))


def test_a_list_with_a_box_each_takes_two_launches(simulator):
    sampler = Sampler(filter="bicubic")
    jobs = [
        filter_job(noise((1, 90, 20, 3)), (8, 8), (1.5, 0, 18, 88)),  # down first
        filter_job(noise((2, 20, 50, 3)), (8, 8), (10, 2.25, 44.5, 19)),
        filter_job(noise((1, 8, 30, 3)), (8, 8)),  # one pass
    ]
    placed = [Job(cupy.asarray(job.source), cupy.asarray(job.target), job.geometry) for job in jobs]
    with simulator.record() as trace:
        stages.filter(placed, sampler)
    assert len(trace.launches) == 2
    for job, done in zip(jobs, placed, strict=True):
        assert_same_bytes(done.target.get(), filtered(reference, job, sampler))
