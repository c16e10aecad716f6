"""Resizing, warping and rotating, each with its own arguments checked."""

from collections.abc import Sequence

from gpumesh._base import checks
from gpumesh._geometry import sizes
from gpumesh._geometry.maps import MOST_SUPERSAMPLING, InverseMap
from gpumesh._geometry.sizes import Framing
from gpumesh._images import kinds
from gpumesh._images.picture import Picture
from gpumesh._images.samples import check_fill
from gpumesh._resample import stages
from gpumesh.backends.jobs import BORDERS, Field, Job, Mapping, Sampler, Size, is_host
from gpumesh.backends.methods import METHODS
from gpumesh.backends.protocol import Backend


class Resize:
    saving = 0

    def __init__(self, shape: object, scale: object, framing: Framing) -> None:
        self._shape, self._scale, self._framing = shape, scale, framing

    def size(self, picture: Picture) -> Size:
        return sizes.target_size(picture.size, self._shape, self._scale)

    def jobs(self, job: Job, first: int, total: int) -> list[Job]:
        return [job]

    def run(self, jobs: Sequence[Job], sampler: Sampler, backend: Backend) -> None:
        stages.resize(jobs, sampler, self._framing, backend)


class _UnderAMap:
    def __init__(self, border: object, fill: object, supersample: object, method: str) -> None:
        self._border = checks.choice("border", border, BORDERS)
        self._fill = fill
        supersample = checks.integer("supersample", supersample, 1, MOST_SUPERSAMPLING)
        self._supersample = supersample if METHODS[method].blends else 1  # labels are never blended
        self.saving = 4 * self._supersample**2

    def run(self, jobs: Sequence[Job], sampler: Sampler, backend: Backend) -> None:
        fill = check_fill(self._fill, jobs[0].source.dtype, jobs[0].source.shape[3])
        sampler = sampler._replace(border=self._border, fill=fill, supersample=self._supersample)
        stages.warp(jobs, sampler, backend)

    def _mapped(self, job: Job, inverse_map: InverseMap, images: slice) -> list[Job]:
        runs = inverse_map.runs(job.target.shape[1:3], self._supersample, images)
        return [job.part(part)._replace(geometry=_beside(mapping, job)) for part, mapping in runs]


def _beside(mapping: Mapping, job: Job) -> Mapping:
    """`mapping`, where the job's backend can read it while it writes the target."""
    if not isinstance(mapping, Field):
        return mapping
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
        self._checked: InverseMap | None = None

    @property
    def _map(self) -> InverseMap:
        # Not before the images' device and stream are current: a field may be borrowed on them.
        self._checked = self._checked or InverseMap(self._given)
        return self._checked

    def size(self, picture: Picture) -> Size:
        return self._map.target_size(picture.size, self._shape)

    def jobs(self, job: Job, first: int, total: int) -> list[Job]:
        if self._map.count not in (None, total):
            raise ValueError(
                f"inverse_map must be one map or one for each of {total} images, got {self._map.count}"
            )
        return self._mapped(job, self._map, slice(first, first + len(job.source)))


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
        self.turn = (
            checks.finite("degrees", degrees),
            checks.flag("expand", expand),
            None if center is None else checks.point("center", center),
        )

    def size(self, picture: Picture) -> Size:
        return sizes.rotation(picture.size, *self.turn)[1]

    def jobs(self, job: Job, first: int, total: int) -> list[Job]:
        matrix, _ = sizes.rotation(job.source.shape[1:3], *self.turn)
        return self._mapped(job, InverseMap(matrix), slice(None))
