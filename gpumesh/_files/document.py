"""What an image file holds, in memory and in no particular format."""

import operator
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpumesh._files.directories import Tags
from gpumesh._files.errors import Report

# Above stitched panoramas and A0 scans at 600 dpi (558 million), below what a forged header asks for.
MAX_PIXELS = 1_000_000_000

Record = TypeVar("Record", "Page", "Document")
Colour = Literal["grey", "rgb", "cmyk", "palette"]
COLOUR_CHANNELS: dict[Colour, int] = {"grey": 1, "rgb": 3, "cmyk": 4, "palette": 1}


def changed(record: Record, **fields: Any) -> Record:
    """`dataclasses.replace` in a fifth of the time, for what each of a million thumbnails passes through."""
    new = object.__new__(type(record))
    vars(new).update(vars(record), **fields)
    return new


def full_palette(palette: NDArray[np.uint8], length: int = 256) -> NDArray[np.uint8]:
    """The palette with opaque black for each index past its end, up to `length`."""
    table = np.zeros((max(length, len(palette)), palette.shape[1]), np.uint8)
    table[:, 3:] = 255
    table[: len(palette)] = palette
    return table


class Regrid(NamedTuple):
    """Where new pixels lie among the old: at `origin + step * new`. Pairs are (x, y), from pixel corners."""

    origin: tuple[float, float]
    step: tuple[float, float]


@dataclass(frozen=True)
class Metadata:
    icc: bytes | None = None
    exif: bytes = b""  # from its TIFF header on
    xmp: bytes | None = None
    iptc: bytes | None = None
    comments: tuple[bytes, ...] = ()
    dpi: tuple[float, float] | None = None  # (x, y)
    density: tuple[int, int] | None = (
        None  # the same without a unit, where it says that pixels are not square
    )
    cicp: tuple[int, int] | None = None  # H.273 primaries and transfer, where they are not sRGB's
    # What only one format has a place for.
    png_chunks: tuple[tuple[bytes, bytes], ...] = ()  # (type, data) of text, gamma and the like
    jpeg_segments: tuple[tuple[int, bytes], ...] = ()  # (marker, data) of Photoshop's data and further XMP
    tiff_tags: Tags = field(default_factory=dict)  # georeferencing, calibration, axes and the like


NO_METADATA = Metadata()


@dataclass(frozen=True)
class Page:
    """A still image, a page of a TIFF or a whole frame of an animation, upright."""

    pixels: NDArray[Any]  # (H, W, C): the colour channels, any further bands, then alpha
    colour: Colour
    alpha: Literal["straight", "premultiplied"] | None = None
    palette: NDArray[np.uint8] | None = None  # (N, 3), or (N, 4) with alpha
    transparent: tuple[int, ...] | None = None  # the one colour that stands for transparency
    bilevel: bool = False  # stored as one bit a pixel; here the pixels are 0 and 255
    duration: float = 0.0  # milliseconds
    metadata: Metadata = field(default_factory=lambda: NO_METADATA)
    top: int | None = None  # the value of white, where that is not the highest of the dtype
    nodata: float | None = None  # the value that marks a sample as missing

    @classmethod
    def from_array(cls, array: NDArray[Any]) -> Self:
        """Take (H, W) or (H, W, C) with 1 to 4 channels as grey, grey and alpha, RGB or RGBA."""
        pixels = array[..., None] if array.ndim == 2 else array
        if pixels.dtype == np.bool_:
            return cls(pixels.astype(np.uint8) * np.uint8(255), "grey", bilevel=True)
        channels = pixels.shape[2]
        return cls(
            pixels, "rgb" if channels in (3, 4) else "grey", "straight" if channels in (2, 4) else None
        )

    def at_full_scale(self) -> Self:
        """With white at the highest value of the dtype."""
        if self.top is None:
            return self
        top, dtype = self.top, self.pixels.dtype

        def widened(values: Any) -> Any:
            return np.rint(np.clip(np.divide(values, top), 0, 1) * np.iinfo(dtype).max).astype(dtype)

        pixels = (
            widened(np.arange(top + 1)).take(self.pixels, mode="clip")
            if top < 65536
            else widened(self.pixels)
        )
        key = self.transparent and tuple(widened(self.transparent).tolist())
        nodata = float(widened(self.nodata)) if self.nodata is not None and 0 <= self.nodata <= top else None
        return replace(self, pixels=pixels, transparent=key, nodata=nodata, top=None)

    def expanded(self) -> Self:
        """The same image in plain samples that can be interpolated: no palette, colour key or single bits."""
        if self.top is not None:
            return self.at_full_scale().expanded()
        if self.palette is not None and self.nodata in range(len(self.palette)):
            table = np.pad(self.palette, ((0, 0), (0, 4 - self.palette.shape[1])), constant_values=255)
            table[int(self.nodata or 0), 3] = 0
            return replace(self, palette=table, nodata=None).expanded()
        if self.palette is not None:
            table = full_palette(self.palette)
            alpha: Literal["straight"] | None = "straight" if table.shape[1] == 4 else None
            pixels = table.take(self.pixels[..., 0], axis=0, mode="clip")
            return replace(self, pixels=pixels, colour="rgb", alpha=alpha, palette=None, nodata=None)
        if self.transparent is not None:
            opacity = (self.pixels != self.transparent).any(axis=2, keepdims=True).astype(self.pixels.dtype)
            pixels = np.concatenate([self.pixels, opacity * np.iinfo(self.pixels.dtype).max], axis=2)
            return replace(self, pixels=pixels, alpha="straight", transparent=None, bilevel=False)
        return replace(self, bilevel=False) if self.bilevel else self


@dataclass(frozen=True)
class Document:
    """All that a file holds."""

    pages: list[Page]
    format: str | None = None  # of the file that it came from
    plays: int | None = None  # how often an animation runs, 0 for ever; None if it is no animation
    lossy: bool = False
    chroma: str = "4:4:4"  # the subsampling that the file had, which a lossy output is given too
    was_turned: bool = False  # the file holds its pixels in another orientation

    def expanded(self) -> Self:
        pages = [page.expanded() for page in self.pages]
        return self if all(map(operator.is_, pages, self.pages)) else replace(self, pages=pages)


@dataclass
class Reading:
    """What a codec needs while it reads one file."""

    report: Report
    max_pixels: int
    pixels: int = 0

    def admit(self, width: int, height: int, count: int = 1) -> None:
        """Count pages against the limit, before they are decoded."""
        if width <= 0 or height <= 0:
            raise ValueError(f"the image is {width}x{height} pixels")
        self.pixels += width * height * count
        if self.pixels > self.max_pixels:
            raise PixelLimitError(self.pixels, self.max_pixels)


class PixelLimitError(ValueError):
    """A file declares more pixels than the caller allows."""

    def __str__(self) -> str:
        pixels, limit = self.args
        counted = f"{pixels:,} pixels" if pixels else "its pixels"
        return f"{counted} are over the limit of {limit:,}; raise it with --max-pixels (max_pixels in Python)"
