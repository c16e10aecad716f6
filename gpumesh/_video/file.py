"""`resize_video`. This module loads without PyAV."""

from collections.abc import Mapping
from pathlib import Path

from gpumesh import backends
from gpumesh._base import checks, extras
from gpumesh._base.atomic import StrPath, refuse_overwriting
from gpumesh._resample.transform import Resize, Scale, Shape


def resize_video(
    source: StrPath,
    target: StrPath,
    shape: Shape | None = None,
    *,
    scale: Scale | None = None,
    method: str = "ddt",
    rule: str = "vote",
    backend: str = "auto",
    codec: str | None = None,
    crf: float | None = None,
    preset: str | None = None,
    bitrate: int | None = None,
    pixel_format: str | None = None,
    codec_options: Mapping[str, object] | None = None,
    track: int = 0,
    audio: bool = True,
    deinterlace: bool = True,
    progress: bool = False,
) -> int:
    """Scale a video file and return the number of frames. Needs the `video` extra.

    Timestamps, rotation, the picture's shape and its colours are kept, and audio and subtitles are copied.
    The output appears whole or not at all; whatever it cannot hold raises a `LossWarning`.

    `shape` and `scale` apply to the video as it is shown, after its rotation. `codec` is "h264", "hevc",
    "av1", "vp9", "prores", "ffv1" or the name of an encoder of FFmpeg; `crf` (lower is better) or `bitrate`
    (bits a second), `preset`, `pixel_format` and `codec_options` go to it. `track` counts the video tracks
    from 0. With `deinterlace` false, frames that say they are interlaced are taken as progressive.
    """
    settings = Resize(shape, scale=scale, method=method, rule=rule, backend=backend)
    backends.choose(backend)
    refuse_overwriting(source, target)
    extras.require("av", "video")
    from gpumesh._video.encoding import Encoding
    from gpumesh._video.transcode import transcode

    return transcode(
        Path(source),
        Path(target),
        settings,
        Encoding(codec, crf, preset, bitrate, pixel_format, codec_options or {}),
        track=checks.integer("track", track, 0, 2**16),
        audio=checks.flag("audio", audio),
        deinterlace=checks.flag("deinterlace", deinterlace),
        progress=checks.flag("progress", progress),
    )
