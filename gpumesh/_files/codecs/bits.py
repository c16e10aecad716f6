"""Rows of samples that are no whole number of bytes, highest bit first, as PNG, TIFF and BMP pack them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def unpacked(rows: NDArray[np.uint8], bits: int, count: int) -> NDArray[Any]:
    """The first `count` samples of each row, in the smallest unsigned type that holds them."""
    if bits == 1:
        return np.unpackbits(rows, axis=1, count=count)
    if 8 % bits == 0:
        parts = [rows >> shift & (2**bits - 1) for shift in range(8 - bits, -1, -bits)]
        return np.stack(parts, axis=2).reshape(len(rows), -1)[:, :count]
    digits = np.unpackbits(rows, axis=1, count=count * bits).reshape(len(rows), count, bits)
    samples = np.zeros((len(rows), count), np.min_scalar_type(2**bits - 1))
    for place in range(bits):
        samples <<= 1
        samples |= digits[..., place]
    return samples


def packed(rows: NDArray[Any], bits: int) -> NDArray[np.uint8]:
    """Rows of samples as rows of bytes, each padded to a whole one."""
    if bits == 1:
        return np.packbits(rows, axis=1)
    digits = np.empty((*rows.shape, bits), np.uint8)
    for place in range(bits):
        digits[..., place] = rows >> (bits - 1 - place) & 1
    return np.packbits(digits.reshape(len(rows), -1), axis=1)
