"""The host's part of method="erd": a mesh for one image, and what kind of image that is.

The fit takes a pixel for the mean of the scene over its square. A drawing that was shrunk by another
filter, or stored as a JPEG, is first restored to that.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from gpumesh import backends
from gpumesh._geometry import sizes
from gpumesh._mesh import array_checks, fit, render
from gpumesh._mesh.model import Mesh
from gpumesh._mesh.request import Request, check_request
from gpumesh._resample.erd import jpeg
from gpumesh.backends.jobs import FILTERS, Array, Job, Sampler
from gpumesh.backends.numpy import mix
from gpumesh.backends.numpy.values import F32, load
from gpumesh.backends.protocol import Backend

# Icons and thumbnails have more edge for their area than 4% of the pixels can follow.
_SMALL_DENSITY, _SMALL_VERTICES = 0.25, 1000
_SMOOTH = 1.275  # levels: the most that a smooth pixel's second differences are
_SMALL_PIXELS, _TILE = 1 << 16, 96

# By this doubt, a drawing's mesh is believed on this share of its edges, and a photograph's on up to 0.2.
_STRICT_DOUBT, _DRAWN_SHARE = 300, 0.3
_PROMISING_SHARE = 0.15  # under which no filter is tried

_FINE, _FINE_SUPERSAMPLE = 4, 2  # the mesh is drawn this much larger, to be shrunk by each filter
_WORTH_A_TRY = 1.5  # a filter's miss over that of areas
_MOST_REFITS, _WORTH_KEEPING = 2, 0.9  # and a refit's miss over the last

_SPECKLED_SHARE = 0.1  # of the pixels, which become smooth without speckle if the image has been a JPEG
_CLEANED_SMOOTH_SHARE = 0.25  # and how many are then smooth, in a drawing
_CLEANED_DRAWN_SHARE = 0.4  # more than of other images, as cleaning makes a photograph look drawn too
_WORTH_CLEANING = 0.03  # the share of edges that must be gained


class Care(NamedTuple):
    doubt: float  # the mesh is half believed where its squared slope is this many times its squared miss
    subdivisions: int
    source_supersample: int  # an error in a source pixel's coverage counts as a miss


# A photograph's edges are seldom as sharp as the mesh draws them.
FOR_DRAWINGS, FOR_PHOTOGRAPHS = Care(40, 3, 8), Care(_STRICT_DOUBT, 2, 4)


class Model(NamedTuple):
    """A mesh drawn at its source's size."""

    pixels: Array  # float32 (h, w, C), on the request's backend
    request: Request  # it keeps the subdivided mesh


def model_of(mesh: Mesh, care: Care, backend: Backend) -> Model:
    request = check_request(
        mesh, None, None, None, care.subdivisions, care.source_supersample, False, "edge", backend.name
    )
    pixels = backend.empty((*mesh.shape, mesh.values.shape[1]), np.dtype(F32))
    render.draw(mesh, request, pixels)
    return Model(pixels, request)


class Study(NamedTuple):
    mesh: Mesh
    samples: Array  # float32 (h, w, C), weighted by alpha: what the mesh was fitted to
    unit: float  # a power of two about as large as the samples' range
    is_restored: bool = False  # then `samples` stand for the source
    drawn_share: float = 0.0
    model: Model | None = None  # of a drawing, if it was judged by that

    @property
    def is_drawing(self) -> bool:
        return self.drawn_share >= _DRAWN_SHARE


@np.errstate(all="ignore")
def study(source: Array, sampler: Sampler) -> Study:
    """`source` is an (h, w, C) host image."""
    samples = _usable(load(source, sampler.opaque))
    span = float((samples.max(axis=0).max(axis=0) - samples.min(axis=0).min(axis=0)).max())
    unit = 2.0 ** math.frexp(max(span, 2.0**-100))[1]
    fitted = partial(_fit, dtype=source.dtype, opaque=sampler.opaque)

    def as_a_drawing(plain: Study) -> Study:
        best = _through_its_filter(plain, fitted)
        if (cleaned := _without_jpeg(plain.samples, source.dtype, sampler)) is None:
            return best
        trial = Study(fitted(cleaned), cleaned, unit, True)
        trial = _judged(trial, _shrunk(_drawn_finer(trial.mesh), "area"))
        return (
            trial
            if trial.drawn_share > max(best.drawn_share + _WORTH_CLEANING, _CLEANED_DRAWN_SHARE)
            else best
        )

    plain = Study(fitted(samples), samples, unit)
    if samples[..., 0].size > _SMALL_PIXELS:  # a photograph is not worth several fits, and a part tells
        part = _busiest_tile(samples, unit)
        of_part = as_a_drawing(Study(fitted(part), part, unit))
        if not of_part.is_drawing:
            return plain
        if not of_part.is_restored:  # then the whole needs no restoring, but may be mostly a photograph
            model = model_of(plain.mesh, FOR_DRAWINGS, backends.named("cpu"))
            whole = _judged(plain, model.pixels)
            return whole._replace(model=model) if whole.is_drawing else whole
    best = as_a_drawing(plain)
    return best if best.is_drawing else plain


def _busiest_tile(samples: Array, unit: float) -> Array:
    def tile(top: int, left: int) -> Array:
        return samples[top : top + _TILE, left : left + _TILE]

    def edges(corner: tuple[int, int]) -> int:
        sparse = tile(*corner)[::2, ::2] * F32(1 / unit)
        return sum(_total(np.square(np.diff(sparse, axis=axis))) for axis in (0, 1))

    tops, lefts = ([*range(0, side - _TILE, _TILE), max(side - _TILE, 0)] for side in samples.shape[:2])
    return tile(*max(product(tops, lefts), key=edges))


