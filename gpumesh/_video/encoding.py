"""The output's container, encoder and pixel format."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import av
import av.codec

from gpumesh._base import checks
from gpumesh._files.errors import Report, listed
from gpumesh._files.formats import ending_of
from gpumesh._video.appearance import hdr_parameters
from gpumesh._video.pixel_formats import pixel_format_named

# Containers that store each frame's own time.
_CONTAINERS = {
    ".mp4": "mp4",
    ".m4v": "mp4",
    ".mov": "mov",
    ".mkv": "matroska",
    ".webm": "webm",
    ".ts": "mpegts",
    ".nut": "nut",
}
_ENCODERS = {
    "h264": "libx264",
    "hevc": "libx265",
    "h265": "libx265",
    "av1": "libsvtav1",
    "vp9": "libvpx-vp9",
    "prores": "prores_ks",
}
_DEFAULT_CRF = {"libx264": 18, "libx265": 20, "libsvtav1": 26, "libvpx-vp9": 24}
# Faster than the encoders' own: enlarged frames are big and smooth, and repay little searching.
_DEFAULT_PRESET = {"libx264": "veryfast", "libx265": "superfast", "libsvtav1": "10", "libvpx-vp9": "4"}
_HIGHEST_CRF = {"libx264": 51, "libx265": 51}
_OWN_PARAMETERS = {"libx264": "x264-params", "libx265": "x265-params", "libsvtav1": "svtav1-params"}
TAKE_ODD_SIZES = ("ffv1", "libvpx", "libvpx-vp9", "mjpeg", "rawvideo")


@dataclass(frozen=True)
class Encoding:
    """The caller's wishes. None leaves the choice to us."""

    codec: str | None
    crf: float | None
    preset: str | None
    bitrate: int | None
    pixel_format: str | None
    options: Mapping[str, object]

    def __post_init__(self) -> None:
        for name in ("codec", "pixel_format"):
            if not isinstance(getattr(self, name), str | None):
                raise TypeError(f"{name} must be a string, got {checks.describe(getattr(self, name))}")
        if self.crf is not None and self.bitrate is not None:
            raise ValueError("give either crf or bitrate, got both")
        if self.crf is not None:
            checks.finite("crf", self.crf)
        if self.bitrate is not None:
            checks.integer("bitrate", self.bitrate, 1000, 2**31 - 1)


def container_for(path: Path) -> str:
    if (name := _CONTAINERS.get(ending_of(path))) is None:
        raise ValueError(f"{path}: the name must end in one of {', '.join(_CONTAINERS)}")
    return name


def bits_of(pixels: av.VideoFormat) -> int:
    return max(component.bits for component in pixels.components)


def is_rgb(pixels: av.VideoFormat) -> bool:
    return pixels.is_rgb or pixels.has_palette


def has_alpha(pixels: av.VideoFormat) -> bool:
    return any(component.is_alpha for component in pixels.components)


def subsampling_of(pixels: av.VideoFormat) -> tuple[int, int]:
    return 16 // pixels.chroma_height(16), 16 // pixels.chroma_width(16)


def choose_encoder(codec: str | None, container: str, source: av.VideoFormat) -> av.Codec:
    deep = bits_of(source) > 8  # few devices play H.264 of over 8 bits
    name = codec or (("av1" if deep else "vp9") if container == "webm" else ("hevc" if deep else "h264"))
    try:
        encoder = av.Codec(_ENCODERS.get(name, name), "w")
        if encoder.type == "video":
            return encoder
    except ValueError:
        pass
    raise ValueError(
        f"codec must be h264, hevc, av1, vp9, prores, ffv1 or one of FFmpeg's encoders, got {name!r}"
    )


def choose_pixel_format(
    wanted: str | None, encoder: av.Codec, source: av.VideoFormat, report: Report
) -> av.VideoFormat:
    """The source's own format if the encoder takes it, else the nearest."""
    names = [each.name for each in encoder.video_formats or [source]]
    if wanted is not None:
        return av.VideoFormat(checks.choice(f"pixel_format for {encoder.name}", wanted, names))
    for name in (source.name, source.name.replace("yuvj", "yuv")):
        if name in names:
            return av.VideoFormat(name)
    if is_rgb(source) and encoder.name in _DEFAULT_CRF:  # the nearest would be one that few devices play
        names = [name for name in names if name.startswith("yuv420p")]
    elif not is_rgb(source):
        names = [name for name in names if not is_rgb(av.VideoFormat(name))] or names
    chosen, _ = av.codec.find_best_pix_fmt_of_list(names, source, has_alpha(source))
    assert chosen is not None
    losses = {
        "bits": bits_of(chosen) < bits_of(source),
        "chroma": subsampling_of(chosen) > subsampling_of(source),
        "alpha": has_alpha(source) and not has_alpha(chosen),
    }
    if lost := [what for what, is_lost in losses.items() if is_lost]:
        report(f"{encoder.name} stores its {source.name} frames as {chosen.name}, losing {listed(lost)}")
    return chosen


def working_format(source: av.VideoFormat) -> str:
    """The format in which frames are scaled: their own, or one that holds as much."""
    if pixel_format_named(source.name):
        return source.name
    depth = "16le" if bits_of(source) > 8 else ""
    if is_rgb(source):
        return (
            ("gbrap" if has_alpha(source) else "gbrp") + depth
            if depth
            else "rgba"
            if has_alpha(source)
            else "rgb24"
        )
    chroma = {(1, 2): "422", (2, 2): "420"}.get(subsampling_of(source), "444")
    return f"yuv{'a' * has_alpha(source)}{chroma}p{depth}"


def encoder_options(
    encoder: str, wishes: Encoding, side_data: dict[str, bytes], report: Report
) -> dict[str, str]:
    options: dict[str, object] = {}
    if wishes.crf is not None and not 0 <= wishes.crf <= _HIGHEST_CRF.get(encoder, 63):
        raise ValueError(
            f"crf must be from 0 to {_HIGHEST_CRF.get(encoder, 63)} for {encoder}, got {wishes.crf:g}"
        )
    if wishes.bitrate is not None:
        options["b"] = wishes.bitrate
    elif (crf := _DEFAULT_CRF.get(encoder) if wishes.crf is None else wishes.crf) is not None:
        options["crf"] = f"{crf:g}"
    if (preset := _DEFAULT_PRESET.get(encoder) if wishes.preset is None else wishes.preset) is not None:
        options |= {"cpu-used": preset, "row-mt": 1} if encoder == "libvpx-vp9" else {"preset": preset}
    if encoder == "libsvtav1":
        os.environ.setdefault("SVT_LOG", "1")  # errors only; it has no option for that
    options |= wishes.options
    parameters = hdr_parameters(side_data, encoder)
    if parameters is None:
        report(f"{encoder} output drops the HDR mastering display and light levels")
    elif key := _OWN_PARAMETERS.get(encoder):
        quiet = ["log-level=error"] if encoder == "libx265" else []
        if joined := ":".join([*quiet, *parameters, *([str(options[key])] if key in options else [])]):
            options[key] = joined
    return {name: str(value) for name, value in options.items()}
