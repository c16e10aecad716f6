"""MSE, RMSE, PSNR, SSIM and PEE."""

import math
from statistics import fmean
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpumesh._base import checks
from gpumesh.metrics._pairs import Pair, Plane

_BELL = np.exp(-0.5 * (np.arange(-5, 6) / 1.5) ** 2)
# Each SSIM window's weights along an axis, and the factor on its variances.
_WINDOWS = {"gaussian": (_BELL / _BELL.sum(), 1.0), "uniform": (np.full(7, 1 / 7), 49 / 48)}
_SSIM_BAND_SAMPLES = 1 << 16  # a band's working planes stay in the cache


def mse(reference: Any, image: Any, *, luma: bool = False, crop: int = 0, layout: str | None = None) -> float:
    """The mean squared error over all samples, in the images' own units. A batch gives one number.

    Args:
        reference: The truth: a NumPy, CuPy, torch or other DLPack array, or a Pillow image.
        image: What is scored, with the same shape.
        luma: Score the BT.601 luma (16 to 235) of RGB, or the first channel of grey, and ignore alpha.
        crop: Leave out a border of this many pixels.
        layout: As for `resize`.
    """
    return _mean_square(Pair(reference, image, luma, crop, layout))


def rmse(
    reference: Any, image: Any, *, luma: bool = False, crop: int = 0, layout: str | None = None
) -> float:
    """The square root of `mse`."""
    return math.sqrt(mse(reference, image, luma=luma, crop=crop, layout=layout))


def psnr(
    reference: Any,
    image: Any,
    *,
    data_range: float | None = None,
    luma: bool = False,
    crop: int = 0,
    layout: str | None = None,
) -> float:
    """The peak signal-to-noise ratio in dB, which is infinite for equal images.

    `data_range` is the distance from black to white: by default 255 for 8 bits, 65535 for 16 and 1 for
    floats. The other arguments are those of `mse`. Super-resolution papers report `luma=True, crop=scale`.
    """
    pair = Pair(reference, image, luma, crop, layout)
    peak, error = pair.data_range(data_range), _mean_square(pair)
    return 20 * math.log10(peak) - 10 * math.log10(error) if error else math.inf


def ssim(
    reference: Any,
    image: Any,
    *,
    data_range: float | None = None,
    window: str = "gaussian",
    luma: bool = False,
    crop: int = 0,
    layout: str | None = None,
) -> float:
    """The structural similarity, averaged over every channel and every window that fits in the image.

    `window` is "gaussian" (11×11 with σ = 1.5, as papers report it) or "uniform" (7×7 with sample
    variances, scikit-image's default). The other arguments are those of `psnr`.
    """
    weights, correction = _WINDOWS[checks.choice("window", window, tuple(_WINDOWS))]
    pair = Pair(reference, image, luma, crop, layout)
    peak, side, (height, width) = pair.data_range(data_range), len(weights), pair.size
    if min(height, width) < side:
        raise ValueError(f"image must have {side}x{side} pixels for SSIM's window, got {width}x{height}")
    rows = max(4 * side, _SSIM_BAND_SAMPLES // width)
    bands = [slice(top, top + rows + side - 1) for top in range(0, height - side + 1, rows)]
    totals = (
        sum(_similarity(first[band] / peak, second[band] / peak, weights, correction).sum() for band in bands)
        for first, second in pair.planes(peak)
    )
    return float(fmean(totals) / ((height - side + 1) * (width - side + 1)))


def pee(reference: Any, image: Any, *, luma: bool = False, crop: int = 0, layout: str | None = None) -> float:
    """The percentage edge error, 100 · (ES(reference) − ES(image)) / ES(reference).

    The edge strength ES is the summed squared gradient: the squared differences between neighbours across
    and down. Blur gives a positive error, up to 100, and an image sharper than its reference a negative one.
    It does not say whether the edges are in the right place, so read it beside PSNR. Against a flat
    reference it is 0 for a flat image and else minus infinity. The arguments are those of `mse`.
    """
    planes = Pair(reference, image, luma, crop, layout).planes()
    wanted, found = np.sum([(_edge_strength(a), _edge_strength(b)) for a, b in planes], axis=0).tolist()
    if wanted == 0:
        return -math.inf * float(found) if found else 0.0
    return float(100 * (wanted - found) / wanted)


def _mean_square(pair: Pair) -> float:
    return fmean(np.square(first - second).mean() for first, second in pair.planes())


def _edge_strength(plane: Plane) -> float:
    return float(sum(np.square(np.diff(plane, axis=axis)).sum() for axis in (0, 1)))


def _similarity(first: Plane, second: Plane, weights: Plane, correction: float) -> Plane:
    """The SSIM of each window of two planes on a scale of 0 to 1."""

    def average(plane: Plane) -> Plane:
        for _ in range(2):  # down, then across: einsum is quick only down contiguous rows
            windows = sliding_window_view(np.ascontiguousarray(plane), len(weights), axis=0)
            plane = np.einsum("yxk,k->yx", windows, weights).T
        return plane

    mean_first, mean_second = average(first), average(second)
    product, squares = mean_first * mean_second, mean_first**2 + mean_second**2
    covariance = correction * (average(first * second) - product)
    variances = correction * (average(first**2 + second**2) - squares)
    c1, c2 = 0.01**2, 0.03**2
    return (2 * product + c1) * (2 * covariance + c2) / ((squares + c1) * (variances + c2))
