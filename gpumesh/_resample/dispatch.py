"""The way of every resize and warp: the caller's images → checked jobs → a backend → the caller's kind."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np

from gpumesh import backends
from gpumesh._base import checks
from gpumesh._images import kinds
from gpumesh._images.copies import Staging
from gpumesh._images.picture import Picture, as_batch
from gpumesh._resample.options import Options
from gpumesh.backends.jobs import Array, Job, Sampler, Size
from gpumesh.backends.methods import METHODS
from gpumesh.backends.protocol import Backend


class Operation(Protocol):
    """What differs between resizing, warping and rotating."""

    saving: int  # added to the method's

    def size(self, picture: Picture) -> Size:
        """The target's size."""

    def jobs(self, job: Job, first: int, total: int) -> list[Job]:
        """Give `job` its geometry. Its images count from `first` among the `total` of the call."""

    def run(self, jobs: Sequence[Job], sampler: Sampler, backend: Backend) -> None:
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
    sampler, alpha, layout, asked = options
    method = METHODS[sampler.method]
    pictures, results, total, samples = [], [], 0, 0
    for image, out in zip(images, outs, strict=True):
        picture = Picture(image, layout, alpha, method.blends)
        size = operation.size(picture)
        result = picture.allocate(size) if out is None else picture.check_out(out, size)
        pictures.append(picture)
        results.append(result)
        total += len(picture.batch)
        samples += result.size
    on_device = bool(pictures) and pictures[0].on_device
    saving = samples * (method.gpu_saving + operation.saving)
    backend = backends.choose(asked, on_device=on_device, samples=saving)
    may_leave_device = asked == "auto" and not on_device

    staging = Staging(pictures, to_host=on_device and backend.name != "cuda")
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
        backends.attempt(partial(operation.run, jobs, own), backend, may_leave_device=may_leave_device)
    staging.finish()
    return [
        picture.restore(result) if out is None else out
        for picture, result, out in zip(pictures, results, outs, strict=True)
    ]
