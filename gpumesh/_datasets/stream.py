"""Resizing a stream of arrays."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from gpumesh._base import checks
from gpumesh._base.prefetch import batched, map_ahead
from gpumesh._images import kinds, samples
from gpumesh._images.picture import Picture
from gpumesh._resample.functions import resize
from gpumesh._resample.transform import Resize, Scale, Shape
from gpumesh.backends.methods import METHODS

_BATCH_BYTES = 1 << 24


def resize_iter(
    images: Iterable[Any],
    shape: Shape | None = None,
    *,
    scale: Scale | None = None,
    prefetch: int = 32,
    **options: Any,
) -> Iterator[Any]:
    """Resize the images of an iterable of any length, lazily and in order. `options` are those of `resize`.

    Host images are read up to `prefetch` ahead (fewer if they are large) and resized in batches on another
    thread while the caller makes and uses others. They are copied, so the iterable may reuse its buffer.
    Device arrays, and all images if `prefetch` is 0, are resized one by one when they are asked for.
    """
    settings = Resize(shape, scale=scale, **options)
    if settings.stack:
        raise ValueError("stack does not go with resize_iter, which gives its results one by one")
    return _resize_all(iter(images), settings, checks.integer("prefetch", prefetch, 0, 2**20))


def _resize_all(images: Iterator[Any], settings: Resize, prefetch: int) -> Iterator[Any]:
    blends = METHODS[settings.method].blends

    def resize_batch(batch: Any) -> Any:
        return resize(batch, **vars(settings))

    def snapshot(image: Any) -> Any:
        # Checked now, so that a wrong image does not take the sound ones of its batch with it.
        settings.size_for(Picture(image, settings.layout, settings.alpha, blends, honours_mask=True).size)
        return _copy(image)

    for on_device, run in itertools.groupby(images, kinds.is_on_device):
        if on_device or prefetch == 0:  # the device's current stream belongs to the caller's thread
            yield from map(resize_batch, run)
            continue
        most = (prefetch + 1) // 2
        batches = batched(map(snapshot, run), _bytes, most_items=most, most_weight=_BATCH_BYTES)
        with contextlib.closing(map_ahead(resize_batch, batches, workers=1, ahead=1)) as results:
            yield from itertools.chain.from_iterable(results)


def _copy(image: Any) -> Any:
    if kinds.is_pillow(image) or samples.is_masked(image):
        return image.copy()
    return kinds.restore(np.array(kinds.view(image)), image)


def _bytes(image: Any) -> int:
    return int(4 * image.width * image.height if kinds.is_pillow(image) else kinds.view(image).nbytes)
