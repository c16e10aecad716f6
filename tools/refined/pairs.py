"""Training pairs: a small RGB picture, and the sharp one that it was made from."""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scenes
from PIL import Image

BICUBIC, BOX, LANCZOS = Image.Resampling.BICUBIC, Image.Resampling.BOX, Image.Resampling.LANCZOS


class Recipe(NamedTuple):
    """One way to make a pair from a photograph."""

    weight: float
    shrink: Image.Resampling
    zoom: float = 1.0  # the photograph is scaled first, for detail of another size
    jpeg: bool = False
    channel: int | None = None  # the channel to fit; by default the luminance, which also picks the filters


class Pair(NamedTuple):
    small: np.ndarray
    sharp: np.ndarray
    weight: float
    recipe: Recipe


RECIPES = [
    Recipe(1.0, BICUBIC),
    Recipe(1.0, BICUBIC),
    Recipe(0.5, BICUBIC, channel=0),
    Recipe(0.3, BICUBIC, channel=2),
    Recipe(1.0, BICUBIC, zoom=0.7),
    Recipe(1.0, BICUBIC, zoom=1.25),
    Recipe(0.8, BOX),
    Recipe(0.4, BICUBIC, jpeg=True),
]
SCENES = 36
SCENE_WEIGHT = 0.8


def make(photographs: Sequence[Path], factor: int, random: np.random.Generator) -> Iterator[Pair]:
    for path in photographs:
        with Image.open(path) as opened:
            photograph = opened.convert("RGB")
        for turn, recipe in enumerate(RECIPES):
            sharp = photograph.resize([round(side * recipe.zoom) for side in photograph.size], LANCZOS)
            yield _pair(_crop(sharp, turn * (factor + 1) // 2, factor), recipe, factor, random)
    for index in range(SCENES):
        recipe = Recipe(SCENE_WEIGHT, BOX if index % 3 else BICUBIC, channel=(0, None, 2, None)[index % 4])
        yield _pair(scenes.draw(random, factor), recipe, factor, random)


def _crop(image: Image.Image, phase: int, factor: int) -> Image.Image:
    """Whole blocks of factor × factor pixels, on the grid that `phase` picks."""
    left, top = phase % factor, phase // factor % factor
    width, height = (
        (side - start) // factor * factor for side, start in zip(image.size, (left, top), strict=True)
    )
    return image.crop((left, top, left + width, top + height))


def _pair(sharp: Image.Image, recipe: Recipe, factor: int, random: np.random.Generator) -> Pair:
    small = sharp.resize([side // factor for side in sharp.size], recipe.shrink)
    if recipe.jpeg:
        file = io.BytesIO()
        small.save(file, "JPEG", quality=int(random.integers(60, 95)))
        small = Image.open(file)
    # Dividing by a plain method's error makes each picture count alike, as it does in a mean of decibels.
    error = np.mean(np.square(np.asarray(small.resize(sharp.size, LANCZOS), float) - np.asarray(sharp)))
    return Pair(np.asarray(small), np.asarray(sharp), recipe.weight / (error + 10), recipe)
