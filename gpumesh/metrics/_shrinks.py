"""The shrinks with which papers make their low-resolution inputs.

They share no code with `resize`, so an evaluation does not rest on what it evaluates.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gpumesh._base import checks
from gpumesh._images import kinds
from gpumesh._images.picture import Picture, as_batch
from gpumesh._images.samples import is_float
from gpumesh.metrics._pairs import Plane, check_layout

SHRINKS = ("bicubic", "gaussian", "box", "decimate")


def shrink(
    image: Any, factor: float, kind: str = "bicubic", *, sigma: float | None = None, layout: str | None = None
) -> Any:
    """Make an image `factor` times smaller, as the input of an enlargement that is to be scored.

    Args:
        image: An image or a batch, as for `resize`. Alpha is a channel like any other.
        factor: At least 1. Sides round half up, so crop the image to a multiple of `factor` first.
        kind: "bicubic" is the antialiased Keys filter of super-resolution papers. "box" averages areas,
            which is Netpbm's pixel mixing. "gaussian" blurs and then averages areas. "decimate" keeps
            pixels 0, factor, 2·factor and so on, which `align_corners=True` puts back in their places.
        sigma: The Gaussian's width in pixels of `image`. None: `factor` / 4.
        layout: As for `resize`.

    Returns:
        The same kind as `image`, with its dtype.
    """
    checks.choice("kind", kind, SHRINKS)
    if (factor := checks.finite("factor", factor)) < 1:
        raise ValueError(f"factor must be at least 1, got {factor:g}")
    if kind == "decimate" and not factor.is_integer():
        raise ValueError(f"factor must be a whole number to decimate, got {factor:g}")
    if sigma is not None and kind != "gaussian":
        raise ValueError(f"sigma must be None unless the shrink is 'gaussian', got {sigma!r} for {kind!r}")
    sigma = factor / 4 if sigma is None else checks.positive("sigma", sigma)
    with kinds.working_on(image):
        picture = Picture(image, check_layout(layout), alpha=False)
        batch = kinds.to_host(picture.batch)
        if kind == "decimate":
            step = int(min(factor, max(picture.size)))
            small = batch[:, ::step, ::step]
        else:
            small = _filtered(batch, factor, kind, sigma)
        result = np.empty(picture.result_shape(small.shape[1:3]), batch.dtype)
        as_batch(result, picture.layout)[...] = small
        return picture.restore(kinds.to_device(result) if picture.on_device else result)


def _filtered(batch: Any, factor: float, kind: str, sigma: float) -> Any:
    values = batch
    for axis in (1, 2):
        length = batch.shape[axis]
        count = max(1, math.floor(length / factor + 0.5))
        step = length / count
        if kind == "gaussian":
            values = _convolve(values, axis, length, partial(_bell, sigma), min(4 * sigma + 0.5, length))
        if kind == "bicubic":
            values = _convolve(values, axis, count, partial(_keys, step), 2 * step)
        else:
            values = _convolve(values, axis, count, partial(_overlap, step), step / 2 + 0.5)
    if is_float(batch.dtype):
        return values
    limits = np.iinfo(batch.dtype)
    return np.floor(values + 0.5).clip(limits.min, limits.max)


def _convolve(values: Any, axis: int, count: int, weight: Callable[[Plane], Plane], reach: float) -> Any:
    """`count` weighted means along an axis. Weights go by distance, and those outside the image drop out."""
    length = values.shape[axis]
    centres = (np.arange(count)[:, None] + 0.5) * (length / count) - 0.5
    taps = np.ceil(centres - reach).astype(np.intp) + np.arange(math.floor(2 * reach) + 1)
    distances = np.abs(taps - centres)
    weights = weight(distances) * ((taps >= 0) & (taps < length) & (distances <= reach))
    weights /= weights.sum(axis=1, keepdims=True)
    shape = (count,) + (1,) * (3 - axis)
    return sum(
        values.take(tap, axis, mode="clip") * share.reshape(shape)
        for tap, share in zip(taps.T, weights.T, strict=True)
        if share.any()
    )


def _bell(sigma: float, distance: Plane) -> Plane:
    return np.exp(-0.5 * (distance / sigma) ** 2)


def _keys(step: float, distance: Plane) -> Plane:
    x = distance / step
    return np.where(x < 1, (1.5 * x - 2.5) * x**2 + 1, ((2.5 - 0.5 * x) * x - 4) * x + 2)


def _overlap(step: float, distance: Plane) -> Plane:
    """How much of a pixel lies within a box `step` wide."""
    return np.clip(step / 2 + 0.5 - distance, 0, 1)
