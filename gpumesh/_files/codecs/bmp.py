"""BMP. Pillow refuses many layouts and misreads some grey palettes, and its header does not declare alpha."""

import io
import struct
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpumesh._files import exif
from gpumesh._files.adapt import as_rgb
from gpumesh._files.codecs import Writing, bits, jpeg, pillow, png
from gpumesh._files.document import Document, Metadata, Page, Reading

_V4_HEADER = struct.Struct("<IiiHHIIiiII4I4s48x")
_V5_PROFILE = struct.Struct("<I52x4s52xII4x")
_RAW, _RUNS_OF_8, _RUNS_OF_4, _BITFIELDS, _JPEG, _PNG, _ALPHA_BITFIELDS = range(7)
_RUNS_OF_24 = -1  # OS/2 gives it the number of JPEG
_BGRA_MASKS = (0xFF0000, 0xFF00, 0xFF, 0xFF000000)
_DOTS_PER_METRE = 39.3701


class _Header(NamedTuple):
    size: int
    width: int
    height: int  # negative if the top row comes first
    depth: int
    compression: int = _RAW
    x_per_metre: int = 0
    y_per_metre: int = 0
    colours: int = 0


def _header(data: bytes) -> _Header:
    size = int.from_bytes(data[14:18], "little")
    if len(data) < 14 + size:
        raise ValueError("it is truncated")
    if size == 12:
        return _Header(*struct.unpack_from("<IHHxxH", data, 14))
    header = _Header(*struct.unpack_from("<IiixxHI4xiiI", data[14 : 14 + size].ljust(40, b"\0")))
    return header._replace(compression=_RUNS_OF_24) if header[3:5] == (24, _JPEG) and size == 64 else header


