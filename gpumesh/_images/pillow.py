"""Pillow images as arrays, and back."""

import numpy as np
from PIL import Image

from gpumesh.backends.jobs import Array

_STRAIGHT_ALPHA = ("LA", "RGBA")


def interpolable(image: Image.Image) -> Image.Image:
    """`image` in a mode whose samples may be blended: no palette, single bits or transparent colour key."""
    keyed = "transparency" in image.info
    if image.mode in ("P", "PA"):
        return image.convert("RGBA" if image.has_transparency_data else "RGB")
    if image.mode in ("1", "L") and keyed:
        return image.convert("LA")
    if image.mode == "RGB" and keyed:
        return image.convert("RGBA")
    return image.convert("L") if image.mode == "1" else image


def has_alpha(image: Image.Image) -> bool:
    return image.mode in _STRAIGHT_ALPHA


def to_array(image: Image.Image, blended: bool) -> Array:
    if image.mode == "1":
        return np.asarray(image.convert("L"))
    array = np.asarray(image)
    # Blends are worked in float32, but mere copies of float64 keep every bit.
    return array.astype(np.float64) if image.mode == "I" and blended else array


def as_stored(array: Array, like: Image.Image) -> Array:
    """A result in the dtype of the mode of `like`."""
    if like.mode == "I" and array.dtype.kind == "f":
        return np.clip(np.floor(array + 0.5), -(2**31), 2**31 - 1).astype(np.int32)
    return array


def from_array(array: Array, like: Image.Image) -> Image.Image:
    """An image with the mode, the palette and the metadata of `like`."""
    size, array = array.shape[1::-1], as_stored(array, like)
    image = Image.frombytes(like.mode, size, array, "raw", "1;8" if like.mode == "1" else like.mode)
    if like.mode in ("P", "PA") and like.palette is not None:
        image.putpalette(like.getpalette(like.palette.mode) or [], like.palette.mode)
    image.info = like.info.copy()
    return image
