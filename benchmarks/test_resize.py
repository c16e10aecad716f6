"""Resizing by `ddt`, mesh building included, against other libraries."""

from statistics import geometric_mean

import cv2
import numpy as np
import pytest
from harness.checks import assert_resembles
from harness.photos import photo

import gpumesh as gm
from gpumesh._studies.peers import installed_peers

SIZES = {
    "1080p ×2": (1080, 1920, 2),
    "720p ×1.5": (720, 1280, 1.5),
    "540p ×4": (540, 960, 4),
    "1013×701 ×2.37": (701, 1013, 2.37),
    "1531×997 ×1.13": (997, 1531, 1.13),
}


KINDS = {1: "grey", 3: "RGB", 4: "4 channels"}
SPEED_UP = {1: "Speed-up", 2: "On two threads"}


def add_row(tables, table, work, figures, threads):
    """The times of one thread, and the speed-ups of one and of two."""
    shown = figures if threads == 1 else {SPEED_UP[2]: figures["Speed-up"]}
    tables.merge(table, {"Work": work, **shown})


def against_opencv(race, image, scale, flags, rounds=7, **options):
    """The times, and the speed-up over the quickest of OpenCV's `flags`."""
    result = gm.resize(image, scale=scale, backend="cpu", **options)
    corner = image[:48, :48]
    assert (
        gm.resize(corner, scale=scale, backend="cpu", **options)
        == gm.resize(corner, scale=scale, backend="numpy", **options)
    ).all()
    contenders = {"gpumesh": lambda: gm.resize(image, scale=scale, backend="cpu", **options)}
    for flag in flags:
        contenders[flag] = lambda flag=flag: cv2.resize(
            image, result.shape[1::-1], interpolation=getattr(cv2, flag)
        )
        assert_resembles(contenders[flag](), result, psnr=32)
    contenders["Writing alone"] = lambda: np.empty_like(result).fill(1)
    times = race(contenders, rounds)
    return times | {"Speed-up": min(times[flag] for flag in flags) / times["gpumesh"]}


@pytest.mark.parametrize("channels", [1, 3, 4])
@pytest.mark.parametrize("size", SIZES)
def test_uint8(race, tables, size, channels, threads):
    height, width, scale = SIZES[size]
    figures = against_opencv(race, photo(height, width, channels), scale, ["INTER_LINEAR", "INTER_CUBIC"])
    add_row(tables, "uint8", f"{size}, {KINDS[channels]}", figures, threads)


def test_uint8_mean(tables, threads):
    heading = SPEED_UP[threads]
    if not (speedups := [row[heading] for row in tables.rows.get("uint8", []) if heading in row]):
        pytest.skip("test_uint8 did not run")
    tables.merge("uint8", {"Work": "**Geometric mean**", heading: geometric_mean(speedups)})


@pytest.mark.parametrize(("dtype", "channels"), [("uint8", 1), ("uint8", 3), ("float32", 3)])
@pytest.mark.parametrize(("name", "scale"), [("1/2", 1 / 2), ("1/3", 1 / 3), ("0.37", 0.37)])
def test_area_shrink(race, tables, name, scale, dtype, channels, threads):
    figures = against_opencv(race, photo(2160, 3840, channels, dtype), scale, ["INTER_AREA"], rounds=5)
    del figures["Writing alone"]
    add_row(tables, "shrink", f"{dtype} {KINDS[channels]}, 4K × {name}", figures, threads)


def test_every_peer(race, tables, threads):
    image = photo(1080, 1920)
    result = gm.resize(image, scale=2, backend="cpu")
    contenders = {"gpumesh": lambda: gm.resize(image, scale=2, backend="cpu")}
    for peer in installed_peers():
        contenders[peer.name] = peer.prepare("bilinear", image, result.shape[:2])
        assert_resembles(peer.to_array(contenders[peer.name]()), result)
    contenders["Writing alone"] = lambda: np.empty_like(result).fill(1)
    tables.add("peers", {"Threads": threads, **race(contenders, rounds=5)})


def test_batch_of_small_images(race, tables, threads):
    batch = photo(3200, 3200).reshape(100, 32, 100, 32, 3).swapaxes(1, 2).reshape(10_000, 32, 32, 3).copy()
    contenders = {"gpumesh": lambda: gm.resize(batch, scale=2, backend="cpu")}
    contenders["`cv2.resize` in a loop"] = lambda: [cv2.resize(image, (64, 64)) for image in batch]
    assert_resembles(contenders["`cv2.resize` in a loop"](), contenders["gpumesh"]())
    times = race(contenders, rounds=5)
    speedup = times["`cv2.resize` in a loop"] / times["gpumesh"]
    tables.add("batch", {"Threads": threads, **times, "Speed-up": speedup})
