"""The streams beside the video: which are copied, which converted, and which left out."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple, Protocol

import av
from av.container import OutputContainer
from av.stream import Stream

from gpumesh._files.errors import Report
from gpumesh._video import places, remux, sound
from gpumesh._video.inputs import Input, Packet
from gpumesh._video.midstream import SoundForms
from gpumesh._video.remux import codec_of
from gpumesh._video.source import video_tracks
from gpumesh._video.timing import Timed

_RARE_IN_MP4 = ("pcm_", "vorbis")
_TEXT_ENCODERS = {"mp4": "mov_text", "mov": "mov_text", "webm": "webvtt", "matroska": "subrip"}


class Carrier(Protocol):
    @property
    def stream(self) -> Stream:
        """The output's."""

    def packets(self, item: Timed | None) -> list[Packet]:
        """What to write for one of the input's packets. None ends the stream."""


class Carried(NamedTuple):
    source: Stream
    add_to: Callable[[OutputContainer], Carrier]
    is_copy: bool


def _stamped(packet: Packet, item: Timed, stream: Stream) -> Packet:
    assert stream.time_base
    tick = float(stream.time_base)
    packet.stream, packet.time_base = stream, stream.time_base
    packet.pts = packet.dts = round(item.time / tick)
    packet.duration = round(item.duration / tick)
    return packet


class _Copy:
    def __init__(self, source: Stream, output: OutputContainer) -> None:
        self.stream = remux.add_copy(source, output)

    def packets(self, item: Timed | None) -> list[Packet]:
        return [_stamped(item.content, item, self.stream)] if item else []


class _WatchedCopy(_Copy):
    """Of a recording's sound, whose change of form a pipe does not tell beforehand."""

    def __init__(self, source: Stream, output: OutputContainer, report: Report) -> None:
        super().__init__(source, output)
        self._forms, self._name, self._report = SoundForms(source), _name(source), report

    def packets(self, item: Timed | None) -> list[Packet]:
        if item:
            self._forms.add(item.content)
        elif self._forms.has_changed:
            self._report(
                f"{self._name} changes its form, so its copy may not play from there on; "
                "give the video as a file and no --audio-codec, and it is converted"
            )
        return super().packets(item)


class _Text:
    """Subtitles. Every decoder of text gives ASS, which every encoder takes."""

    def __init__(self, source: Stream, encoder: str, output: OutputContainer, report: Report) -> None:
        self.stream: Stream = output.add_stream(encoder, time_base=Fraction(1, 1000))
        contexts: tuple[Any, Any] = source.codec_context, self.stream.codec_context
        self._decoder, self._encoder = contexts
        self._decoder.open(strict=False)
        self._encoder.subtitle_header = self._decoder.subtitle_header
        self._index, self._report, self._damaged = source.index, report, 0

    def packets(self, item: Timed | None) -> list[Packet]:
        if item is None:
            if self._damaged:
                self._report(
                    f"{self._damaged:,} subtitles of stream {self._index} are damaged, and were left out"
                )
            return []
        try:
            cue = self._decoder.decode2(item.content)
            packet = self._encoder.encode_subtitle(cue) if cue else None
        except av.FFmpegError:  # as for text that is not UTF-8
            self._damaged, packet = self._damaged + 1, None
        return [_stamped(packet, item, self.stream)] if packet and packet.size else []


def _name(stream: Stream) -> str:
    details = dict.fromkeys([stream.type, codec_of(stream)])
    return f"stream {stream.index} ({', '.join(details)})"


def _sound(
    stream: av.AudioStream, container: str, codec: str | None, changes: bool, length: float, report: Report
) -> Carried | None:
    if not (stream.codec_context and stream.rate and stream.channels):
        report(f"{_name(stream)} is empty or cannot be decoded: it was left out")
        return None
    wants_own = codec in (None, "copy") or sound.encoder_named(codec or "").canonical_name == codec_of(stream)
    fits, name = remux.can_hold(container, stream), _name(stream)
    if not fits:
        obstacle = f"{container} cannot hold {name}"
    elif codec is None and container == "mp4" and codec_of(stream).startswith(_RARE_IN_MP4):
        obstacle = f"few players take {name} in mp4"
    else:
        obstacle = f"{name} changes its form" if changes and codec != "copy" else ""
    if wants_own and not obstacle:
        # MPEG-TS states the form in each packet, and a container with a header holds only one.
        is_watched = remux.has_flag(stream.container, "ts_discont") and container != "mpegts"
        copy = partial(_WatchedCopy, stream, report=report) if is_watched else partial(_Copy, stream)
        return Carried(stream, copy, is_copy=True)
    if codec == "copy":
        raise ValueError(
            f"{container} cannot hold its {codec_of(stream)} audio; without --audio-codec it is converted"
        )
    form = sound.choose_form(stream, codec, container, report)
    if codec is None:
        report(f"{obstacle}: it was converted to {sound.encoder_named(form.encoder).canonical_name}")
    return Carried(stream, partial(sound.Sound, stream, form, length=length, report=report), is_copy=False)


def _other(stream: Stream, container: str, report: Report) -> Carried | None:
    if remux.can_hold(container, stream):
        return Carried(stream, partial(_Copy, stream), is_copy=True)
    is_text = stream.type == "subtitle" and stream.codec_context and stream.codec_context.codec.text_sub
    if is_text and (encoder := _TEXT_ENCODERS.get(container)):
        report(f"{container} cannot hold {_name(stream)}: it was converted to {encoder}")
        return Carried(stream, partial(_Text, stream, encoder, report=report), is_copy=False)
    report(f"{container} cannot hold {_name(stream)}: it was left out")
    return None


def _is_kept_otherwise(stream: Stream, source: Input) -> bool:
    """MP4 stores chapters and a timecode as data streams. They reach the output as what they stand for."""
    is_chapters = bool(source.container.chapters()) and getattr(stream, "name", None) == "bin_data"
    return is_chapters or "timecode" in stream.metadata


def choose(
    source: Input,
    video: Stream,
    container: str,
    *,
    audio: bool,
    codec: str | None,
    length: float,
    report: Report,
) -> list[Carried]:
    chosen, videos = [], [stream.index for stream in video_tracks(source.container)]
    holds_only_frames = container in (places.Y4M, places.FRAMES)
    changing = source.changing_sounds() if audio and not holds_only_frames else set()
    for stream in source.container.streams:
        if stream.index == video.index or (stream.type == "audio" and not audio):
            continue
        if stream.index in videos:
            report(
                f"video track {videos.index(stream.index)} was left out; --track (track in Python) picks it"
            )
        elif stream.type == "video":
            report(f"stream {stream.index} (cover art) was left out")
        elif stream.type in ("data", "unknown"):
            if not _is_kept_otherwise(stream, source):
                report(f"stream {stream.index} (data) was left out")
        elif holds_only_frames:
            report(f"the output holds only frames: {_name(stream)} was left out")
        elif isinstance(stream, av.AudioStream):
            chosen.append(_sound(stream, container, codec, stream.index in changing, length, report))
        else:
            chosen.append(_other(stream, container, report))
    return [each for each in chosen if each]
