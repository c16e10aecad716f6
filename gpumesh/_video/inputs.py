"""Where packets come from: a file, a pipe, or a file for each frame."""

import contextlib
import fcntl
import io
import os
import select
import sys
import threading
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import IO, Any, TypeAlias

import av
from av.container import InputContainer
from av.stream import Stream

from gpumesh._base.atomic import StrPath
from gpumesh._files.errors import Report, cause
from gpumesh._video import matroska, places, remux
from gpumesh._video.midstream import SoundForms, TransportStreams

Packet: TypeAlias = Any  # av.Packet, which is generic only in some releases

PIPE_BYTES = 1 << 20
_MOST_BYTES_A_SECOND = 16 << 20  # of a broadcast or a disc
_PIPE_FORMATS = f"{places.Y4M},nut,matroska,mpegts"
_WITHOUT_HEADER = ("mpegts", "mpeg", "flv")  # in which a stream may begin anywhere


def widen_pipe(descriptor: int) -> None:
    """A frame then crosses in a few calls, each of which must wait for Python's lock."""
    with contextlib.suppress(AttributeError, OSError):
        fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, PIPE_BYTES)


def _open(file: Any, format: str | None = None, **options: str) -> InputContainer:
    # An absolute path, so that FFmpeg takes no name for a protocol.
    name = os.fspath(file.absolute()) if isinstance(file, Path) else file
    try:
        return av.open(name, "r", format, container_options=options, metadata_errors="replace")
    except av.FFmpegError as error:
        raise ValueError(f"cannot read it as a video: {cause(error)}") from error


def _known_streams(container: InputContainer) -> int:
    """Audio that FFmpeg met only while it looked for the file's end has no rate."""
    return sum(bool(getattr(stream.codec_context, "sample_rate", True)) for stream in container.streams)


class Input:
    can_seek = False
    first_number = 1  # of numbered frames

    def __init__(self, container: InputContainer, report: Report) -> None:
        self.container, self._report = container, report
        self.format = container.format.name.split(",")[0]
        self.runs_free = remux.has_flag(container, "ts_discont")
        self.frame_count = 0  # if it is known better than the container does
        self._read_until = 0  # the end of the latest packet, in bytes

    def packets(self, streams: Sequence[Stream]) -> Iterator[Packet]:
        for packet in self.container.demux(streams):
            if packet.size:
                self._read_until = (packet.pos or 0) + packet.size
                yield packet
            elif packet.pts is None and packet.dts is None and packet.pos is None:
                # The first marker of the end. Past the last, PyAV fails on any stream that it has not seen.
                return

    def changing_sounds(self) -> set[int]:
        """The audio streams that change their codec, rate or channels, which a copy could not follow."""
        return set()

    def interrupt(self) -> None:
        """Make a read that waits on another thread return."""


class _File(Input):
    def __init__(self, path: Path, options: dict[str, str], until: float, report: Report) -> None:
        path.open("rb").close()  # for the system's own word on a missing or forbidden file
        super().__init__(_open(path, **options), report)
        self._path, self._until = path, until
        self.can_seek = not self.runs_free and self.format not in _WITHOUT_HEADER
        if self.format in _WITHOUT_HEADER:
            self._look_for_late_streams()

    def _open_far(self) -> InputContainer:
        """With all the streams that begin in what is wanted. It reads that far, but keeps nothing."""
        seconds = min(self._until + 5, 10**9)
        size, microseconds = round(seconds * _MOST_BYTES_A_SECOND), round(seconds * 1e6)
        options = {"probesize": str(size), "analyzeduration": str(microseconds), "fflags": "+nobuffer"}
        container = _open(self._path, scan_all_pmts="1", **options)
        container.seek(0, unsupported_byte_offset=self.format != "flv")
        return container

    def _look_for_late_streams(self) -> None:
        with contextlib.suppress(ValueError, av.FFmpegError):
            other = self._open_far()
            if _known_streams(other) > _known_streams(self.container):
                self.container, other = other, self.container
            other.close()

    def changing_sounds(self) -> set[int]:
        sounds = self.container.streams.audio
        forms = {stream.index: each for stream in sounds if (each := SoundForms(stream)).mask}
        if not (self.runs_free and forms):
            return set()
        with _open(self._path) as container:
            seconds = dict.fromkeys(forms, 0.0)
            for stream in container.streams:
                if stream.index not in forms:
                    stream.discard = av.stream.Discard.all
            known = [stream for stream in container.streams if stream.index in forms]
            with contextlib.suppress(av.FFmpegError):
                for packet in Input(container, self._report).packets(known) if known else ():
                    index = packet.stream_index
                    forms[index].add(packet)
                    seconds[index] += (packet.duration or 0) * float(packet.time_base)
                    if seconds[index] > self._until:
                        break
        return {index for index, each in forms.items() if each.has_changed}

    def packets(self, streams: Sequence[Stream]) -> Iterator[Packet]:
        try:
            yield from super().packets(streams)
        except av.InvalidDataError:
            self._report(f"it is damaged: nothing after byte {self._read_until:,} could be read")
            return
        if self._is_truncated(streams[0]):
            self._report("it is truncated: the frames at its end are missing")
        elif self.format in ("matroska", "flv") and self._holds_another_file():
            self._report("other files are joined to its end, and FFmpeg could not read all of them")

    def _holds_another_file(self) -> bool:
        with self._path.open("rb") as file:
            signature = file.read(9)
            file.seek(self._read_until)
            return self._read_until > 0 and signature in file.read(1 << 22)

    def _is_truncated(self, video: Stream) -> bool:
        """FFmpeg ends such a file without an error."""
        size, entries = self._path.stat().st_size, video.index_entries
        if self.format == "matroska":
            with self._path.open("rb") as file:
                return matroska.is_truncated(file)
        if self.format == "mov" and len(entries):
            last = entries[len(entries) - 1]
            return last.pos + last.size > size
        return self.format == places.Y4M and 0 < self._read_until < size


