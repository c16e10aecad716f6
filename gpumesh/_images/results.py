"""Where the results of a call are written, and how they go back to the caller."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpumesh._images import kinds, samples
from gpumesh._images.picture import Picture, as_batch, has_one_stride
from gpumesh.backends.jobs import Array, Size


class Masks(NamedTuple):
    """Of a masked array and of its result, as (N, H, W, C) batches."""

    source: Array
    target: Array


def naming_item(error: Exception, index: int, is_list: bool) -> Exception:
    if is_list and type(error) in (TypeError, ValueError):
        return type(error)(f"item {index} of the list: {error}")
    return error


class Results:
    """`batches` has an (N, H, W, C) view to write to for each picture, and `masks` its Masks or None."""

    def __init__(
        self, pictures: Sequence[Picture], sizes: Sequence[Size], out: Any, is_list: bool, stack: bool
    ) -> None:
        self._pictures, self._out, self._is_list, self._is_stack = pictures, out, is_list, is_list and stack
        shapes = [picture.result_shape(size) for picture, size in zip(pictures, sizes, strict=True)]
        if self._is_stack:
            _check_stackable(pictures, shapes)
            masked = [picture for picture in pictures if picture.mask is not None]
            self._wholes = [_Whole((masked or pictures)[0], (len(shapes), *shapes[0]), out)]
            [whole] = self._wholes
            arrays, masks = (
                list(whole.array),
                [None] * len(shapes) if whole.mask is None else list(whole.mask),
            )
        else:
            self._wholes = []
            outs = out if is_list and out is not None else [out] * len(shapes)
            try:
                for picture, shape, own in zip(pictures, shapes, outs, strict=True):
                    self._wholes.append(_Whole(picture, shape, own))
            except (TypeError, ValueError) as error:
                raise naming_item(error, len(self._wholes), is_list) from None
            arrays, masks = [whole.array for whole in self._wholes], [whole.mask for whole in self._wholes]
        self.samples: int = sum([array.size for array in arrays])
        self.batches: list[Array] = []
        self.masks: list[Masks | None] = []
        self._copies: list[tuple[Array, Array]] = []
        for picture, array, mask in zip(pictures, arrays, masks, strict=True):
            if array.ndim > 4 and not has_one_stride(array, picture.layout):
                self._copies.append((array, array := picture.allocate(array.shape)))
            self.batches.append(as_batch(array, picture.layout))
            # Alpha cannot go with holes, but may with a mask that hides nothing.
            has_holes = picture.mask is not None and (not picture.opaque or picture.mask.any())
            pair = (picture.mask, mask) if has_holes else None
            self.masks.append(pair and Masks(*(as_batch(each, picture.layout) for each in pair)))

    def finish(self) -> Any:
        for out, stand_in in self._copies:
            kinds.assign(out, stand_in)
        finished = [whole.finish(self._is_stack) for whole in self._wholes]
        kinds.finish_out(self._out)
        return finished if self._is_list and not self._is_stack else finished[0]


class _Whole:
    """One array that the caller gets."""

    __slots__ = ("_out", "_picture", "array", "mask")

    def __init__(self, picture: Picture, shape: tuple[int, ...], out: Any) -> None:
        self._picture, self._out = picture, out
        self.array = picture.allocate(shape) if out is None else picture.check_out(out, shape)
        self.mask: Array = None if picture.mask is None else np.zeros(shape, bool)
        if self.mask is not None and out is not None and not samples.is_masked(out):
            raise TypeError(f"out must be a masked array, as image is, got {type(out).__name__}")

    def finish(self, is_stack: bool) -> Any:
        picture, out = self._picture, self._out
        if out is not None:
            if samples.is_masked(out):
                is_hard = out.hardmask
                out.soften_mask().mask = False if self.mask is None else self.mask
                return out.harden_mask() if is_hard else out
            return out
        if self.mask is not None:
            # NumPy's default for a small integer type lies outside it, and may not be given.
            fill_value = picture.given.fill_value
            is_default = fill_value == np.ma.default_fill_value(picture.given)
            return np.ma.MaskedArray(self.array, self.mask, fill_value=None if is_default else fill_value)
        if is_stack and picture.pillow:
            return picture.pillow.as_stored(self.array, picture.given)
        return picture.restore(self.array)


def _check_stackable(pictures: Sequence[Picture], shapes: Sequence[tuple[int, ...]]) -> None:
    if not pictures:
        raise ValueError("stack=True needs an image to tell the batch's shape, got an empty list")
    first = pictures[0]
    for index, (picture, shape) in enumerate(zip(pictures, shapes, strict=True)):
        if (shape, picture.layout, picture.batch.dtype) != (shapes[0], first.layout, first.batch.dtype):
            raise ValueError(
                f"stack=True needs results of one size, channel count and dtype, got {first.batch.dtype} "
                f"{first.layout} {shapes[0]} from item 0 and {picture.batch.dtype} {picture.layout} {shape} "
                f"from item {index}"
            )
        if picture.pillow and first.pillow and picture.given.mode != first.given.mode:
            got = f"{first.given.mode} from item 0 and {picture.given.mode} from item {index}"
            raise ValueError(f"stack=True needs Pillow images of one mode, got {got}")
