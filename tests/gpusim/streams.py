"""Stream order, kept with vector clocks.

Work runs at once, in the order of the calls. The clocks say what a GPU would have promised, and two accesses
to the same memory that they leave unordered are a hazard. Page-locked memory behaves as on a GPU: a download
arrives only when the host waits for it, and the source of an upload must stay unchanged until then.
The GPU is as far behind as it may be: a query finds nothing done that the host has not waited for.
"""

import ctypes
import threading
from collections import deque
from dataclasses import dataclass, field

from .records import INVALID_HANDLE, CudaError

LEGACY, PER_THREAD = 1, 2  # CUDA's handles for the default streams; 0 also means LEGACY
_POLLS_OF_A_WAIT = 200  # a host that asks this often, and enqueues nothing meanwhile, is waiting in a loop


@dataclass(eq=False)
class Stream:
    handle: int
    device: int
    blocking: bool = True  # whether it keeps in order with the legacy default stream
    priority: int = 0
    clock: dict = field(default_factory=dict)
    pending: deque = field(default_factory=deque)  # what the host has not yet waited for


@dataclass
class Pending:
    operation: object
    accesses: list  # (begin, end, is a write)
    completion: object  # None, or what to call when the host has waited for it


def merge(clock, other):
    for stream, time in other.items():
        if clock.get(stream, 0) < time:
            clock[stream] = time


def _conflict(first, second):
    return any(
        (writes or other_writes) and begin < other_end and other_begin < end
        for begin, end, writes in first
        for other_begin, other_end, other_writes in second
    )


class Timeline:
    def __init__(self):
        self.streams = {}
        self.host_clock = {}
        self.traces = []
        self._polls = 0

    def stream(self, handle, device):
        if handle > PER_THREAD:
            if handle not in self.streams:
                raise CudaError(INVALID_HANDLE, f"{handle:#x} is not a stream")
            return self.streams[handle]
        key = (device, threading.get_ident() if handle == PER_THREAD else None)
        return self.streams.setdefault(key, Stream(handle if handle == PER_THREAD else 0, device))

    def position(self, stream):
        """The clock of all that the next operation on `stream` must wait for."""
        merge(stream.clock, self.host_clock)
        if stream.blocking:
            for other in list(self.streams.values()):
                if other.device == stream.device and other.blocking and 0 in (stream.handle, other.handle):
                    merge(stream.clock, other.clock)
        return stream.clock

    def enqueue(self, stream, operation, accesses, completion=None):
        self._polls = 0
        clock = self.position(stream)
        clock[stream] = clock.get(stream, 0) + 1
        operation.stream, operation.device = stream.handle, stream.device
        operation.queue, operation.clock = stream, dict(clock)
        for other in list(self.streams.values()):
            for earlier in reversed(list(other.pending) if other is not stream else ()):
                if earlier.operation.precedes(operation):
                    break
                if _conflict(earlier.accesses, accesses):
                    self.report(f"nothing orders {earlier.operation} before {operation}, on the same memory")
        stream.pending.append(Pending(operation, accesses, completion))
        for trace in self.traces:
            trace.operations.append(operation)

    def report(self, hazard):
        for trace in self.traces:
            trace.hazards.append(hazard)

    def poll(self, clock, call):
        """Whether everything up to `clock` is over."""
        if all(time <= self.host_clock.get(stream, 0) for stream, time in clock.items()):
            return True
        self._polls += 1
        if self._polls < _POLLS_OF_A_WAIT:
            return False
        self.wait(clock, f"{call} in a loop")
        return True

    def wait(self, clock, call):
        """The host blocks in `call` until everything up to `clock` is over."""
        self._polls = 0
        merge(self.host_clock, clock)
        for stream in list(self.streams.values()):
            while stream.pending and stream.pending[0].operation.clock[stream] <= self.host_clock.get(
                stream, 0
            ):
                if completion := stream.pending.popleft().completion:
                    completion()
        for trace in self.traces:
            trace.syncs.append(call)

    def wait_for_device(self, device, call):
        clock = {}
        for stream in list(self.streams.values()):
            if stream.device == device:
                merge(clock, stream.clock)
        self.wait(clock, call)

    def deliver_downloads(self, begin, end):
        """Completes the downloads into a range that the device is about to read."""
        for stream in list(self.streams.values()):
            for entry in list(stream.pending):
                if isinstance(entry.completion, Delivery) and _conflict(
                    entry.accesses, [(begin, end, False)]
                ):
                    entry.completion()
                    entry.completion = None


@dataclass
class Delivery:
    """Downloaded bytes on their way to page-locked memory."""

    address: int
    data: bytes
    target: object  # keeps the memory mapped

    def __call__(self):
        ctypes.memmove(self.address, self.data, len(self.data))
