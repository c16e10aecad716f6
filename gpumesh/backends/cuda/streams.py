"""Order between streams, and memory that must outlive the work on one. Nothing here makes the host wait."""

import threading
from collections import deque
from functools import lru_cache
from typing import Any

import cupy

LEGACY, PER_THREAD = 1, 2  # CUDA's handles for the two default streams

held: dict[tuple[int, int], deque[tuple[Any, object]]] = {}  # by device and stream: (event, things)
_spare_events: dict[int, list[Any]] = {}  # by device
_lock = threading.RLock()


class _Handle:
    """A stream's handle, in the protocol by which CUDA libraries exchange streams."""

    def __init__(self, handle: int) -> None:
        self._handle = handle

    def __cuda_stream__(self) -> tuple[int, int]:
        return 0, self._handle


@lru_cache(maxsize=256)
def from_handle(handle: int, device: int) -> Any:
    """Another library's stream on `device`, which must be current.

    Its 0 is the legacy stream, whereas CuPy can be set to take 0 for the per-thread one.
    """
    return cupy.cuda.Stream.from_external(_Handle(handle or LEGACY))


def are_same(first: Any, second: Any) -> bool:
    return bool((first.ptr or LEGACY) == (second.ptr or LEGACY))


def mark(stream: Any) -> Any:
    """An event that follows all that `stream` has been given."""
    return stream.record(cupy.cuda.Event(disable_timing=True))


def is_capturing(stream: Any) -> bool:
    return bool(stream.ptr > LEGACY and stream.is_capturing())


def refuse_capture(what: str) -> None:
    """A graph replays kernels on fixed addresses: it repeats nothing that the host does."""
    if is_capturing(cupy.cuda.get_current_stream()):
        raise RuntimeError(f"this call cannot be captured in a CUDA graph, because it {what}")


def hold(things: object, stream: Any) -> None:
    """Keep `things` alive until `release_finished` sees that `stream` has done its present work."""
    device = cupy.cuda.runtime.getDevice()
    with _lock:
        spare = _spare_events.get(device)
        event = stream.record(spare.pop()) if spare else mark(stream)
        held.setdefault((device, stream.ptr), deque()).append((event, things))


def release_finished() -> None:
    if not held:
        return
    with _lock:
        for key, entries in list(held.items()):
            while entries and entries[0][0].done:
                _spare_events.setdefault(key[0], []).append(entries.popleft()[0])
            if not entries:
                held.pop(key, None)


class Kept:
    """An array made on the current stream, for later calls on any stream of its device."""

    def __init__(self, array: Any) -> None:
        self.array, self.stream = array, cupy.cuda.get_current_stream(array.device.id)
        with array.device:
            self.ready = mark(self.stream)

    def __reduce__(self) -> tuple[Any, ...]:
        self.ready.synchronize()
        return Kept, (self.array,)
