"""TIFF. This module finds the pages and says what their samples mean; `samples` decodes them."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from PIL.ExifTags import Base

from gpumesh._files.adapt import with_alpha
from gpumesh._files.codecs.tiff import notes, samples
from gpumesh._files.codecs.tiff.writer import ALPHA_CODES, PHOTOMETRIC_CODES, write
from gpumesh._files.directories import Structure, Tags, number
from gpumesh._files.document import COLOUR_CHANNELS, Colour, Document, Page, Reading
from gpumesh._files.errors import Report

__all__ = ["read", "write"]

_WHITE_IS_ZERO, _MASK, _YCBCR = 0, 4, 6
_COLOURS: dict[int, Colour] = {code: colour for colour, code in PHOTOMETRIC_CODES.items()}
_COLOURS |= {_WHITE_IS_ZERO: "grey", _MASK: "grey", _YCBCR: "rgb"}
_IS_REDUCED, _IS_MASK = 1, 4  # bits of a page's kind
_DNG_VERSION = 50706

# What it logs names no file. What that means for one is said here.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def _kind(tags: Tags) -> int:
    return int(number(tags, Base.NewSubfileType, 0))


def _directories(file: BinaryIO, reading: Reading) -> Iterator[tuple[int, Tags]]:
    """The index and tags of each page and mask. tifffile would stop at a broken link with no error."""
    structure, seen = Structure(file), set[int]()
    start, is_canon_raw = structure.first, structure.read(8, 2) == b"CR"
    while start and start not in seen:
        seen.add(start)
        tags = structure.tags(start)
        size = number(tags, Base.ImageWidth), number(tags, Base.ImageLength)
        if None in size:
            raise ValueError("it is truncated, or a page has no size")
        if (
            is_canon_raw
            or _DNG_VERSION in tags
            or (len(seen) == 1 and Base.SubIFDs in tags and _kind(tags) & _IS_REDUCED)
        ):
            raise ValueError("it is a camera's raw file, whose pages are only previews")
        is_reduced = len(seen) > 1 and _kind(tags) & _IS_REDUCED
        if is_reduced or Base.SubIFDs in tags:
            reading.report("its thumbnails or reduced copies were dropped")
        if not is_reduced:
            reading.admit(*size)
            yield len(seen) - 1, tags
        start = structure.following(structure.entries(start)[1])
    if structure.is_damaged:
        reading.report("some of its tags are damaged and were dropped")


def _palette_page(pixels: NDArray[Any], stored: Any, alpha: Any) -> Page:
    if stored.colormap is None or pixels.dtype.kind not in "bu":
        raise ValueError("it has no palette")
    palette = (stored.colormap.T >> (8 if stored.colormap.max() > 255 else 0)).astype(np.uint8)
    page = Page(pixels[..., :1] + np.uint8(0), "palette", palette=palette)
    if pixels.shape[2] == 1:
        return page
    if pixels.dtype != np.uint8:
        raise ValueError("a palette with further samples must have 8 bits")
    return Page(np.dstack([page.expanded().pixels, pixels[..., 1:]]), "rgb", alpha)


def _page(pixels: NDArray[Any], stored: Any) -> Page:
    """`pixels` are the (H, W, C) samples of tifffile's page `stored`."""
    colour = _COLOURS[stored.photometric]
    further = pixels.shape[2] - COLOUR_CHANNELS[colour]
    if further < 0:
        raise ValueError(f"it has {pixels.shape[2]} samples a pixel, too few for {colour.upper()}")
    last = stored.extrasamples[-1] if stored.extrasamples and further else 0
    alpha = next((kind for kind, code in ALPHA_CODES.items() if code == last), None)
    if colour == "palette":
        return _palette_page(pixels, stored, alpha)
    is_narrow = pixels.dtype.kind == "u" and stored.bitspersample in range(2, 8 * pixels.itemsize)
    top = 2**stored.bitspersample - 1 if is_narrow else None
    is_bilevel = stored.bitspersample == 1
    if is_bilevel:
        pixels = pixels.astype(np.uint8) * np.uint8(255)
    if stored.photometric == _WHITE_IS_ZERO:
        pixels = pixels.copy()
        grey = pixels[..., 0]
        grey[:] = 1 - grey if pixels.dtype.kind == "f" else top - grey if top else ~grey
    return Page(pixels, colour, alpha, bilevel=is_bilevel and pixels.shape[2] == 1, top=top)


def _pages(file: BinaryIO, stored: Any, count: int, report: Report) -> list[Page]:
    """The page, or the `count` planes that one directory stands for."""
    if page := samples.page_by_pillow(file, stored, report):
        return [page]
    is_converted = stored.photometric != _YCBCR or stored.compression in samples.JPEG_COMPRESSIONS
    if stored.photometric not in _COLOURS or not is_converted:
        raise ValueError(
            f"photometric interpretation {int(stored.photometric)} is not supported in this layout"
        )
    return [_page(plane, stored) for plane in samples.planes(file, stored, count)]


def _masked(page: Page, mask: Page, report: Report) -> Page:
    shown = mask.pixels[..., 0] > 0
    if shown.shape != page.pixels.shape[:2]:
        report("its mask has another size than the image and was dropped")
    elif not shown.all():
        page = with_alpha(page.expanded())
        pixels = page.pixels.copy()
        pixels[~shown, 0 if page.alpha == "premultiplied" else -1 :] = 0
        return replace(page, pixels=pixels)
    return page


def read(file: BinaryIO, reading: Reading) -> Document:
    import tifffile

    directories = list(_directories(file, reading))
    if not directories:
        raise ValueError("it has no pages")
    file.seek(0)
    pages: list[Page] = []
    with tifffile.TiffFile(file, name="image.tif", is_scanimage=False, is_ndpi=False) as tiff:
        for index, tags in directories:
            stored = tiff.pages[index].aspage()
            count = notes.planes_declared(stored, tags) if len(directories) == 1 else 1
            reading.admit(stored.imagewidth, stored.imagelength, count * stored.imagedepth - 1)
            first, *others = _pages(file, stored, count, reading.report)
            if pages and _kind(tags) & _IS_MASK:
                pages[-1] = _masked(pages[-1], first, reading.report)
                continue
            nodata = notes.nodata(tags, first.pixels.dtype)
            pages.append(replace(first, metadata=notes.metadata(stored, tags, reading.report), nodata=nodata))
            pages += [replace(page, nodata=nodata) for page in others]
    return Document(notes.checked_against(pages, reading.report))
