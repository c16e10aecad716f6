"""Copies of the few arrays that kernels cannot take as they are."""

from collections.abc import Sequence

import numpy as np

from gpumesh._base.spans import Spans, span
from gpumesh._images import kinds
from gpumesh._images.picture import Picture
from gpumesh.backends.jobs import Array


class Staging:
    """`to_host` brings device arrays to a backend that runs on the host."""

    __slots__ = ("_pending", "_pictures", "_sources", "_to_host")

    def __init__(self, pictures: Sequence[Picture], to_host: bool) -> None:
        self._pictures, self._to_host = pictures, to_host
        self._pending: list[tuple[Array, Array]] = []
        self._sources: Spans | None = None

    def source(self, batch: Array) -> Array:
        if self._to_host:
            batch = kinds.to_host(batch)
        return batch if _is_plain(batch) else batch.astype(batch.dtype.newbyteorder("="), order="C")

    def target(self, batch: Array, is_callers: bool) -> Array:
        """`batch`, or a stand-in that `finish` copies to it."""
        if not self._to_host and _is_plain(batch) and not (is_callers and self._meets_a_source(batch)):
            return batch
        dtype = batch.dtype.newbyteorder("=")
        stand_in = np.empty(batch.shape, dtype, like=None if self._to_host else batch)
        self._pending.append((stand_in, batch))
        return stand_in

    def finish(self) -> None:
        for stand_in, batch in self._pending:
            kinds.assign(batch, stand_in)

    def _meets_a_source(self, batch: Array) -> bool:
        if len(self._pictures) == 1:
            return kinds.may_overlap(batch, self._pictures[0].batch)
        self._sources = self._sources or Spans([span(picture.batch) for picture in self._pictures])
        return self._sources.meet(*span(batch))


def _is_plain(batch: Array) -> bool:
    """In the machine's byte order and aligned; and if samples are wide, fit to be viewed as narrower ones."""
    dtype, flags = batch.dtype, batch.flags
    if not dtype.isnative or not kinds.is_aligned(batch):
        return False
    return bool(flags.c_contiguous or dtype.itemsize == dtype.alignment <= 8)
