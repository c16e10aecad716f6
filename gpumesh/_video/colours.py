"""What players need to show the scaled video in the colours of the source."""

import struct
from typing import NamedTuple

from gpumesh.backends.jobs import Size

# Codes of H.273.
RGB, BT709, UNSPECIFIED, BT470BG, SMPTE170M = 0, 1, 2, 5, 6
LIMITED, FULL = 1, 2
HDR_TRANSFERS = (16, 18)  # PQ and HLG


class Colours(NamedTuple):
    """Named as PyAV's frames and encoders name them."""

    colorspace: int
    color_primaries: int
    color_trc: int
    color_range: int


def _is_hd(size: Size) -> bool:
    """Players take untagged video for BT.709 from this size, and for BT.601 below it."""
    return size[1] >= 1280 or size[0] > 576


def tagged(colours: Colours, source: Size, target: Size) -> Colours:
    """Write down what players assumed of the source, if they would assume otherwise of the target."""
    if _is_hd(source) == _is_hd(target) or colours.colorspace not in (UNSPECIFIED, BT470BG, SMPTE170M):
        return colours
    if _is_hd(source):
        assumed = BT709, BT709, BT709
    elif source[0] in (576, 288):
        assumed = BT470BG, BT470BG, SMPTE170M
    else:
        assumed = SMPTE170M, SMPTE170M if source[0] in (486, 480, 240) else BT709, SMPTE170M
    matrix, primaries, transfer = (
        guess if code == UNSPECIFIED else code for code, guess in zip(colours[:3], assumed, strict=True)
    )
    return Colours(matrix, primaries, transfer, colours.color_range or LIMITED)


def matrix_of(colours: Colours, size: Size) -> int:
    """The one that players use, with one code for BT.601's two."""
    if colours.colorspace in (UNSPECIFIED, RGB):
        return BT709 if _is_hd(size) else SMPTE170M
    return SMPTE170M if colours.colorspace == BT470BG else colours.colorspace


def hdr_parameters(side_data: dict[str, bytes], encoder: str) -> list[str] | None:
    """HDR10's static metadata as the encoder's own parameters, or None if there is no way to pass it."""
    display, light = side_data.get("MASTERING_DISPLAY_METADATA"), side_data.get("CONTENT_LIGHT_LEVEL")
    names = {
        "libx264": ("mastering-display", "cll"),
        "libx265": ("master-display", "max-cll"),
        "libsvtav1": ("mastering-display", "content-light"),
    }.get(encoder)
    if names is None:
        return None if display or light else []
    parameters = [f"{names[1]}={','.join(map(str, struct.unpack_from('II', light)))}"] if light else []
    if display:
        # Ten ratios: x and y of red, green, blue and white, then the least and the greatest luminance.
        values = [top / (bottom or 1) for top, bottom in struct.iter_unpack("ii", display[:80])]
        if encoder != "libsvtav1":
            values = [
                round(value * unit) for value, unit in zip(values, [50000] * 8 + [10000] * 2, strict=True)
            ]
        parameters.append(names[0] + "=G({2},{3})B({4},{5})R({0},{1})WP({6},{7})L({9},{8})".format(*values))
    return parameters
