"""Writing a video file: the scaled frames through an encoder, and the streams that are carried over."""

import contextlib
import math
import struct
import threading
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path

import av
import av.logging
from av.container import InputContainer, OutputContainer
from av.stream import Stream

from gpumesh._base.atomic import atomic_write, path_of
from gpumesh._files.errors import Report, cause, listed
from gpumesh._video import matroska, remux, tags
from gpumesh._video.carried import Carried, Carrier
from gpumesh._video.design import Design
from gpumesh._video.inputs import Packet
from gpumesh._video.source import Reader
from gpumesh._video.timing import Timed
from gpumesh.backends.cpu import get_num_threads

_LOG_LOCK = threading.Lock()


@contextlib.contextmanager
def _logged_errors() -> Iterator[list[tuple[int, str, str]]]:
    """(level, origin, text) of this thread's. The log's settings belong to the process: only for failures."""
    with _LOG_LOCK, av.logging.Capture() as lines:
        level, skips = av.logging.get_level(), av.logging.get_skip_repeated()
        av.logging.set_level(av.logging.ERROR)
        av.logging.set_skip_repeated(False)
        try:
            yield lines
        finally:
            av.logging.set_level(level)
            av.logging.set_skip_repeated(skips)


def _add_video(output: OutputContainer, design: Design) -> tuple[av.VideoCodecContext, Stream]:
    """The encoder, and the stream that its packets go to."""
    with contextlib.ExitStack() as stack:
        # Matroska holds more than FFmpeg's table for it says, under Windows identifiers as NUT does.
        for home in (
            output,
            *([stack.enter_context(remux.scratch("nut"))] * (design.container == "matroska")),
        ):
            try:
                video = home.add_stream(
                    design.encoder, design.rate, design.options, time_base=design.time_base
                )
            except ValueError:
                continue
            encoder = _configured(video, design)
            if home is output:
                return encoder, video
            home.start_encoding()
            added = remux.add_unchecked(video, output)
            added.codec_context.codec_tag = encoder.codec_tag
            return encoder, added
    raise ValueError(f"{design.container} cannot hold {design.encoder} video")


def _configured(video: Stream, design: Design) -> av.VideoCodecContext:
    assert isinstance(video, av.VideoStream)
    context = video.codec_context
    context.height, context.width = design.canvas.size
    context.pix_fmt, context.thread_count = design.pixel_format, get_num_threads()
    context.thread_type = av.codec.context.ThreadType.AUTO
    for name, code in design.colours._asdict().items():
        setattr(context, name, code)
    if design.canvas.pixel_aspect:
        context.sample_aspect_ratio = design.canvas.pixel_aspect
    if design.display_matrix:
        video.set_display_matrix(struct.unpack("9i", design.display_matrix))
    if context.codec.canonical_name == "hevc" and design.container in ("mp4", "mov"):
        context.codec_tag = "hvc1"  # Apple's players refuse FFmpeg's default
    return context


def _why_not(design: Design) -> str | None:
    """FFmpeg says only in its log why it cannot encode, so this fails again while it listens."""
    with (
        _logged_errors() as lines,
        contextlib.suppress(av.FFmpegError),
        remux.scratch(design.container) as trial,
    ):
        _add_video(trial, design)
        trial.start_encoding()
    return lines[0][2].strip().partition("\n")[0] if lines else None


