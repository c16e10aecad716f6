"""The stages that make up a resize or a warp."""

import importlib
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gpumesh import backends
from gpumesh._geometry import maps, sizes
from gpumesh._geometry.sizes import Framing
from gpumesh.backends.jobs import COEFFICIENT_BITS, Affine, Array, Job, Sampler

# Methods that are built on the other stages. Each module has resize and warp(jobs, sampler, backend).
_COMPOSITE = {"refined": "gpumesh._resample.refined", "erd": "gpumesh._resample.erd"}
_NATIVE = "BHf"  # uint8, uint16 and float32
_FLOAT32 = np.dtype(np.float32)


def resize(jobs: Sequence[Job], sampler: Sampler, framing: Framing, backend: str) -> None:
    if sampler.method == "nearest":
        jobs, sampler = _as_bits(jobs, sampler)
        framing = framing._replace(antialias=False)
    backends.stages(backend, "pixels").run(jobs, lambda placed: _resize(placed, sampler, framing, backend))


def warp(jobs: Sequence[Job], sampler: Sampler, backend: str) -> None:
    if sampler.method == "nearest":
        jobs, sampler = _as_bits(jobs, sampler)
    backends.stages(backend, "pixels").run(jobs, lambda placed: _warp(placed, sampler, backend))


def diagonals(images: Array, sampler: Sampler, backend: str) -> Array:
    """The packed diagonals of a batch that is where the backend wants it."""
    stages = backends.stages(backend, "pixels")
    if images.dtype.char not in _NATIVE:
        given, images = images, stages.empty(images.shape, _FLOAT32)
        stages.convert([Job(given, images)])
    return stages.diagonals(images, sampler)


def _resize(jobs: Sequence[Job], sampler: Sampler, framing: Framing, backend: str) -> None:
    copies: list[Job] = []
    others: list[Job] = []
    for job in jobs:
        (copies if job.source.shape == job.target.shape else others).append(job)
    if copies:
        _sample(
            *_as_bits([job._replace(geometry=sizes.IDENTITY) for job in copies], sampler),
            backend,
            "resize",
        )
    if others:
        _natively(others, sampler, backend, partial(_shrink_and_sample, framing=framing, backend=backend))


def _shrink_and_sample(jobs: Sequence[Job], sampler: Sampler, framing: Framing, backend: str) -> None:
    stages = backends.stages(backend, "pixels")
    shrinks, samplings = [], []
    for source, target, _, bits in jobs:
        count, height, width, channels = source.shape
        windows, shrunk, grid = sizes.resize_steps((height, width), target.shape[1:3], framing)
        if windows:
            smaller = stages.empty((count, *shrunk, channels), source.dtype) if grid else target
            shrinks.append(Job(source, smaller, windows))
            source, bits = smaller, None
        if grid:
            samplings.append(Job(source, target, grid, bits))
    if shrinks:
        stages.shrink(shrinks, sampler)
    if samplings:
        _sample(samplings, sampler, backend, "resize")


def _warp(jobs: Sequence[Job], sampler: Sampler, backend: str) -> None:
    groups: dict[tuple[type, bool], list[Job]] = {}
    for job in jobs:
        for part, is_copy in _split_copies(job, sampler):
            groups.setdefault((type(part.geometry), is_copy), []).append(part)
    for (_, is_copy), group in groups.items():
        if is_copy:
            _sample(*_as_bits(group, sampler), backend, "warp")
        else:
            _natively(group, sampler, backend, partial(_sample, backend=backend, stage="warp"))


def _split_copies(job: Job, sampler: Sampler) -> list[tuple[Job, bool]]:
    """Set apart the images whose map takes centres to centres, as quarter turns do: they stay exact."""
    if not isinstance(job.geometry, Affine) or sampler.supersample > 1 or sampler.method == "nearest":
        return [(job, False)]
    whole = ~(job.geometry.coefficients % (1 << COEFFICIENT_BITS)).any(axis=(1, 2))
    exact_anyway = job.source.dtype.kind == "u" and not sampler.opaque and sampler.method not in _COMPOSITE
    if len(whole) == 1 or exact_anyway:
        return [(job, bool(whole.all()))]
    return [(job.part(images), bool(whole[images.start])) for images in maps.equal_runs(whole)]


def _sample(jobs: Sequence[Job], sampler: Sampler, backend: str, stage: str) -> None:
    if sampler.method in _COMPOSITE:
        getattr(importlib.import_module(_COMPOSITE[sampler.method]), stage)(jobs, sampler, backend)
    else:
        getattr(backends.stages(backend, "pixels"), stage)(jobs, sampler)


def _as_bits(jobs: Sequence[Job], sampler: Sampler) -> tuple[list[Job], Sampler]:
    """The same work for `nearest`, which only moves bits. A wide sample becomes several channels."""
    bits = f"u{min(jobs[0].source.dtype.alignment, 8)}"
    fill = None if sampler.fill is None else sampler.fill.view(bits)
    jobs = [Job(job.source.view(bits), job.target.view(bits), job.geometry) for job in jobs]
    return jobs, Sampler("nearest", border=sampler.border, fill=fill)


def _natively(
    jobs: Sequence[Job], sampler: Sampler, backend: str, work: Callable[[Sequence[Job], Sampler], None]
) -> None:
    """Do `work`, on float32 copies if no kernel takes the jobs' dtype."""
    if jobs[0].source.dtype.char in _NATIVE or sampler.method == "nearest":
        return work(jobs, sampler)
    stages = backends.stages(backend, "pixels")
    twins = [
        Job(stages.empty(source.shape, _FLOAT32), stages.empty(target.shape, _FLOAT32), geometry, bits)
        for source, target, geometry, bits in jobs
    ]
    stages.convert([Job(job.source, twin.source) for job, twin in zip(jobs, twins, strict=True)])
    work(twins, sampler if sampler.fill is None else sampler._replace(fill=sampler.fill.astype(_FLOAT32)))
    stages.convert([Job(twin.target, job.target) for job, twin in zip(jobs, twins, strict=True)])
