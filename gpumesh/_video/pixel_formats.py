"""How frames lie in memory, by FFmpeg's names for it, and where their chroma samples sit."""

import re
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from gpumesh._base import checks
from gpumesh.backends.jobs import Size

SITINGS = ("left", "center", "topleft", "top", "bottomleft", "bottom")

_SUBSAMPLING = {"444": (1, 1), "422": (1, 2), "420": (2, 2), "440": (2, 1), "411": (1, 4), "410": (4, 4)}
_PLANAR = re.compile(r"(?:(gray)|gbr(a?)p|yuv([ja]?)(444|422|420|440|411|410)p)(?:(9|10|12|14|16)(?:le)?)?")
_SEMI_PLANAR = {"nv12": 8, "nv21": 8, "p010": 10, "p010le": 10, "p016": 16, "p016le": 16}
_PACKED = ("rgb24", "bgr24", "rgba", "bgra")


class Plane(NamedTuple):
    subsampling: tuple[int, int] = (1, 1)  # (y, x)
    channels: int = 1
    is_chroma: bool = False

    def size(self, frame: Size) -> Size:
        return -(-frame[0] // self.subsampling[0]), -(-frame[1] // self.subsampling[1])

    def site(self, siting: str) -> tuple[Fraction, Fraction]:
        """(y, x) of a sample within its own pixel, from 0 to 1. `left` is over the first luma column."""
        first_y, first_x = (Fraction(1, 2 * factor) for factor in self.subsampling)
        y = first_y if "top" in siting else 1 - first_y if "bottom" in siting else Fraction(1, 2)
        return y, first_x if "left" in siting else Fraction(1, 2)


class PixelFormat(NamedTuple):
    planes: tuple[Plane, ...]
    bits: int = 8
    high_bits: bool = False  # the spare bits of a 16-bit word are its low ones
    order: str = "rgb"  # of packed channels

    @property
    def sample_mask(self) -> int:
        """The bits of a word that are in use, or 0 for all."""
        return ((1 << self.bits) - 1) << (16 - self.bits) * self.high_bits if self.bits % 8 else 0

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.uint8 if self.bits == 8 else np.uint16)

    @property
    def subsampling(self) -> tuple[int, int]:
        return max(plane.subsampling for plane in self.planes)


@cache
def pixel_format_named(name: str) -> PixelFormat | None:
    if name in _PACKED:
        return PixelFormat((Plane(channels=3 if name.endswith("24") else 4),), order=name[:3])
    if name in _SEMI_PLANAR:
        return PixelFormat((Plane(), Plane((2, 2), 2, is_chroma=True)), _SEMI_PLANAR[name], high_bits=True)
    if not (found := _PLANAR.fullmatch(name)):
        return None
    grey, rgb_alpha, variant, subsampling, bits = found.groups()
    chroma = () if grey else (Plane(_SUBSAMPLING[subsampling or "444"], is_chroma=bool(subsampling)),) * 2
    alpha = (Plane(),) if "a" in (rgb_alpha, variant) else ()
    return PixelFormat((Plane(), *chroma, *alpha), int(bits or 8))


def check_pixel_format(name: object) -> PixelFormat:
    if not isinstance(name, str):
        raise TypeError(f"pixel_format must be a string, got {checks.describe(name)}")
    if (found := pixel_format_named(name)) is None:
        examples = "yuv420p, yuv422p10le, yuva444p, gbrp, gray, nv12, p010le, rgb24 or bgra"
        raise ValueError(f"pixel_format must be one such as {examples}, got {name!r}")
    return found
