"""A mesh's values as one intensity in 8-bit levels, whatever their type."""

import numpy as np

from gpumesh._images.samples import is_float, opaque
from gpumesh._mesh.data import MeshData
from gpumesh.backends.jobs import Array


def luminance(values: Array) -> Array:
    """(N,) float64 from (N, C): luminance for 3 or 4 channels, the first of 1 or 2, the mean of more."""
    channels = values.T.astype(np.float64)
    if len(channels) in (3, 4):
        return 0.21267 * channels[0] + 0.71516 * channels[1] + 0.07217 * channels[2]
    return channels[0] if len(channels) < 3 else sum(channels) / len(channels)


def eight_bit_scale(mesh: MeshData) -> float:
    """Levels for each unit of value. Floats are taken to span 1, unless they span more."""
    span = float(np.ptp(mesh.values)) if is_float(mesh.dtype) else 0
    return 255 / max(opaque(mesh.dtype), span)
