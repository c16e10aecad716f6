"""Resizing, warping and rotating, each with its own arguments checked."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpumesh._base import checks
from gpumesh._geometry import maps, placement, rotation, sizes
from gpumesh._geometry.maps import MOST_SUPERSAMPLING, InverseMap, equal_runs
from gpumesh._geometry.placement import Placement
from gpumesh._geometry.sizes import Framing
from gpumesh._images import kinds
from gpumesh._resample import stages
from gpumesh._resample.remapping import Frame, Matrices
from gpumesh.backends.jobs import (
    BORDERS,
    COEFFICIENT_BITS,
    Affine,
    Array,
    Field,
    Job,
    Mapping,
    Perspective,
    Sampler,
    Size,
    is_host,
)
from gpumesh.backends.methods import METHODS
from gpumesh.backends.protocol import Backend
from gpumesh.backends.recording import current, spoil

# Takes every pixel to (-1, -1), where there is only the fill.
_NOWHERE = Affine(np.array([[[0, 0, -1], [0, 0, -1]]], np.int64) << COEFFICIENT_BITS)


class Operation(Protocol):
    """What differs between resizing, warping and rotating. `images` count among all those of the call."""

    saving: int  # added to the method's
    fill: Any  # as it was given, or None if nothing is filled
    border: str

    def check_count(self, total: int) -> None:
        """Refuse to work on `total` images, if its arguments are for another number."""

    def size(self, source: Size, images: slice) -> Size:
        """The target's size."""

    def jobs(self, job: Job, images: slice, blends: bool) -> list[Job]:
        """Give `job` its geometry. Unless the method `blends`, nothing is averaged."""

    def run(self, jobs: Sequence[Job], sampler: Sampler, backend: Backend) -> None:
        """Run jobs that share their dtype and channel count."""


class Resize:
    saving, border = 0, "edge"

    def __init__(
        self,
        shape: object,
        scale: object,
        framing: Framing,
        fit: object = "stretch",
        box: object = None,
        fill: object = 0,
    ) -> None:
        self._shape, self._scale, self._framing = shape, scale, framing
        self._fit = checks.choice("fit", fit, placement.FITS)
        self._boxes: Sequence[sizes.Box | None] = [None] if box is None else placement.check_boxes(box)
        self.fill = _some_fill(fill) if fit == "contain" else None
        self._placed: dict[tuple[int, int], list[Placement]] = {}  # what `size` found for each item
        self._stretched: Size | None = None  # the size of every result, once that is known
        self._is_whole = box is None and fit == "stretch"  # all of each source makes all of its result

    def check_count(self, total: int) -> None:
        if len(self._boxes) not in (1, total):
            raise ValueError(f"box must be one box or one for each of {total} images, got {len(self._boxes)}")

    def _placements(self, source: Size, images: slice) -> list[Placement]:
        """One for all the images, or one for each."""
        if len(self._boxes) == 1:
            return [placement.place(source, self._shape, self._scale, self._fit, self._boxes[0])]
        placements = []
        for index, box in enumerate(self._boxes[images] or [None], images.start):
            try:
                placements.append(placement.place(source, self._shape, self._scale, self._fit, box))
            except ValueError as error:
                raise ValueError(str(error).replace("box must", f"box[{index}] must")) from None
        return placements

    def size(self, source: Size, images: slice) -> Size:
        if self._is_whole:
            return sizes.target_size(source, self._shape, self._scale)
        if (size := self._stretched) and images.stop - images.start == 1:  # the usual item of a long list
            box = self._boxes[images.start % len(self._boxes)] or (0, 0, source[1], source[0])
            if box[0] >= 0 and box[1] >= 0 and box[2] <= source[1] and box[3] <= source[0]:
                self._placed[images.start, images.stop] = [Placement(size, box, (0, 0, size[1], size[0]))]
                return size
        first, *others = self._placed[images.start, images.stop] = self._placements(source, images)
        if self._fit == "stretch" and not placement.depends_on_source(self._shape):
            self._stretched = first.size
        for index, other in enumerate(others, images.start + 1):
            if other.size != first.size:
                got = f"{first.size} from box[{images.start}] and {other.size} from box[{index}]"
                raise ValueError(f"the images of a batch must come out at one size, got {got}")
        return first.size

    def jobs(self, job: Job, images: slice, blends: bool) -> list[Job]:
        framing = self._framing if blends else Framing(self._framing.align_corners, None)
        if self._is_whole:
            source, target, _, bits = job
            return [
                Job(source, target, sizes.resize_steps(source.shape[1:3], target.shape[1:3], framing), bits)
            ]
        placements = self._placed[images.start, images.stop]
        if len(placements) == 1:
            return placed_jobs(job, placements[0], framing)
        parts = (placed_jobs(job.part(slice(n, n + 1)), each, framing) for n, each in enumerate(placements))
        return [each for part in parts for each in part]

    def run(self, jobs: Sequence[Job], sampler: Sampler, backend: Backend) -> None:
        if sampler.fill is not None:
            if bars := [job for job in jobs if isinstance(job.geometry, Affine)]:
                stages.warp(bars, Sampler("nearest", border="constant", fill=sampler.fill), backend)
                jobs = [job for job in jobs if not isinstance(job.geometry, Affine)]
            sampler = sampler._replace(fill=None)
        if (filter := self._framing.filter or "area") != sampler.filter:
            sampler = sampler._replace(filter=filter)
        stages.resize(jobs, sampler, backend)


