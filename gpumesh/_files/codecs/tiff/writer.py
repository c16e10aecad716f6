"""Writing TIFF, as deflated strips. Pillow's writer cannot store deep colour, nor tifffile's EXIF."""

import itertools
from typing import Any, BinaryIO, Literal

import numpy as np
from numpy.typing import NDArray
from PIL.ExifTags import Base

from gpumesh._files import directories, exif, measures, xmp
from gpumesh._files.codecs import Writing, bits, deflation
from gpumesh._files.codecs.tiff import notes
from gpumesh._files.directories import BYTE, LONG, LONG8, RATIONAL, SHORT, UNDEFINED, Tags, Value
from gpumesh._files.document import COLOUR_CHANNELS, Colour, Document, Page, full_palette
from gpumesh._files.errors import Report

PHOTOMETRIC_CODES: dict[Colour, int] = {"grey": 1, "rgb": 2, "palette": 3, "cmyk": 5}
ALPHA_CODES: dict[Literal["straight", "premultiplied"], int] = {"premultiplied": 1, "straight": 2}

_NUMBER_FORMATS = {"u": 1, "i": 2, "f": 3}
_DEFLATE, _DIFFERENCES, _NO_UNIT, _INCHES = 8, 2, 1, 2
_STRIP_BYTES = 1 << 18
_BIG_FROM_BYTES = 2**32 - 2**27  # leaves room for directories and for data that deflate cannot shrink
# Tags on storage that a camera may have put into the EXIF block of a JPEG.
_STORAGE_TAGS = {*range(254, 267), 273, *range(277, 285), 296, 317, *range(320, 348), *range(512, 533)}


def _depth(page: Page) -> int:
    return 1 if page.bilevel else page.top.bit_length() if page.top else 8 * page.pixels.itemsize


def _is_differenced(page: Page) -> bool:
    return page.pixels.dtype.kind in "ui" and _depth(page) in (8, 16, 32) and page.palette is None


def _strip(page: Page, rows: NDArray[Any], effort: int) -> bytes | bytearray:
    if _depth(page) < 8 * rows.itemsize:
        rows = bits.packed((rows > 127 if page.bilevel else rows).reshape(len(rows), -1), _depth(page))
    elif _is_differenced(page):
        rows = np.diff(rows, axis=1, prepend=rows.dtype.type(0))
    return deflation.compress(np.ascontiguousarray(rows, rows.dtype.newbyteorder("<")).view(np.uint8), effort)


def _described(page: Page, report: Report) -> Tags:
    metadata = page.metadata
    tags = {
        tag: v for tag, v in exif.to_tags(exif.block_for(page), report).items() if tag not in _STORAGE_TAGS
    }
    if resolution := (dpi := exif.any_dpi(metadata)) or metadata.density:
        tags |= {tag: Value.of(RATIONAL, dots) for tag, dots in zip(exif.RESOLUTION, resolution, strict=True)}
        tags[exif.RESOLUTION_UNIT] = Value.of(SHORT, _INCHES if dpi else _NO_UNIT)
    blocks = (
        (notes.ICC, UNDEFINED, metadata.icc),
        (notes.XMP, BYTE, xmp.packet_for(page)),
        (notes.IPTC, UNDEFINED, metadata.iptc),
    )
    tags |= {tag: Value(kind, data) for tag, kind, data in blocks if data}
    if page.nodata is not None:
        tags[notes.NODATA] = Value.of_text(str(page.nodata).removesuffix(".0").encode())
    tags |= metadata.tiff_tags
    if description := measures.description_for(page):
        tags[measures.DESCRIPTION] = Value.of_text(description)
    return tags


def _layout(page: Page) -> Tags:
    height, width, channels = page.pixels.shape
    shorts: dict[int, Any] = {
        Base.BitsPerSample: [_depth(page)] * channels,
        Base.Compression: [_DEFLATE],
        Base.PhotometricInterpretation: [PHOTOMETRIC_CODES[page.colour]],
        Base.SamplesPerPixel: [channels],
        Base.PlanarConfiguration: [1],
        Base.SampleFormat: [_NUMBER_FORMATS[page.pixels.dtype.kind]] * channels,
    }
    if _is_differenced(page):
        shorts[Base.Predictor] = [_DIFFERENCES]
    if extra := channels - COLOUR_CHANNELS[page.colour]:
        earlier = directories.numbers(page.metadata.tiff_tags, notes.EXTRA_SAMPLES) + [0] * extra
        shorts[Base.ExtraSamples] = [*earlier[: extra - 1], ALPHA_CODES[page.alpha] if page.alpha else 0]
    if page.palette is not None:
        table = full_palette(page.palette, 2 ** _depth(page))[: 2 ** _depth(page)]
        shorts[Base.ColorMap] = (257 * table.T.ravel().astype(int)).tolist()
    sizes: Tags = {Base.ImageWidth: Value.of(LONG, width), Base.ImageLength: Value.of(LONG, height)}
    return sizes | {tag: Value.of(SHORT, *values) for tag, values in shorts.items()}


def _write_page(page: Page, file: BinaryIO, start: int, big: bool, is_last: bool, writing: Writing) -> int:
    """The directory at `start`, and then the strips. Returns where they end."""
    height = len(page.pixels)
    count = min(height, max(1, _STRIP_BYTES // page.pixels[0].nbytes))
    strips = [_strip(page, page.pixels[top : top + count], writing.effort) for top in range(0, height, count)]
    lengths, kind = list(map(len, strips)), LONG8 if big else LONG
    tags = _described(page, writing.report) | _layout(page)
    tags[Base.RowsPerStrip] = Value.of(LONG, count)
    tags[Base.StripOffsets] = tags[Base.StripByteCounts] = Value.of(kind, *lengths)
    *starts, end = itertools.accumulate(lengths, initial=start + len(directories.laid_out(tags, start, big)))
    tags[Base.StripOffsets] = Value.of(kind, *starts)
    padding = b"\0" * (end % 2)
    file.writelines(
        [directories.laid_out(tags, start, big, 0 if is_last else end + len(padding)), *strips, padding]
    )
    return end + len(padding)


def write(document: Document, file: BinaryIO, writing: Writing) -> None:
    big = sum(page.pixels.nbytes for page in document.pages) >= _BIG_FROM_BYTES
    start = file.write(directories.header(16 if big else 8, big))
    for number, page in enumerate(document.pages, 1):
        start = _write_page(page, file, start, big, number == len(document.pages), writing)
