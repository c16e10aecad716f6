"""The stages that make up a resize or a warp."""

from collections.abc import Callable, Sequence

import numpy as np

from gpumesh._geometry import maps, sizes
from gpumesh._images import kinds, samples
from gpumesh._resample import refined
from gpumesh._resample.copying import as_bits, with_margins
from gpumesh.backends.jobs import Affine, Array, Grid, Job, Sampler, is_host
from gpumesh.backends.methods import METHODS
from gpumesh.backends.protocol import Backend, Stage, sample
from gpumesh.backends.recording import spoil

_FLOAT32 = np.dtype(np.float32)
_BAND_PIXELS = 1 << 16


def resize(jobs: Sequence[Job], sampler: Sampler, backend: Backend) -> None:
    """Each job's geometry is its Steps, and its source is cropped as they say."""
    if not METHODS[sampler.method].blends:
        jobs, sampler = as_bits(jobs, sampler)
    backend.run(jobs, lambda placed: _resize(placed, sampler, backend))


def warp(jobs: Sequence[Job], sampler: Sampler, backend: Backend) -> None:
    if not METHODS[sampler.method].blends:
        jobs, sampler = as_bits(jobs, sampler)
    backend.run(jobs, lambda placed: _warp(placed, sampler, backend))


def diagonals(images: Array, sampler: Sampler, backend: Backend) -> Array:
    """The packed diagonals of a batch that is where the backend wants it."""
    if not backend.takes(images.dtype, sampler, "diagonals"):
        given, images = images, backend.empty(images.shape, _FLOAT32)
        backend.convert([Job(given, images)])
    return backend.diagonals(images, sampler)


def _resize(jobs: Sequence[Job], sampler: Sampler, backend: Backend) -> None:
    copies: list[Job] = []
    others: list[Job] = []
    for job in jobs:
        (others if job.geometry.shrinking or job.geometry.grid else copies).append(job)
    if copies:
        backend.resize(*as_bits([job._replace(geometry=sizes.IDENTITY) for job in copies], sampler))
    if others:
        _natively(others, sampler, backend, "resize", _shrink_and_sample)


def _shrink_and_sample(jobs: Sequence[Job], sampler: Sampler, backend: Backend) -> None:
    # A stage takes jobs of one kind, so each is keyed by its geometry and whether it is one step of two.
    shrinks: dict[tuple[type, bool], list[Job]] = {}
    samplings: dict[np.dtype, list[Job]] = {}
    for source, target, (_, _, shrinking, shrunk, grid), bits in jobs:
        if shrinking:
            smaller, is_set_apart = target, False
            if grid:
                between = source.dtype if samples.is_native(source.dtype) else _FLOAT32
                smaller = backend.empty((len(source), *shrunk, source.shape[3]), between)
                is_set_apart = between != source.dtype or bool(sampler.sample_mask)
            shrinks.setdefault((type(shrinking), is_set_apart), []).append(Job(source, smaller, shrinking))
            source, bits = smaller, None
        if grid:
            samplings.setdefault(source.dtype, []).append(Job(source, target, grid, bits))
    for (kind, is_first_step), alike in shrinks.items():
        stage = backend.filter if kind is Grid else backend.shrink
        stage(alike, sampler._replace(sample_mask=0) if is_first_step else sampler)
    for alike in samplings.values():
        _sample(alike, sampler, backend)


def _warp(jobs: Sequence[Job], sampler: Sampler, backend: Backend) -> None:
    groups: dict[tuple[type, bool], list[Job]] = {}
    for job in jobs:
        for part, is_copy in _split_copies(job, sampler):
            groups.setdefault((type(part.geometry), is_copy), []).append(part)
    for (_, is_copy), group in groups.items():
        if is_copy or not METHODS[sampler.method].blends:
            backend.warp(*as_bits(group, sampler))
        else:
            _blend(group, sampler, backend)


