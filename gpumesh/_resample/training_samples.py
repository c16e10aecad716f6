"""A sample of a dataset: an image with its masks, boxes and labels, nested in tuples, lists and dicts."""

import sys
from collections.abc import Callable, Mapping
from typing import Any

from gpumesh._geometry.placement import Placement
from gpumesh._images import kinds
from gpumesh.backends.jobs import Size

FOR_LABELS = {"method": "nearest", "alpha": None, "fill": 0, "nodata": None}
_PICTURE_KINDS = ("Image", "Video", "Mask")
_LEAST_PICTURE_SIDE = 8  # a narrower array is a table, such as of boxes or key points
_SAME_ASPECT = 1.02


def is_sample(given: Any) -> bool:
    """A list of nothing but plain images is no sample."""
    if isinstance(given, list):
        return any(is_sample(item) or not _could_be_image(item) for item in given)
    return isinstance(given, tuple | Mapping) or _torchvision_kind(given) is not None


def resize_sample(sample: Any, resize: Callable[..., Any], place: Callable[[Size], Placement]) -> Any:
    """`resize` takes an image and changes to its options."""
    leaves: list[Any] = []
    _rebuilt(sample, leaves.append)
    images = _find_images(leaves)

    def resize_leaf(leaf: Any) -> Any:
        kind = _torchvision_kind(leaf)
        if kind in _PICTURE_KINDS:
            return _resize_tensor(leaf, kind == "Mask", resize)
        if kind:
            return _move_points(leaf, place(tuple(leaf.canvas_size)))
        return resize(leaf) if any(leaf is image for image in images) else leaf

    return _rebuilt(sample, resize_leaf)


def _find_images(leaves: list[Any]) -> list[Any]:
    """As in torchvision, of plain arrays only the first is an image, and only if nothing else says it is one.

    Where that would leave what looks like a picture at its old size, the sample is refused.
    """
    images = [
        leaf for leaf in leaves if kinds.is_pillow(leaf) or _torchvision_kind(leaf) in ("Image", "Video")
    ]
    plain = [leaf for leaf in leaves if getattr(leaf, "ndim", 0) >= 2 and not _torchvision_kind(leaf)]
    if images:
        # torchvision promises to pass tensors through here; of other arrays it knows nothing.
        doubtful = [leaf for leaf in plain if not kinds.is_torch(leaf) and _sides(leaf) & _sides(images[0])]
    else:
        images = plain[:1]
        doubtful = [leaf for leaf in plain[1:] if _is_another_picture(leaf, plain[0])]
    if doubtful:
        raise ValueError(
            f"the sample must say what its arrays are: one of shape {tuple(doubtful[0].shape)} could be "
            "an image or a mask, beside another. Wrap them in torchvision's tv_tensors.Image and Mask, or "
            "resize each by itself, masks with method='nearest'"
        )
    if not images and not any(map(_torchvision_kind, leaves)):
        raise TypeError(f"the sample must hold an image, got {[type(leaf).__name__ for leaf in leaves]}")
    return images


def _is_another_picture(array: Any, first: Any) -> bool:
    if _sides(array) & _sides(first):
        return True
    own, firsts = (
        [size for size in _sides(each) if min(size) >= _LEAST_PICTURE_SIDE] for each in (array, first)
    )
    if not own or not firsts:
        return bool(own)  # then the first is no picture, and this may be the image
    is_alike = array.ndim == first.ndim > 2 and array.dtype == first.dtype
    aspects = (
        height * other_width / (width * other_height)
        for height, width in own
        for other_height, other_width in firsts
    )
    return is_alike or any(1 / _SAME_ASPECT < ratio < _SAME_ASPECT for ratio in aspects)


def _sides(image: Any) -> set[Size]:
    """What its (height, width) may be, with channels first or last."""
    if kinds.is_pillow(image):
        return {(image.height, image.width)}
    shape = tuple(image.shape)
    return {shape[-2:], shape[-3:-1]} if len(shape) > 2 else {shape}


def _could_be_image(item: Any) -> bool:
    return kinds.is_pillow(item) or getattr(item, "ndim", 2 * hasattr(item, "__dlpack__")) >= 2


def _torchvision_kind(leaf: object) -> str | None:
    """Which of torchvision's tensor types `leaf` is, if any."""
    module = sys.modules.get("torchvision.tv_tensors")
    names = (*_PICTURE_KINDS, "BoundingBoxes", "KeyPoints") if module else ()
    return next((name for name in names if isinstance(leaf, getattr(module, name, ()))), None)


def _resize_tensor(leaf: Any, is_mask: bool, resize: Callable[..., Any]) -> Any:
    plain = leaf.as_subclass(sys.modules["torch"].Tensor)
    batch = plain.reshape(-1, 1 if is_mask else plain.shape[-3], *plain.shape[-2:])
    resized = resize(batch, layout="NCHW", **(FOR_LABELS if is_mask else {}))
    return resized.reshape(*plain.shape[:-2], *resized.shape[-2:]).as_subclass(type(leaf))


def _move_points(leaf: Any, placed: Placement) -> Any:
    """Boxes or key points, by torchvision's own crop, resize and pad."""
    from torchvision.transforms.v2 import functional

    (height, width), box, (left, top, right, bottom) = placed
    moved = leaf
    if box != (0, 0, *leaf.canvas_size[::-1]):
        exact = leaf if leaf.is_floating_point() else leaf.to(sys.modules["torch"].float64)
        moved = functional.crop(exact, box[1], box[0], box[3] - box[1], box[2] - box[0])
    moved = functional.resize(moved, [bottom - top, right - left])
    moved.canvas_size = bottom - top, right - left  # whole numbers again
    if (bottom - top, right - left) != (height, width):
        moved = functional.pad(moved, [left, top, width - right, height - bottom])
    return moved.to(leaf.dtype)


def _rebuilt(sample: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(sample, Mapping):
        return {key: _rebuilt(value, change) for key, value in sample.items()}
    if isinstance(sample, tuple | list):
        items = [_rebuilt(item, change) for item in sample]
        return getattr(sample, "_make", type(sample))(items)
    return change(sample)
