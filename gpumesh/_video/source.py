"""Reading a video: what its track is like, and its frames among the packets of other streams, all timed."""

import contextlib
import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import av
from av.container import InputContainer
from av.stream import Disposition, Stream

from gpumesh._files.errors import Report
from gpumesh._video import matroska, places, timing
from gpumesh._video.clock import LONGEST_GAP, Clock
from gpumesh._video.inputs import Input, Packet
from gpumesh._video.looks import Look, Looks
from gpumesh._video.midstream import Undecoded
from gpumesh._video.remux import crop_of
from gpumesh._video.timing import Timed
from gpumesh.backends.cpu import get_num_threads

_COUNTED = ("mov", "avi", places.Y4M, places.FRAMES)  # their times are sums of durations, and cannot jump
_FASTEST_RATE = 240  # FFmpeg gives the clock's ticks for the rate of a stream that has none
_LONGEST_GROUP = 1000  # packets that are kept back in the hope of another key frame


class Part(NamedTuple):
    """What is wanted of the input, in seconds from its beginning."""

    start: float = 0.0
    length: float = math.inf


@dataclass(frozen=True)
class Track:
    """What must be known of the video before the output's header is written."""

    index: int  # among all streams
    codec: str
    look: Look  # of the first frame
    start: float  # its time
    rate: Fraction
    time_base: Fraction
    crop: matroska.Crop  # the container's. The codec's own is applied by the decoder
    side_data: dict[str, bytes]  # of the first frame, by the name of its type
    has_separate_alpha: bool  # as VP8 and VP9 store it, where FFmpeg's decoders do not look


def video_tracks(container: InputContainer) -> list[av.VideoStream]:
    return [stream for stream in container.streams.video if not stream.disposition & Disposition.attached_pic]


def choose_track(container: InputContainer, number: int) -> av.VideoStream:
    tracks = video_tracks(container)
    if number >= len(tracks):
        raise ValueError(
            f"it has video tracks 0 to {len(tracks) - 1}, not {number}" if tracks else "it has no video"
        )
    if tracks[number].codec_context is None:
        raise ValueError("FFmpeg has no decoder for its video")
    return tracks[number]


