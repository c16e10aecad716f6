"""PNG's chunks, and the compressed pixels of one image or frame."""

import io
import struct
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from deflate import crc32
from numpy.typing import NDArray

from gpumesh._files.codecs import bits, deflation, png_filters
from gpumesh._files.document import Page

SIGNATURE = b"\x89PNG\r\n\x1a\n"
GREY, RGB, PALETTE, GREY_ALPHA, RGBA = 0, 2, 3, 4, 6
DEPTHS = {GREY: (1, 2, 4, 8, 16), RGB: (8, 16), PALETTE: (1, 2, 4, 8), GREY_ALPHA: (8, 16), RGBA: (8, 16)}

Chunk = tuple[bytes, bytes]  # type and data

_CHANNELS = {GREY: 1, RGB: 3, PALETTE: 1, GREY_ALPHA: 2, RGBA: 4}
_TRIES_FILTERS_FROM = 4  # as an effort
_LONGEST_CHUNK = 1 << 30
# The seven passes of an interlaced image: first row, first column, and the steps of both.
_PASSES = ((0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2), (1, 0, 2, 1))


class Header(NamedTuple):
    width: int
    height: int
    depth: int
    colour_type: int
    interlace: int = 0

    @classmethod
    def parse(cls, data: bytes) -> "Header":
        return cls(*struct.unpack(">IIBBxxB", data))

    def bytes_of(self, pixels: int) -> int:
        return -(-pixels * _CHANNELS[self.colour_type] * self.depth // 8)

    def chunk(self) -> Chunk:
        return b"IHDR", struct.pack(">IIBBxxB", *self)


def read_chunks(file: BinaryIO) -> Iterator[Chunk]:
    """The chunks up to IEND, their checksums verified."""
    size = file.seek(0, io.SEEK_END)
    file.seek(len(SIGNATURE))
    while len(start := file.read(8)) == 8:
        length, kind = struct.unpack(">I4s", start)
        if kind == b"IEND":
            return
        if file.tell() + length + 4 > size:
            raise ValueError("it is truncated")
        data = file.read(length)
        if int.from_bytes(file.read(4)) == crc32(data, crc32(kind)):
            yield kind, data
        elif kind[:1].isupper() or kind in (b"fcTL", b"fdAT", b"tRNS"):
            raise ValueError(f"its {kind.decode('ascii', 'replace')} chunk has a wrong checksum")


def write_chunks(file: BinaryIO, chunks: Iterable[Chunk]) -> None:
    for kind, data in chunks:
        file.writelines((len(data).to_bytes(4), kind, data, crc32(data, crc32(kind)).to_bytes(4)))


def _unfiltered(scanlines: NDArray[np.uint8], header: Header, width: int) -> NDArray[Any]:
    rows = png_filters.unfiltered(scanlines, header.bytes_of(1))
    if header.depth < 8:
        return bits.unpacked(rows, header.depth, width)[..., None]
    samples: NDArray[Any] = rows if header.depth == 8 else rows.view(">u2").astype(np.uint16)
    return samples.reshape(len(rows), width, -1)


def decompress(header: Header, stream: list[bytes]) -> NDArray[Any]:
    """(H, W, C) samples or palette indices, with the values that are stored."""
    if not header.interlace:
        data = deflation.decompress(b"".join(stream), header.height * (1 + header.bytes_of(header.width)))
        return _unfiltered(data.reshape(header.height, -1), header, header.width)
    shape = header.height, header.width, _CHANNELS[header.colour_type]
    samples = np.empty(shape, np.uint16 if header.depth == 16 else np.uint8)
    parts = [part for y, x, down, across in _PASSES if (part := samples[y::down, x::across]).size]
    ends = np.cumsum([len(part) * (1 + header.bytes_of(part.shape[1])) for part in parts])
    data = deflation.decompress(b"".join(stream), int(ends[-1]))
    for part, scanlines in zip(parts, np.split(data, ends[:-1]), strict=True):
        part[:] = _unfiltered(scanlines.reshape(len(part), -1), header, part.shape[1])
    return samples


def _header_for(page: Page) -> Header:
    height, width, channels = page.pixels.shape
    if page.palette is not None:
        depth = next(depth for depth in DEPTHS[PALETTE] if min(len(page.palette), 256) <= 2**depth)
        return Header(width, height, depth if page.pixels.max() < 2**depth else 8, PALETTE)
    depth = 1 if page.bilevel else page.top.bit_length() if page.top else 8 * page.pixels.itemsize
    return Header(width, height, depth, (GREY, GREY_ALPHA, RGB, RGBA)[channels - 1])


def compress(page: Page, effort: int) -> tuple[Header, list[bytes]]:
    header, samples = _header_for(page), page.pixels
    if header.depth < 8:
        rows = bits.packed(samples[..., 0] > 127 if page.bilevel else samples[..., 0], header.depth)
    else:
        rows = np.ascontiguousarray(samples, samples.dtype.newbyteorder(">")).view(np.uint8)
    rows = np.ascontiguousarray(rows).reshape(header.height, -1)

    def with_filter(kind: int, effort: int) -> Any:
        return deflation.compress(png_filters.filtered(rows, header.bytes_of(1), kind), effort)

    # Differences between indices mean nothing. Otherwise Paeth's filter is as good as a choice row by row.
    best = png_filters.NONE if header.colour_type == PALETTE or header.depth < 8 else png_filters.PAETH
    if effort >= _TRIES_FILTERS_FROM:
        best = min(range(png_filters.PAETH + 1), key=lambda kind: len(with_filter(kind, 2)))
    stream = with_filter(best, effort)
    return header, [stream[start : start + _LONGEST_CHUNK] for start in range(0, len(stream), _LONGEST_CHUNK)]