def placed_jobs(job: Job, placed: Placement, framing: Framing) -> list[Job]:
    """The resize of the box into the window, and a job for each bar beside it."""
    source, target, _, bits = job
    left, top, right, bottom = placed.window
    size = bottom - top, right - left
    steps = sizes.resize_steps(source.shape[1:3], size, framing, placed.box)
    cropped = source
    if (steps.rows.stop - steps.rows.start, steps.columns.stop - steps.columns.start) != source.shape[1:3]:
        cropped, bits = source[:, steps.rows, steps.columns], None
    if size == placed.size:
        return [Job(cropped, target, steps, bits)]
    bars = (target[:, :top], target[:, bottom:], target[:, :, :left], target[:, :, right:])
    return [
        Job(cropped, target[:, top:bottom, left:right], steps, bits),
        *(Job(source[:, :1, :1], bar, _NOWHERE) for bar in bars if bar.size),
    ]


class _Supersampled(NamedTuple):
    """A job's geometry under supersample="auto", until `run` has sorted the jobs by `side`."""

    mapping: Mapping
    side: int


class _UnderAMap:
    def __init__(self, border: object, fill: object, supersample: object, method: str) -> None:
        self.border = checks.choice("border", border, BORDERS)
        self.fill = _some_fill(fill)
        side, row = _check_supersample(supersample), METHODS[method]
        self._side = side if row.blends else 1
        self.saving = 4 * (self._side or 1) ** 2
        self._ignores_values = self._side is not None and not row.is_composite  # of the map, in its choices

    def run(self, jobs: Sequence[Job], sampler: Sampler, backend: Backend) -> None:
        if recording := current.recording:
            recording.splits_copies |= len(jobs) > 1 or not stages.copies_exactly(
                jobs[0].source.dtype, sampler
            )
        if self._side == sampler.supersample:
            return stages.warp(jobs, sampler, backend)
        by_side: dict[int, list[Job]] = {}
        for source, target, geometry, bits in jobs:
            mapping, side = (geometry, self._side) if self._side else geometry
            by_side.setdefault(side, []).append(Job(source, target, mapping, bits))
        for side, alike in by_side.items():
            stages.warp(alike, sampler._replace(supersample=side), backend)

    def _mapped(self, job: Job, inverse_map: InverseMap, images: slice) -> list[Job]:
        source, size = job.source.shape[1:3], job.target.shape[1:3]
        if self._side:
            alike = [(job, images, self._side)]
        else:
            sides = inverse_map.supersampling(source, size, self.border, images)
            alike = [
                (
                    job.part(run),
                    slice(images.start + run.start, images.start + run.stop),
                    int(sides[run.start]),
                )
                for run in equal_runs(np.resize(sides, len(job.source)))
            ]
        jobs = []
        for whole, own, side in alike:
            runs = inverse_map.runs(source, size, side, self.border, own)
            for part, mapping in runs:
                first = own.start + (part.start or 0) if inverse_map.count else 0
                if type(mapping) is Field:
                    mapping = _beside(mapping, job)
                jobs.append(self._under(whole if len(runs) == 1 else whole.part(part), mapping, side, first))
        return jobs

    def _under(self, job: Job, mapping: Mapping, side: int, first: int = 0) -> Job:
        """`first` is the place of the mapping's first matrix among the call's."""
        source, target, _, bits = job
        if recording := current.recording:
            recording.frames.append(Frame(self, source.shape[1:3], target.shape[1:3], side))
            if isinstance(mapping, Affine | Perspective):
                recording.note_matrices(mapping[0], first)
            elif isinstance(mapping, Field) and not self._ignores_values:
                spoil()
        return Job(source, target, mapping if self._side else _Supersampled(mapping, side), bits)


