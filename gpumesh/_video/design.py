"""Deciding what the output's video is to be, from the source and the caller's wishes."""

import math
from dataclasses import dataclass
from fractions import Fraction

import av

from gpumesh._files.errors import Report, listed
from gpumesh._resample.transform import Resize
from gpumesh._video import encoding, matroska, places
from gpumesh._video.canvas import Canvas, Picture, Turn, canvas_for
from gpumesh._video.colours import BT709, FULL, HDR_TRANSFERS, LIMITED, RGB, Colours, matrix_of, tagged
from gpumesh._video.encoding import Encoding, bits_of, has_alpha, is_grey, is_rgb, subsampling_of
from gpumesh._video.looks import Look
from gpumesh._video.source import Track
from gpumesh.backends.jobs import Size

# Side data of frames that viewers would miss.
_NOT_KEPT = {
    "A53_CC": "closed captions",
    "DOVI_METADATA": "Dolby Vision metadata",
    "DYNAMIC_HDR_PLUS": "HDR10+ metadata",
    "ICC_PROFILE": "ICC profile",
    "SPHERICAL": "spherical projection",
    "STEREO3D": "stereo layout",
}
_MOST_PIXELS = 2**28  # of a frame with the margin that FFmpeg allows for
_STATE_ROTATION = ("mp4", "mov", *matroska.CONTAINERS)
_IMAGE_FORMATS = ("rgb24", "rgba", "gray", "rgb48le", "rgba64le", "gray16le")


@dataclass(frozen=True)
class Design:
    container: str
    encoder: str
    options: dict[str, str]
    crop: matroska.Crop
    turn: Turn  # of the pixels, where the output cannot state a rotation
    display_matrix: bytes | None  # where it can
    canvas: Canvas
    pixel_format: str
    siting: str
    colours: Colours
    rate: Fraction
    is_constant: bool  # frames are repeated or dropped to keep that rate
    unrounds: bool  # the source's milliseconds are put back on its beat
    time_base: Fraction

    @property
    def amends_aspect(self) -> bool:
        """Whether the pixel aspect must be put into the finished file."""
        return self.container in matroska.CONTAINERS and self.canvas.pixel_aspect not in (None, 1)


def visible(size: Size, crop: matroska.Crop) -> tuple[int, int, int, int]:
    """(left, top, right, bottom). Players ignore a crop that leaves nothing."""
    right, bottom = size[1] - crop.right, size[0] - crop.bottom
    return (
        (crop.left, crop.top, right, bottom)
        if crop.left < right and crop.top < bottom
        else (0, 0, *size[::-1])
    )


def picture_of(look: Look, crop: matroska.Crop, turn: Turn) -> Picture:
    left, top, right, bottom = visible(look.size, crop)
    picture = Picture((bottom - top, right - left), look.pixel_aspect)
    return picture.transposed() if turn.transposes else picture


def _pixel_format(track: Track, encoder: av.Codec, container: str, wanted: str | None) -> av.VideoFormat:
    source = av.VideoFormat(track.look.pixel_format)
    if container == places.FRAMES:
        return encoding.choose_pixel_format(
            wanted, _IMAGE_FORMATS, "numbered frames", _as_image(source, track.look), False
        )
    if container == places.Y4M:
        return encoding.choose_pixel_format(wanted, encoding.Y4M_FORMATS, "YUV4MPEG2", source, False)
    names = [each.name for each in encoder.video_formats or [source, av.VideoFormat(wanted or source.name)]]
    if encoder.name == "rawvideo" and container == "mov":  # which would store others, but not say which
        names = ["uyvy422", "rgb24", "argb"]
    for_players = encoding.is_for_players(encoder, track.codec, source)
    return encoding.choose_pixel_format(wanted, names, encoder.name, source, for_players)


def _as_image(source: av.VideoFormat, look: Look) -> av.VideoFormat:
    kind = 1 if has_alpha(source) else 2 if is_grey(source) and look.colours.color_range != LIMITED else 0
    return av.VideoFormat(_IMAGE_FORMATS[kind + 3 * (bits_of(source) > 8)])


def _colours(look: Look, encoder: str, pixels: av.VideoFormat, size: Size) -> Colours:
    colours, source = look.colours, av.VideoFormat(look.pixel_format)
    if is_rgb(pixels):
        return colours._replace(colorspace=RGB, color_range=FULL)
    if is_grey(pixels) and not is_grey(source):  # FFmpeg converts only to grey of full range
        return colours._replace(color_range=FULL)
    if is_rgb(source) or (is_grey(source) and not is_grey(pixels)):
        colours = colours._replace(colorspace=BT709, color_range=LIMITED)
    else:
        colours = tagged(colours, look.size, size)
    only = FULL if pixels.name.startswith("yuvj") else encoding.range_of(encoder)
    return colours._replace(color_range=only) if only else colours


def _siting(look: Look, encoder: av.Codec, container: str, pixels: av.VideoFormat) -> str:
    """The source's if the output can state it, else the one that players assume."""
    stated = encoding.sitings_of(encoder, container, pixels)
    is_alike = subsampling_of(av.VideoFormat(look.pixel_format)) == subsampling_of(pixels)
    return look.siting if is_alike and look.siting in stated else stated[0]


