"""The stages of the pixel mesh. This module is their specification."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from gpumesh.backends.jobs import POSITION_BITS, Array, Job, Sampler, Work, bits_shape
from gpumesh.backends.methods import METHODS
from gpumesh.backends.numpy import area, positions
from gpumesh.backends.numpy.interpolate import FORMULAS, Points
from gpumesh.backends.numpy.rules import choose_diagonals
from gpumesh.backends.numpy.values import F32, load, store

_BAND_SAMPLES = 1 << 18  # bounds the temporaries


def run(jobs: Sequence[Job], work: Work) -> None:
    """Call `work` on jobs whose arrays are where this backend wants them."""
    work(jobs)


def empty(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    return np.empty(shape, dtype)


@np.errstate(all="ignore")
def convert(jobs: Sequence[Job]) -> None:
    """Copy int16, float16 or float64 sources to float32 targets, or back."""
    for source, target, _, _ in jobs:
        target[...] = source if target.dtype == F32 else store(source, target.dtype)


@np.errstate(all="ignore")
def diagonals(images: Array, sampler: Sampler) -> Array:
    """The packed diagonals of a batch, as `bits_shape` describes them."""
    bits = np.zeros(bits_shape(images), "<u4")
    for image, words in zip(images, bits, strict=True):
        packed = np.packbits(
            choose_diagonals(load(image, sampler.opaque), sampler), axis=1, bitorder="little"
        )
        words.view(np.uint8)[:, : packed.shape[1]] = packed
    return bits


def unpack(bits: Array, width: int) -> Array:
    """bool (..., h, width) from packed diagonals."""
    return np.unpackbits(bits.view(np.uint8), axis=-1, count=width, bitorder="little").view(bool)


@np.errstate(all="ignore")
def shrink(jobs: Sequence[Job], sampler: Sampler) -> None:
    """Area averages, down the columns and then along the rows. No axis grows."""
    for job in jobs:
        for source, target in zip(job.source, job.target, strict=True):
            rows = area.average(load(source, sampler.opaque), target.shape[0], job.geometry.y_offset)
            columns = area.average(rows.swapaxes(0, 1), target.shape[1], job.geometry.x_offset)
            target[...] = store(columns.swapaxes(0, 1), target.dtype, sampler.opaque)


def resize(jobs: Sequence[Job], sampler: Sampler) -> None:
    """Sample on a Grid. It is a warp that the other backends have a faster way to do."""
    warp(jobs, sampler._replace(border="edge", supersample=1, fill=np.zeros(1, jobs[0].source.dtype)))


@np.errstate(all="ignore")
def warp(jobs: Sequence[Job], sampler: Sampler) -> None:
    """Sample under a Mapping."""
    for job in jobs:
        for index, target in enumerate(job.target):
            image = _Image(job, index, sampler)
            for rows in _bands(target.shape):
                target[rows] = image.sample(np.arange(target.shape[1]), rows)


def _bands(shape: tuple[int, int, int]) -> Iterator[Array]:
    height, width, channels = shape
    step = max(1, _BAND_SAMPLES // (width * channels))
    return (np.arange(top, min(top + step, height)) for top in range(0, height, step))


class _Image:
    """One image of a job, ready to be sampled."""

    def __init__(self, job: Job, index: int, sampler: Sampler) -> None:
        self.source, self.geometry, self.index, self.sampler = job.source[index], job.geometry, index, sampler
        self.height, self.width, _ = self.source.shape
        if sampler.method == "nearest":
            return
        if sampler.method not in FORMULAS:
            raise ValueError(f"no kernel knows the method {sampler.method!r}")
        self.values = load(self.source, sampler.opaque)
        if not METHODS[sampler.method].reads_diagonals:
            self.falling = np.broadcast_to(False, (self.height, self.width))
        elif job.bits is None:
            self.falling = choose_diagonals(self.values, sampler)
        else:
            self.falling = unpack(job.bits[index], self.width)

    def sample(self, columns: Array, rows: Array) -> Array:
        sampler = self.sampler
        if sampler.method == "nearest":
            x, y, inside = self._locate(columns, rows)
            nearest = self.source[
                positions.drop_bits(y, POSITION_BITS), positions.drop_bits(x, POSITION_BITS)
            ]
            return np.where(inside, nearest, sampler.fill)
        values, inside = self._supersample(columns, rows)
        return np.where(inside, store(values, self.source.dtype, sampler.opaque), sampler.fill)

    def _supersample(self, columns: Array, rows: Array) -> tuple[Array, Array]:
        """The mean of each pixel's points, taken row by row, and whether any is inside the source."""
        side = self.sampler.supersample
        points = (
            self._interpolate(columns * side + right, rows * side + down)
            for down, right in product(range(side), repeat=2)
        )
        first, any_inside = next(points)
        total = np.zeros_like(first)
        for value, inside in points:
            total += value - first
            any_inside |= inside
        return first + total / F32(side * side), any_inside

    def _interpolate(self, columns: Array, rows: Array) -> tuple[Array, Array]:
        x, y, inside = self._locate(columns, rows)
        (column, u), (row, v) = self._split(x), self._split(y)
        points = Points(self.values, column, row, u, v, self.falling[row, column, None])
        value = FORMULAS[self.sampler.method](points)
        return np.where(inside, value, load(self.sampler.fill, self.sampler.opaque)), inside

    def _locate(self, columns: Array, rows: Array) -> tuple[Array, Array, Array]:
        border, margin = self.sampler.border, self.sampler.margin * self.sampler.refinement
        x, y, inside = positions.source_positions(self.geometry, self.index, columns, rows)
        x, y = positions.refine(x, self.sampler.refinement), positions.refine(y, self.sampler.refinement)
        if border == "constant":
            inside &= positions.is_inside(x, self.width) & positions.is_inside(y, self.height)
        return (
            positions.fold(x, self.width, border, margin),
            positions.fold(y, self.height, border, margin),
            inside[..., None],
        )

    def _split(self, position: Array) -> tuple[Array, Array]:
        """The cell and the place in it. 8 bits of it keep uint8 exact in 16-bit lanes."""
        bits = 8 if self.source.dtype == np.uint8 else POSITION_BITS
        cell, fraction = np.divmod(positions.drop_bits(position, POSITION_BITS - bits), 1 << bits)
        return cell, fraction[..., None].astype(F32) / F32(1 << bits)
