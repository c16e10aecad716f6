"""The way of every resize and warp: the caller's images → checked jobs → a backend → the caller's kind."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumesh import backends
from gpumesh._base import checks
from gpumesh._images import kinds
from gpumesh._images.copies import Staging
from gpumesh._images.picture import Picture
from gpumesh._images.results import Results, naming_item
from gpumesh._resample import alike
from gpumesh._resample.groups import Group, GroupWithHoles
from gpumesh._resample.operations import Operation
from gpumesh._resample.options import Options
from gpumesh.backends.jobs import Array, Job
from gpumesh.backends.methods import METHODS


def resample(image: Any, operation: Operation, options: Options, out: Any = None, bits: Array = None) -> Any:
    """Apply `operation` to an image, a batch or a list of them. `bits` are a single input's diagonals."""
    if not isinstance(image, list | tuple):
        with kinds.working_on(image):
            return _resample_all([image], False, operation, options, out, bits)
    if (
        out is not None
        and not options.stack
        and (not isinstance(out, list | tuple) or len(out) != len(image))
    ):
        expected = f"a list of {len(image)} arrays, as image is"
        raise ValueError(f"out must be {expected}, or one batch with stack=True, got {checks.describe(out)}")
    with kinds.working_on(image[0] if image else None):
        if (result := alike.resample(image, operation, options, out)) is not None:
            return result
        if len({item.__dlpack_device__() if kinds.is_on_device(item) else None for item in image}) > 1:
            raise ValueError("image must be a list of arrays on one device, got several devices")
        return _resample_all(image, True, operation, options, out, None)


def _resample_all(
    images: Sequence[Any], is_list: bool, operation: Operation, options: Options, out: Any, bits: Array
) -> Any:
    method = METHODS[options.sampler.method]
    pictures: list[Picture] = []
    spans, sizes, total = [], [], 0
    try:
        for image in images:
            pictures.append(Picture(image, options.layout, options.alpha, method.blends, honours_mask=True))
            spans.append(slice(total, total := total + len(pictures[-1].batch)))
    except (TypeError, ValueError) as error:
        raise naming_item(error, len(pictures), is_list) from None
    operation.check_count(total)
    try:
        for picture, span in zip(pictures, spans, strict=True):
            sizes.append(operation.size(picture.size, span))
    except ValueError as error:
        raise naming_item(error, len(sizes), is_list) from None
    results = Results(pictures, sizes, out, is_list, options.stack)

    on_device = bool(pictures) and pictures[0].on_device
    saving = backends.saving(results.samples, method.gpu_saving + operation.saving)
    backend = backends.choose(options.backend, on_device=on_device, samples=saving)
    staging = Staging(pictures, to_host=on_device and backend.name != "cuda")
    bits = None if bits is None else staging.source(bits)
    groups: dict[tuple[np.dtype, int, float, bool], Group] = {}
    for picture, span, batch, masks in zip(pictures, spans, results.batches, results.masks, strict=True):
        if not batch.size:
            continue
        source, target = staging.source(picture.batch), staging.target(batch, is_callers=out is not None)
        key = source.dtype, source.shape[3], picture.opaque, masks is not None
        if key not in groups:
            has_holes = masks is not None or options.nodata is not None
            groups[key] = (GroupWithHoles if has_holes else Group)(operation, options, *key)
        groups[key].add(Job(source, target, None, bits), span, masks)
    for group in groups.values():
        backends.attempt(group.run, backend, may_leave_device=options.backend == "auto" and not on_device)
    staging.finish()
    return results.finish()
