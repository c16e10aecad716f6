"""Photographs of any size: mosaics of the public-domain and CC0 ones that scikit-image ships."""

from functools import cache

import numpy as np
from skimage import data


@cache
def _mosaic():
    strip = np.hstack([photo[:300] for photo in (data.astronaut(), data.coffee(), data.chelsea())])
    return np.vstack(
        [strip, np.hstack([data.rocket()[100:400], data.astronaut()[212:], data.coffee()[100:, :411]])]
    )


def photo(height, width, channels=3, dtype=np.uint8):
    """(height, width, channels). Integers span their range from 0 up, and floats run from 0 to 1."""
    mosaic = _mosaic()
    more = [
        (0, max(0, wanted - has)) for wanted, has in zip((height, width, channels), mosaic.shape, strict=True)
    ]
    image = np.ascontiguousarray(np.pad(mosaic, more, "wrap")[:height, :width, :channels])
    if scale := {"uint8": 1, "uint16": 257, "int16": 128}.get(np.dtype(dtype).name):
        return image * np.array(scale, dtype)
    return (image * np.float32(1 / 255)).astype(dtype)
