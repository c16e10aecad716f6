"""How far a drawn mesh is believed, and its mix into another method's result."""

from functools import reduce
from itertools import product

import numpy as np

from gpumesh.backends.jobs import Array
from gpumesh.backends.numpy.values import F32, load, store

_LEAST_TRUST = F32(1 / 256)  # under which a pixel is left exactly as it is


@np.errstate(all="ignore")
def weigh(samples: Array, model: Array, unit: float, doubt: float, trust: Array) -> None:
    """1 / (1 + (doubt · misses / slopes)²), or 0 where that is no number."""
    slopes, misses = (_around(squares) for squares in slopes_and_misses(samples, model, unit))
    ratio = F32(doubt) * misses / slopes
    value = F32(1) / (F32(1) + ratio * ratio)
    trust[..., 0] = np.where(value >= _LEAST_TRUST, value, F32(0))


def slopes_and_misses(samples: Array, model: Array, unit: float) -> tuple[Array, Array]:
    """(h, w) each: the model's squared slope and squared miss in `unit`s, summed over the channels."""
    padded = np.pad(model, ((1, 1), (1, 1), (0, 0)), mode="edge")
    down = (padded[2:, 1:-1] - padded[:-2, 1:-1]) * F32(0.5 / unit)
    across = (padded[1:-1, 2:] - padded[1:-1, :-2]) * F32(0.5 / unit)
    miss = (samples - model) * F32(1 / unit)
    slopes, misses = (
        reduce(np.add, np.moveaxis(each, 2, 0)) for each in (down * down + across * across, miss * miss)
    )
    return slopes, misses


def _around(squares: Array) -> Array:
    """Sums over 3×3 pixels, weighted 1 2 1 along each axis, row by row."""
    padded, (height, width) = np.pad(squares, 1, mode="edge"), squares.shape
    terms = (
        F32(1 << top % 2 + left % 2) * padded[top : top + height, left : left + width]
        for top, left in product(range(3), repeat=2)
    )
    return reduce(np.add, terms)


@np.errstate(all="ignore")
def mix(drawn: Array, trust: Array, target: Array, opaque: float) -> None:
    """Move `target` towards `drawn` by `trust`."""
    is_mixed = trust[..., 0] >= _LEAST_TRUST
    values = load(target[is_mixed], opaque)
    target[is_mixed] = store(values + trust[is_mixed] * (drawn[is_mixed] - values), target.dtype, opaque)
