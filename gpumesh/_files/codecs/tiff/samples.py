"""Decoding the samples of a TIFF page, alike with and without the `formats` extra.

tifffile decodes what it can. Without imagecodecs that leaves out LZW, Zstandard, odd depths and the predictor
for floats, and Pillow misreads many such pages. So Pillow is given each strip as a row of plain bytes to
decompress, and is trusted with a whole page only in the layouts of `_PILLOW_LAYOUTS`.
"""

import io
import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from PIL.ExifTags import Base
from PIL.TiffImagePlugin import TiffImageFile

from gpumesh._files import directories, exif
from gpumesh._files.codecs import bits, deflation, optional, pillow, required
from gpumesh._files.directories import LONG, SHORT, Tags, Value
from gpumesh._files.document import Page
from gpumesh._files.errors import Report

_PLAIN, _LZW, _PACKBITS, _LZMA, _ZSTANDARD = 1, 5, 32773, 34925, 50000
_DEFLATES, _FAXES, JPEG_COMPRESSIONS = (8, 32946), (2, 3, 4, 32771), (6, 7)
_OF_BYTES = (_PLAIN, _LZW, _PACKBITS, _LZMA, _ZSTANDARD, *_DEFLATES)
_WHOLE_BYTES = (8, 16, 32, 64)
_DIFFERENCES, _FLOAT_DIFFERENCES = 2, 3
_LAB = 8
# (compression, photometric interpretation, bits, samples), each unsigned and interleaved.
_PILLOW_LAYOUTS = {
    *itertools.product(_FAXES, (0, 1), [1], [1]),
    *(
        (compression, *colour)
        for compression in JPEG_COMPRESSIONS
        for colour in ((1, 8, 1), (2, 8, 3), (6, 8, 3))
    ),
    (7, 5, 8, 4),
    *itertools.product((_LZW, _PACKBITS, *_DEFLATES), [6], [8], [3]),
    *itertools.product(_OF_BYTES, [_LAB], [8], [3]),
}
_REVERSED_BITS = np.packbits(np.unpackbits(np.arange(256, dtype=np.uint8)), bitorder="little")


def _check_within(file: BinaryIO, stored: Any) -> None:
    size, spans = (
        file.seek(0, io.SEEK_END),
        list(zip(stored.dataoffsets, stored.databytecounts, strict=False)),
    )
    if len(spans) < np.prod(stored.chunked) or any(start + length > size for start, length in spans):
        raise ValueError("it is truncated")


def page_by_pillow(file: BinaryIO, stored: Any, report: Report) -> Page | None:
    """None if tifffile's page `stored` is in no layout that Pillow is trusted with."""
    layout = stored.compression, stored.photometric, stored.bitspersample, stored.samplesperpixel
    is_interleaved = stored.planarconfig == 1 or stored.samplesperpixel == 1
    is_known = not (stored.parent.is_bigtiff and stored.parent.byteorder == ">")
    if not (layout in _PILLOW_LAYOUTS and stored.sampleformat == 1 and is_interleaved and is_known):
        return None
    if stored.compression != JPEG_COMPRESSIONS[0]:  # whose lengths are often wrong
        _check_within(file, stored)
    if stored.photometric == _LAB:
        report("its Lab colours were converted to RGB")
    file.seek(0)
    with pillow.pillows_limit_at_least(stored.imagewidth * stored.imagelength):
        image = TiffImageFile(file)
        image.seek(stored.index)
        orientation = image.getexif().get(Base.Orientation)
        page = pillow.page_of(image)
    # Pillow turns a TIFF as it loads it. Turn it back, since all formats are turned in one place.
    return replace(page, pixels=exif.turned(page.pixels, {6: 8, 8: 6}.get(orientation or 1, orientation)))


def _decompressed(data: bytes, compression: int, height: int, width: int) -> NDArray[np.uint8]:
    """A strip or tile, as rows of `width` bytes."""
    if compression in _DEFLATES:
        return deflation.decompress(data, height * width).reshape(height, width)
    if compression == _PLAIN:
        if len(data) < height * width:
            raise ValueError("it is truncated")
        return np.frombuffer(data, np.uint8, height * width).reshape(height, width)
    longs = {
        Base.ImageWidth: width,
        Base.ImageLength: height,
        Base.StripOffsets: 8,
        Base.StripByteCounts: len(data),
    }
    shorts = {Base.BitsPerSample: 8, Base.Compression: compression, Base.PhotometricInterpretation: 1}
    tags: Tags = {tag: Value.of(LONG if tag in longs else SHORT, n) for tag, n in (longs | shorts).items()}
    data += b"\0" * (len(data) % 2)
    grey = directories.header(8 + len(data)) + data + directories.laid_out(tags, 8 + len(data))
    with pillow.pillows_limit_at_least(height * width):
        return np.asarray(TiffImageFile(io.BytesIO(grey)))


