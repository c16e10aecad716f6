"""Copying a stream's parameters into another container."""

import contextlib
import io
from collections.abc import Iterator
from typing import Any

import av
import av.format
from av.bitstream import BitStreamFilterContext
from av.container import OutputContainer
from av.stream import Stream

from gpumesh._video import matroska

# MPEG-TS takes anything, but players see the rest as opaque data.
_IN_TRANSPORT_STREAMS = (
    "aac",
    "aac_latm",
    "ac3",
    "dts",
    "eac3",
    "mp2",
    "mp3",
    "opus",
    "dvb_subtitle",
)
# Matroska holds these under their Windows identifiers, which FFmpeg's table for it leaves out.
_BY_WINDOWS_TAG = ("wma", "adpcm_ms", "adpcm_ima_wav", "pcm_alaw", "pcm_mulaw", "gsm_ms")


def codec_of(stream: Stream) -> str:
    return stream.codec_context.codec.canonical_name if stream.codec_context else stream.type


def has_flag(container: Any, name: str) -> bool:
    """One of FFmpeg's for its format."""
    return bool(container.format.flags & av.format.Flags[name].value)


@contextlib.contextmanager
def scratch(container: str, file: io.BytesIO | None = None, **options: str) -> Iterator[OutputContainer]:
    """A container in memory, to try things on."""
    trial = av.open(file or io.BytesIO(), "w", container, container_options=options)
    try:
        yield trial
    finally:
        with contextlib.suppress(av.FFmpegError):  # some codecs cannot end without a packet
            trial.close()


def add_unchecked(stream: Stream, output: OutputContainer) -> Stream:
    """PyAV asks the table about a template's decoder, but copies its parameters: a stand-in can have both."""
    with scratch("matroska") as other:
        stand_in: Any = other.add_stream("pcm_s16le" if stream.type == "audio" else "ffv1")
        BitStreamFilterContext("null", stream, stand_in)
        stand_in.time_base = stream.time_base
        added: Stream = output.add_stream_from_template(stand_in, opaque=True)
        return added


def add_copy(stream: Stream, output: OutputContainer) -> Stream:
    if output.format.name == "matroska" and codec_of(stream).startswith(_BY_WINDOWS_TAG):
        return add_unchecked(stream, output)
    return output.add_stream_from_template(stream, opaque=True)


def can_hold(container: str, stream: Stream) -> bool:
    """By trying it: a muxer may refuse a codec of its table, as for its rate."""
    if container == "mpegts":
        return codec_of(stream) in _IN_TRANSPORT_STREAMS
    try:
        with scratch(container) as trial:
            if stream.type == "attachment":  # which is no track
                trial.add_stream("pcm_s16le")
            add_copy(stream, trial)
            trial.start_encoding()
    except (ValueError, av.FFmpegError):
        return False
    return True


def crop_of(video: av.VideoStream) -> matroska.Crop:
    """PyAV does not show a container's crop, but a Matroska header made from the stream states it."""
    header = io.BytesIO()
    try:
        with scratch("matroska", header, allow_raw_vfw="1") as trial:
            add_unchecked(video, trial)
            trial.start_encoding()
    except (ValueError, av.FFmpegError):
        return matroska.Crop()
    return matroska.read_crop(header)
