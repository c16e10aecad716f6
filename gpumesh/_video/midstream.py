"""What may change in mid-recording, of which PyAV says nothing: the set of streams, and their form."""

import re
from collections import Counter, deque
from collections.abc import Iterator
from typing import Any

from av.stream import Stream

# The bits of an audio packet's first four bytes that a container states once: codec, rate and channels.
_FORM_BITS = {"aac": 0xFFF6FDC0, "mp2": 0xFFFE0C00, "mp3": 0xFFFE0C00, "ac3": 0xFFFF0000, "eac3": 0xFFFF0000}
_LEAST_OF_A_FORM = 5  # fewer packets are damage

_LONGEST_DELAY = 64  # packets from one that goes into a decoder to its frame: threads and reordering
_LEAST_RUN = 4  # of packets without a frame. A second field or a skipped frame is no loss

# A packet of MPEG-TS, in which a packet of an elementary stream (PES) begins:
#
#   47 | 0 1 x PID:13 | xx a 1 count:4 | if a: n, and n bytes | 00 00 01 kind | ...
#        │ └ a PES begins here
#        └ no error
_TS_BYTES = 188
_PES_START = re.compile(rb"\0\0\x01[\xbd\xc0-\xef\xfd]")


class SoundForms:
    """Counts the forms of one audio stream's packets."""

    def __init__(self, stream: Stream) -> None:
        codec = stream.codec_context.codec.canonical_name if stream.codec_context else ""
        self.mask = _FORM_BITS.get(codec, 0)  # 0 if its form cannot be told
        self._counts: Counter[int] = Counter()

    def add(self, packet: Any) -> None:
        self._counts[int.from_bytes(memoryview(packet)[:4]) & self.mask] += 1

    @property
    def has_changed(self) -> bool:
        return sum(count >= _LEAST_OF_A_FORM for count in self._counts.values()) > 1


class Undecoded:
    """Counts the packets that a decoder swallows without a frame or an error, as it does another codec's.

    Those before its first frame do not count: a recording may begin anywhere.
    """

    def __init__(self) -> None:
        self._waiting: deque[int | None] = deque()  # each packet's time, or None once its frame has come
        self._run: int | None = None  # of settled packets since the latest frame
        self.count = 0

    def sent(self, time: int) -> None:
        self._waiting.append(time)
        if len(self._waiting) > _LONGEST_DELAY:
            self._settle(self._waiting.popleft())

    def received(self, time: int | None) -> None:
        if time is not None and time in self._waiting:
            self._waiting[self._waiting.index(time)] = None

    def settle_all(self) -> None:
        """Once the decoder is flushed."""
        for time in self._waiting:
            self._settle(time)
        self._waiting.clear()

    def _settle(self, time: int | None) -> None:
        if time is None:
            self._run = 0
        elif self._run is not None:
            self._run += 1
            self.count += _LEAST_RUN if self._run == _LEAST_RUN else self._run > _LEAST_RUN


class TransportStreams:
    """Finds the streams in the bytes of MPEG-TS. It needs no alignment, so it survives cuts and damage."""

    def __init__(self) -> None:
        self.kinds: dict[int, str] = {}  # by PID, which is FFmpeg's id of a stream
        self._tail = b""

    def feed(self, data: bytes) -> None:
        data = self._tail + data
        for found in _PES_START.finditer(data):
            for pid in _pids_before(data, found.start()):
                self.kinds.setdefault(pid, _kind(found[0][-1]))
        self._tail = data[-_TS_BYTES:]


def _pids_before(data: bytes, payload: int) -> Iterator[int]:
    """Of the header whose payload begins there, if there is one."""
    first, end = max(payload - _TS_BYTES, 0), max(payload - 3, 0)
    while (end := data.rfind(b"\x47", first, end)) >= 0:
        _, high, low, control, length = data[end : end + 5]
        if high & 0xC0 == 0x40 and control & 0x10 and end + (5 + length if control & 0x20 else 4) == payload:
            yield (high & 0x1F) << 8 | low


def _kind(number: int) -> str:
    if 0xC0 <= number < 0xE0:
        return "audio"
    return "video" if 0xE0 <= number < 0xF0 else "audio or subtitles"  # a private one, such as AC-3
