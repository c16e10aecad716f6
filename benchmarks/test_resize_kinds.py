"""Every kind of resize but uint8 enlarging, on a photograph of 1200×800."""

from functools import partial
from itertools import product
from statistics import geometric_mean

import cv2
import numpy as np
import pytest
from harness.checks import assert_resembles
from harness.photos import photo
from ml_dtypes import bfloat16

import gpumesh as gm

HEIGHT, WIDTH = 800, 1200
LARGER, SMALLER = (1.5, 2), (0.75, 0.4)


def grey_and_rgb(dtype):
    return [photo(HEIGHT, WIDTH, channels, dtype) for channels in (1, 3)]


def with_alpha(of_radius):
    """Six discs, whose alpha is a function of the distance from their centres."""
    image = photo(HEIGHT, WIDTH, 4)
    y, x = np.mgrid[:HEIGHT, :WIDTH] % 400 - 200
    image[..., 3] = np.clip(of_radius(np.hypot(x, y)), 0, 255)
    return [image]


# The images, the factors and the options.
KINDS = {
    **{
        dtype: (partial(grey_and_rgb, dtype), LARGER, {})
        for dtype in ("uint16", "int16", "float32", "float64")
    },
    "RGBA, opaque": (partial(with_alpha, lambda r: 255), LARGER, {"alpha": True}),
    "RGBA, cut-outs": (partial(with_alpha, lambda r: 100 * (150 - r)), LARGER, {"alpha": True}),
    "RGBA, translucent all over": (partial(with_alpha, lambda r: 254 - 0.8 * r), LARGER, {"alpha": True}),
    **{
        f"`bicubic`, {dtype}": (partial(grey_and_rgb, dtype), LARGER, {"method": "bicubic"})
        for dtype in ("uint8", "float32")
    },
    **{
        f"`antialias=False`, {dtype}": (partial(grey_and_rgb, dtype), SMALLER, {"antialias": False})
        for dtype in ("uint8", "float32")
    },
}
HEADINGS = {1: ("Speed-up", "Least"), 2: ("On two threads", "Least on two")}


@pytest.mark.parametrize("kind", KINDS)
def test_kind(race, tables, kind, threads):
    make_images, scales, options = KINDS[kind]
    flag = cv2.INTER_CUBIC if options.get("method") == "bicubic" else cv2.INTER_LINEAR
    contenders = {}
    for index, (image, scale) in enumerate(product(make_images(), scales)):
        ours = partial(gm.resize, image, scale=scale, backend="cpu", **options)
        result = ours()
        theirs = partial(cv2.resize, image, result.shape[1::-1], interpolation=flag)
        seen = result[..., 3:] > 0 if "alpha" in options else True  # a clear pixel has no colour
        assert_resembles(theirs().reshape(result.shape) * seen, result)
        contenders |= {f"gpumesh {index}": ours, f"OpenCV {index}": theirs}
    times = list(race(contenders, rounds=5).values())
    speedups = [theirs / ours for ours, theirs in zip(times[::2], times[1::2], strict=True)]
    mean, least = HEADINGS[threads]
    tables.merge("kinds", {"Work": kind, mean: geometric_mean(speedups), least: min(speedups)})


def test_kinds_mean(tables, threads):
    mean, _ = HEADINGS[threads]
    if not (means := [row[mean] for row in tables.rows.get("kinds", []) if mean in row]):
        pytest.skip("test_kind did not run")
    tables.merge("kinds", {"Work": "**Geometric mean**", mean: geometric_mean(means)})


@pytest.mark.parametrize("threads", [1], indirect=True)
@pytest.mark.parametrize(
    ("work", "options"),
    [
        ("×1.5", {"scale": 1.5}),
        ("×1.5, `bicubic`", {"scale": 1.5, "method": "bicubic"}),
        ("×0.5", {"scale": 0.5}),
        ("×0.37", {"scale": 0.37}),
        ('×0.37, `antialias="bicubic"`', {"scale": 0.37, "antialias": "bicubic"}),
    ],
)
def test_half_floats(race, tables, work, options, threads):
    contenders = {
        np.dtype(dtype).name: partial(gm.resize, photo(HEIGHT, WIDTH, 3, dtype), backend="cpu", **options)
        for dtype in (np.float32, np.float16, bfloat16)
    }
    for call in contenders.values():
        assert_resembles(call().astype(np.float32), contenders["float32"](), psnr=40)
    tables.add("half-floats", {"RGB": work, **race(contenders)})