class Reader:
    """Decodes one video stream, and passes on the packets of the `others`."""

    def __init__(
        self,
        source: Input,
        video: av.VideoStream,
        others: Sequence[Stream],
        part: Part,
        container: str,
        report: Report,
    ) -> None:
        """`container` is the output's."""
        self._source, self._video, self.part, self._report = source, video, part, report
        video.thread_type = av.codec.context.ThreadType.AUTO
        video.thread_count = min(get_num_threads(), 16)
        self._rate = timing.standard_rate(video.guessed_rate or video.average_rate or Fraction(25))
        self._looks = Looks(video.sample_aspect_ratio or None, prefers_stated=not source.runs_free)
        self._ticks = {stream.index: float(stream.time_base or 0) for stream in (video, *others)}
        self._damaged, self._undecoded = 0, Undecoded()
        packets, self.origin = self._packets([video, *others], keeps_clock=container == source.format)
        sounds = [stream.index for stream in others if stream.type == "audio"]
        self._items = self._timed(packets, sounds, lead_in=0.1 if container in ("mp4", "mov") else 0.03)
        self._peeked: deque[Timed] = deque()
        self.track = self._probe()

    def __iter__(self) -> Iterator[Timed]:
        while self._peeked:
            yield self._peeked.popleft()
        yield from self._items

    def _packets(self, streams: list[Stream], keeps_clock: bool) -> tuple[Iterable[Packet], float]:
        """From a key frame before the part on; and the input's time that is the output's zero."""
        source, part = self._source, self.part
        first = max(0.0, (source.container.start_time or 0) / av.time_base)
        packets: Iterable[Packet] = self._from(first + part.start, streams)
        if source.format not in _COUNTED:
            packets = Clock(packets, float(1 / self._rate), source.runs_free, self._report)
            first = packets.start if source.runs_free else first
        if part != Part():
            return packets, first + part.start
        if source.runs_free and keeps_clock:
            return packets, 0.0
        if first > LONGEST_GAP:
            self._report(f"its clock starts at {first:,.2f} s: the output's starts at 0")
        return packets, first if source.runs_free or first > LONGEST_GAP else 0.0

    def _from(self, time: float, streams: list[Stream]) -> Iterator[Packet]:
        source, video = self._source, self._video
        if source.can_seek and self.part.start > 1 and video.start_time is not None:
            # Early, since some formats seek by the time of decoding. Where it fails, reading gets there too.
            with contextlib.suppress(av.FFmpegError):
                source.container.seek(min(int((time - 1) / self._ticks[video.index]), 2**62), stream=video)
        return source.packets(streams)

    def _timed(self, packets: Iterable[Packet], sounds: list[int], lead_in: float) -> Iterator[Timed]:
        part = self.part
        decoded = self._decoded(self._from_key_frame(packets) if part.start else packets, sounds)
        ordering = timing.Ordering(self._video.index, sounds, zero=-part.start)
        ordered = ordering.apply(decoded)
        yield from timing.cut(
            ordered, sounds, trims_frames=part.start > 0, length=part.length, lead_in=lead_in
        )
        ordering.report(self._report)
        if (lost := self._undecoded.count) > self._damaged:
            self._report(f"it is damaged, or changes its codec: {lost:,} of its frames could not be decoded")
        elif self._damaged:
            self._report(f"it is damaged: {self._damaged:,} of its frames could not be decoded in full")

    def _time(self, stream: int, ticks: int | None) -> float:
        return math.nan if ticks is None else ticks * self._ticks[stream] - self.origin

    def _from_key_frame(self, packets: Iterable[Packet]) -> Iterator[Packet]:
        """Without the video before the key frame that the part begins after. It need not be decoded."""
        packets, video = iter(packets), self._video.index
        group: list[Packet] = []
        for packet in packets:
            if packet.stream_index != video:
                if not self._time(packet.stream_index, packet.pts) < -LONGEST_GAP:
                    yield packet
                continue
            is_early = self._time(video, packet.dts if packet.pts is None else packet.pts) <= 0
            if is_early and packet.is_keyframe:
                group.clear()
            group.append(packet)
            if not is_early or len(group) > _LONGEST_GROUP:
                break
        yield from itertools.chain(group, packets)

    def _decoded(self, packets: Iterable[Packet], sounds: list[int]) -> Iterator[Timed]:
        """Frames in the order of display."""
        video, durations = self._video.index, dict.fromkeys(self._ticks, 0.0)
        for packet in packets:
            if (stream := packet.stream_index) == video:
                yield from self._decode(packet)
                continue
            time = self._time(stream, packet.dts if packet.pts is None else packet.pts)
            if packet.is_discard and time >= 0:  # cut by an edit list. At the start, the decoder needs it
                continue
            stated = (packet.duration or 0) * self._ticks[stream]
            durations[stream] = stated or (durations[stream] if stream in sounds else 0.0)
            yield Timed(stream, packet, time, durations[stream])
        yield from self._decode(None)
        self._undecoded.settle_all()

    def _decode(self, packet: Packet) -> Iterator[Timed]:
        if self._source.runs_free and packet is not None and packet.pts is not None:
            self._undecoded.sent(packet.pts)
        try:
            frames = self._video.codec_context.decode(packet)
        except av.FFmpegError as error:
            if isinstance(error, MemoryError):
                raise
            self._damaged += 1
            return
        index = self._video.index
        for frame in frames:
            self._damaged += frame.is_corrupt
            self._undecoded.received(frame.pts)
            # AVI stores no times of display, and the ones that FFmpeg makes up are in the order of decoding.
            time = self._time(index, frame.dts if self._source.format == "avi" else frame.pts)
            duration = frame.duration * self._ticks[index] if frame.duration > 0 else float(1 / self._rate)
            yield Timed(index, frame, time, duration, self._looks.of(frame))

    def _probe(self) -> Track:
        video, frames = self._video, []
        for item in self._items:
            self._peeked.append(item)
            frames += [item] * item.is_frame
            if len(frames) == (1 if self._rate <= _FASTEST_RATE else 8):
                break
        if not frames:
            if self.part.start and not self._damaged:
                raise ValueError(f"it has no frames from {self.part.start:g} s on")
            raise ValueError("none of its frames can be decoded")
        if self._rate > _FASTEST_RATE and (rate := timing.measured_rate(frames)) and rate < self._rate / 2:
            self._rate = rate
        assert video.time_base
        return Track(
            video.index,
            video.codec_context.codec.canonical_name,
            frames[0].look,
            frames[0].time,
            self._rate,
            video.time_base,
            crop_of(video) if self._source.format in ("mov", "matroska") else matroska.Crop(),
            {kind.name: bytes(data) for kind, data in dict(frames[0].content.side_data).items()},
            any(name.lower() == "alpha_mode" and value == "1" for name, value in video.metadata.items()),
        )
