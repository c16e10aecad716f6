"""PNG's row filters: compiled, or by NumPy and Pillow in an install that has no compiled module.

A scanline is a filter's number and then a filtered row. A pixel is `step` bytes.
"""

import zlib

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from gpumesh.backends import cpu

NONE, SUB, UP, AVERAGE, PAETH = range(5)

Bytes = NDArray[np.uint8]
_BAND_BYTES = 1 << 18


def filtered(rows: Bytes, step: int, kind: int) -> Bytes:
    scanlines = np.empty((len(rows), rows.shape[1] + 1), np.uint8)
    if not cpu.unavailable_reason():
        cpu.native.png_filter(rows, scanlines, step, kind)
        return scanlines
    scanlines[:, 0] = kind
    padded, count = np.pad(rows, ((1, 0), (step, 0))), max(1, _BAND_BYTES // rows.shape[1])
    for top in range(0, len(rows), count):
        band = padded[top : top + count + 1].astype(np.int16)
        left, above, corner = band[1:, :-step], band[:-1, step:], band[:-1, :-step]
        to_left, to_above, to_corner = abs(above - corner), abs(left - corner), abs(left + above - 2 * corner)
        nearer = np.where(to_left <= to_above, left, above)
        paeth = np.where(np.minimum(to_left, to_above) <= to_corner, nearer, corner)
        scanlines[top : top + count, 1:] = (
            band[1:, step:] - (0, left, above, (left + above) // 2, paeth)[kind]
        )
    return scanlines


def unfiltered(scanlines: Bytes, step: int) -> Bytes:
    rows = np.empty((len(scanlines), scanlines.shape[1] - 1), np.uint8)
    if not cpu.unavailable_reason():
        cpu.native.png_unfilter(scanlines, rows, step)
        return rows
    for byte in range(step):  # each byte of the pixels is filtered as a grey image of its own
        grey = np.column_stack([scanlines[:, 0], scanlines[:, 1 + byte :: step]])
        size = grey.shape[1] - 1, len(grey)
        rows[:, byte::step] = Image.frombytes("L", size, zlib.compress(grey.tobytes(), 0), "zip", "L")
    return rows
