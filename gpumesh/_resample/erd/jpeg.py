"""Takes JPEG's speckle and smeared colour out of a drawing.

Images are float32 (H, W, 1) or (H, W, 3) RGB, in 8-bit levels. Sums go in a fixed order, or are of integers.
"""

from functools import reduce
from itertools import product

import numpy as np

from gpumesh.backends.jobs import Array

_RED, _GREEN, _BLUE = 0.299, 0.587, 0.114  # JPEG's luma
_BLUE_SPAN, _RED_SPAN = 1.772, 1.402  # and its chroma: (B - Y) and (R - Y) over these

_HALVING = (1, 4, 6, 4, 1)  # about what halving and enlarging again do, whichever pixels were paired
_SPECKLE, _COLOUR_SPECKLE = 20, 24  # levels: smaller differences are smoothed
_FLAT_LUMA = 100  # a variance under which luma says little of the colour


def luma_of(image: Array) -> Array:
    if image.shape[2] == 1:
        return image
    return _RED * image[..., :1] + _GREEN * image[..., 1:2] + _BLUE * image[..., 2:]


def without_speckle(luma: Array) -> Array:
    return _smoothed(luma, luma, _SPECKLE, 2)


def restored(image: Array, luma: Array) -> Array:
    """With `luma` for its own, and with chroma that follows the edges of that."""
    if image.shape[2] == 1:
        return luma
    chroma = (image[..., ::-2] - luma_of(image)) / np.array([_BLUE_SPAN, _RED_SPAN], np.float32)
    # Over a few pixels of a drawing, chroma is a linear function of luma: of blurred luma, if it was halved.
    blurred = _averaged(luma, _HALVING)
    (slope, explained), (_, explained_as_sharp) = _regression(chroma, blurred), _regression(chroma, luma)
    if explained >= explained_as_sharp:
        chroma = chroma + _averaged(slope, (1, 2, 1)) * (luma - blurred)
    chroma = _smoothed(chroma, np.dstack([luma, chroma]), _COLOUR_SPECKLE, 3)
    blue, red = luma + _BLUE_SPAN * chroma[..., :1], luma + _RED_SPAN * chroma[..., 1:]
    return np.dstack([red, (luma - _RED * red - _BLUE * blue) / _GREEN, blue])


def _regression(chroma: Array, guide: Array) -> tuple[Array, int]:
    """The local slope of chroma over the guide, and how much of its variance that explains."""
    window = (1,) * 7
    mean_guide, mean_chroma = _averaged(guide, window), _averaged(chroma, window)
    covariance = _averaged(guide * chroma, window) - mean_guide * mean_chroma
    variance = np.maximum(_averaged(guide * guide, window) - mean_guide * mean_guide, 0)
    slope = covariance / (variance + _FLAT_LUMA)
    return slope, int((slope * covariance).astype(np.int64).sum())


def _averaged(image: Array, weights: tuple[int, ...]) -> Array:
    for _ in range(2):
        padded = np.pad(image, ((len(weights) // 2,) * 2, (0, 0), (0, 0)), mode="edge")
        terms = (weight * padded[first : first + len(image)] for first, weight in enumerate(weights))
        image = (reduce(np.add, terms) / sum(weights)).swapaxes(0, 1)
    return image


def _smoothed(image: Array, guide: Array, spread: float, reach: int) -> Array:
    """Each pixel as the mean of those near it whose guide is within `spread` of its own."""
    height, width, _ = image.shape
    planes, guides = (
        np.pad(np.moveaxis(each, 2, 0), ((0, 0), (reach, reach), (reach, reach)), mode="edge")
        for each in (image, guide / spread)
    )
    own = guides[:, reach:-reach, reach:-reach]
    sums, total = np.zeros((len(planes), height, width), np.float32), np.zeros((height, width), np.float32)
    for top, left in product(range(2 * reach + 1), repeat=2):
        near = np.s_[:, top : top + height, left : left + width]
        weight = np.square(np.maximum(1 - reduce(np.add, np.square(guides[near] - own)), 0))
        sums += weight * planes[near]
        total += weight
    return np.moveaxis(sums / total, 0, 2)
