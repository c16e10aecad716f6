"""Deciding what the output's video is to be, from the source and the caller's wishes."""

from dataclasses import dataclass
from fractions import Fraction

import av

from gpumesh._files.errors import Report, listed
from gpumesh._resample.transform import Resize
from gpumesh._video import appearance, encoding, matroska
from gpumesh._video.appearance import Colours
from gpumesh._video.encoding import Encoding, is_rgb, subsampling_of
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


@dataclass(frozen=True)
class Design:
    container: str
    encoder: str
    options: dict[str, str]
    size: Size
    pixel_format: str
    pixel_aspect: Fraction | None
    colours: Colours

    @property
    def amends_aspect(self) -> bool:
        """Whether the pixel aspect must be put into the finished file."""
        return self.container in matroska.CONTAINERS and self.pixel_aspect not in (None, 1)


def _colours(first: av.VideoFrame, encoder: str, pixels: av.VideoFormat, size: Size) -> Colours:
    colours = Colours(*(getattr(first, name) for name in Colours._fields))
    if is_rgb(pixels):
        return colours._replace(colorspace=appearance.RGB, color_range=appearance.FULL)
    if is_rgb(first.format):
        colours = colours._replace(colorspace=appearance.BT709, color_range=appearance.LIMITED)
    else:
        colours = appearance.tagged(colours, (first.height, first.width), size)
    if encoder.startswith("prores"):  # it has no full range
        return colours._replace(color_range=appearance.LIMITED)
    return colours._replace(color_range=appearance.FULL) if pixels.name.startswith("yuvj") else colours


def _report_losses(track: Track, design: Design, report: Report) -> None:
    lost = [words for name, words in _NOT_KEPT.items() if name in track.side_data]
    if track.has_separate_alpha:
        lost.append("alpha")
    if design.container in ("mpegts", "nut"):
        if track.first.rotation:
            lost.append("rotation")
        if design.pixel_aspect not in (None, 1) and design.encoder not in ("libx264", "libx265"):
            lost.append("pixel aspect")
    if lost:
        report(f"the output drops its {listed(lost)}")


def design_for(track: Track, container: str, settings: Resize, wishes: Encoding, report: Report) -> Design:
    first, source = track.first, (track.first.height, track.first.width)
    encoder = encoding.choose_encoder(wishes.codec, container, first.format)
    pixels = encoding.choose_pixel_format(wishes.pixel_format, encoder, first.format, report)
    multiple = (1, 1) if encoder.name in encoding.TAKE_ODD_SIZES else subsampling_of(pixels)
    size = appearance.stored_size(source, settings, first.rotation % 180 == 90, multiple, report)
    options = encoding.encoder_options(encoder.name, wishes, track.side_data, report)
    if subsampling_of(pixels) != (1, 1):
        was_full = subsampling_of(first.format) == (1, 1)  # then the conversion subsamples it, centred
        options.setdefault("chroma_sample_location", "center" if was_full else track.siting)
    aspect = appearance.pixel_aspect(track.pixel_aspect, source, size)
    design = Design(
        container,
        encoder.name,
        options,
        size,
        pixels.name,
        aspect,
        _colours(first, encoder.name, pixels, size),
    )
    _report_losses(track, design, report)
    return design
