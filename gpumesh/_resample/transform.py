"""A resize with its arguments fixed and checked, to be stored, pickled and called many times."""

import dataclasses
from typing import Any

import numpy as np

from gpumesh._base import checks
from gpumesh._geometry import placement, sizes
from gpumesh._geometry.placement import Placement
from gpumesh._images import kinds, samples
from gpumesh._resample import training_samples
from gpumesh._resample.functions import resize
from gpumesh._resample.options import check_framing, check_options
from gpumesh.backends.jobs import MAX_SIDE, Size

Shape = int | tuple[int | None, int | None]
Scale = float | tuple[float, float]


@dataclasses.dataclass(frozen=True)
class Resize:
    """`resize` as a picklable transform, for data loaders and torchvision pipelines.

    One number as `shape` is the shorter side, as in torchvision. Called with an image, a batch or a list of
    images, it returns what `resize` does, but that palette and one-bit images are never blended. Called with
    a sample (several arguments, a tuple, a dict, or a list that holds more than images), it resizes the
    image, and torchvision's masks by `nearest`. It moves its boxes and key points, and passes on the rest.
    """

    __module__ = "gpumesh"  # what pickles name

    shape: Shape | None = None
    _: dataclasses.KW_ONLY
    scale: Scale | None = None
    method: str = "ddt"
    rule: str = "vote"
    align_corners: bool = False
    antialias: bool | str = True
    fit: str = "stretch"
    box: sizes.Box | None = None
    fill: float | tuple[float, ...] = 0
    nodata: float | None = None
    alpha: bool | None = None
    layout: str | None = None
    channel_order: str = "rgb"
    backend: str = "auto"
    stack: bool = False

    @kinds.not_compiled
    def __post_init__(self) -> None:
        shared = self.method, self.rule, self.alpha, self.layout, self.channel_order, self.backend
        options = check_options(*shared, self.nodata, self.stack)
        framing = check_framing(self.align_corners, self.antialias)
        # Plain values, so that equal settings compare equal and can be written as JSON.
        vars(self).update(
            shape=None if self.shape is None else _check_shape(self.shape),
            align_corners=framing.align_corners,
            antialias=True if framing.filter == "area" else framing.filter or False,
            fit=checks.choice("fit", self.fit, placement.FITS),
            box=None if self.box is None else _check_box(self.box),
            fill=_check_fill(self.fill),
            nodata=options.nodata,
            stack=options.stack,
        )
        sizes.target_size((1, 1), self.shape, self.scale)
        if self.scale is not None:
            y, x = sizes.check_scale(self.scale)
            vars(self)["scale"] = y if y == x else (y, x)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "shape": int(self.shape) if isinstance(self.shape, int) else self.shape}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        Resize.__init__(self, **fields)  # which gives an older pickle the fields that it lacks

    def size_for(self, size: Size) -> Size:
        """The (height, width) that an image of `size` is given."""
        return self._placement(size).size

    def _placement(self, size: Size) -> Placement:
        return placement.place(size, self.shape, self.scale, self.fit, self.box)

    @kinds.not_compiled
    def __call__(self, *inputs: Any) -> Any:
        given = inputs[0] if len(inputs) == 1 else inputs
        if training_samples.is_sample(given):
            return training_samples.resize_sample(given, self._resize, self._placement)
        images = given if isinstance(given, list) else [given]
        if not any(map(_has_indices, images)):
            return resize(given, **vars(self))
        if self.stack and isinstance(given, list):
            return self._resize(given, method="nearest")
        return [self._resize(image) for image in given] if isinstance(given, list) else self._resize(given)

    def _resize(self, image: Any, **changes: Any) -> Any:
        if _has_indices(image):
            changes |= training_samples.FOR_LABELS
        return resize(image, **vars(self) | changes)


def _has_indices(image: Any) -> bool:
    """A palette image is most often a mask, and Pillow and torchvision never blend one."""
    return kinds.is_pillow(image) and image.mode in ("P", "1")


def _check_shape(shape: Any) -> Shape:
    if checks.is_sequence(shape) and len(shape) != 1:
        return sizes.check_shape(shape)
    side = shape[0] if checks.is_sequence(shape) else shape
    return sizes.ShorterSide(checks.integer("shape", side, 1, MAX_SIDE))


def _check_box(box: object) -> sizes.Box:
    boxes = placement.check_boxes(box)
    if len(boxes) != 1:
        raise ValueError(f"box must be one box here, got {len(boxes)}: give resize one for each image")
    return boxes[0]


def _check_fill(fill: object) -> Any:
    """Whether it suits an image is known only when one comes."""
    expected = "a number, or one for each channel"
    given = kinds.to_host(samples.as_array("fill", fill, expected))
    if given.dtype.kind not in "buif" or given.ndim > 1 or not given.size:
        raise TypeError(f"fill must be {expected}, got {checks.describe(fill)}")
    numbers = tuple(np.nan if number != number else number for number in given.ravel().tolist())
    return numbers if given.ndim else numbers[0]
