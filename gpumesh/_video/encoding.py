"""The output's encoder, its options and its pixel format."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import av
import av.codec

from gpumesh._base import checks
from gpumesh._files.errors import Report, listed
from gpumesh._video import places
from gpumesh._video.colours import FULL, LIMITED, hdr_parameters
from gpumesh._video.pixel_formats import SITINGS, pixel_format_named

_ENCODERS = {
    "h264": "libx264",
    "hevc": "libx265",
    "h265": "libx265",
    "av1": "libsvtav1",
    "vp9": "libvpx-vp9",
    "prores": "prores_ks",
}
_DEFAULT_CRF = {"libx264": 18, "libx265": 20, "libsvtav1": 26, "libvpx-vp9": 24, "libvpx": 10}
_DEFAULT_BITRATE = {"libvpx": 100_000_000, "vc2": 600_000_000}  # upper bounds, without which they starve
# Faster than the encoders' own: enlarged frames are big and smooth, and repay little searching.
_DEFAULT_PRESET = {"libx264": "veryfast", "libx265": "superfast", "libsvtav1": "10", "libvpx-vp9": "4"}
_HIGHEST_CRF = {"libx264": 51, "libx265": 51}
_OWN_PARAMETERS = {"libx264": "x264-params", "libx265": "x265-params", "libsvtav1": "svtav1-params"}
TAKE_ODD_SIZES = ("ffv1", "libvpx", "libvpx-vp9", "mjpeg", "rawvideo")
# Encoders without a crf that, unasked, aim at a bit rate for thumbnails. They are given a fixed quantiser.
_QUANTISED = (
    "mpeg1video",
    "mpeg2video",
    "mpeg4",
    "msmpeg4",
    "wmv1",
    "wmv2",
    "flv",
    "h261",
    "h263",
    "mjpeg",
    "speedhq",
)
_ONLY_FULL_RANGE = ("mjpeg", "ljpeg", "amv")
_ONLY_LIMITED_RANGE = ("prores", "dnxhd", "dvvideo", *(name for name in _QUANTISED if name != "mjpeg"))
_FOR_PLAYERS = ("h264", "hevc", "av1", "vp9")  # of which most devices play only 4:2:0
# The sitings of 4:2:0 that a codec's stream can state. The first is what players assume.
_SITINGS_OF = {
    "h264": SITINGS,
    "hevc": SITINGS,
    "av1": ("left", "topleft"),
    **dict.fromkeys(("mpeg2video", "mpeg4", "prores"), ("left",)),
    **dict.fromkeys(("mjpeg", "ljpeg", "mpeg1video", "h261", "h263", "h263p", "flv1"), ("center",)),
    "dvvideo": ("topleft",),
}
Y4M_FORMATS = (
    *(
        f"yuv{chroma}p{bits}"
        for chroma in (420, 422, 444)
        for bits in ("", "9le", "10le", "12le", "14le", "16le")
    ),
    *("yuv411p", "yuva444p", "gray", "gray9le", "gray10le", "gray12le", "gray16le"),
)


@dataclass(frozen=True)
class Encoding:
    """The caller's wishes. None leaves the choice to us."""

    codec: str | None
    crf: float | None
    preset: str | None
    bitrate: int | None
    pixel_format: str | None
    options: Mapping[str, object]
    audio_codec: str | None = None
    rate: Fraction | None = None  # a constant one
    square_pixels: bool = False

    def __post_init__(self) -> None:
        for name in ("codec", "pixel_format", "audio_codec"):
            if not isinstance(getattr(self, name), str | None):
                raise TypeError(f"{name} must be a string, got {checks.describe(getattr(self, name))}")
        if self.crf is not None and self.bitrate is not None:
            raise ValueError("give either crf or bitrate, got both")
        if self.crf is not None:
            checks.finite("crf", self.crf)
        if self.bitrate is not None:
            checks.integer("bitrate", self.bitrate, 1000, 2**31 - 1)


def bits_of(pixels: av.VideoFormat) -> int:
    return max(component.bits for component in pixels.components)


def is_rgb(pixels: av.VideoFormat) -> bool:
    return pixels.is_rgb or pixels.has_palette


def has_alpha(pixels: av.VideoFormat) -> bool:
    return any(component.is_alpha for component in pixels.components)


def is_grey(pixels: av.VideoFormat) -> bool:
    return len(pixels.components) < 3 and not pixels.has_palette


def subsampling_of(pixels: av.VideoFormat) -> tuple[int, int]:
    return 16 // pixels.chroma_height(16), 16 // pixels.chroma_width(16)