def _unpacked(rows: NDArray[np.uint8], stored: Any, width: int, channels: int) -> NDArray[Any]:
    dtype, height = stored.dtype, len(rows)
    values: NDArray[Any]
    if stored.predictor == _FLOAT_DIFFERENCES:  # a row has all its highest bytes first, as differences
        rows = rows.reshape(height, -1, channels).cumsum(axis=1, dtype=np.uint8)
        rows = rows.reshape(height, dtype.itemsize, -1).transpose(0, 2, 1).copy()
        values = rows.view(dtype.newbyteorder(">"))
    elif stored.bitspersample in _WHOLE_BYTES:
        values = rows.view(dtype.newbyteorder(stored.parent.byteorder))
    else:
        values = bits.unpacked(rows, stored.bitspersample, width * channels)
    values = values.astype(dtype).reshape(height, width, channels)
    if stored.predictor == _DIFFERENCES:
        words = values.view(f"u{dtype.itemsize}")
        words.cumsum(axis=1, dtype=words.dtype, out=words)
    return values


def _assembled(file: BinaryIO, stored: Any) -> NDArray[Any]:
    """What `stored.asarray(squeeze=False)` would give with imagecodecs."""
    bands, depth, height, width, channels = stored.shaped
    down, across = (stored.tilelength, stored.tilewidth) if stored.is_tiled else (stored.rowsperstrip, width)
    values = np.empty(stored.shaped, stored.dtype)
    corners = itertools.product(range(bands), range(depth), range(0, height, down), range(0, width, across))
    for (band, plane, y, x), start, length in zip(
        corners, stored.dataoffsets, stored.databytecounts, strict=False
    ):
        part = values[band, plane, y : y + down, x : x + across]
        if not (start and length):  # a sparse file leaves it out
            part[:] = stored.nodata
            continue
        file.seek(start)
        data = (
            file.read(length)
            if stored.fillorder == 1
            else file.read(length).translate(_REVERSED_BITS.tobytes())
        )
        rows = _decompressed(
            data, stored.compression, len(part), -(-across * channels * stored.bitspersample // 8)
        )
        part[:] = _unpacked(rows, stored, across, channels)[:, : part.shape[1]]
    return values


def _decoded(file: BinaryIO, stored: Any) -> NDArray[Any]:
    depth, compression, predictor = stored.bitspersample, stored.compression, stored.predictor
    if isinstance(depth, tuple) or stored.dtype is None or stored.dtype.kind not in "buif":
        raise ValueError("its samples are complex, differ in depth, or have no known type")
    is_float = stored.dtype.kind == "f"
    is_simple = (
        depth in _WHOLE_BYTES and stored.fillorder == 1 and predictor <= (1 if is_float else _DIFFERENCES)
    )
    if not (optional("imagecodecs") or (is_simple and compression in (_PLAIN, _LZMA, *_DEFLATES))):
        is_known = (
            predictor <= _FLOAT_DIFFERENCES if depth in _WHOLE_BYTES else predictor == 1 and not is_float
        )
        if is_known and compression in _OF_BYTES and stored.tiledepth == 1:
            return _assembled(file, stored)
        name = getattr(compression, "name", compression)
        required("imagecodecs", f"this {depth}-bit TIFF with compression {name}")
    values: NDArray[Any] = stored.asarray(squeeze=False, maxworkers=1)
    return values


def planes(file: BinaryIO, stored: Any, count: int) -> Iterator[NDArray[Any]]:
    """(H, W, C) samples: one for a page, several for a volume, or `count` that lie end to end."""
    _check_within(file, stored)
    if count == 1:
        blocks = _decoded(file, stored)[None]
    else:
        if not stored.is_final or stored.dataoffsets[0] + count * stored.nbytes > file.seek(0, io.SEEK_END):
            raise ValueError(f"it is truncated: its description counts {count} planes")
        file.seek(stored.dataoffsets[0])
        blocks = np.frombuffer(
            file.read(count * stored.nbytes), stored.dtype.newbyteorder(stored.parent.byteorder)
        )
        blocks = blocks.astype(stored.dtype, copy=False).reshape(count, *stored.shaped)
    for block in blocks:  # (separate samples, depth, H, W, interleaved samples)
        yield from block[0] if len(block) == 1 else np.moveaxis(block[..., 0], 0, 3)
