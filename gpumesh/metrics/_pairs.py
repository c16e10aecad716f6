"""A reference and an image, checked against each other and served as matching float64 planes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpumesh._base import checks
from gpumesh._images import kinds
from gpumesh._images.picture import LAYOUTS, Picture
from gpumesh._images.samples import is_float
from gpumesh.backends.jobs import MAX_SIDE

Plane = NDArray[np.float64]

# BT.601 with studio swing, as super-resolution papers score. Its offset of 16/255 matters only to SSIM.
_LUMA_WEIGHTS = np.array([65.481, 128.553, 24.966]) / 255
_LUMA_OFFSET = 16 / 255


def check_layout(layout: object) -> str | None:
    return None if layout is None else checks.choice("layout", layout, LAYOUTS)


def _host_batch(name: str, given: Any, layout: str | None) -> NDArray[Any]:
    if kinds.is_pillow(given):
        batch = Picture(given, layout, alpha=False).batch
    elif hasattr(given, "__dlpack__"):
        with kinds.working_on(given):
            batch = kinds.to_host(Picture(given, layout, alpha=False, blended=False).batch)
    else:
        raise TypeError(f"{name} must be an array or a Pillow image, got {checks.describe(given)}")
    if batch.dtype.kind == "c":
        raise TypeError(f"{name} must be real, got {batch.dtype}")
    if not len(batch):
        raise ValueError(f"{name} must hold an image, got an empty batch")
    return np.asarray(batch)


def _range_of(dtype: np.dtype[Any]) -> float | None:
    if dtype.kind == "b" or is_float(dtype):
        return 1.0
    return float(2 ** (8 * dtype.itemsize) - 1) if dtype.itemsize <= 2 else None


class Pair:
    """Iterates over (reference plane, image plane), one channel of one image at a time."""

    def __init__(self, reference: Any, image: Any, luma: bool, crop: int, layout: str | None) -> None:
        layout = check_layout(layout)
        first, second = _host_batch("reference", reference, layout), _host_batch("image", image, layout)
        if first.shape != second.shape:
            shapes = f"{first.shape}, got {second.shape}"
            raise ValueError(f"image must have the reference's shape, which as NHWC is {shapes}")
        _, height, width, channels = first.shape
        crop = checks.integer("crop", crop, 0, MAX_SIDE)
        if 2 * crop >= min(height, width):
            raise ValueError(f"crop must leave some of the {width}x{height} pixels, got {crop}")
        self._luma = checks.flag("luma", luma)
        if luma and channels > 4:
            raise ValueError(f"luma=True needs grey or RGB, with or without alpha, got {channels} channels")
        inner = np.s_[:, crop : height - crop, crop : width - crop]
        self._reference, self._image = first[inner], second[inner]
        self.size = height - 2 * crop, width - 2 * crop

    def data_range(self, given: object) -> float:
        """The distance from black to white: `given`, or what the dtypes imply."""
        if given is not None:
            return checks.positive("data_range", given)
        first, second = self._reference.dtype, self._image.dtype
        implied = _range_of(first)
        if implied is None or implied != _range_of(second):
            raise ValueError(f"data_range must be given for a {first} reference and a {second} image")
        # Overshoot is allowed for; floats on a scale of 0 to 255 are caught.
        if is_float(first) and (peak := np.abs(self._reference).max()) > 2:
            raise ValueError(
                f"data_range must be given for floats beyond 0 to 1, got a value of {float(peak):g}"
            )
        return implied

    def planes(self, data_range: float = 0) -> Iterator[tuple[Plane, Plane]]:
        for first, second in zip(self._reference, self._image, strict=True):
            yield from zip(self._split(first, data_range), self._split(second, data_range), strict=True)

    def _split(self, image: NDArray[Any], data_range: float) -> Iterator[Plane]:
        channels = (image[..., channel].astype(np.float64) for channel in range(image.shape[2]))
        if not self._luma:
            yield from channels
        elif image.shape[2] < 3:
            yield next(channels)
        else:
            terms = (weight * next(channels) for weight in _LUMA_WEIGHTS)
            yield sum(terms, np.full(self.size, _LUMA_OFFSET * data_range))
