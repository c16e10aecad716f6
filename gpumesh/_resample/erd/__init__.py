"""method="erd": a fitted mesh drawn on the target, mixed with `refined`.

The mesh is right where it explains the source, and invents where it does not, as in texture and thin strokes.
There `refined` takes over. Only the fit is on the host.
"""

from collections.abc import Sequence

import numpy as np

from gpumesh._base import memory
from gpumesh._images import kinds
from gpumesh._mesh import fit, render
from gpumesh._mesh.array_checks import MAX_VALUE
from gpumesh._resample import refined
from gpumesh._resample.erd.study import FOR_DRAWINGS, FOR_PHOTOGRAPHS, Study, model_of, study
from gpumesh.backends.jobs import (
    COEFFICIENT_BITS,
    Affine,
    Array,
    Field,
    Grid,
    Job,
    LensGrid,
    Mapping,
    Perspective,
    Sampler,
    is_host,
)
from gpumesh.backends.mesh_jobs import Axes, View, padded
from gpumesh.backends.numpy.values import load, store
from gpumesh.backends.protocol import Backend, sample

_FLOAT32 = np.dtype(np.float32)
_SUPERSAMPLE = 3


def resample(jobs: Sequence[Job], sampler: Sampler, backend: Backend) -> None:
    """Fill each job's target, whether its geometry is a Grid or a Mapping."""
    for job in jobs:
        fit.check_size(job.source.shape[1:])
        memory.check_fits("the result", job.target[0].size * 12)
    # Nothing waits for a device after this, so it draws one image while the host fits the next.
    sources = [kinds.to_host(job.source) for job in jobs]
    for job, images in zip(jobs, sources, strict=True):
        for index, image in enumerate(images):
            _resample(job.part(slice(index, index + 1)), study(image, sampler), sampler, backend)


@np.errstate(all="ignore")
def _resample(job: Job, studied: Study, sampler: Sampler, backend: Backend) -> None:
    source, target, geometry, _ = job
    (_, height, width, channels), size = source.shape, target.shape[1:3]
    beside = np.ascontiguousarray if is_host(source) else kinds.to_device
    if studied.is_restored:
        source = beside(store(studied.samples, source.dtype, sampler.opaque)[None])
    refined.resample([Job(source, target, geometry)], sampler._replace(method="refined"), backend)

    mesh, care = studied.mesh, FOR_DRAWINGS if studied.is_drawing else FOR_PHOTOGRAPHS
    known = studied.model
    model, at_source = known if known and known.request.backend is backend else model_of(mesh, care, backend)
    trust = backend.empty((height, width, 1), _FLOAT32)
    backend.weigh(beside(studied.samples), model, studied.unit, care.doubt, trust)

    drawn, shares = (backend.empty((*size, depth), _FLOAT32) for depth in (channels, 1))
    plain = sampler._replace(method="bilinear", opaque=0.0, fill=np.zeros(1, _FLOAT32))
    sample([Job(trust[None], shares[None], geometry)], plain, backend)
    view = _view(at_source.view, job, sampler)._replace(needed=shares)
    render.draw(mesh, at_source._replace(view=view), drawn)
    backend.mix(drawn, shares, target[0], sampler.opaque)


def _view(view: View, job: Job, sampler: Sampler) -> View:
    """Where the job's geometry puts the mesh's samples."""
    geometry, view = job.geometry, view._replace(supersample=_SUPERSAMPLE)
    if isinstance(geometry, Grid):
        x = _axis(geometry.x_origin, geometry.x_step, job.target.shape[2], view.shape[1], view)
        y = _axis(geometry.y_origin, geometry.y_step, job.target.shape[1], view.shape[0], view)
        return view._replace(geometry=Axes(x, y))
    fill = padded(load(sampler.fill, sampler.opaque).clip(-MAX_VALUE, MAX_VALUE))
    view = view._replace(border=sampler.border, fill=fill, padding=sampler.margin)
    if sampler.supersample > 1 or isinstance(geometry, Field):
        return view._replace(geometry=geometry, supersample=sampler.supersample)
    # The outline stays where the pixels' centres put it, as under every other method.
    return view._replace(
        geometry=_finer(geometry), border="edge" if view.border == "constant" else view.border
    )


def _axis(origin: int, step: int, target: int, source: int, view: View) -> Array:
    """Where a Grid puts the samples along one axis, in the view's fixed point."""
    pixels = (np.arange(target * _SUPERSAMPLE) + 0.5) / _SUPERSAMPLE - 0.5
    places = np.rint((origin + step * pixels) / (1 << (COEFFICIENT_BITS - view.fraction_bits)))
    return places.clip(-view.margin, ((source - 1) << view.fraction_bits) + view.margin).astype(np.int32)


def _finer(geometry: Affine | Perspective | LensGrid) -> Mapping:
    """The same map on the grid of samples, whose point 1 is the centre of pixel 0."""
    if isinstance(geometry, LensGrid):
        step = geometry.step / _SUPERSAMPLE
        return geometry._replace(origin=geometry.origin - step, step=step)
    matrices = geometry[0].copy()
    matrices[..., :2] = matrices[..., :2] / _SUPERSAMPLE
    matrices[..., 2] -= matrices[..., 0] + matrices[..., 1]
    return type(geometry)(matrices)
