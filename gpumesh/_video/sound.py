"""Converting audio that cannot be copied."""

from fractions import Fraction
from typing import NamedTuple

import av
from av.container import OutputContainer

from gpumesh._files.errors import Report
from gpumesh._video import remux
from gpumesh._video.clock import LONGEST_GAP
from gpumesh._video.inputs import Packet
from gpumesh._video.timing import Timed

_ENCODERS = {"opus": "libopus", "mp3": "libmp3lame", "pcm": "pcm_s16le"}
_USUAL = {"webm": "opus", "matroska": "flac", "nut": "flac"}
_BITS_A_CHANNEL = {"aac": 96_000, "libopus": 64_000, "libmp3lame": 96_000, "vorbis": 96_000, "wmav2": 96_000}
_LAYOUTS = ("mono", "stereo", "3.0", "quad", "5.0", "5.1", "6.1", "7.1")
_LONGEST_SLIP = 0.03  # seconds by which the sound may leave its timestamps. Mending each jitter would click


class Form(NamedTuple):
    encoder: str
    rate: int
    layout: str
    sample_format: str

    def add_to(self, output: OutputContainer) -> av.AudioStream:
        # The option admits FFmpeg's own Vorbis encoder.
        stream = output.add_stream(self.encoder, self.rate, {"strict": "experimental"})
        assert isinstance(stream, av.AudioStream)
        stream.layout, stream.format = av.AudioLayout(self.layout), av.AudioFormat(self.sample_format)
        stream.bit_rate = (
            _BITS_A_CHANNEL.get(self.encoder, 0) * stream.channels * min(self.rate, 48000) // 48000
        )
        stream.time_base = stream.codec_context.time_base = Fraction(1, self.rate)
        return stream


def encoder_named(name: str) -> av.Codec:
    try:
        if (encoder := av.Codec(_ENCODERS.get(name, name), "w")).type == "audio":
            return encoder
    except ValueError:
        pass
    raise ValueError(
        f"audio_codec must be copy, aac, opus, mp3, flac or one of FFmpeg's encoders, got {name!r}"
    )


def choose_form(source: av.AudioStream, codec: str | None, container: str, report: Report) -> Form:
    """As near to the source's as the encoder allows. Only a trial tells which channels it takes."""
    encoder = encoder_named(codec or _USUAL.get(container, "aac"))
    rates = encoder.audio_rates or [source.rate]
    rate = min((each for each in rates if each >= source.rate), default=max(rates))
    bits = source.format.bits if source.format else 32
    formats = encoder.audio_formats or [av.AudioFormat("fltp")]
    sample_format = min(formats, key=lambda each: (each.bits < bits, abs(each.bits - bits))).name
    own = [] if source.layout.name.endswith("channels") else [source.layout.name]  # "2 channels" names none
    for layout in (*own, *_LAYOUTS[source.channels - 1 : source.channels], "stereo", "mono"):
        form = Form(encoder.name, rate, layout, sample_format)
        try:
            with remux.scratch(container if container != "mpegts" else "nut") as trial:
                stream = form.add_to(trial)
                trial.start_encoding()
                if not remux.can_hold(container, stream):
                    break
        except (ValueError, av.FFmpegError):
            continue
        if av.AudioLayout(layout).nb_channels < source.channels:
            report(f"{encoder.canonical_name} cannot hold {source.channels} channels: the mix is {layout}")
        return form
    raise ValueError(
        f"{container} cannot hold its audio as {encoder.canonical_name}; choose another --audio-codec"
    )


class Sound:
    """Encoders count samples and ignore times, so gaps are filled with silence and overlaps are cut."""

    def __init__(
        self, source: av.AudioStream, form: Form, output: OutputContainer, length: float, report: Report
    ) -> None:
        self.stream = form.add_to(output)
        self._decoder, self._index, self._form, self._report = (
            source.codec_context,
            source.index,
            form,
            report,
        )
        self._tick, self._length = float(source.time_base or 0), length
        self._resampler: tuple[object, av.AudioResampler] | None = None
        self._queue = av.AudioFifo()
        self._position: int | None = None  # of the first sample in the queue
        self._fed = 0.0  # the time at which what the resampler was given ends
        self._surplus = 0  # samples to throw away
        self._damaged = 0

    def packets(self, item: Timed | None) -> list[Packet]:
        """None ends the stream."""
        if item:
            item.content.pts = item.content.dts = round(item.time / self._tick)
        try:
            frames = self._decoder.decode(item.content if item else None)
        except MemoryError:
            raise
        except av.FFmpegError:
            self._damaged, frames = self._damaged + 1, []
        for frame in frames:
            self._keep_time(self._fed if frame.pts is None else frame.pts * self._tick)
            self._fed += frame.samples / frame.rate
            self._resample(frame)
        if item:
            return self._encode(is_last=False)
        self._resample(None)
        if self._damaged:
            self._report(f"stream {self._index} (audio) is damaged: {self._damaged:,} packets became silence")
        return [*self._encode(is_last=True), *self.stream.encode(None)]

    def _keep_time(self, time: float) -> None:
        rate = self._form.rate
        if self._position is None:
            self._position, self._surplus, self._fed = (
                max(0, round(time * rate)),
                max(0, round(-time * rate)),
                time,
            )
        if abs(time - self._fed) < _LONGEST_SLIP:
            return
        missing, self._fed = round((time - self._fed) * rate), time
        if missing < 0:
            self._surplus -= missing
        elif missing > LONGEST_GAP * rate:
            self._position += missing
        else:
            silence = av.AudioFrame(self._form.sample_format, self._form.layout, missing)
            silence.rate = rate
            for plane in silence.planes:
                plane.update(
                    (b"\x80" if self._form.sample_format.startswith("u8") else b"\0") * plane.buffer_size
                )
            self._enqueue(silence)

    def _resample(self, frame: av.AudioFrame | None) -> None:
        kind = frame and (frame.format.name, frame.layout.name, frame.rate)
        if self._resampler and self._resampler[0] != kind:
            for rest in filter(None, self._resampler[1].resample(None)):
                self._enqueue(rest)
            self._resampler = None
        if frame:
            form = self._form
            self._resampler = self._resampler or (
                kind,
                av.AudioResampler(form.sample_format, form.layout, form.rate),
            )
            for resampled in self._resampler[1].resample(frame):
                self._enqueue(resampled)

    def _enqueue(self, frame: av.AudioFrame) -> None:
        frame.pts, frame.time_base = None, Fraction(1, self._form.rate)
        self._queue.write(frame)
        if count := min(self._surplus, self._queue.samples):
            self._queue.read(count)
            self._surplus -= count

    def _encode(self, is_last: bool) -> list[Packet]:
        packets, size = [], self.stream.codec_context.frame_size or 1024
        while self._position is not None:
            count = round(min(size, self._length * self._form.rate - self._position))
            if count <= 0 or (frame := self._queue.read(count, partial=is_last)) is None:
                break
            frame.pts = self._position
            self._position += frame.samples
            packets += self.stream.encode(frame)
        return packets
