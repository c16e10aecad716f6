"""What a call costs besides its pixels, and how time and memory grow."""

import subprocess
import sys

import cv2
import numpy as np
import pytest
from harness.checks import assert_resembles
from harness.memory import peak_growth
from harness.photos import photo

import gpumesh as gm

CALLS = 1000
one_thread = pytest.mark.parametrize("threads", [1], indirect=True)


def add(tables, name, figure, beside):
    tables.add("costs", {"Cost": name, "gpumesh": figure, "Beside": beside})


@one_thread
@pytest.mark.parametrize("operation", ["resize", "warp"])
def test_tiny_call(race, tables, operation, threads):
    image, shift = photo(8, 8), np.array([[0.9, 0, 0.3], [0, 0.9, 0.3]])
    if operation == "resize":
        calls = (lambda: gm.resize(image, scale=2)), (lambda: cv2.resize(image, (16, 16)))
    else:
        calls = (
            (lambda: gm.warp(image, shift)),
            (lambda: cv2.warpAffine(image, shift, (8, 8), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)),
        )
    assert_resembles(calls[1](), calls[0]())
    ours, theirs = race(
        {index: lambda call=call: [call() for _ in range(CALLS)] for index, call in enumerate(calls)}
    ).values()
    add(
        tables,
        f"`{operation}` of 8×8 RGB",
        f"{ours * 1000 / CALLS:.0f} µs",
        f"OpenCV {theirs * 1000 / CALLS:.1f} µs",
    )


def test_import(tables):
    program = "from time import perf_counter as now; a = now(); import numpy; b = now(); import gpumesh"
    program += "; print(b - a, now() - b)"
    runs = [subprocess.check_output([sys.executable, "-c", program]).split() for _ in range(7)]
    numpy_time, own_time = 1000 * np.array(runs, float).min(axis=0)
    add(tables, "`import gpumesh`, after NumPy", f"{own_time:.0f} ms", f"NumPy itself {numpy_time:.0f} ms")


@one_thread
def test_growth_of_time(race, tables, threads):
    """Into buffers that exist: past 32 MiB, the C library gets each new one from the system, page by page."""
    contenders = {}
    for name, side in (("large", 4743), ("small", 1500)):
        image = photo(side, side)
        out = gm.resize(image, scale=2, backend="cpu")
        assert_resembles(cv2.resize(image, out.shape[:2]), out)
        contenders[name] = lambda image=image, out=out: gm.resize(image, scale=2, backend="cpu", out=out)
        contenders[f"OpenCV {name}"] = lambda image=image, out=out: cv2.resize(image, out.shape[:2], out)
    times = race(contenders, rounds=5)
    ours, theirs = times["large"] / times["small"], times["OpenCV large"] / times["OpenCV small"]
    add(
        tables,
        "Ten times the pixels (2.25 to 22.5 MP RGB, ×2, `out=`)",
        f"{ours:.1f}× the time",
        f"OpenCV {theirs:.1f}×",
    )


def test_memory_beyond_the_result(tables):
    setup = "import cv2, numpy, gpumesh; from harness.photos import photo; image = photo(4000, 6000)"
    setup += "; out = numpy.ones((8000, 12000, 3), numpy.uint8)"
    ours = peak_growth(setup, "gpumesh.resize(image, scale=2, backend='cpu', out=out)")
    theirs = peak_growth(setup, "cv2.resize(image, (12000, 8000), out)")
    add(tables, "Memory beyond a result of 275 MiB", f"{ours:.1f} MiB", f"OpenCV {theirs:.1f} MiB")


@pytest.mark.parametrize("dtype", ["int16", "float16", "float64"])
def test_memory_of_other_dtypes(tables, dtype):
    setup = f"import numpy, gpumesh; image = numpy.ones((2000, 3000, 3), '{dtype}')"
    setup += "; out = numpy.ones((3000, 4500, 3), image.dtype); small = out[:700, :1050].copy()"
    calls = "gpumesh.resize(image, scale=1.5, backend='cpu', out=out)"
    calls += "; gpumesh.resize(image, scale=0.35, antialias='lanczos', backend='cpu', out=small)"
    add(
        tables,
        f"Memory to enlarge and to shrink 6 MP of {dtype} RGB",
        f"{peak_growth(setup, calls):.1f} MiB",
        "",
    )