def _blend(jobs: Sequence[Job], sampler: Sampler, backend: Backend) -> None:
    wraps = sampler.method == "refined" if METHODS[sampler.method].is_composite else backend.wraps
    if sampler.border == "wrap" and not wraps:
        parts = [(job.source, range(job.source.shape[1]), range(job.source.shape[2])) for job in jobs]
        sources = with_margins(parts, sampler, backend)
        jobs = [Job(source, job.target, job.geometry) for source, job in zip(sources, jobs, strict=True)]
        sampler = sampler._replace(margin=sizes.REACH)
    _natively(jobs, sampler, backend, "warp", _sample)
    if sampler.fill.dtype.char == "d":
        _restore_fill(jobs, sampler.fill)


def _split_copies(job: Job, sampler: Sampler) -> list[tuple[Job, bool]]:
    """Set apart the images whose map takes centres to centres, as quarter turns do: they stay exact."""
    method = METHODS[sampler.method]
    if not isinstance(job.geometry, Affine) or sampler.supersample > 1 or not method.blends:
        return [(job, False)]
    if len(job.geometry.coefficients) == 1 or copies_exactly(job.source.dtype, sampler):
        return [(job, maps.are_copies(job.geometry.coefficients))]
    blends = maps.which_blend(job.geometry.coefficients)
    return [(job.part(images), not blends[images.start]) for images in maps.equal_runs(blends)]


def copies_exactly(dtype: np.dtype, sampler: Sampler) -> bool:
    """Whether blending at a pixel's centre gives that pixel, bit for bit."""
    return dtype.kind == "u" and not sampler.opaque and not METHODS[sampler.method].is_composite


def _restore_fill(jobs: Sequence[Job], fill: Array) -> None:
    """Blends are worked in float32, and would round a float64 fill, which programs compare with."""
    with np.errstate(over="ignore"):
        rounded = fill.astype(_FLOAT32).astype(np.float64)
    for channel in np.flatnonzero((rounded != fill) & (fill == fill)):
        for job in jobs:
            count, height, width, _ = job.target.shape
            step = max(1, _BAND_PIXELS // (count * width)) if is_host(job.target) else height
            for top in range(0, height, step):
                band = job.target[:, top : top + step, :, channel]
                kinds.assign(band, np.where(band == rounded[channel], fill[channel], band))


def _sample(jobs: Sequence[Job], sampler: Sampler, backend: Backend) -> None:
    """By any method, on Grids or under Mappings of one type."""
    if not METHODS[sampler.method].is_composite:
        return sample(jobs, sampler, backend)
    sampler = sampler._replace(sample_mask=0)
    if sampler.method == "refined":
        refined.resample(jobs, sampler, backend)
    elif sampler.method == "erd":
        from gpumesh._resample import erd  # with all of _mesh, which most programs never need

        spoil()  # its mesh is fitted to the samples
        erd.resample(jobs, sampler, backend)
    else:
        raise NotImplementedError(f"no module builds the method {sampler.method!r}")


def _natively(
    jobs: Sequence[Job],
    sampler: Sampler,
    backend: Backend,
    stage: Stage,
    work: Callable[[Sequence[Job], Sampler, Backend], None],
) -> None:
    """Do `work`, on float32 copies if the backend does not take the jobs' dtype."""
    if sampler.method == "nearest" or backend.takes(jobs[0].source.dtype, sampler, stage):
        return work(jobs, sampler, backend)
    twins = [
        Job(backend.empty(source.shape, _FLOAT32), backend.empty(target.shape, _FLOAT32), geometry, bits)
        for source, target, geometry, bits in jobs
    ]
    backend.convert([Job(job.source, twin.source) for job, twin in zip(jobs, twins, strict=True)])
    with np.errstate(over="ignore"):
        fill = None if sampler.fill is None else sampler.fill.astype(_FLOAT32)
    work(twins, sampler._replace(fill=fill), backend)
    backend.convert([Job(twin.target, job.target) for job, twin in zip(jobs, twins, strict=True)])
