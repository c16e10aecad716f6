"""Resampling the planes of a frame, so that each chroma sample lands where it belongs under the luma."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from gpumesh._geometry.maps import MOST_SUPERSAMPLING
from gpumesh._geometry.placement import Placement
from gpumesh._geometry.sizes import Framing
from gpumesh._resample import dispatch, operations
from gpumesh._resample.options import Options, check_options
from gpumesh._resample.transform import Resize
from gpumesh._video.pixel_formats import PixelFormat, Plane
from gpumesh.backends import recording
from gpumesh.backends.jobs import Array, Job, Size, is_host
from gpumesh.backends.methods import METHODS

_HALF = Fraction(1, 2)
_NOISE_FLOOR = 8  # of 256 levels. `refined` would else take noise for edges, and flicker


class Samples(NamedTuple):
    """Where a plane's samples lie along one axis, in luma pixels from the picture's edge."""

    first: Fraction
    step: int
    number: int

    def flipped(self, length: int) -> "Samples":
        return self._replace(first=length - self.first - (self.number - 1) * self.step)

    def within(self, start: int, stop: int) -> tuple[slice, "Samples"]:
        """Those that the luma pixels from `start` to `stop` use, and where they lie from `start`."""
        low, high = start // self.step, -(-stop // self.step)
        return slice(low, high), Samples(self.first + low * self.step - start, self.step, high - low)


Lattice = tuple[Samples, Samples]  # (y, x)


def lattice_of(plane: Plane, frame: Size, siting: str) -> Lattice:
    y, x = (
        Samples(site * step, step, number)
        for site, step, number in zip(plane.site(siting), plane.subsampling, plane.size(frame), strict=True)
    )
    return y, x


def _span(
    source: Samples, target: Samples, low: Fraction, high: Fraction, length: int
) -> tuple[Any, Any, int]:
    """The edges of the source plane that the target plane covers, and the `Framing.siting` to go with them.

    The source's luma from `low` to `high` becomes `length` pixels.
    """
    factor, site = (high - low) / length, target.first / target.step
    start = (low + (site - _HALF) * target.step * factor - source.first) / source.step + _HALF
    span = target.number * target.step * factor / source.step
    if span == source.number and start == (site - _HALF) * (span / target.number - 1) and 4 * site % 1 == 0:
        return 0, source.number, int(4 * site)  # the whole plane, which has faster kernels
    return start, start + span, 2


def _place(source: Lattice, target: Lattice, box: Any, size: Size) -> tuple[Placement, Framing]:
    top, bottom, y = _span(source[0], target[0], Fraction(box[1]), Fraction(box[3]), size[0])
    left, right, x = _span(source[1], target[1], Fraction(box[0]), Fraction(box[2]), size[1])
    rows, columns = target[0].number, target[1].number
    return Placement((rows, columns), (left, top, right, bottom), (0, 0, columns, rows)), Framing(
        siting=(y, x)
    )


def _uneven_shrink(
    source: Lattice, target: Lattice, old: Size, new: Size, method: str
) -> operations.Warp | None:
    """Chroma that overhangs an odd frame, or sits at an eighth of its pixel, is shrunk by supersampling."""
    y, x = factors = [Fraction(*sides) for sides in zip(old, new, strict=True)]
    sites = [axis.first / axis.step for axis in source]
    is_even = all(
        before % axis.step == after % axis.step == 4 * site % 1 == 0
        for axis, site, before, after in zip(source, sites, old, new, strict=True)
    )
    if is_even or max(factors) <= 1 or [axis[:2] for axis in source] != [axis[:2] for axis in target]:
        return None
    matrix = np.array([[x, 0, sites[1] * (x - 1)], [0, y, sites[0] * (y - 1)]], np.float64)
    supersample = min(math.ceil(max(factors)), MOST_SUPERSAMPLING)
    return operations.Warp(matrix, (target[0].number, target[1].number), "edge", 0, supersample, method)


class _EachInItsPlace(operations.Resize):
    """For a list of planes, which so reach the backend together."""

    def __init__(self) -> None:
        super().__init__(None, None, Framing())
        self.places: list[tuple[Placement, Framing]] = []  # one for each image of the call

    def size(self, source: Size, images: slice) -> Size:
        placed: Placement = self.places[images.start][0]
        return placed.size

    def jobs(self, job: Job, images: slice, blends: bool) -> list[Job]:
        placed, framing = self.places[images.start]
        return operations.placed_jobs(job, placed, framing if blends else framing._replace(filter=None))


def _as_batch(plane: Array) -> Array:
    """(N, H, W, C). Interleaved U and V each get their own mesh, as planar ones do."""
    if plane.ndim == 2:
        return plane[None, :, :, None]
    return plane.transpose(2, 0, 1)[..., None] if plane.shape[2] == 2 else plane[None]


class PlaneScaler:
    """Takes the `box` of frames whose planes lie on `sources` to frames of `size` on `targets`."""

    def __init__(
        self,
        pixels: PixelFormat,
        sources: Sequence[Lattice],
        targets: Sequence[Lattice],
        box: Any,
        size: Size,
        settings: Resize,
    ) -> None:
        self._mask = pixels.sample_mask
        floor = _NOISE_FLOOR << (8 if pixels.high_bits and pixels.bits > 8 else pixels.bits - 8)
        self._calls: list[tuple[list[int], operations.Operation, Options]] = []
        together: dict[Options, tuple[list[int], _EachInItsPlace]] = {}
        luma = sources[0][0].number, sources[0][1].number
        for index, (plane, source, target) in enumerate(zip(pixels.planes, sources, targets, strict=True)):
            # The eye takes its detail from luma, so chroma is not worth the time of `refined`.
            method = "ddt" if plane.is_chroma and settings.method == "refined" else settings.method
            has_alpha = plane.channels == 4
            options = check_options(method, settings.rule, has_alpha, "NHWC", pixels.order, settings.backend)
            sampler = options.sampler._replace(
                sample_mask=self._mask, noise_floor=floor * (method == "refined")
            )
            options = options._replace(sampler=sampler)
            if box == (0, 0, *luma[::-1]) and (warp := _uneven_shrink(source, target, luma, size, method)):
                self._calls.append(([index], warp, options))
                continue
            indices, operation = together.setdefault(options, ([], _EachInItsPlace()))
            indices.append(index)
            operation.places += [_place(source, target, box, size)] * (2 if plane.channels == 2 else 1)
        self._calls += [(indices, operation, options) for options, (indices, operation) in together.items()]

    def run(self, sources: Sequence[Array], targets: Sequence[Array]) -> None:
        for indices, operation, options in self._calls:
            given, results = ([_as_batch(planes[n]) for n in indices] for planes in (sources, targets))
            dispatch.resample(given, operation, options, results)
            method = METHODS[options.sampler.method]
            on_cuda = options.backend == "cuda" or (options.backend == "auto" and not is_host(sources[0]))
            # CUDA's own kernels keep to the mask as they store.
            if self._mask and method.blends and (method.is_composite or not on_cuda):
                for index in indices:
                    self._keep_to_mask(targets[index], method.overshoots)

    def _keep_to_mask(self, plane: Array, overshoots: bool) -> None:
        """Clip and round, in place, samples that were worked out as if they had all 16 bits."""
        half_step = (self._mask & -self._mask) // 2
        if overshoots or half_step:
            recording.spoil()
        if overshoots:
            # NumPy is far slower against a scalar than against a row.
            ceiling = np.full(plane.shape[1:], self._mask, np.uint16) if is_host(plane) else self._mask
            np.minimum(plane, ceiling, out=plane)
        if half_step:
            plane += half_step
            plane &= self._mask
