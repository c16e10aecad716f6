"""Filtered shrinks: a pass along each axis, with the filter widened by the step. This is their specification.

Windows are clipped to the source and their weights add up to one, as in Pillow.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpumesh.backends.jobs import COEFFICIENT_BITS, POSITION_BITS, Array, Job, Sampler
from gpumesh.backends.numpy.positions import drop_bits
from gpumesh.backends.numpy.values import F32, load, store

RAW_BITS = 20  # raw weights are integers, so that a window's total is the same in any order
UNIT = 1 << RAW_BITS
RUN = 256  # taps summed in float32; the runs are then summed in float64
MOST_FIXED_BITS = 22  # with more, uint8's sums would not fit int32
_TERMS_AT_ONCE = 1 << 20  # bounds the temporaries

_LANCZOS_REST = (
    *(4.624364e-11, -3.7983225e-10, 1.2988744e-08, 5.5880772e-08),
    *(1.1885531e-06, 7.98305e-06, 3.814674e-05, 7.708704e-05),
)


def _triangle(x: Array) -> Array:
    return np.maximum(1 - abs(x), 0)


def _cubic(x: Array) -> Array:
    """Keys's, with a = -0.5."""
    x = abs(x)
    rest = np.maximum(2 - x, 0)
    return np.where(x < 1, (1.5 * x - 2.5) * (x * x) + 1, (0.5 - 0.5 * x) * (rest * rest))


def _lanczos(x: Array) -> Array:
    """sinc(x)·sinc(x/3) to 5e-7: its zeros, times a polynomial. Unlike `sin`, it is the same everywhere."""
    square = x * x
    s = np.maximum(9 - square, 0)
    rest = np.zeros_like(s)
    for coefficient in _LANCZOS_REST:
        rest = rest * s + F32(coefficient)
    return (((1 - square) * (4 - square)) * (s * s)) * rest


_SHAPES: dict[str, tuple[int, Callable[[Array], Array]]] = {
    "bilinear": (1, _triangle),
    "bicubic": (2, _cubic),
    "lanczos": (3, _lanczos),
}


class Taps(NamedTuple):
    """The windows of some target pixels. Short ones are padded with taps of no weight."""

    pixels: Array  # (windows, taps)
    weights: Array  # (windows, taps) float32
    anchors: Array  # (windows,): the pixel nearest to the centre