def choose_encoder(wishes: Encoding, container: str, source: av.VideoFormat) -> av.Codec:
    codec = wishes.codec
    if container in (places.Y4M, places.FRAMES):
        given = [name for name in ("codec", "crf", "preset", "bitrate") if getattr(wishes, name) is not None]
        if given := given + ["codec_options"] * bool(wishes.options):
            kind = "YUV4MPEG2 has" if container == places.Y4M else "numbered frames have"
            raise ValueError(f"{kind} no encoder to take {listed(given)}")
        codec = "rawvideo"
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
    wanted: str | None, names: Sequence[str], owner: str, source: av.VideoFormat, for_players: bool
) -> av.VideoFormat:
    """Of the `names` that their `owner` takes, the source's own or else the nearest."""
    if wanted is not None:
        return av.VideoFormat(checks.choice(f"pixel_format for {owner}", wanted, names))
    if for_players:
        names = [name for name in names if name.startswith(("yuv420p", "yuva420p", "nv12", "p010"))] or names
    for name in (source.name, source.name.replace("yuvj", "yuv")):
        if name in names:
            return av.VideoFormat(name)
    names = [name for name in names if not name.startswith(("cuda", "qsv", "vaapi", "d3d", "amf"))]
    if not is_rgb(source) and not is_grey(source):
        formats = map(av.VideoFormat, names)
        names = [each.name for each in formats if not (is_rgb(each) or is_grey(each))] or names
    chosen, _ = av.codec.find_best_pix_fmt_of_list(names, source, has_alpha(source))
    assert chosen is not None
    return chosen


def is_for_players(encoder: av.Codec, source_codec: str, source: av.VideoFormat) -> bool:
    """Whether to keep to 4:2:0. Whoever plays richer chroma in such a codec can play it again."""
    return encoder.canonical_name in _FOR_PLAYERS and (is_rgb(source) or source_codec not in _FOR_PLAYERS)


def working_format(source: av.VideoFormat) -> str:
    """The format in which frames are scaled: their own, or one that holds as much."""
    own = pixel_format_named(source.name)
    if own and len(own.planes) != 2:
        return source.name
    bits, alpha = bits_of(source), "a" * has_alpha(source)
    depth = "" if bits <= 8 else "10le" if bits == 10 and not is_rgb(source) else "16le"
    if is_rgb(source):
        return f"gbr{alpha}p{depth}" if depth else "rgba" if alpha else "rgb24"
    if is_grey(source):
        return f"gbrap{depth}" if alpha and depth else "rgba" if alpha else f"gray{depth}"
    chroma = {(1, 2): "422", (2, 2): "420"}.get(subsampling_of(source), "444")
    return f"yuv{alpha}{chroma}p{depth}"


def range_of(encoder: str) -> int | None:
    """The only one that it can store, if it has no choice."""
    return (
        FULL if encoder in _ONLY_FULL_RANGE else LIMITED if encoder.startswith(_ONLY_LIMITED_RANGE) else None
    )


def sitings_of(encoder: av.Codec, container: str, pixels: av.VideoFormat) -> Sequence[str]:
    """Those that the output can state. The first is what players assume."""
    is_420 = subsampling_of(pixels) == (2, 2)
    if stated := _SITINGS_OF.get(encoder.canonical_name):
        return stated if is_420 else stated[:1]
    if container == places.Y4M:
        return SITINGS[:3] if pixels.name == "yuv420p" else SITINGS[:1]
    return SITINGS[:4] if container in ("matroska", "webm") else SITINGS[:1]


def fixed_rate(encoder: av.Codec, rate: Fraction, is_demanded: bool) -> Fraction | None:
    """For an encoder that has only certain constant rates, the nearest."""
    if not (rates := encoder.frame_rates):
        return None
    exact = (Fraction(each.numerator, each.denominator) for each in rates)
    nearest = min(exact, key=lambda each: abs(math.log(each / rate)))
    if is_demanded and nearest != rate:
        raise ValueError(
            f"{encoder.name} cannot store {float(rate):g} frames/s; the nearest is {float(nearest):g}"
        )
    return nearest


def encoder_options(
    encoder: str, wishes: Encoding, side_data: dict[str, bytes], report: Report
) -> dict[str, str]:
    options: dict[str, object] = {}
    is_quantised = encoder.startswith(_QUANTISED)
    least, most = (1, 31) if is_quantised else (0, _HIGHEST_CRF.get(encoder, 63))
    if wishes.crf is not None and not least <= wishes.crf <= most:
        raise ValueError(f"crf must be from {least} to {most} for {encoder}, got {wishes.crf:g}")
    if encoder in _DEFAULT_BITRATE:
        options["b"] = _DEFAULT_BITRATE[encoder]
    if wishes.bitrate is not None:
        options["b"] = wishes.bitrate
    elif is_quantised:
        if not {"b", "qmin", "qmax"} & wishes.options.keys():
            options["qmin"] = options["qmax"] = round(wishes.crf or 2)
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
