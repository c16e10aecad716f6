"""The properties of an XMP packet that speak of the pixels. The rest of its bytes stay as they are."""

import re
from collections.abc import Callable

from gpumesh._files.document import Page, Regrid

# A property is an attribute, name="value", or an element, <name>value</name>.
_NUMBER = rb"""((?<![\w/])(?:%s)(?:\s*=\s*["']|>)\s*)(-?\d{1,18}(?:\.\d*)?)"""
_ORIENTATION = b"tiff:Orientation"
_SIDES = (b"tiff:ImageWidth|exif:PixelXDimension", b"tiff:ImageLength|exif:PixelYDimension")
_PANORAMA_AXES = ((b"Width", b"Left"), (b"Height", b"Top"))
_MOTION_FLAGS = b"G?Camera:MotionPhoto|GCamera:MicroVideo"


def _changed(packet: bytes, names: bytes, change: Callable[[float], float]) -> bytes:
    return re.sub(_NUMBER % names, lambda found: b"%s%d" % (found[1], round(change(float(found[2])))), packet)


def _with(packet: bytes, names: bytes, number: int) -> bytes:
    return _changed(packet, names, lambda _: number)


def orientation(packet: bytes | None) -> float | None:
    found = packet and re.search(_NUMBER % _ORIENTATION, packet)
    return float(found[2]) if found else None


def upright(packet: bytes | None) -> bytes | None:
    return packet and _with(packet, _ORIENTATION, 1)


def without_motion(packet: bytes | None) -> bytes | None:
    """For a photograph that no longer has its video after it."""
    return packet and _with(packet, _MOTION_FLAGS, 0)


def rescaled(packet: bytes | None, grid: Regrid, size: tuple[int, ...]) -> bytes | None:
    """With a photo sphere's measures in the pixels of a result of `size` (width, height)."""
    if not packet or b"GPano:" not in packet:
        return packet
    for axis in (0, 1):
        packet = _panorama_axis(packet, *_PANORAMA_AXES[axis], grid.step[axis], grid.origin[axis], size[axis])
    return packet


def _panorama_axis(packet: bytes, side: bytes, edge: bytes, step: float, origin: float, size: int) -> bytes:
    packet = _with(packet, b"GPano:CroppedAreaImage%sPixels" % side, size)
    packet = _changed(packet, b"GPano:FullPano%sPixels" % side, lambda whole: whole / step)
    return _changed(packet, b"GPano:CroppedArea%sPixels" % edge, lambda start: (start + origin) / step)


def packet_for(page: Page) -> bytes | None:
    """The page's XMP, with the properties that state its size brought up to date."""
    packet = page.metadata.xmp
    for names, side in zip(_SIDES, page.pixels.shape[1::-1], strict=True):
        packet = packet and _with(packet, names, side)
    return packet
