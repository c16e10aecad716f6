"""`resize_video`. This module loads without PyAV."""

import math
import sys
from collections.abc import Mapping
from fractions import Fraction

from gpumesh import backends
from gpumesh._base import checks, extras
from gpumesh._base.atomic import StrPath, refuse_overwriting
from gpumesh._resample.transform import Resize, Scale, Shape
from gpumesh._video import places
from gpumesh._video.timing import standard_rate

_LONGEST = 1e9  # seconds


def _check_rate(fps: object) -> Fraction:
    """29.97 stands for 30000/1001."""
    if (
        not 0.001
        <= (number := checks.positive("fps", float(fps) if isinstance(fps, Fraction) else fps))
        <= 1000
    ):
        raise ValueError(f"fps must be from 0.001 to 1,000, got {number:g}")
    return fps if isinstance(fps, Fraction) else standard_rate(Fraction(number).limit_denominator(1001))


def _check_ends(source: StrPath, target: StrPath) -> None:
    if places.is_standard_stream(target):
        if sys.stdout.isatty():
            raise ValueError("standard output is a terminal; pipe the video into a program or a file")
    elif (frames := places.numbered(source)) and (results := places.numbered(target)):
        if (frames.prefix, frames.suffix) == (results.prefix, results.suffix):
            refuse_overwriting(frames.folder, results.folder)
    elif not places.is_standard_stream(source):
        refuse_overwriting(source, target)


def resize_video(
    source: StrPath,
    target: StrPath,
    shape: Shape | None = None,
    *,
    scale: Scale | None = None,
    fit: str = "stretch",
    square_pixels: bool = False,
    method: str = "ddt",
    rule: str = "vote",
    backend: str = "auto",
    start: float = 0,
    duration: float | None = None,
    fps: float | Fraction | None = None,
    codec: str | None = None,
    crf: float | None = None,
    preset: str | None = None,
    bitrate: int | None = None,
    pixel_format: str | None = None,
    codec_options: Mapping[str, object] | None = None,
    track: int = 0,
    audio: bool = True,
    audio_codec: str | None = None,
    deinterlace: bool = True,
    progress: bool = False,
) -> int:
    """Scale a video and return the number of frames. Needs the `video` extra.

    Either end is a file, numbered frames such as "frames/%05d.png", or "-" for YUV4MPEG2 on standard input or
    output. Timestamps, rotation, the picture's shape and its colours are kept. Audio and subtitles are copied
    where the container takes them, and else converted. A file appears whole or not at all; each repair, and
    whatever the output cannot hold, raises a `LossWarning`.

    `shape`, `scale` and `fit` apply to the video as it is shown, after its rotation. `square_pixels`, and any
    `fit` but "stretch", resample pixels of another shape to square ones. `start` and `duration` pick a part,
    in seconds. `fps` is the rate of numbered frames, or a constant rate to give any other video.

    `codec` is "h264", "hevc", "av1", "vp9", "prores", "ffv1" or the name of an encoder of FFmpeg; `crf`
    (lower is better) or `bitrate` (bits a second), `preset`, `pixel_format` and `codec_options` go to it.
    `audio_codec` is "copy", "aac", "opus", "mp3", "flac" or an encoder's name. `track` counts the video
    tracks from 0. With `deinterlace` false, frames that say they are interlaced are taken as progressive.
    """
    if checks.flag("square_pixels", square_pixels) and shape is None and scale is None:
        scale = 1
    settings = Resize(shape, scale=scale, fit=fit, method=method, rule=rule, backend=backend)
    backends.choose(backend)
    if not 0 <= (start := checks.finite("start", start)) < _LONGEST:
        raise ValueError(f"start must be from 0 to {_LONGEST:,.0f} seconds, got {start:g}")
    length = math.inf if duration is None else checks.positive("duration", duration)
    if audio_codec is not None and not checks.flag("audio", audio):
        raise ValueError("give either audio_codec or audio=False (--no-audio), got both")
    rate = None if fps is None else _check_rate(fps)
    _check_ends(source, target)
    extras.require("av", "video")
    from gpumesh._video.encoding import Encoding
    from gpumesh._video.source import Part
    from gpumesh._video.transcode import transcode

    return transcode(
        source,
        target,
        settings,
        Encoding(
            codec, crf, preset, bitrate, pixel_format, codec_options or {}, audio_codec, rate, square_pixels
        ),
        Part(start, length),
        track=checks.integer("track", track, 0, 2**16),
        audio=checks.flag("audio", audio),
        deinterlace=checks.flag("deinterlace", deinterlace),
        progress=checks.flag("progress", progress),
    )