def _time_base(track: Track, encoder: str, unrounds: bool) -> Fraction:
    ticks = track.time_base.denominator
    if unrounds:
        ticks = math.lcm(ticks, track.rate.numerator)
    ticks *= math.ceil(1000 / ticks)  # room for a part that starts between two frames
    if encoder == "mpeg4" and ticks >= 2**16:  # it counts them in 16 bits
        ticks = 60_000 // track.rate.numerator * track.rate.numerator or 60_000
    return Fraction(1, ticks)


def _report_format(track: Track, design: Design, report: Report) -> None:
    source, chosen = av.VideoFormat(track.look.pixel_format), av.VideoFormat(design.pixel_format)
    sides = (
        picture_of(track.look, design.crop, Turn()).size,
        design.canvas.size[:: -1 if design.turn.transposes else 1],
    )
    chroma_thins = any(
        after > before and (is_rgb(source) or new / after < old / before)
        for before, after, old, new in zip(
            subsampling_of(source), subsampling_of(chosen), *sides, strict=True
        )
    )
    losses = {
        "bits": bits_of(chosen) < bits_of(source),
        "chroma": chroma_thins and not is_grey(source),
        "colour": is_grey(chosen) and not is_grey(source),
        "alpha": has_alpha(source) and not has_alpha(chosen),
    }
    if lost := [what for what, is_lost in losses.items() if is_lost]:
        report(
            f"its {source.name} frames are stored as {chosen.name}, losing {listed(lost)}; see --pixel-format"
        )


def _report_losses(track: Track, design: Design, report: Report) -> None:
    lost = [words for name, words in _NOT_KEPT.items() if name in track.side_data]
    if track.has_separate_alpha:
        lost.append("alpha")
    if design.display_matrix is None and Turn.of(track.side_data.get("DISPLAYMATRIX")) is None:
        lost.append("rotation")
    states_aspect = design.container in (*_STATE_ROTATION, places.Y4M) or design.encoder.startswith(
        ("libx26", "h264", "hevc", "mpeg2", "mpeg4")
    )
    if design.canvas.pixel_aspect not in (None, 1) and not states_aspect:
        lost.append("pixel aspect (--square-pixels applies it)")
    if design.container in (places.Y4M, places.FRAMES) and design.colours.color_trc in HDR_TRANSFERS:
        lost.append("HDR tags")
    if design.container == places.Y4M:
        untagged = design.colours._replace(colorspace=RGB)
        is_guessed = matrix_of(untagged, design.canvas.size) == matrix_of(design.colours, design.canvas.size)
        if not is_guessed and matrix_of(untagged, track.look.size) != matrix_of(
            design.colours, track.look.size
        ):
            lost.append("colour matrix")
    if lost:
        report(f"the output drops its {listed(lost)}")


def design_for(track: Track, container: str, settings: Resize, wishes: Encoding, report: Report) -> Design:
    look, matrix = track.look, track.side_data.get("DISPLAYMATRIX")
    encoder = encoding.choose_encoder(wishes, container, av.VideoFormat(look.pixel_format))
    pixels = _pixel_format(track, encoder, container, wishes.pixel_format)
    shown, is_tagged = Turn.of(matrix) or Turn(), container in _STATE_ROTATION
    turn = Turn() if is_tagged else shown
    multiple = (1, 1) if encoder.name in encoding.TAKE_ODD_SIZES else subsampling_of(pixels)
    picture, sideways = picture_of(look, track.crop, turn), is_tagged and shown.transposes
    canvas = canvas_for(picture, settings, wishes.square_pixels, sideways, multiple, report)
    if (canvas.size[0] + 128) * (canvas.size[1] + 128) >= _MOST_PIXELS:
        raise ValueError("FFmpeg cannot hold frames as large as {1}x{0}".format(*canvas.size))
    is_raw, siting = container in (places.Y4M, places.FRAMES), _siting(look, encoder, container, pixels)
    options = {} if is_raw else encoding.encoder_options(encoder.name, wishes, track.side_data, report)
    if subsampling_of(pixels) != (1, 1):
        options.setdefault("chroma_sample_location", siting)
    fixed = encoding.fixed_rate(encoder, wishes.rate or track.rate, wishes.rate is not None) or wishes.rate
    is_constant, rate = fixed is not None or container == places.Y4M, fixed or track.rate
    is_rounded = track.time_base == Fraction(1, 1000) and 1000 % rate != 0 and rate.numerator <= 240_000
    unrounds = is_rounded and container not in matroska.CONTAINERS
    design = Design(
        container,
        encoder.name,
        options,
        track.crop,
        turn,
        matrix if is_tagged else None,
        canvas,
        pixels.name,
        siting,
        _colours(look, encoder.name, pixels, canvas.size),
        rate,
        is_constant,
        unrounds,
        1 / rate if is_constant else _time_base(track, encoder.name, unrounds),
    )
    if wishes.pixel_format is None:
        _report_format(track, design, report)
    _report_losses(track, design, report)
    return design
