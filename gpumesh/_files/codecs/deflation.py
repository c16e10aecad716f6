"""zlib streams, for PNG and TIFF. The best way depends on the picture, so a sample decides."""

import zlib

import deflate
import numpy as np
from numpy.typing import NDArray

from gpumesh.backends import cpu

_ZLIB_HEADER = b"\x78\x01"
_LEVELS = {2: 4, 3: 6, 4: 7, 5: 8, 6: 9, 7: 10, 8: 11, 9: 12}  # libdeflate's, by effort
_TOO_FEW_TO_SAMPLE = 1 << 13
_SAMPLE_SHARE, _PIECE_BYTES = 24, 1 << 14
_WORTH_MATCHING = 0.9  # of the size that runs alone give
_FLAT = 0.15  # of the raw size; below it, long matches make a thorough search quick


def _by_runs(data: NDArray[np.uint8]) -> bytes:
    """With no matches but runs of one byte. zlib can do that too, several times more slowly."""
    if cpu.unavailable_reason():
        compressor = zlib.compressobj(strategy=zlib.Z_RLE)
        return compressor.compress(data.data) + compressor.flush()
    return b"".join((_ZLIB_HEADER, cpu.native.deflate_runs(data), deflate.adler32(data.data).to_bytes(4)))


def _by_matches(data: NDArray[np.uint8], level: int) -> bytearray:
    stream: bytearray = deflate.zlib_compress(data.data, level)
    return stream


def _quickly(data: NDArray[np.uint8]) -> bytes | bytearray:
    """Photographs have no repeats worth a search. Screenshots and drawings are half the size with one."""
    if data.size <= _TOO_FEW_TO_SAMPLE:
        return _by_matches(data, 6)
    wanted = max(_TOO_FEW_TO_SAMPLE, data.size // _SAMPLE_SHARE)
    count = max(3, wanted // _PIECE_BYTES)
    parts, piece = data[: data.size // count * count].reshape(count, -1), wanted // count
    start = (parts.shape[1] - piece) // 2
    sample = parts[:, start : start + piece].ravel()
    matched = len(deflate.deflate_compress(sample.data, 1))
    if matched > _WORTH_MATCHING * len(_by_runs(sample)):
        return _by_runs(data)
    return _by_matches(data, 6 if matched < _FLAT * sample.size else 2)


def compress(data: NDArray[np.uint8], effort: int) -> bytes | bytearray:
    """A higher effort never gives more bytes than the lowest."""
    data = data.ravel()
    quick = _quickly(data)
    return quick if effort == 1 else min(quick, _by_matches(data, _LEVELS[effort]), key=len)


def decompress(stream: bytes, size: int) -> NDArray[np.uint8]:
    """The first `size` bytes that the stream holds."""
    data: bytes | bytearray
    try:
        data = deflate.zlib_decompress(stream, size)
    except (
        deflate.DeflateError,
        ValueError,
        OverflowError,
    ):  # zlib also takes one with more, or without its end
        try:
            data = zlib.decompressobj().decompress(stream, size + 1)
        except zlib.error:
            raise ValueError("its compressed data is damaged") from None
    if len(data) < size:
        raise ValueError("it is truncated")
    return np.frombuffer(data, np.uint8, size)
