"""EXIF blocks, and the orientation that they ask for.

A block is patched where it lies and never written anew, so text in any encoding survives, and so do the
places that a maker note points to.
"""

import contextlib
import io
import struct
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from gpumesh._files import directories, xmp
from gpumesh._files.directories import EXIF, LONG, RATIONAL, SHORT, Entry, Structure, Tags, Value
from gpumesh._files.document import Metadata, Page
from gpumesh._files.errors import Report

PREFIX = b"Exif\0\0"
WIDTH, HEIGHT, ORIENTATION = 256, 257, 274
RESOLUTION, RESOLUTION_UNIT = (282, 283), 296  # pairs are (x, y)

_PIXEL_DIMENSIONS = (0xA002, 0xA003)
_FOCAL_PLANE_RESOLUTION = (0xA20E, 0xA20F)
_SUBJECT_PLACES = (0x9214, 0xA214)  # in pixels of the stored image
_THUMBNAIL_SPANS = ((513, 514), (273, 279))  # its start and length, as JPEG and as strips
_SIDEWAYS = (5, 6, 7, 8)
_UNITS_TO_THE_INCH = {2: 1.0, 3: 2.54}


class _Block:
    """Changes the tags of the first directory and of the EXIF directory, whose numbers do not overlap."""

    def __init__(self, data: bytes) -> None:
        self._file = io.BytesIO(data)
        self._structure = Structure(self._file)
        self._index()

    def _index(self) -> None:
        self._entries, self._link = self._structure.entries(self._structure.first)
        self._homes = dict.fromkeys(self._entries, (self._structure.first, self._link))
        with contextlib.suppress(ValueError, OverflowError):
            if start := int(self.number(EXIF) or 0):
                inner, link = self._structure.entries(start)
                self._entries = inner | self._entries
                self._homes = dict.fromkeys(inner, (start, link)) | self._homes

    def _write(self, place: int, data: bytes) -> None:
        self._file.seek(place)
        self._file.write(data)

    def _numbers(self, entry: Entry | None) -> list[Any]:
        with contextlib.suppress(ValueError):
            return self._structure.value(entry).numbers() if entry else []
        return []

    def number(self, tag: int) -> Any:
        return next(iter(self._numbers(self._entries.get(tag))), None)

    def put(self, tag: int, number: float) -> None:
        """Change a tag's number, if it has one."""
        if self.number(tag) in (None, number):
            return
        entry, order = self._entries[tag], self._structure.order
        if entry.type == RATIONAL:
            self._write(
                entry.start, struct.pack(order + "2I", *struct.unpack("<2I", Value.of(RATIONAL, number).data))
            )
        elif entry.type == SHORT and number < 65535:
            self._write(entry.place + 4, struct.pack(order + "IH2x", 1, round(number)))
        else:
            self._write(entry.place + 2, struct.pack(order + "H2I", LONG, 1, min(round(number), 2**32 - 1)))

    def remove(self, tag: int) -> None:
        if tag in self._entries:
            place, (start, link) = self._entries[tag].place, self._homes[tag]
            self._write(place, self._file.getvalue()[place + 12 : link + 4] + bytes(12))
            self._write(start, struct.pack(self._structure.order + "H", (link - start) // 12 - 1))
            self._index()

    def drop_thumbnail(self) -> None:
        """Its pixels go too: they could show what a crop or a warp has taken out."""
        with contextlib.suppress(ValueError, TypeError):
            if not (start := self._structure.following(self._link)):
                return
            self._write(self._link, bytes(4))
            entries = self._structure.entries(start)[0]
            for tags in _THUMBNAIL_SPANS:
                for first, length in zip(*(self._numbers(entries.get(tag)) for tag in tags), strict=False):
                    if max(start, self._link) < first < self._structure.size:
                        rest = self._file.getvalue()[first + length :]
                        self._file.truncate(first)
                        self._write(first, bytes(length) + rest if rest.strip(b"\0") else b"")

    def data(self) -> bytes:
        return self._file.getvalue()


def checked(block: bytes | None, report: Report) -> bytes:
    """A file's block, without its prefix and thumbnail; nothing if it is empty or cannot be read."""
    if not (data := (block or b"").removeprefix(PREFIX).removeprefix(PREFIX)):
        return b""
    try:
        if b"+" not in data[2:4]:
            patched = _Block(data)
            patched.drop_thumbnail()
            structure = Structure(io.BytesIO(data := patched.data()))
            return data if structure.entries(structure.first)[0] else b""
    except ValueError:
        pass
    report("the EXIF data is damaged and was dropped")
    return b""


def from_tags(tags: Tags) -> bytes:
    return directories.header(8) + directories.laid_out(tags, 8) if tags else b""


def to_tags(block: bytes, report: Report) -> Tags:
    if not block:
        return {}
    structure = Structure(io.BytesIO(block))
    tags = structure.tags(structure.first)
    if structure.is_damaged:
        report("the EXIF data is damaged, and some of its tags were dropped")
    return tags


def dots_per_inch(x: Any, y: Any, unit: Any) -> tuple[float, float] | None:
    """From the values of the three resolution tags, any of which may be None."""
    factor = _UNITS_TO_THE_INCH.get(2 if unit is None else unit, 0)
    dpi = (x or 0) * factor, (y or 0) * factor
    return dpi if all(0 < dots < 65536 for dots in dpi) else None


def resolution(block: bytes) -> tuple[float, float] | None:
    return dots_per_inch(*map(_Block(block).number, (*RESOLUTION, RESOLUTION_UNIT))) if block else None


def any_dpi(metadata: Metadata) -> tuple[float, float] | None:
    """What the file itself says, or else its EXIF."""
    return metadata.dpi or resolution(metadata.exif)


def turned(pixels: NDArray[Any], orientation: object) -> NDArray[Any]:
    """A view of `pixels` as they are to be shown."""
    if orientation in _SIDEWAYS:
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    return pixels[::-1] if orientation in (3, 4, 7, 8) else pixels


def orientation_of(metadata: Metadata) -> int:
    """From 1, which is upright, to 8."""
    stated: Any = (metadata.exif and _Block(metadata.exif).number(ORIENTATION)) or xmp.orientation(
        metadata.xmp
    )
    return int(stated) if stated in range(1, 9) else 1


def with_orientation(block: bytes, orientation: int | None) -> bytes:
    """The block with another value in its orientation tag, if it has one; without the tag for None."""
    if not block:
        return block
    patched = _Block(block)
    if orientation is None:
        patched.remove(ORIENTATION)
    else:
        patched.put(ORIENTATION, orientation)
    return patched.data()


def upright(page: Page, orientation: int) -> Page:
    """Turn the pixels, and reset the tags so that no viewer turns them again."""
    metadata = page.metadata
    if not (metadata.exif or metadata.xmp or orientation > 1):
        return page
    block = with_orientation(metadata.exif, 1)
    if orientation in _SIDEWAYS:
        dpi, aspect = metadata.dpi and metadata.dpi[::-1], metadata.density and metadata.density[::-1]
        metadata, block = replace(metadata, dpi=dpi, density=aspect), block and _with_axes_swapped(block)
    metadata = replace(metadata, exif=block, xmp=xmp.upright(metadata.xmp))
    return replace(page, pixels=turned(page.pixels, orientation), metadata=metadata)


def _with_axes_swapped(block: bytes) -> bytes:
    patched = _Block(block)
    for tags in (RESOLUTION, _FOCAL_PLANE_RESOLUTION):
        if all(values := [patched.number(tag) for tag in tags]) and all(0 < v < 2**32 for v in values):
            for tag, value in zip(tags, values[::-1], strict=True):
                patched.put(tag, value)
    return patched.data()


def rescaled(block: bytes, step: tuple[float, float]) -> bytes:
    """For an image whose pixels are each `step` (x, y) of the old ones."""
    if not block or step == (1, 1):
        return block
    patched = _Block(block)
    for tag, old_pixels in zip(_FOCAL_PLANE_RESOLUTION, step, strict=True):
        if 0 < (per_unit := patched.number(tag) or 0) < 2**32:
            patched.put(tag, per_unit / old_pixels)
    for tag in _SUBJECT_PLACES:
        patched.remove(tag)
    return patched.data()


def block_for(page: Page) -> bytes:
    """The page's EXIF, with the tags that state its size brought up to date."""
    if not page.metadata.exif:
        return b""
    patched = _Block(page.metadata.exif)
    for tags in ((WIDTH, HEIGHT), _PIXEL_DIMENSIONS):
        for tag, side in zip(tags, page.pixels.shape[1::-1], strict=True):
            patched.put(tag, side)
    return patched.data()
