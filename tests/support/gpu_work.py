"""The work that GPU users bring, and what it costs on the simulator. Tests and the manual count the same."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import cupy
import gpusim
import numpy as np
from support.images import noise

import gpumesh as gm

PERSPECTIVE = [[0.9, 0.05, 0], [0, 0.9, 3], [1e-4, 0, 1]]


class Work(NamedTuple):
    """No count depends on what the images show, but for `refined` and for floats that are not finite."""

    make: Callable[[], Any]  # the host array or list
    call: Callable[..., Any]
    samples: float = 3  # in a pixel of the result; for video, in a luma pixel


class Cost(NamedTuple):
    trace: Any
    result: Any
    pixels: float
    floor: int  # the bytes of the source and the result

    @property
    def instructions(self):
        """For each pixel, with idle lanes counted."""
        return 32 * self.trace.counts.warp_instructions / self.pixels

    @property
    def bytes(self):
        """What the launches read and write, over the floor."""
        return sum(launch.spanned_bytes for launch in self.trace.launches) / self.floor


def count(work, call=None):
    given = work.make()
    sources = [cupy.asarray(each) for each in as_list(given)]
    with gpusim.record() as trace:
        result = (call or work.call)(sources if isinstance(given, list) else sources[0])
    results = as_list(result)
    pixels = sum(each.size for each in results) / work.samples
    return Cost(trace, result, pixels, sum(each.nbytes for each in sources + results))


def as_list(arrays):
    return arrays if isinstance(arrays, list) else [arrays]


def images(shape, dtype="uint8"):
    return noise(shape, np.float32).astype(dtype) if dtype == "bfloat16" else noise(shape, dtype)


def turns(count, side=224):
    """Up to 30 degrees either way about the middle, at 0.8 to 1.25 times the size."""
    angle, zoom = np.random.default_rng(0).uniform((-0.52, 0.8), (0.52, 1.25), (count, 2)).T
    c, s, middle = zoom * np.cos(angle), zoom * np.sin(angle), (side - 1) / 2
    return np.stack([c, -s, middle * (1 - c + s), s, c, middle * (1 - s - c)], 1).reshape(-1, 2, 3)


def planes(dtype, function=gm.resize, count=1, side=256, **options):
    return Work(partial(images, (count, 3, side, side), dtype), partial(function, layout="NCHW", **options))


def packed(function=gm.resize, size=(256, 384), channels=3, dtype="uint8", **options):
    return Work(partial(images, (*size, channels), dtype), partial(function, **options), channels)


def affine(dtype):
    return planes(dtype, gm.warp, 8, 224, inverse_map=turns(8))


def mixed(**options):
    def make():
        return [images((3, 375 - n * 5, 500 - n % 7 * 3)) for n in range(8)]

    return Work(make, partial(gm.resize, shape=(224, 224), layout="CHW", **options))


def video(pixel_format, dtype):
    def scale(frame, **options):
        return gm.FrameScaler(scale=2, pixel_format=pixel_format, **options)(frame)

    return Work(partial(images, (576, 640), dtype), scale, 1.5)


COMMON = {
    "uint8 ×2, HWC": packed(size=(384, 640), scale=2),
    "uint8 ×2, NCHW": planes("uint8", scale=2),
    "float32 ×2, NCHW": planes("float32", scale=2),
    "float16 ×2, NCHW": planes("float16", scale=2),
    "NV12 ×2": video("nv12", "uint8"),
    "P010 ×2": video("p010le", "uint16"),
    "uint8 affine, a matrix for each image": affine("uint8"),
    "float32 affine, a matrix for each image": affine("float32"),
    "Mixed sizes to 224×224, area": mixed(),
}