def _usable(samples: Array) -> Array:
    """Samples that no mesh can hold, such as NaN, are left to `refined`, which keeps them local."""
    usable = np.abs(samples) <= array_checks.MAX_VALUE
    return (
        samples
        if usable.all()
        else np.where(usable, samples, np.median(samples[usable]) if usable.any() else 0)
    )


def _fit(samples: Array, dtype: np.dtype, opaque: float) -> Mesh:
    pixels = samples[..., 0].size
    budget = max(fit.DENSITY * pixels, min(_SMALL_DENSITY * pixels, _SMALL_VERTICES))
    mesh = fit.fit_samples(samples, "default", round(budget), dtype)
    if not opaque:
        return mesh
    # A value's colour is divided by its alpha in the end, and must then be among the image's own.
    seen = samples[samples[..., -1] > 0]
    colours = seen[:, :-1] / seen[:, -1:] if len(seen) else np.zeros((1, 1), F32)
    values, alpha = mesh.values[:, :-1], mesh.values[:, -1:].clip(0)
    return mesh.replace(
        values=np.hstack([values.clip(colours.min(0) * alpha, colours.max(0) * alpha), alpha])
    )


def _without_jpeg(samples: Array, dtype: np.dtype, sampler: Sampler) -> Array:
    """None, unless the image may be a drawing that has been a JPEG."""
    if sampler.opaque or samples.shape[2] not in (1, 3) or samples.min() < 0:
        return None
    level = F32(257 if dtype == np.uint16 else 1 / 255 if dtype.kind == "f" and samples.max() <= 1 else 1)
    order = np.s_[..., :: -1 if sampler.bgr else 1]
    image = samples[order] / level
    if image.max() > 255.5:
        return None
    luma = jpeg.luma_of(image)
    clean_luma = jpeg.without_speckle(luma)
    before, after = _smooth_share(luma), _smooth_share(clean_luma)
    if after < max(before + _SPECKLED_SHARE, _CLEANED_SMOOTH_SHARE):
        return None
    return _within_range(jpeg.restored(image, clean_luma)[order] * level, samples)


def _through_its_filter(plain: Study, fitted: Callable[[Array], Mesh]) -> Study:
    """A fit through the filter that best explains the source.

    Shrunk by areas and by that filter, a mesh differs much as the scene would. Adding that difference to the
    source takes the filter's ringing and blur out of it, for a better mesh, which tells the filter better.
    """
    best, least_miss, trial = plain, math.inf, plain
    for refits in range(_MOST_REFITS + 1):
        fine = _drawn_finer(trial.mesh)
        models = {name: _within_range(_shrunk(fine, name), plain.samples) for name in FILTERS}
        misses = {name: _miss(plain, model) for name, model in models.items()}
        name = min(FILTERS, key=misses.__getitem__) if refits else "area"
        if misses[name] >= _WORTH_KEEPING * least_miss:
            break
        best = _judged(plain._replace(mesh=trial.mesh) if name == "area" else trial, models["area"])
        least_miss = misses[name]
        if not refits:  # the first mesh has followed some of the ringing, and so flatters areas
            name = min(FILTERS[1:], key=misses.__getitem__)
        is_promising = best.drawn_share >= _PROMISING_SHARE and misses[name] < _WORTH_A_TRY * misses["area"]
        if name == "area" or not is_promising or refits == _MOST_REFITS:
            break
        samples = _within_range(plain.samples + (models["area"] - models[name]), plain.samples)
        trial = Study(fitted(samples), samples, plain.unit, True)
    return best


def _drawn_finer(mesh: Mesh) -> Array:
    return mesh.render(scale=_FINE, supersample=_FINE_SUPERSAMPLE, backend="cpu", dtype=np.float32)


def _shrunk(fine: Array, name: str) -> Array:
    size = fine.shape[0] // _FINE, fine.shape[1] // _FINE
    small = np.empty((*size, fine.shape[2]), F32)
    job = Job(fine[None], small[None], sizes.centred_grid(fine.shape[:2], size))
    backends.named("cpu").filter([job], Sampler(filter=name))
    return small


def _within_range(image: Array, samples: Array) -> Array:
    return image.clip(samples.min(axis=0).min(axis=0), samples.max(axis=0).max(axis=0))


def _total(values: Array) -> int:
    """In integers, whose sum does not depend on its order."""
    return int((values * F32(1 << 20)).astype(np.int64).sum())


def _miss(given: Study, model: Array) -> int:
    """Not squared, so that the few places where the mesh fails do not decide."""
    return _total(np.abs(given.samples - model) * F32(1 / given.unit))


def _smooth_share(image: Array) -> float:
    twice = 2 * image[1:-1, 1:-1]
    down, across = image[2:, 1:-1] + image[:-2, 1:-1] - twice, image[1:-1, 2:] + image[1:-1, :-2] - twice
    is_smooth = np.maximum(np.abs(down), np.abs(across)) <= _SMOOTH
    return int(np.count_nonzero(is_smooth.all(axis=2))) / int(image[..., 0].size)


def _judged(given: Study, model: Array) -> Study:
    trust = np.empty((*model.shape[:2], 1), F32)
    backends.named("cpu").weigh(np.ascontiguousarray(given.samples), model, given.unit, _STRICT_DOUBT, trust)
    slopes, _ = mix.slopes_and_misses(given.samples, model, given.unit)
    return given._replace(drawn_share=_total(slopes * trust[..., 0]) / max(_total(slopes), 1))
