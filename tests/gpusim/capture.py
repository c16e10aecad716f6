"""Stream capture: work is noted instead of run, and a graph's launch runs it with the very same addresses."""

import threading
from dataclasses import dataclass, field

from .records import CudaError

UNSUPPORTED, INVALIDATED, UNJOINED, ISOLATION, IMPLICIT, CAPTURED_EVENT = 900, 901, 904, 905, 906, 907
_THREAD_LOCAL, _RELAXED = 1, 2  # modes; 0 is global


@dataclass(eq=False)
class Capture:
    origin: object
    mode: int
    thread: int = field(default_factory=threading.get_ident)
    work: list = field(default_factory=list)  # callables that take the stream to run on
    follows: dict = field(
        default_factory=dict
    )  # for each stream in it, the places in `work` that it is after
    is_valid: bool = True

    def refuse(self, code, message):
        self.is_valid = False
        raise CudaError(code, f"{message} while a stream is capturing")

    def add(self, stream, work):
        if not self.is_valid:
            raise CudaError(INVALIDATED, "an earlier error spoilt the capture")
        self.follows[stream] |= {len(self.work)}
        self.work.append(work)


@dataclass
class CapturedEvent:
    capture: Capture
    follows: frozenset


class Captures:
    def __init__(self):
        self._active = []

    def of(self, stream, is_use=True):
        """The capture that `stream` is in, or None. Merely asking spoils none."""
        for capture in self._active:
            if stream.handle == 0 and any(each.blocking for each in capture.follows):
                capture.is_valid &= not is_use
                raise CudaError(IMPLICIT, "the legacy default stream would wait for one that is capturing")
            if stream in capture.follows:
                return capture
        return None

    def begin(self, stream, mode):
        if stream.handle == 0 or self.of(stream):
            raise CudaError(UNSUPPORTED, "this stream cannot begin a capture")
        self._active.append(Capture(stream, mode, follows={stream: frozenset()}))

    def end(self, stream):
        """The work of the graph."""
        capture = self.of(stream)
        if capture is None or capture.origin is not stream:
            raise CudaError(UNSUPPORTED, "this stream began no capture")
        self._active.remove(capture)
        if not capture.is_valid:
            raise CudaError(INVALIDATED, "an earlier error spoilt the capture")
        if len(capture.follows[stream]) < len(capture.work):
            raise CudaError(UNJOINED, "a stream joined the capture, and nothing waits for its work")
        return capture.work

    def join(self, stream, event):
        if event.capture not in self._active:
            raise CudaError(CAPTURED_EVENT, "the event was last recorded in a capture that has ended")
        event.capture.follows[stream] = event.capture.follows.get(stream, frozenset()) | event.follows

    def check_device_wait(self, device):
        for capture in self._active:
            if capture.origin.device == device:
                capture.refuse(UNSUPPORTED, "the host cannot wait for the device")

    def check_unsafe(self, call):
        """Only a relaxed capture, which is CuPy's default and not torch's, lets such a call through."""
        for capture in self._active:
            is_other_threads = capture.mode == _THREAD_LOCAL and capture.thread != threading.get_ident()
            if capture.mode != _RELAXED and not is_other_threads:
                capture.refuse(UNSUPPORTED, f"{call} is not permitted")
