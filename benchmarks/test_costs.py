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
from gpumesh._resample import plans

CALLS = 1000
one_thread = pytest.mark.parametrize("threads", [1], indirect=True)


def add(tables, name, figure, beside):
    tables.add("costs", {"Cost": name, "gpumesh": figure, "Beside": beside})


TINY, SHIFT = photo(8, 8), np.array([[0.9, 0, 0.3], [0, 0.9, 0.3]])
ANGLES = np.linspace(5, 15, CALLS).tolist()
SHIFTS = [SHIFT + np.array([0, 0, angle / 100]) for angle in ANGLES]


def opencv_double(_):
    return cv2.resize(TINY, (16, 16))


def opencv_warp(matrix):
    return cv2.warpAffine(TINY, matrix, (8, 8), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)


def opencv_rotate(degrees):
    return cv2.warpAffine(TINY, cv2.getRotationMatrix2D((3.5, 3.5), degrees, 1), (8, 8))


def crops():
    """More sizes than there is room for plans."""
    whole = photo(64, 64)
    return [whole[:height, :width] for height in range(8, 64) for width in range(8, 64)]


# For each: gpumesh's call, OpenCV's, and the argument of each call of a round.
TINY_CALLS = {
    "`resize`": (lambda image, _: gm.resize(image, scale=2), opencv_double, ANGLES),
    "`warp`": (lambda image, matrix: gm.warp(image, matrix), opencv_warp, [SHIFT] * CALLS),
    "`warp` by a new matrix": (lambda image, matrix: gm.warp(image, matrix), opencv_warp, SHIFTS),
    "`rotate`": (lambda image, degrees: gm.rotate(image, degrees), opencv_rotate, [10] * CALLS),
    "`rotate` by a new angle": (lambda image, degrees: gm.rotate(image, degrees), opencv_rotate, ANGLES),
}


def add_calls(tables, name, race, ours, theirs, count):
    plans.cache.clear()
    own, peer = (1000 * time / count for time in race({"gpumesh": ours, "OpenCV": theirs}).values())
    add(tables, name, f"{own:.1f} µs, {own / peer:.1f}× the time", f"OpenCV {peer:.1f} µs")


@one_thread
@pytest.mark.parametrize(
    ("name", "kind"),
    [*((name, "") for name in TINY_CALLS), ("`resize`", "batch of one")]
    + [(name, "CHW tensor") for name in ("`resize`", "`warp`", "`rotate`")],
)
def test_tiny_call(race, tables, name, kind, threads):
    """OpenCV always has the plain array."""
    ours, theirs, values = TINY_CALLS[name]
    image = TINY[None] if kind == "batch of one" else TINY
    if is_tensor := kind == "CHW tensor":
        image = pytest.importorskip("torch").from_numpy(TINY).permute(2, 0, 1).contiguous()
    result, expected = np.asarray(ours(image, values[0])), theirs(values[0])
    result = result.transpose(1, 2, 0) if is_tensor else result.reshape(expected.shape)
    assert_resembles(expected[2:-2, 2:-2], result[2:-2, 2:-2])  # OpenCV blends the fill into the rim
    add_calls(
        tables,
        f"8×8 RGB{kind and f' as a {kind}'}: {name}",
        race,
        lambda: all(ours(image, value) is not None for value in values),
        lambda: all(theirs(value) is not None for value in values),
        CALLS,
    )


@one_thread
def test_calls_without_a_plan(race, tables, threads):
    images = crops()
    assert_resembles(cv2.resize(images[0], (64, 64)), gm.resize(images[0], (64, 64)))
    add_calls(
        tables,
        "Crops of ever new sizes: `resize` to 64×64 RGB",
        race,
        lambda: all(gm.resize(image, (64, 64)) is not None for image in images),
        lambda: all(cv2.resize(image, (64, 64)) is not None for image in images),
        len(images),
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
