"""Samples that are missing: parting them from the others before a resampling, and marking its result.

`nodata` is an array of rank 0 with the images' dtype, or None if only masks say what is missing.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from gpumesh.backends.jobs import LEAST_WEIGHT, Array, Holes
from gpumesh.backends.numpy.values import F32, store


def find(samples: Array, nodata: Array, mask: Array) -> Array:
    """Whether each sample is a hole."""
    found = np.zeros(samples.shape, bool)
    if nodata is not None:
        found |= samples == nodata if nodata == nodata else samples != samples
    return found if mask is None else found | mask


@np.errstate(all="ignore")
def to_layers(samples: Array, is_hole: Array) -> Array:
    """(..., 2C) float32 from (..., C)."""
    return np.concatenate([~is_hole, np.where(is_hole, F32(0), samples.astype(F32))], axis=-1, dtype=F32)


@np.errstate(all="ignore")
def separate(sources: Sequence[Holes], nodata: Array, reach: int) -> None:
    """Make `layers` and `filled`. A hole takes the first valid sample at `_offsets`, or else 0."""
    for images, layers, filled, mask in sources:
        for n, image in enumerate(images):
            is_hole = find(image, nodata, None if mask is None else mask[n])
            layers[n] = to_layers(image, is_hole)
            filled[n] = np.where(is_hole, np.zeros((), image.dtype), image)
            y, x, channel = np.nonzero(is_hole)
            for down, right in _offsets(reach):
                near = (y + down).clip(0, len(image) - 1), (x + right).clip(0, image.shape[1] - 1), channel
                valid = ~is_hole[near]
                filled[n, y[valid], x[valid], channel[valid]] = image[near][valid]
                y, x, channel = y[~valid], x[~valid], channel[~valid]


def beside_nodata(nodata: Array) -> Array:
    """The value next to `nodata`, for a valid result that would otherwise be taken for a hole."""
    if nodata.dtype.kind in "iu":
        return nodata ^ nodata.dtype.type(1)
    return np.nextafter(nodata, np.array(nodata == 0, nodata.dtype))


def _offsets(reach: int) -> Iterator[tuple[int, int]]:
    """Outwards along the eight directions."""
    for distance, down, right in product(range(1, reach + 1), (0, -1, 1), (0, -1, 1)):
        if down or right:
            yield distance * down, distance * right


@np.errstate(all="ignore")
def rejoin(targets: Sequence[Holes], nodata: Array) -> None:
    """Mend `images` wherever a hole has weight, and mark the samples that too little weight is left of."""
    for images, layers, _, mask in targets:
        for n, image in enumerate(images):
            weights, sums = np.split(layers[n], 2, axis=-1)
            beside = weights != 1
            image[beside] = store(sums[beside] / weights[beside], image.dtype)
            if nodata is not None:
                image[image == nodata] = beside_nodata(nodata)
            is_hole = weights < F32(LEAST_WEIGHT)
            image[is_hole] = 0 if nodata is None else nodata
            if mask is not None:
                mask[n] = is_hole
