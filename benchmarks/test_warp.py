"""Warps of 1200 × 800 images, finding the mesh included, against OpenCV."""

from statistics import geometric_mean

import cv2
import numpy as np
import pytest
from harness.checks import assert_resembles
from harness.memory import peak_growth
from harness.photos import photo
from ml_dtypes import bfloat16

import gpumesh as gm

HEIGHT, WIDTH = 800, 1200
TURN = cv2.getRotationMatrix2D((WIDTH / 2, HEIGHT / 2), 17, 0.8)
MATRICES = {"affine": TURN, "perspective": np.vstack([TURN, [3e-5, 9e-5, 1]])}
FLAGS = {"ddt": cv2.INTER_LINEAR, "ddt-cubic": cv2.INTER_CUBIC, "nearest": cv2.INTER_NEAREST}
one_thread = pytest.mark.parametrize("threads", [1], indirect=True)


def ripple():
    x, y = np.meshgrid(np.arange(WIDTH), np.arange(HEIGHT))
    return np.dstack([x + 9 * np.sin(y / 40), y + 9 * np.sin(x / 50)]).astype(np.float32)


def against_opencv(race, image, inverse_map, method="ddt", shape=(HEIGHT, WIDTH)):
    """The times of gpumesh and of OpenCV."""

    def opencv():
        if inverse_map.ndim == 3:
            return cv2.remap(image, inverse_map, None, FLAGS[method])
        warp = cv2.warpAffine if len(inverse_map) == 2 else cv2.warpPerspective
        return warp(image, inverse_map, shape[::-1], flags=FLAGS[method] | cv2.WARP_INVERSE_MAP)

    def ours():
        return gm.warp(image, inverse_map, shape, method=method, backend="cpu")

    assert_resembles(opencv(), ours(), psnr=32)
    return race({"gpumesh": ours, "OpenCV": opencv}, rounds=7).values()


def figures(ours, theirs):
    return {"gpumesh": ours, "OpenCV": theirs, "Speed-up": theirs / ours}


@pytest.mark.parametrize("kind", MATRICES)
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("samples", ["uint8", "uint16", "float32", "mask"])
def test_matrices(race, tables, samples, channels, kind, threads):
    dtype, method = ("uint8", "nearest") if samples == "mask" else (samples, "ddt")
    ours, theirs = against_opencv(race, photo(HEIGHT, WIDTH, channels, dtype), MATRICES[kind], method)
    heading = "Speed-up" if threads == 1 else "Speed-up on two threads"
    row = figures(ours, theirs) if threads == 1 else {heading: theirs / ours}
    tables.merge("warp", {"Work": f"{samples}, {'grey' if channels == 1 else 'RGB'}, {kind}", **row})
    speedups = [each[heading] for each in tables.rows["warp"] if heading in each]
    if len(speedups) == 16:
        tables.merge("warp", {"Work": "**Geometric mean**", heading: geometric_mean(speedups)})


OTHERS = {
    "field, uint8 grey": (1, "uint8", ripple, {}),
    "field, uint8 RGB": (3, "uint8", ripple, {}),
    "field, float32 RGB": (3, "float32", ripple, {}),
    "field of random points, uint8 RGB": (
        3,
        "uint8",
        lambda: (np.random.default_rng(0).random((200, 300, 2)) * (WIDTH, HEIGHT)).astype(np.float32),
        {"shape": (200, 300)},
    ),
    "affine, uint8 RGBA": (4, "uint8", lambda: TURN, {}),
    "affine shrink by 4, uint8 RGB": (3, "uint8", lambda: TURN * (5, 5, 1), {"shape": (200, 300)}),
    "affine `ddt-cubic`, uint8 RGB, against `INTER_CUBIC`": (
        3,
        "uint8",
        lambda: TURN,
        {"method": "ddt-cubic"},
    ),
}


@one_thread
@pytest.mark.parametrize("work", OTHERS)
def test_others(race, tables, work, threads):
    channels, dtype, make_map, options = OTHERS[work]
    times = against_opencv(race, photo(HEIGHT, WIDTH, channels, dtype), make_map(), **options)
    tables.add("warp-others", {"Work": work, **figures(*times)})


@one_thread
@pytest.mark.parametrize("channels", [1, 3])
def test_dtypes(race, tables, channels, threads):
    values = photo(HEIGHT, WIDTH, channels, "float32") * 255
    images = {np.dtype(dtype).name: values.astype(dtype) for dtype in ("f4", "f2", bfloat16, "i2", "f8")}
    calls = {name: lambda image=image: gm.warp(image, TURN, backend="cpu") for name, image in images.items()}
    for call in calls.values():
        assert_resembles(call().astype(np.float32) / 255, calls["float32"]() / 255, psnr=40)
    times = race(calls, rounds=7)
    ratios = {name: time / times["float32"] for name, time in times.items() if name != "float32"}
    tables.add("warp-dtypes", {"Channels": channels, **ratios})


@one_thread
def test_growth(race, tables, threads):
    images = {name: photo(*size) for name, size in {"small": (800, 1200), "large": (2530, 3795)}.items()}
    results = {name: np.empty_like(image) for name, image in images.items()}
    calls = {
        name: lambda name=name: gm.rotate(images[name], 17, out=results[name], backend="cpu")
        for name in images
    }
    times = race(calls, rounds=5)
    tables.add(
        "warp-costs",
        {
            "Cost": "Ten times the pixels, uint8 RGB",
            "gpumesh": f"{times['large'] / times['small']:.1f}× the time",
        },
    )


@pytest.mark.parametrize("dtype", ["uint8", "float16"])
def test_memory(tables, dtype):
    setup = (
        "import numpy as np, gpumesh as gm; gm.set_num_threads(1);"
        f"image, out = np.ones((2, 2000, 3000, 3), '{dtype}'); gm.rotate(image[:8, :8], 17)"
    )
    growth = peak_growth(setup, "gm.rotate(image, 17, out=out, backend='cpu')")
    tables.add(
        "warp-costs", {"Cost": f"Extra memory for 6 MP of {dtype} RGB", "gpumesh": f"{growth:.1f} MiB"}
    )
