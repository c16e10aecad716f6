"""The stretches of memory that NumPy and CuPy arrays lie in."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

Span = tuple[int, int]  # the first address, and the one after the last


def span(array: Any) -> Span:
    start = stop = array.ctypes.data if isinstance(array, np.ndarray) else array.data.ptr
    if array.flags.c_contiguous or not array.size:
        return start, start + array.nbytes
    for length, stride in zip(array.shape, array.strides, strict=True):
        if stride < 0:
            start += stride * (length - 1)
        else:
            stop += stride * (length - 1)
    return start, stop + array.itemsize


class Spans:
    """Many spans, to test another against in logarithmic time."""

    def __init__(self, spans: Iterable[Span]) -> None:
        starts, stops = zip((-1, -1), *sorted(spans), strict=True)
        self._starts, self._furthest = starts, list(accumulate(stops, max))

    def meet(self, start: int, stop: int) -> bool:
        return bool(start < stop and self._furthest[bisect_left(self._starts, stop) - 1] > start)


def placed(addresses: Sequence[int], extents: Sequence[Span]) -> list[tuple[int, int, int]]:
    """(start, stop, number) of the arrays that are not empty, in order. Extents count from the addresses."""
    found = []
    for number, address in enumerate(addresses):
        low, high = extents[number]
        if low < high:
            found.append((address + low, address + high, number))
    found.sort()
    return found


def sides_meet(arrays: Sequence[tuple[int, int, int]], count: int) -> bool:
    """Whether any of the first `count` of the `placed` arrays meets any of the others."""
    furthest = [0, 0]
    for start, stop, number in arrays:
        side = number >= count
        if start < furthest[not side]:
            return True
        if stop > furthest[side]:
            furthest[side] = stop
    return False