class Axis(NamedTuple):
    filter: str
    origin: int
    step: int
    source_size: int
    target_size: int

    @property
    def is_identity(self) -> bool:
        return (self.origin, self.step, self.source_size) == (0, 1 << COEFFICIENT_BITS, self.target_size)

    @property
    def fixed_bits(self) -> int:
        """The fraction bits of uint8's weights, which then fit int16."""
        return 12 + min(self.step >> COEFFICIENT_BITS, self.source_size).bit_length()

    def taps(self, indices: Array) -> Taps:
        bits = COEFFICIENT_BITS - 3  # from the image's outer corner, with room for three steps either way
        end, half = self.source_size << bits, 1 << (bits - 1)
        centres = np.clip(((self.origin + indices[:, None] * self.step) >> 3) + half, 0, end)
        is_area = self.filter == "area"
        reach = self.step >> 4 if is_area else _SHAPES[self.filter][0] * (self.step >> 3) - half
        low = drop_bits(np.maximum(centres - reach, 0), bits - RAW_BITS)
        high = drop_bits(np.minimum(centres + reach, end), bits - RAW_BITS)
        first, last = low >> RAW_BITS, (high - 1) >> RAW_BITS
        pixels = first + np.arange((last - first).max() + 1)
        anchors = np.minimum(centres >> bits, self.source_size - 1)
        if is_area:
            raw = np.minimum(high - (pixels << RAW_BITS), UNIT)
            raw[:, :1] = np.where(first < last, UNIT - low % UNIT, raw[:, :1])
        else:
            offsets = drop_bits(centres - half - (anchors << bits), bits - POSITION_BITS)
            distances = (pixels - anchors).astype(F32) - offsets.astype(F32) * F32(2**-POSITION_BITS)
            inverse_step = F32(1 << COEFFICIENT_BITS) / np.int64(self.step).astype(F32)
            raw = (_SHAPES[self.filter][1](distances * inverse_step) * F32(UNIT)).astype(np.int64)
        raw[pixels > last] = 0
        weights = raw.astype(F32) * (F32(1) / raw.sum(axis=1, keepdims=True).astype(F32))
        return Taps(np.minimum(pixels, last), weights, anchors[:, 0])

    def batches(self, line_samples: int) -> Iterator[Taps]:
        most_taps = min(6 * (self.step >> COEFFICIENT_BITS) + 8, self.source_size)
        count = max(1, _TERMS_AT_ONCE // (most_taps * line_samples))
        for start in range(0, self.target_size, count):
            yield self.taps(np.arange(start, min(start + count, self.target_size)))


@np.errstate(all="ignore")
def filter(jobs: Sequence[Job], sampler: Sampler) -> None:
    """Shrink by `sampler.filter` about the points of each job's Grid, whose steps are a pixel or more."""
    for source, target, grid, _ in jobs:
        x = Axis(sampler.filter, grid.x_origin, grid.x_step, source.shape[2], target.shape[2])
        y = Axis(sampler.filter, grid.y_origin, grid.y_step, source.shape[1], target.shape[1])
        for image, result in zip(source, target, strict=True):
            result[...] = _filter_image(image, x, y, sampler.opaque)


def _filter_image(image: Array, x: Axis, y: Axis, opaque: float) -> Array:
    dtype = image.dtype
    is_integer = dtype.kind == "u"
    # Integers are stored between the passes, so their order shows at hard edges. This is Pillow 13's.
    rows_lost, columns_lost = y.source_size - y.target_size, x.source_size - x.target_size
    goes_down_first = not is_integer or rows_lost > max(2 * columns_lost, 0)
    passes = [(0, y), (1, x)] if goes_down_first else [(1, x), (0, y)]
    in_integers = dtype == np.uint8 and not opaque and max(x.fixed_bits, y.fixed_bits) <= MOST_FIXED_BITS
    image = image if is_integer else load(image, opaque)
    for index, axis in [each for each in passes if not each[1].is_identity] or [(0, y)]:
        lines = image.swapaxes(0, index)
        if in_integers:
            lines = _sum_bytes(lines, axis)
        elif is_integer:
            lines = store(_sum_values(load(lines, opaque), axis), dtype, opaque)
        else:
            lines = _sum_values(lines, axis)
        image = lines.swapaxes(0, index)
    return image if is_integer else store(image, dtype, opaque)


def _sum_bytes(lines: Array, axis: Axis) -> Array:
    """Each weight is rounded by itself: together they miss one by too little to move a flat area."""
    parts = []
    for pixels, weights, _ in axis.batches(lines[0].size):
        fixed = (weights * F32(1 << axis.fixed_bits) + F32(32768.5)).astype(np.int32) - 32768
        sums = np.einsum("wt,wtlc->wlc", fixed, lines[pixels])
        parts.append(np.clip(drop_bits(sums, axis.fixed_bits), 0, 255).astype(np.uint8))
    return np.concatenate(parts)


def _sum_values(lines: Array, axis: Axis) -> Array:
    """The anchor plus weighted differences from it, so that a flat area stays exactly flat."""
    parts = []
    for pixels, weights, anchors in axis.batches(lines[0].size):
        anchor = lines[anchors]
        total = np.zeros(anchor.shape)
        for start in range(0, pixels.shape[1], RUN):
            run = slice(start, start + RUN)
            shares = weights[:, run, None, None]
            terms = np.where(shares != 0, shares * (lines[pixels[:, run]] - anchor[:, None]), F32(0))
            total += np.cumsum(terms, axis=1)[:, -1]  # unlike sum, cumsum promises the order
        parts.append(anchor + total.astype(F32))
    return np.concatenate(parts)
