"""The stages that make up a resize or a warp."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gpumesh._geometry import maps, sizes
from gpumesh._geometry.sizes import Framing
from gpumesh._images import samples
from gpumesh._resample import refined
from gpumesh.backends.jobs import COEFFICIENT_BITS, Affine, Array, Job, Sampler
from gpumesh.backends.methods import METHODS
from gpumesh.backends.protocol import Backend, sample

_FLOAT32 = np.dtype(np.float32)


def resize(jobs: Sequence[Job], sampler: Sampler, framing: Framing, backend: Backend) -> None:
    if sampler.method == "nearest":
        jobs, sampler = _as_bits(jobs, sampler)
        framing = framing._replace(antialias=False)
    backend.run(jobs, lambda placed: _resize(placed, sampler, framing, backend))


def warp(jobs: Sequence[Job], sampler: Sampler, backend: Backend) -> None:
    if sampler.method == "nearest":
        jobs, sampler = _as_bits(jobs, sampler)
    backend.run(jobs, lambda placed: _warp(placed, sampler, backend))


def diagonals(images: Array, sampler: Sampler, backend: Backend) -> Array:
    """The packed diagonals of a batch that is where the backend wants it."""
    if not samples.is_native(images.dtype):
        given, images = images, backend.empty(images.shape, _FLOAT32)
        backend.convert([Job(given, images)])
    return backend.diagonals(images, sampler)


def _resize(jobs: Sequence[Job], sampler: Sampler, framing: Framing, backend: Backend) -> None:
    copies: list[Job] = []
    others: list[Job] = []
    for job in jobs:
        (copies if job.source.shape == job.target.shape else others).append(job)
    if copies:
        _sample(
            *_as_bits([job._replace(geometry=sizes.IDENTITY) for job in copies], sampler),
            backend,
        )
    if others:
        _natively(others, sampler, backend, partial(_shrink_and_sample, framing=framing, backend=backend))


def _shrink_and_sample(jobs: Sequence[Job], sampler: Sampler, framing: Framing, backend: Backend) -> None:
    shrinks, samplings = [], []
    for source, target, _, bits in jobs:
        count, height, width, channels = source.shape
        windows, shrunk, grid = sizes.resize_steps((height, width), target.shape[1:3], framing)
        if windows:
            smaller = backend.empty((count, *shrunk, channels), source.dtype) if grid else target
            shrinks.append(Job(source, smaller, windows))
            source, bits = smaller, None
        if grid:
            samplings.append(Job(source, target, grid, bits))
    if shrinks:
        backend.shrink(shrinks, sampler)
    if samplings:
        _sample(samplings, sampler, backend)


def _warp(jobs: Sequence[Job], sampler: Sampler, backend: Backend) -> None:
    groups: dict[tuple[type, bool], list[Job]] = {}
    for job in jobs:
        for part, is_copy in _split_copies(job, sampler):
            groups.setdefault((type(part.geometry), is_copy), []).append(part)
    for (_, is_copy), group in groups.items():
        if is_copy:
            _sample(*_as_bits(group, sampler), backend)
        else:
            _natively(group, sampler, backend, partial(_sample, backend=backend))


def _split_copies(job: Job, sampler: Sampler) -> list[tuple[Job, bool]]:
    """Set apart the images whose map takes centres to centres, as quarter turns do: they stay exact."""
    if not isinstance(job.geometry, Affine) or sampler.supersample > 1 or sampler.method == "nearest":
        return [(job, False)]
    whole = ~(job.geometry.coefficients % (1 << COEFFICIENT_BITS)).any(axis=(1, 2))
    exact_anyway = (
        job.source.dtype.kind == "u" and not sampler.opaque and not METHODS[sampler.method].is_composite
    )
    if len(whole) == 1 or exact_anyway:
        return [(job, bool(whole.all()))]
    return [(job.part(images), bool(whole[images.start])) for images in maps.equal_runs(whole)]


def _sample(jobs: Sequence[Job], sampler: Sampler, backend: Backend) -> None:
    """By any method, on Grids or under Mappings of one type."""
    if not METHODS[sampler.method].is_composite:
        sample(jobs, sampler, backend)
    elif sampler.method == "refined":
        refined.resample(jobs, sampler, backend)
    elif sampler.method == "erd":
        from gpumesh._resample import erd  # with all of _mesh, which most programs never need

        erd.resample(jobs, sampler, backend)
    else:
        raise NotImplementedError(f"no module builds the method {sampler.method!r}")


def _as_bits(jobs: Sequence[Job], sampler: Sampler) -> tuple[list[Job], Sampler]:
    """The same work for `nearest`, which only moves bits. A wide sample becomes several channels."""
    bits = f"u{min(jobs[0].source.dtype.alignment, 8)}"
    fill = None if sampler.fill is None else sampler.fill.view(bits)
    jobs = [Job(job.source.view(bits), job.target.view(bits), job.geometry) for job in jobs]
    return jobs, Sampler("nearest", border=sampler.border, fill=fill)


def _natively(
    jobs: Sequence[Job], sampler: Sampler, backend: Backend, work: Callable[[Sequence[Job], Sampler], None]
) -> None:
    """Do `work`, on float32 copies if no kernel takes the jobs' dtype."""
    if samples.is_native(jobs[0].source.dtype) or sampler.method == "nearest":
        return work(jobs, sampler)
    twins = [
        Job(backend.empty(source.shape, _FLOAT32), backend.empty(target.shape, _FLOAT32), geometry, bits)
        for source, target, geometry, bits in jobs
    ]
    backend.convert([Job(job.source, twin.source) for job, twin in zip(jobs, twins, strict=True)])
    work(twins, sampler if sampler.fill is None else sampler._replace(fill=sampler.fill.astype(_FLOAT32)))
    backend.convert([Job(twin.target, job.target) for job, twin in zip(jobs, twins, strict=True)])
