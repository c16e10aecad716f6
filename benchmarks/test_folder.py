"""Folders: speed and size beside the script that one would write with OpenCV, and memory."""

import itertools
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import pytest
from harness.checks import assert_resembles
from harness.memory import peak_growth
from harness.photos import photo
from PIL import Image, ImageDraw

import gpumesh as gm


def screen(height, width):
    """Windows full of text."""
    image = Image.new("RGB", (width, height), (236, 238, 242))
    draw, words = ImageDraw.Draw(image), itertools.cycle((gm.resize.__doc__ or "").split())
    for left, top in itertools.product(range(10, width, 420), range(10, height, 330)):
        draw.rounded_rectangle((left, top, left + 400, top + 310), 8, "white", "grey")
        for line in range(top + 10, top + 290, 18):
            draw.text((left + 10, line), " ".join(itertools.islice(words, 7)), (20, 20, 60), font_size=13)
    return np.asarray(image)


def make_folder(folder, count, width, height, ending=".jpg", scene=photo):
    folder.mkdir()
    whole = scene(height + 256, width + 256)
    for index in range(count):
        top, left = 37 * index % 256, 101 * index % 256
        image = Image.fromarray(whole[top : top + height, left : left + width])
        image.save(folder / f"{index}{ending}", quality=90, compress_level=3)
    return folder


def opencv_script(source, target, threads):
    """With its default encoders, which for JPEG are gpumesh's too."""
    target.mkdir()

    def convert(name):
        doubled = cv2.resize(cv2.imread(f"{source}/{name}"), None, fx=2, fy=2, interpolation=cv2.INTER_LINEAR)
        return cv2.imwrite(f"{target}/{name}", doubled)

    cv2.setNumThreads(1)  # the files keep each thread busy
    with ThreadPoolExecutor(threads) as pool:
        assert all(pool.map(convert, os.listdir(source)))  # noqa: PTH208


def megabytes(folder):
    return sum(path.stat().st_size for path in folder.glob("[0-9]*")) / 1e6


FOLDERS = {
    "PNG photographs": (12, 768, 512, ".png"),
    "PNG screenshots": (8, 960, 600, ".png", screen),
    "PNG thumbnails": (300, 64, 64, ".png"),
    "large JPEGs": (8, 1920, 1080),
    "JPEGs": (120, 500, 375),
    "JPEG thumbnails": (1000, 64, 64),
}


@pytest.mark.parametrize("threads", [2], indirect=True)
@pytest.mark.parametrize("kind", FOLDERS)
def test_speed(race, tables, tmp_path, threads, kind):
    source, numbers = make_folder(tmp_path / "in", *FOLDERS[kind]), itertools.count()
    count, width, height = FOLDERS[kind][:3]
    (results := tmp_path / "out").mkdir()
    contenders = {
        "gpumesh": lambda: gm.resize_folder(source, results / f"{next(numbers)}", scale=2, backend="cpu"),
        "OpenCV": lambda: opencv_script(source, results / f"{next(numbers)}", threads),
    }
    assert contenders["gpumesh"]().written == count
    contenders["OpenCV"]()
    ours, theirs = (Image.open(next(results.glob(f"{number}/7.*"))) for number in (0, 1))
    with ours, theirs:
        assert getattr(ours, "quantization", None) == getattr(theirs, "quantization", None)
        assert_resembles(np.asarray(ours), np.asarray(theirs))
    sizes = {f"{name}, MB": megabytes(results / f"{number}") for number, name in enumerate(contenders)}
    times = race(contenders, rounds=5)
    shutil.rmtree(results)
    rates = {f"{name}, files/s": 1000 * count / time for name, time in times.items()}
    row = {"At ×2": f"{count:,} {kind}, {width}×{height}", **rates}
    tables.add("folder", {**row, "Times faster": times["OpenCV"] / times["gpumesh"], **sizes})


@pytest.mark.parametrize("effort", [1, 3, 6, 9])
def test_effort(race, tables, tmp_path, effort):
    row = {"`--effort`": effort}
    sources = {"Photograph": photo(300, 450), "Screenshot": screen(300, 450)}
    for name, pixels in sources.items():
        Image.fromarray(pixels).save(tmp_path / f"{name}.png")

    def convert(name):
        return lambda: gm.resize_file(
            tmp_path / f"{name}.png", tmp_path / f"{name}-2.png", scale=2, effort=effort
        )

    for name, time in race({name: convert(name) for name in sources}, rounds=2).items():
        row |= {f"{name}, kB": (tmp_path / f"{name}-2.png").stat().st_size / 1e3, f"{name}, ms": time}
    tables.add("effort", row)


def test_memory(tables, tmp_path):
    """Of the process that lists and records the files. Its workers hold one file at a time."""
    one, growth = make_folder(tmp_path / "one", 1, 64, 64) / "0.jpg", {}
    for count in (1_000, 10_000, 30_000):
        (source := tmp_path / f"{count}").mkdir()
        for index in range(count):
            os.link(one, source / f"{index}.jpg")
        run = f"resize_folder({str(source)!r}, {f'{source}-out'!r}, scale=2, backend='cpu', exclude='*.txt')"
        peak = peak_growth("from gpumesh import resize_folder", f"assert {run}.written == {count}")
        growth[f"{count:,} files, MiB"] = peak
    tables.add("folder-memory", {"Run": "64×64 JPEGs at ×2", **growth})
