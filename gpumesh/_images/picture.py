"""One input of any kind and layout, seen as the (N, H, W, C) batch that backends take."""

from collections.abc import Sequence
from itertools import pairwise
from math import prod
from operator import itemgetter
from typing import Any

import numpy as np

from gpumesh._base import checks, memory
from gpumesh._images import kinds, samples
from gpumesh.backends.jobs import MAX_SIDE, Array, Size, is_host

LAYOUTS = ("HW", "HWC", "CHW", "NHW", "NHWC", "NCHW")
_CHANNELS_LAST = {2: "HW", 3: "HWC", 4: "NHWC"}
_CHANNELS_FIRST = {2: "HW", 3: "CHW", 4: "NCHW"}
_TO_CHANNELS_LAST = {"CHW": (1, 2, 0), "NCHW": (0, 2, 3, 1)}
_WITH_ALL_AXES = {
    name: itemgetter(tuple(slice(None) if axis in name else None for axis in "NHWC")) for name in LAYOUTS
}


def as_batch(array: Array, layout: str) -> Array:
    """A view, unless N stands for several axes and `has_one_stride` is false."""
    if (extra := array.ndim - len(layout)) > 0:
        shape = prod(array.shape[: extra + 1]), *array.shape[extra + 1 :]
        if not has_one_stride(array, layout):
            given, array = array, np.empty(array.shape, array.dtype, like=array)
            kinds.assign(array, given)
        array = array.reshape(shape)
    return as_batches([array], layout)[0]


def as_batches(arrays: Sequence[Array], layout: str) -> list[Array]:
    """Views of arrays that have just the layout's axes."""
    if order := _TO_CHANNELS_LAST.get(layout):
        arrays = [array.transpose(order) for array in arrays]
    return list(map(_WITH_ALL_AXES[layout], arrays))


def has_one_stride(array: Array, layout: str) -> bool:
    """Whether the axes that N stands for can be viewed as one."""
    leading = array.ndim - len(layout) + 1
    axes = [axis for axis in zip(array.shape[:leading], array.strides, strict=False) if axis[0] > 1]
    return all(outer == length * inner for (_, outer), (length, inner) in pairwise(axes))


class Picture:
    """`blended` says that samples will be mixed, not only copied. `layout` and `alpha` come checked.

    A masked array with anything masked is refused, unless the caller says that it `honours_mask`.
    """

    __slots__ = ("batch", "given", "layout", "mask", "on_device", "opaque", "pillow", "shape", "size")

    def __init__(
        self,
        given: Any,
        layout: str | None,
        alpha: bool | None,
        blended: bool = True,
        honours_mask: bool = False,
    ) -> None:
        defaults = _CHANNELS_LAST
        self.pillow: Any = None
        self.mask: Array = None
        if type(given) is np.ndarray:
            array = given
        elif kinds.is_pillow(given):
            from gpumesh._images import pillow

            given = pillow.interpolable(given) if blended else given
            array, self.pillow = pillow.to_array(given, blended), pillow
            alpha = pillow.has_alpha(given) if alpha is None else alpha
            if layout not in (None, defaults[array.ndim]):
                raise ValueError(f"layout must be None for a Pillow image, got {layout!r}")
        elif samples.is_masked(given):
            array, self.mask = np.asarray(given), np.ma.getmaskarray(given)
            if not honours_mask and self.mask.any():
                raise TypeError("image must have no masked samples here: pass image.filled(value)")
        else:
            array = kinds.view(given)
            defaults = _CHANNELS_FIRST if kinds.is_torch(given) else defaults
        self.given, self.shape, self.on_device = given, array.shape, not is_host(array)
        self.layout = layout or defaults.get(min(array.ndim, 4), "")
        if not array.ndim or not (len(self.layout) == array.ndim or (array.ndim > 4 and "N" in self.layout)):
            expected = f"{len(layout)} dimensions for layout {layout!r}" if layout else "2 dimensions or more"
            raise ValueError(f"image must have {expected}, got shape {array.shape}")
        self.batch = as_batch(array, self.layout)
        _, height, width, channels = self.batch.shape
        self.size = height, width
        if not (0 < height <= MAX_SIDE and 0 < width <= MAX_SIDE and channels):
            expected = f"sides from 1 to {MAX_SIDE:,} and a channel"
            raise ValueError(f"image must have {expected}, got shape {array.shape} as {self.layout}")
        samples.check_dtype(array.dtype, blended)
        if alpha and channels < 2:
            raise ValueError(f"alpha=True needs colour and alpha, got 1 channel: shape {array.shape}")
        self.opaque = samples.opaque(array.dtype) if alpha and blended else 0.0

    def result_shape(self, size: Size) -> tuple[int, ...]:
        rows = len(self.shape) - len(self.layout) + self.layout.index("H")
        shape: tuple[int, ...] = self.shape[:rows] + size + self.shape[rows + 2 :]
        return shape

    def allocate(self, shape: tuple[int, ...]) -> Array:
        """A C-contiguous result on the caller's device."""
        dtype = self.batch.dtype
        if self.on_device:
            return kinds.empty(shape, dtype, like=self.given)
        memory.check_fits("the result", prod(shape) * dtype.itemsize)
        return np.empty(shape, dtype)

    def check_out(self, out: Any, shape: tuple[int, ...]) -> Array:
        """A view of `out`, which must be fit to hold the result."""
        if not hasattr(out, "__dlpack__"):
            raise TypeError(f"out must be an array, got {type(out).__name__} {checks.describe(out)}")
        array = kinds.view(out, "out")
        if is_host(array) == self.on_device or array.device != self.batch.device:
            raise ValueError(f"out must be on the image's device, {self.batch.device}, got {array.device}")
        if array.dtype != self.batch.dtype:
            raise TypeError(f"out must have the image's dtype, {self.batch.dtype}, got {array.dtype}")
        check_room(array, shape)
        return array

    def restore(self, result: Array) -> Any:
        """What `allocate` gave, as the kind of thing that came in."""
        if self.pillow:
            return self.pillow.from_array(result, self.given)
        return kinds.restore(result, self.given)


def check_room(array: Array, shape: tuple[int, ...]) -> None:
    """Whether an `out` can take a result of this shape."""
    if array.shape != shape:
        raise ValueError(f"out must have shape {shape}, got {array.shape}")
    if is_host(array) and not array.flags.writeable:
        raise ValueError("out must be writable, got a read-only array")
    if not array.flags.c_contiguous and overlaps_itself(array):
        raise ValueError(f"out must have a place for each sample, got strides {array.strides}")


def overlaps_itself(array: Array) -> bool:
    span = array.itemsize
    for stride, length in sorted(
        (abs(s), n) for s, n in zip(array.strides, array.shape, strict=True) if n > 1
    ):
        if stride < span:
            return True
        span += stride * (length - 1)
    return False
