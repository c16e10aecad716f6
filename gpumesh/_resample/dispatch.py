"""The way of every resize and warp: the caller's images → checked jobs → a backend → the caller's kind."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpumesh import backends
from gpumesh._base import checks
from gpumesh._geometry.sizes import Size
from gpumesh._images import kinds
from gpumesh._images.copies import Staging
from gpumesh._images.picture import LAYOUTS, Picture, as_batch
from gpumesh.backends.jobs import METHODS, RULES, Array, Job, Sampler

# What a GPU would save on a sample, counted in the time to send one over the bus and back. The CPU makes
# the plainest resizes faster than that.
_SAVING = {"nearest": 0, "ddt": 0, "bilinear": 0, "bicubic": 2, "ddt-cubic": 4, "refined": 4, "erd": 16}


class Options(NamedTuple):
    """The checked arguments that every operation shares."""

    sampler: Sampler
    alpha: bool | None
    layout: str | None
    backend: str


def check_options(
    method: object, rule: object, alpha: object, layout: object, channel_order: object, backend: object
) -> Options:
    try:
        return _remembered_options(method, rule, alpha, layout, channel_order, backend)
    except TypeError:  # perhaps only from hashing: say which argument it was
        pass
    return _check_options(method, rule, alpha, layout, channel_order, backend)


def _check_options(
    method: object, rule: object, alpha: object, layout: object, channel_order: object, backend: object
) -> Options:
    return Options(
        Sampler(
            checks.choice("method", method, METHODS),
            checks.choice("rule", rule, RULES),
            checks.choice("channel_order", channel_order, ("rgb", "bgr")) == "bgr",
        ),
        None if alpha is None else checks.flag("alpha", alpha),
        None if layout is None else checks.choice("layout", layout, LAYOUTS),
        checks.choice("backend", backend, backends.CHOICES),
    )


_remembered_options = lru_cache(maxsize=256, typed=True)(_check_options)


class Operation(Protocol):
    """What differs between resizing, warping and rotating."""

    saving: int  # added to the method's

    def size(self, picture: Picture) -> Size:
        """The target's size."""

    def jobs(self, job: Job, first: int, total: int) -> list[Job]:
        """Give `job` its geometry. Its images count from `first` among the `total` of the call."""

    def run(self, jobs: Sequence[Job], sampler: Sampler, backend: str) -> None:
        """Run jobs that share their dtype and channel count."""


def resample(image: Any, operation: Operation, options: Options, out: Any = None, bits: Array = None) -> Any:
    """Apply `operation` to an image, a batch or a list of them. `bits` are a single input's diagonals."""
    if type(image) is np.ndarray:
        return _resample_all([image], operation, options, [out], bits)[0]
    if not isinstance(image, list | tuple):
        with kinds.working_on(image):
            return _resample_all([image], operation, options, [out], bits)[0]
    outs = [None] * len(image) if out is None else out
    if not isinstance(outs, list | tuple) or len(outs) != len(image):
        raise ValueError(
            f"out must be a list of {len(image)} arrays, as image is, got {checks.describe(out)}"
        )
    devices = {item.__dlpack_device__() if kinds.is_on_device(item) else None for item in image}
    if len(devices) > 1:
        raise ValueError("image must be a list of arrays on one device, got several devices")
    with kinds.working_on(image[0] if image else None):
        return _resample_all(image, operation, options, outs, None)


def _resample_all(
    images: Sequence[Any], operation: Operation, options: Options, outs: Sequence[Any], bits: Array
) -> list[Any]:
    sampler, alpha, layout, backend = options
    pictures, results, total, samples = [], [], 0, 0
    for image, out in zip(images, outs, strict=True):
        picture = Picture(image, layout, alpha, sampler.method != "nearest")
        size = operation.size(picture)
        result = picture.allocate(size) if out is None else picture.check_out(out, size)
        pictures.append(picture)
        results.append(result)
        total += len(picture.batch)
        samples += result.size
    on_device = bool(pictures) and pictures[0].on_device
    saving = samples * (_SAVING[sampler.method] + operation.saving)
    backend = backends.choose(backend, on_device=on_device, samples=saving)

    staging = Staging(pictures, to_host=on_device and backend != "cuda")
    bits = None if bits is None else staging.source(bits)
    groups: dict[tuple[np.dtype, int, float], list[Job]] = {}
    first = 0
    for picture, result, out in zip(pictures, results, outs, strict=True):
        source = staging.source(picture.batch)
        target = staging.target(as_batch(result, picture.layout), is_callers=out is not None)
        jobs = operation.jobs(Job(source, target, None, bits), first, total)
        first += len(source)
        if result.size:
            groups.setdefault((source.dtype, source.shape[3], picture.opaque), []).extend(jobs)
    for (_, _, opaque), jobs in groups.items():
        own = sampler._replace(opaque=opaque) if opaque else sampler
        try:
            operation.run(jobs, own, backend)
        except MemoryError:
            if backend != "cuda" or on_device or options.backend != "auto":
                raise
            operation.run(jobs, own, backends.choose("auto"))  # one image is more than the device holds
    staging.finish()
    return [
        picture.restore(result) if out is None else out
        for picture, result, out in zip(pictures, results, outs, strict=True)
    ]