def _rows(data: bytes, header: _Header) -> NDArray[np.uint8]:
    """Without their padding, which the last one may lack."""
    used, height = -(-header.width * header.depth // 8), abs(header.height)
    stride = -(-used // 4) * 4
    if len(data) < stride * (height - 1) + used:
        raise ValueError("it is truncated")
    return np.ndarray((height, used), np.uint8, data, strides=(stride, 1))


def _from_runs(data: bytes, header: _Header) -> NDArray[np.uint8]:
    """A count and a value is a run. A count of 0 ends a row or the image, jumps, or brings single pixels."""
    size = 3 if header.depth == 24 else 1
    width, height = header.width * size, abs(header.height)
    canvas, at, x, y = bytearray(width * height), 0, 0, 0

    def spread(stored: bytes) -> bytes:
        return bytes(n for byte in stored for n in divmod(byte, 16)) if header.depth == 4 else stored

    while y < height and (x < width or y < height - 1):
        if at + 2 > len(data):
            raise ValueError("it is truncated")
        count, code = data[at : at + 2]
        if count:
            pixels, at = (spread(data[at + 1 : at + 1 + size]) * count)[: count * size], at + 1 + size
        elif code > 2:
            length = -(-code * header.depth // 8)
            pixels, at = spread(data[at + 2 : at + 2 + length])[: code * size], at + 2 + length + length % 2
        elif code == 1:
            break
        else:
            right, up = data[at + 2 : at + 4].ljust(2, b"\0")
            x, y, at = (x + right * size, y + up, at + 4) if code else (0, y + 1, at + 2)
            continue
        pixels = pixels[: max(0, width - x)]
        canvas[y * width + x : y * width + x + len(pixels)] = pixels
        x += len(pixels)
    return np.frombuffer(canvas, np.uint8).reshape(height, width)


def _indexed(indices: NDArray[np.uint8], table: bytes, header: _Header) -> Page:
    entry = 3 if header.size == 12 else 4
    count = min(header.colours or 256, 2**header.depth, len(table) // entry)
    if not count:
        raise ValueError("it has no palette")
    palette = np.frombuffer(table, np.uint8, count * entry).reshape(count, entry)[:, 2::-1]
    if count == 2 and (palette.T == (0, 255)).all() and indices.max() < 2:
        return Page.from_array(indices > 0)
    if count > 2 and (np.arange(count) == palette.T).all():
        return Page.from_array(indices)
    return Page(indices[..., None], "palette", palette=palette.copy())


def _masked(rows: NDArray[np.uint8], data: bytes, header: _Header) -> Page:
    """Pixels of 16 to 32 bits, in which each channel is some of the bits."""
    masks: tuple[int, ...] = (0x7C00, 0x3E0, 0x1F) if header.depth == 16 else _BGRA_MASKS[:3]
    if header.compression != _RAW:
        count = 4 if header.size >= 56 or header.compression == _ALPHA_BITFIELDS else 3
        masks = struct.unpack_from(f"<{count}I", data, 54)
        masks = masks[: 4 if any(masks[3:]) else 3] if any(masks) else _BGRA_MASKS
    stored = rows.reshape(len(rows), header.width, -1)
    if set(masks) <= set(_BGRA_MASKS) and max(masks) < 2**header.depth:
        return Page.from_array(stored[..., [mask.bit_length() // 8 - 1 for mask in masks]])
    words = np.pad(stored, ((0, 0), (0, 0), (0, 4 - stored.shape[2]))).view("<u4")[..., 0]
    white = 65535 if max(mask.bit_count() for mask in masks) > 8 else 255
    channels: list[Any] = [(words & mask).astype(np.uint64) * white // max(mask, 1) for mask in masks]
    return Page.from_array(np.dstack(channels).astype(np.min_scalar_type(white)))


def _page(data: bytes, start: int, header: _Header) -> Page:
    table = 14 + header.size
    if header.depth <= 8 and start <= table:  # some writers do not count the palette
        start = table + (header.colours or 2**header.depth) * (3 if header.size == 12 else 4)
    layout = header.compression, header.depth
    if layout in ((_RUNS_OF_8, 8), (_RUNS_OF_4, 4), (_RUNS_OF_24, 24)):
        rows = _from_runs(data[start:], header)
        header = header._replace(compression=_RAW)
    elif header.compression in (_RAW, _BITFIELDS, _ALPHA_BITFIELDS) and header.depth in (16, 24, 32):
        rows = _rows(data[start or table :], header)
    elif header.compression == _RAW and header.depth in (1, 2, 4, 8):
        rows = bits.unpacked(_rows(data[start:], header), header.depth, header.width)
    else:
        raise ValueError(f"{header.depth} bits a pixel with compression {header.compression} cannot be read")
    rows = rows[::-1] if header.height > 0 else rows
    return _indexed(rows, data[table:start], header) if header.depth <= 8 else _masked(rows, data, header)


def _profile(file: BinaryIO) -> bytes | None:
    """What a header of version 5 embeds."""
    file.seek(14)
    size, space, offset, length = _V5_PROFILE.unpack(file.read(_V5_PROFILE.size).ljust(_V5_PROFILE.size))
    if (size, space) != (_V5_PROFILE.size, b"DEBM"):
        return None
    file.seek(14 + offset)
    return file.read(min(length, 1 << 26)) or None


def read(file: BinaryIO, reading: Reading) -> Document:
    header = _header(file.read(14 + _V5_PROFILE.size))
    file.seek(10)
    start = int.from_bytes(file.read(4), "little")
    if header.compression in (_JPEG, _PNG):
        file.seek(start)
        return (jpeg.read if header.compression == _JPEG else png.read)(io.BytesIO(file.read()), reading)
    reading.admit(header.width, abs(header.height))
    file.seek(0)
    page = _page(file.read(), start, header)
    dpi = exif.dots_per_inch(header.x_per_metre / _DOTS_PER_METRE, header.y_per_metre / _DOTS_PER_METRE, None)
    return Document([replace(page, metadata=Metadata(icc=_profile(file), dpi=dpi))])


def _write_with_alpha(page: Page, file: BinaryIO) -> None:
    pixels = as_rgb(page).pixels
    height, width = pixels.shape[:2]
    start = 14 + _V4_HEADER.size
    if start + pixels.size >= 2**32:
        raise ValueError("BMP cannot hold more than 4 GB")
    per_metre = [round(dots / 0.0254) for dots in exif.any_dpi(page.metadata) or (96, 96)]
    file.write(struct.pack("<2sI4xI", b"BM", start + pixels.size, start))
    layout = (_V4_HEADER.size, width, height, 1, 32, _BITFIELDS, pixels.size)
    file.write(_V4_HEADER.pack(*layout, *per_metre, 0, 0, *_BGRA_MASKS, b"BGRs"))
    for row in pixels[::-1]:
        file.write(row[:, [2, 1, 0, 3]].tobytes())


def write(document: Document, file: BinaryIO, writing: Writing) -> None:
    page = document.pages[0]
    if page.alpha:
        _write_with_alpha(page, file)
    else:
        dpi = exif.any_dpi(page.metadata) or (96, 96)
        file.write(pillow.encoded(pillow.image_of(page), "BMP", dpi=dpi))
