"""The middle of a run: frames are scaled on one thread while others decode and encode.

A GPU gets two threads, each with a stream, so that one frame crosses the bus while the next is worked on.
"""

import contextlib
import itertools
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from functools import cache
from typing import Any

from gpumesh._base.prefetch import map_ahead, read_ahead
from gpumesh._video.timing import Timed

Convert = Callable[[Timed], Timed]

_AHEAD = 3  # frames between two stages
_MOST_PACKETS = 64  # that travel with one frame


@cache
def _streams(device: int) -> list[Any]:
    """Kept, because CuPy's pool holds freed memory for the stream that used it."""
    import cupy

    return [cupy.cuda.Stream(non_blocking=True) for _ in range(2)]


class _Lane:
    def __init__(self, convert: Convert, stream: Any = None) -> None:
        self._convert, self._stream, self._lock = convert, stream, threading.Lock()

    def scale(self, bundle: list[Timed]) -> list[Timed]:
        with self._lock, contextlib.ExitStack() as stack:
            if self._stream:
                import cupy

                stack.enter_context(cupy.cuda.Device(self._stream.device_id))
                stack.enter_context(self._stream)
            return [self._convert(item) if item.is_frame else item for item in bundle]


def _lanes(new_converter: Callable[[], Convert], backend: str) -> list[_Lane]:
    if backend != "cuda":
        return [_Lane(new_converter())]
    import cupy

    return [_Lane(new_converter(), stream) for stream in _streams(cupy.cuda.runtime.getDevice())]


def _bundles(items: Iterable[Timed]) -> Iterator[list[Timed]]:
    """Each frame with the packets before it, which would else take its place in a queue."""
    bundle = []
    for item in items:
        bundle.append(item)
        if item.is_frame or len(bundle) > _MOST_PACKETS:
            yield bundle
            bundle = []
    yield bundle


def scaled(
    items: Iterable[Timed], new_converter: Callable[[], Convert], backend: str, interrupt: Callable[[], None]
) -> Generator[Timed, None, None]:
    """Scaled frames among untouched packets, in their order. `interrupt` ends a wait for the next item."""
    lanes = _lanes(new_converter, backend)

    def scale(turn: tuple[_Lane, list[Timed]]) -> list[Timed]:
        return turn[0].scale(turn[1])

    with contextlib.closing(read_ahead(_bundles(items), _AHEAD, interrupt)) as decoded:
        turns = zip(itertools.cycle(lanes), decoded)
        with contextlib.closing(map_ahead(scale, turns, workers=len(lanes), ahead=_AHEAD)) as bundles:
            yield from itertools.chain.from_iterable(bundles)