class _InterruptedError(Exception):
    """Ctrl-C on its way through PyAV, which passes on no KeyboardInterrupt."""


class _Pipe(Input):
    def __init__(self, file: IO[bytes], audio: bool, report: Report) -> None:
        self._file, self._size, self._is_stopped = file, 0, threading.Event()
        self.format, self._wants_audio, self._seen = "mpegts", audio, TransportStreams()  # until FFmpeg knows
        try:
            self._descriptor: int | None = file.fileno()
            widen_pipe(file.fileno())
        except io.UnsupportedOperation:
            self._descriptor = None
        try:
            super().__init__(_open(self, format_whitelist=_PIPE_FORMATS), report)
        except ValueError as error:
            if not self._size:
                raise ValueError("it is empty") from error
            raise ValueError("expected YUV4MPEG2, as from ffmpeg -i INPUT -f yuv4mpegpipe -") from error
        self._known = {stream.id for stream in self.container.streams}

    def read(self, size: int) -> bytes:
        """For PyAV."""
        try:
            while self._descriptor is not None and not select.select([self._descriptor], [], [], 0.1)[0]:
                if self._is_stopped.is_set():
                    raise _InterruptedError
            size = min(size, PIPE_BYTES)
            data = self._file.read(size) if self._descriptor is None else os.read(self._descriptor, size)
        except KeyboardInterrupt:
            raise _InterruptedError from None
        self._size += len(data)
        if self.format == "mpegts":
            self._seen.feed(data)
        return data

    def packets(self, streams: Sequence[Stream]) -> Iterator[Packet]:
        for packet in super().packets(streams):
            self._report_late_streams()
            yield packet
        self._report_late_streams()
        if self.format == places.Y4M and 0 < self._read_until < self._size:
            raise ValueError("the pipe broke in the middle of a frame")

    def _report_late_streams(self) -> None:
        """The output's header is written without them, and PyAV drops their packets."""
        if self.format != "mpegts":
            return
        for pid in sorted(self._seen.kinds.keys() - self._known):
            self._known.add(pid)
            if (kind := self._seen.kinds[pid]) != "audio" or self._wants_audio:
                self._report(
                    f"a stream ({kind}, PID {pid}) begins late, and was left out; "
                    "give the video as a file, which can be read through beforehand"
                )

    def interrupt(self) -> None:
        self._is_stopped.set()


class _Frames(Input):
    """FFmpeg's own reader would stop, without a word, at the first number that is missing."""

    def __init__(self, names: places.Numbered, rate: Fraction, report: Report) -> None:
        self._names, self._numbers = names, names.numbers()
        if not self._numbers:
            raise ValueError(f"there are no files such as {names.name(1)}")
        first = names.folder / names.name(self._numbers[0])
        first.open("rb").close()
        super().__init__(_open(first, places.FRAMES, pattern_type="none", framerate=str(rate)), report)
        self.first_number, self.frame_count = self._numbers[0], len(self._numbers)
        if missing := self._numbers[-1] + 1 - self.first_number - self.frame_count:
            report(f"its numbers skip {missing:,} frames: those that exist follow on one another")

    def packets(self, streams: Sequence[Stream]) -> Iterator[Packet]:
        for index, number in enumerate(self._numbers):
            data = (self._names.folder / self._names.name(number)).read_bytes() or b"\0"  # empty is damaged
            packet: Packet = av.Packet(len(data))  # with the padding that decoders need
            packet.update(data)
            packet.stream, packet.time_base, packet.is_keyframe = streams[0], streams[0].time_base, True
            packet.pts, packet.dts, packet.duration = index, index, 1
            yield packet


@contextlib.contextmanager
def open_input(
    source: StrPath, rate: Fraction | None, until: float, report: Report, audio: bool = True
) -> Iterator[Input]:
    """`rate` is for inputs that have none. Nothing after `until` seconds will be wanted."""
    path = Path(source)
    try:
        with contextlib.ExitStack() as stack:
            if places.is_standard_stream(source):
                if sys.stdin.isatty():
                    raise ValueError("it is a terminal; pipe a video into it")
                opened: Input = _Pipe(sys.stdin.buffer, audio, report)
            elif names := places.numbered(source):
                opened = _Frames(names, rate or Fraction(25), report)
            elif path.is_fifo():
                opened = _Pipe(stack.enter_context(path.open("rb", buffering=0)), audio, report)
            elif path.exists() and not path.is_file():
                raise ValueError("it is neither a regular file nor a pipe")
            else:
                opened = _File(path, {"framerate": str(rate)} if rate else {}, until, report)
            stack.callback(opened.container.close)
            yield opened
    except _InterruptedError:
        raise KeyboardInterrupt from None
