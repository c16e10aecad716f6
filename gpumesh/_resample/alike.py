"""A list whose items differ only in size, as a training batch does: the first is checked for them all.

Such a list has new sizes and boxes on each call, so no plan serves it. Each step here takes the whole list at
once. None means that an item is unusual or wrong: `dispatch` then takes each by itself, and words any error.
"""

from collections.abc import Sequence
from math import gcd, prod
from typing import Any, NamedTuple

import numpy as np

from gpumesh import backends
from gpumesh._base import memory, spans
from gpumesh._images import forms, kinds
from gpumesh._images.forms import Form, Formless, Library
from gpumesh._images.picture import Picture, as_batches, overlaps_itself
from gpumesh._resample.groups import Group
from gpumesh._resample.operations import Operation
from gpumesh._resample.options import Options
from gpumesh.backends.jobs import MAX_SIDE, Array, Job
from gpumesh.backends.methods import METHODS


class _Arrays(NamedTuple):
    """The images, and then any outs."""

    library: Library
    forms: Sequence[Form]
    views: list[Array]


def resample(images: Sequence[Any], operation: Operation, options: Options, out: Any) -> Any:
    """Inside `kinds.working_on`. `out` is None, a list as long as `images`, or one batch to stack them in."""
    method, count = METHODS[options.sampler.method], len(images)
    if count < 2 or options.nodata is not None:
        return None
    try:
        arrays, first = _read(images, [] if out is None else [out] if options.stack else out, options)
        sources = as_batches(arrays.views[:count], first.layout)
        parts, sizes, total, channels = [], [], 0, first.batch.shape[3]
        for source in sources:
            number, height, width, own_channels = source.shape
            if not (number and 0 < height <= MAX_SIDE and 0 < width <= MAX_SIDE and own_channels == channels):
                return None
            parts.append(slice(total, total := total + number))
        operation.check_count(total)
        for source, part in zip(sources, parts, strict=True):
            sizes.append(operation.size(source.shape[1:3], part))
        result, targets = _results(arrays, first.layout.index("H"), sizes, out, options.stack)
    except (Formless, TypeError, ValueError):
        return None

    saving = backends.saving(sum([target.size for target in targets]), method.gpu_saving + operation.saving)
    backend = backends.choose(options.backend, on_device=first.on_device, samples=saving)
    group = Group(operation, options, first.batch.dtype, channels, first.opaque, False)
    group.extend(list(map(Job, sources, as_batches(targets, first.layout))), parts)
    backends.attempt(group.run, backend, may_leave_device=options.backend == "auto" and not first.on_device)
    kinds.finish_out(out)
    return result


def _read(images: Sequence[Any], outs: Sequence[Any], options: Options) -> tuple[_Arrays, Picture]:
    """Raises Formless unless kernels can take all the arrays as they are."""
    given, count = [*images, *outs], len(images)
    library = forms.library_of_all(given)
    (*all_forms, _), places = library.read(given)
    first = Picture(images[0], options.layout, options.alpha, METHODS[options.sampler.method].blends)
    dtype, size = first.batch.dtype, first.batch.itemsize
    is_plain = len(first.shape) <= 4 and dtype.isnative and size == dtype.alignment <= 8
    if not is_plain or (first.on_device and options.backend not in ("auto", "cuda")):
        raise Formless
    ranks, kinds_of_samples = {len(form[0]) for form in all_forms[:count]}, {form[2:4] for form in all_forms}
    if len(ranks) > 1 or len(kinds_of_samples) > 1:
        raise Formless
    views, addresses = library.view(given, all_forms, dtype), forms.addresses(places)
    if gcd(*addresses, *[stride for view in views for stride in view.strides]) % size:
        raise Formless
    for view in views[count:]:
        is_writable = first.on_device or view.flags.writeable
        if not is_writable or (not view.flags.c_contiguous and overlaps_itself(view)):
            raise Formless
    if outs and spans.sides_meet(spans.placed(addresses, forms.extents(all_forms, library)), count):
        raise Formless
    return _Arrays(library, all_forms, views), first


def _results(
    arrays: _Arrays, rows: int, sizes: Sequence[Any], out: Any, stack: bool
) -> tuple[Any, list[Array]]:
    """What the caller gets, and a view of each item's part of it. `rows` is the axis of rows."""
    library, all_forms, views = arrays
    shapes = [
        (*view.shape[:rows], *size, *view.shape[rows + 2 :]) for view, size in zip(views, sizes, strict=False)
    ]
    if stack and len(set(shapes)) > 1:
        raise Formless
    shapes = [(len(shapes), *shapes[0])] if stack else shapes
    if out is None:
        if type(views[0]) is np.ndarray:
            memory.check_fits("the result", max(map(prod, shapes)) * views[0].itemsize)
        made = [library.maker((shape, *all_forms[0][1:]))()[0] for shape in shapes]
        out, targets = (
            made[0] if stack else made,
            library.view(made, library.read(made)[0][:-1], views[0].dtype),
        )
    else:
        out, targets = out if stack else list(out), views[len(sizes) :]
        if [target.shape for target in targets] != shapes:
            raise Formless
    return out, list(targets[0]) if stack else targets