def _some_fill(fill: object) -> object:
    if fill is None:
        raise TypeError("fill must be a number, or one for each channel, got None")
    return fill


def _check_supersample(given: object) -> int | None:
    """None for "auto"."""
    if not isinstance(given, str):
        return checks.integer("supersample", given, 1, MOST_SUPERSAMPLING)
    if given != "auto":
        raise ValueError(f"supersample must be 'auto' or from 1 to {MOST_SUPERSAMPLING}, got {given!r}")
    return None


def _beside(mapping: Field, job: Job) -> Field:
    """`mapping`, where the job's backend can read it while it writes the target."""
    field = kinds.to_host(mapping.positions) if is_host(job.source) else mapping.positions
    return Field(field.copy() if kinds.may_overlap(field, job.target) else field)


class Warp(_UnderAMap):
    def __init__(
        self,
        inverse_map: object,
        shape: object,
        border: object,
        fill: object,
        supersample: object,
        method: str,
    ) -> None:
        super().__init__(border, fill, supersample, method)
        self._given, self._shape = inverse_map, shape
        self._size: Size | None = None  # of every result, once that is known
        self._affine: Array = None  # the coefficients of all a list's images, which are made together

    def check_count(self, total: int) -> None:
        # Not before the images' device and stream are current: a field may be borrowed on them.
        self._map = InverseMap(self._given)
        if self._map.count not in (None, total):
            raise ValueError(
                f"inverse_map must be one map or one for each of {total} images, got {self._map.count}"
            )

    def size(self, source: Size, images: slice) -> Size:
        if self._size:
            return self._size
        size = self._map.target_size(source, self._shape)
        if images.stop < (self._map.count or 0) and not placement.depends_on_source(self._shape):
            self._size = size
            self._affine = self._map.affine_for_each(size, self._side) if self._side else None
        return size

    def jobs(self, job: Job, images: slice, blends: bool) -> list[Job]:
        if self._side and self._affine is not None:
            return [self._under(job, Affine(self._affine[images]), self._side, images.start)]
        return self._mapped(job, self._map, images)

    def can_remap(self, is_one_size: bool) -> bool:
        return self._ignores_values

    def remap(self, matrices: Matrices, source: Size, size: Size) -> Matrices | None:
        return matrices


class Rotate(_UnderAMap):
    def __init__(
        self,
        degrees: object,
        expand: object,
        center: object,
        border: object,
        fill: object,
        supersample: object,
        method: str,
    ) -> None:
        super().__init__(border, fill, supersample, method)
        self._turn = rotation.check_turn(degrees, expand, center)
        self._turned: dict[Size, tuple[bytes, Size]] = {}  # by the source's size

    def check_count(self, total: int) -> None:
        """One turn serves any number."""

    def size(self, source: Size, images: slice) -> Size:
        turned = self._turned[source] = self._turned.get(source) or rotation.rotation(source, *self._turn)
        return turned[1]

    def jobs(self, job: Job, images: slice, blends: bool) -> list[Job]:
        matrix, size = self._turned[job.source.shape[1:3]]
        if self._side == 1 and (mapping := maps.plain_mapping(matrix, 2, size)):
            return [self._under(job, mapping, 1)]
        return self._mapped(job, InverseMap(rotation.as_array(matrix)), images)

    def can_remap(self, is_one_size: bool) -> bool:
        return self._ignores_values and is_one_size

    def remap(self, degrees: float, source: Size, size: Size) -> Matrices | None:
        if not math.isfinite(degrees):
            return None
        _, expand, center = self._turn
        matrix, turned = rotation.rotation(source, degrees, expand, center)
        return (matrix, 2) if turned == size else None
