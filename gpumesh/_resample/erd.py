"""method="erd": a fitted mesh drawn on the target, plus what the mesh missed of the source, enlarged.

That sum is the enlarged source plus the detail that the mesh has between source pixels. The detail is
right where the mesh explains the source and invented where it does not, as in texture, so it fades there.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from gpumesh._base import memory
from gpumesh._images import kinds
from gpumesh._mesh import array_checks, fit, render
from gpumesh._mesh.model import Mesh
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
from gpumesh.backends.mesh_jobs import Axes, View
from gpumesh.backends.numpy.values import load, store
from gpumesh.backends.protocol import Backend, sample

_SUPERSAMPLE = 3
# An error in a source pixel's coverage would come back enlarged, so that render takes more samples.
_SOURCE_SUPERSAMPLE = 8
_WINDOW = 5  # source pixels a side over which the mesh is judged
_DOUBT = 30  # detail is halved where the squared residual is this many times less than the squared slope
# Icons and thumbnails have more edge for their area than 4% of the pixels can follow.
_SMALL_DENSITY, _SMALL_VERTICES = 0.25, 1000


def resample(jobs: Sequence[Job], sampler: Sampler, backend: Backend) -> None:
    """Fill each job's target, whether its geometry is a Grid or a Mapping."""
    for job in jobs:
        fit.check_size(job.source.shape[1:])
        memory.check_fits("the result", job.target[0].size * 20)
        for index in range(len(job.source)):
            source, target, geometry, _ = job.part(slice(index, index + 1))
            pixels = _enlarge(kinds.to_host(source[0]), target.shape[1:3], geometry, sampler, backend)
            target[0] = pixels if is_host(target) else kinds.to_device(pixels)


@np.errstate(all="ignore")
def _enlarge(
    source: Array, size: tuple[int, int], geometry: Grid | Mapping, sampler: Sampler, backend: Backend
) -> Array:
    samples = load(source, sampler.opaque)
    mesh = _fit(samples, source.dtype)
    model = mesh.render(supersample=_SOURCE_SUPERSAMPLE, backend=backend.name, dtype=np.float32)

    def enlarged(image: Array, method: str, border: str, fill: Array = 0) -> Array:
        fill = np.full(image.shape[2], fill, np.float32)
        settings = sampler._replace(method=method, opaque=0.0, border=border, fill=fill)
        return _interpolate(image, size, geometry, settings, backend)

    # Offset by one, so that zero marks the pixels that a warp fills.
    trust = enlarged(1 + _trust(samples, model), "bilinear", sampler.border)
    unfilled = "edge" if sampler.border == "constant" else sampler.border
    values = _draw(mesh, size, geometry, sampler._replace(border=unfilled), backend)
    values -= enlarged(model, "ddt-cubic", unfilled)
    values *= np.maximum(trust - 1, 0)
    if isinstance(geometry, Grid):
        return store(values + enlarged(samples, "ddt-cubic", "edge"), source.dtype, sampler.opaque)
    values += enlarged(samples, "ddt-cubic", sampler.border, load(sampler.fill, sampler.opaque))
    return np.where(trust > 0, store(values, source.dtype, sampler.opaque), sampler.fill)


def _trust(samples: Array, model: Array) -> Array:
    """(h, w, 1), from 0 to 1: how small the mesh's misses are beside the slopes that it draws."""
    slopes, misses = np.zeros((2, *model.shape[:2]))
    for given, drawn in zip(np.moveaxis(samples, 2, 0), np.moveaxis(model, 2, 0), strict=True):
        around = np.pad(drawn.astype(np.float64), 1, mode="edge")
        slopes += (around[2:, 1:-1] - around[:-2, 1:-1]) ** 2 + (around[1:-1, 2:] - around[1:-1, :-2]) ** 2
        misses += (given - around[1:-1, 1:-1]) ** 2
    slopes, misses = _window_sums(slopes) / 4, _window_sums(misses)
    return np.nan_to_num(slopes / (slopes + _DOUBT * misses)).astype(np.float32)[..., None]


def _window_sums(field: Array) -> Array:
    for _ in range(2):
        padded = np.pad(field, ((_WINDOW // 2, _WINDOW // 2), (0, 0)), mode="edge")
        field = reduce(np.add, (padded[first : first + len(field)] for first in range(_WINDOW))).T
    return field


def _fit(samples: Array, dtype: np.dtype) -> Mesh:
    """Samples that no mesh can hold, such as NaN, are left to interpolation, which keeps them local."""
    usable = np.abs(samples) <= array_checks.MAX_VALUE
    if not usable.all():
        samples = np.where(usable, samples, np.median(samples[usable]) if usable.any() else 0)
    pixels = samples.shape[0] * samples.shape[1]
    budget = max(fit.DENSITY * pixels, min(_SMALL_DENSITY * pixels, _SMALL_VERTICES))
    return fit.fit_samples(samples, "default", round(budget), dtype)


def _interpolate(
    samples: Array, size: tuple[int, int], geometry: Grid | Mapping, sampler: Sampler, backend: Backend
) -> Array:
    """Resample a float32 host image on the backend."""
    target = np.empty((*size, samples.shape[2]), np.float32)
    backend.run([Job(samples[None], target[None], geometry)], lambda jobs: sample(jobs, sampler, backend))
    return target


def _draw(
    mesh: Mesh, size: tuple[int, int], geometry: Grid | Mapping, sampler: Sampler, backend: Backend
) -> Array:
    request = render.check_request(
        mesh, size, None, None, None, _SUPERSAMPLE, False, sampler.border, backend.name
    )
    view = request.view._replace(padding=sampler.margin)
    if isinstance(geometry, Grid):
        x = _axis(geometry.x_origin, geometry.x_step, size[1], mesh.shape[1], view)
        y = _axis(geometry.y_origin, geometry.y_step, size[0], mesh.shape[0], view)
        view = view._replace(geometry=Axes(x, y))
    elif sampler.supersample > 1 or isinstance(geometry, Field):
        view = view._replace(geometry=geometry, supersample=sampler.supersample)
    else:
        view = view._replace(geometry=_finer(geometry))
    return render.render(mesh, request._replace(view=view), "linear", 0, np.float32)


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
