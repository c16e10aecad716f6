"""Copies of the few arrays that kernels cannot take as they are."""

from collections.abc import Sequence

import numpy as np

from gpumesh._images import kinds
from gpumesh._images.picture import Picture
from gpumesh.backends.jobs import Array, is_host

_MOST_OVERLAP_TESTS = 32  # for each `out`; in a longer list it is cheaper to assume the worst


class Staging:
    """`to_host` brings device arrays to a backend that runs on the host."""

    __slots__ = ("_pending", "_pictures", "_to_host")

    def __init__(self, pictures: Sequence[Picture], to_host: bool) -> None:
        self._pictures, self._to_host = pictures, to_host
        self._pending: list[tuple[Array, Array]] = []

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
            batch[...] = kinds.to_device(stand_in) if self._to_host else stand_in

    def _meets_a_source(self, batch: Array) -> bool:
        if len(self._pictures) > _MOST_OVERLAP_TESTS:
            return True
        return any(kinds.may_overlap(batch, picture.batch) for picture in self._pictures)


def _is_plain(batch: Array) -> bool:
    """In the machine's byte order and aligned; and if samples are wide, fit to be viewed as narrower ones."""
    dtype, flags = batch.dtype, batch.flags
    if not dtype.isnative or (is_host(batch) and not flags.aligned):
        return False
    return bool(flags.c_contiguous or dtype.itemsize == dtype.alignment <= 8)