class Writer:
    def __init__(
        self,
        source: InputContainer,
        reader: Reader,
        design: Design,
        carried: Sequence[Carried],
        report: Report,
    ) -> None:
        self._source, self._reader, self._design, self._carried = source, reader, design, carried
        self._keeps_timecode = not reader.part.start and design.rate == reader.track.rate
        self._tags = tags.current(source.metadata, self._keeps_timecode)
        self._carriers: dict[int, Carrier] = {}
        self._durations: dict[int, int] = {}
        self._latest: dict[int, int] = {}  # each stream's time of decoding
        self._latest_frame = -math.inf
        lost = sorted(name for name in self._tags if not name.startswith("service_")) * (
            design.container == "mpegts"
        )
        has_timecode = any("timecode" in map(str.lower, each.metadata) for each in (source, *source.streams))
        if has_timecode and (design.container == "mpegts" or not self._keeps_timecode):
            lost = [*(name for name in lost if name.lower() != "timecode"), "timecode"]
        if lost:
            lost = [*lost[:5], f"{len(lost) - 5} more"] if len(lost) > 6 else lost
            report(f"the output drops its tag{'s' * (len(lost) > 1)} {listed(lost)}")

    def write(self, target: Path, items: Iterable[Timed]) -> int:
        """Returns the number of frames."""
        design = self._design
        with atomic_write(target) as file:
            # By path, not as a Python file: FFmpeg can then report a full disk, and move MP4's index forward.
            path = path_of(file)
            self._output = av.open(path, "w", design.container, container_options=self._muxer_options())
            try:
                self._start()
                count = self._write_all(items)
                self._output.close()
            except OSError as error:
                if error.filename == path:
                    raise OSError(error.errno, error.strerror) from error  # atomic_write adds the real name
                raise
            finally:
                with contextlib.suppress(av.FFmpegError):  # it would hide the first error
                    self._output.close()
            if design.canvas.pixel_aspect and design.amends_aspect:
                matroska.state_pixel_aspect(file, design.canvas.size, design.canvas.pixel_aspect)
        return count

    def _muxer_options(self) -> dict[str, str]:
        """What makes the muxer keep the streams' times, and the tags, as they are."""
        design = self._design
        if design.container == "mpegts":
            return {"mpegts_copyts": "1"}
        if design.container in matroska.CONTAINERS:
            # Audio from MP4 starts just before zero, for which the muxer would delay everything.
            return {
                "avoid_negative_ts": "disabled",
                **(matroska.MUXER_OPTIONS if design.amends_aspect else {}),
            }
        if design.container == "nut":
            return {}
        # Unasked, the muxer states no range unless all the other tags are known.
        flags = "+faststart" + "+write_colr" * bool(design.colours.color_range)
        flags += "+use_metadata_tags" * tags.need_keys(self._tags, design.container)
        starts = [(self._reader.track.start, design.time_base)] + [
            (
                float((each.source.start_time or 0) * each.source.time_base) - self._reader.origin,
                each.source.time_base,
            )
            for each in self._carried
            if each.source.time_base
        ]
        # The streams' offsets are counted in these.
        ticks = math.lcm(
            1000, *((round(start / tick) * Fraction(tick)).denominator for start, tick in starts)
        )
        return {"movflags": flags, **({"movie_timescale": str(ticks)} if ticks < 2**31 else {})}

    def _start(self) -> None:
        design = self._design
        try:
            self._add_streams()
            self._output.start_encoding()
        except av.FFmpegError as error:
            if isinstance(error, OSError) and error.filename == self._output.name:
                raise
            size = "{1}x{0}".format(*design.canvas.size)
            why = _why_not(design) or cause(error)
            raise ValueError(
                f"cannot encode {size} {design.pixel_format} by {design.encoder}: {why}"
            ) from error
        if unknown := self._encoder.options:
            raise ValueError(f"{design.encoder} has no option {', '.join(unknown)}")

    def _add_streams(self) -> None:
        """In the source's order."""
        output, design, reader = self._output, self._design, self._reader
        output.metadata.update(self._tags)
        output.set_chapters(tags.chapters(self._source, reader.origin, reader.part.length))
        carried = {each.source.index: each for each in self._carried}
        for index in sorted([reader.track.index, *carried]):
            stream = self._source.streams[index]
            if index in carried:
                self._carriers[index] = carried[index].add_to(output)
                added = self._carriers[index].stream
            else:
                self._encoder, added = _add_video(output, design)
                self._video = added
            is_copy = index in carried and carried[index].is_copy
            added.metadata.update(
                stream.metadata if is_copy else tags.current(stream.metadata, self._keeps_timecode)
            )
            added.disposition = stream.disposition
        if design.amends_aspect:
            self._video.metadata["title"] = self._video.metadata.get("title", "") + matroska.ROOM

    def _write_all(self, items: Iterable[Timed]) -> int:
        frames = 0
        for item in items:
            frames += item.is_frame
            if item.is_frame:
                self._encode(self._stamped(item))
            else:
                self._carry(self._carriers[item.stream].packets(item))
        self._encode(None)
        for carrier in self._carriers.values():
            self._carry(carrier.packets(None))
        return frames

    def _stamped(self, item: Timed) -> av.VideoFrame:
        frame: av.VideoFrame = item.content
        tick = float(self._design.time_base)
        self._latest_frame = frame.pts = int(max(math.floor(item.time / tick + 0.5), self._latest_frame + 1))
        self._durations[frame.pts] = frame.duration = max(1, round(item.duration / tick))
        frame.time_base = self._design.time_base
        return frame

    def _encode(self, frame: av.VideoFrame | None) -> None:
        """None flushes the encoder."""
        for packet in self._encoder.encode(frame):
            packet.stream = self._video
            packet.duration = self._durations.pop(
                packet.pts or 0, packet.duration
            )  # or the last frame has none
            self._output.mux(packet)

    def _carry(self, packets: list[Packet]) -> None:
        """Most muxers refuse two packets of a stream at one time, which rounding or two cues can make."""
        step = 0 if remux.has_flag(self._output, "ts_nonstrict") else 1
        for packet in packets:
            stream = packet.stream
            dts = math.floor(packet.dts * packet.time_base / stream.time_base + Fraction(1, 2))
            if dts < (least := self._latest.get(stream.index, dts - step) + step):
                packet.duration = round((packet.duration or 0) * packet.time_base / stream.time_base)
                packet.time_base, packet.pts, packet.dts = stream.time_base, least, least
            self._latest[stream.index] = max(dts, least)
            self._output.mux(packet)
