"""Piecewise-smooth scenes that can be drawn at any size, so that an enlargement has a known truth."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpumesh._base import checks

Field = NDArray[np.floating[Any]]
Shape = Callable[[Field, Field], Field]  # of x and y, in shorter sides of the image; negative inside

KINDS = ("curves", "corners", "junctions", "gradients", "mixed")


def draw_scene(kind: str, shape: tuple[int, int], seed: int = 0) -> NDArray[np.uint8]:
    """An (H, W, 3) image of shaded shapes, whose edges are antialiased over one pixel.

    `curves` has ellipses and blobs, `corners` polygons and stars, and `junctions` cells that meet in threes
    under overlapping discs. `gradients` has strong, curved shading, and `mixed` has some of everything.
    The same kind, seed and aspect ratio give the same scene at every size.
    """
    rng = np.random.default_rng([KINDS.index(checks.choice("kind", kind, KINDS)), seed])
    side = min(shape)
    y, x = (np.indices(shape, np.float32) + 0.5) / side
    extent = np.array(shape[::-1]) / side
    strength = 110 if kind == "gradients" else 40
    image = _shading(rng, x, y, strength)
    for inside in _shapes(kind, rng, extent):
        image += _coverage(inside(x, y))[..., None] * (_shading(rng, x, y, strength) - image)
    return np.rint(image).astype(np.uint8)


def _shapes(kind: str, rng: np.random.Generator, extent: Field) -> Iterator[Shape]:
    makers = {
        "curves": [_ellipse, _blob],
        "corners": [_polygon, _star],
        "junctions": [_ellipse],
        "gradients": [_ellipse, _polygon, _blob],
        "mixed": [_blob, _polygon, _ellipse, _star],
    }[kind]
    if kind in ("junctions", "mixed"):
        sites = rng.uniform(0, extent, (6 if kind == "junctions" else 3, 2)).tolist()
        yield from (_cell(site, sites[:count]) for count, site in enumerate(sites) if count)
    for index in range(round((3 if kind == "junctions" else 5) * extent.prod())):
        centre = rng.uniform(0.1, extent - 0.1).tolist()
        yield _placed(makers[index % len(makers)](rng), centre, rng.uniform(0.12, 0.26), rng.uniform(0, 7))


def _coverage(level: Field) -> Field:
    """The share of each pixel where `level` is negative, from its distance to the contour."""
    slope = np.hypot(*np.gradient(level))
    coverage: Field = np.clip(0.5 - level / np.maximum(slope, 1e-12), 0, 1)
    return coverage


def _shading(rng: np.random.Generator, x: Field, y: Field, strength: float) -> Field:
    """A colour, plus a slow wave of about that strength."""
    across, down, phase = rng.uniform(-4, 4, 3).tolist()
    swing = rng.uniform(0.3, 0.7, 3) * strength
    colour = rng.uniform(swing, 255 - swing)
    wave = np.sin(across * x + down * y + phase)[..., None]
    shading: Field = colour.astype(np.float32) + swing.astype(np.float32) * wave
    return shading


def _placed(unit_shape: Shape, centre: list[float], radius: float, angle: float) -> Shape:
    cos, sin = float(np.cos(angle) / radius), float(np.sin(angle) / radius)

    def inside(x: Field, y: Field) -> Field:
        x, y = x - centre[0], y - centre[1]
        return unit_shape(cos * x + sin * y, cos * y - sin * x)

    return inside


def _ellipse(rng: np.random.Generator) -> Shape:
    squeeze = rng.uniform(1, 2)
    return lambda x, y: np.hypot(x, squeeze * y) - 1


def _blob(rng: np.random.Generator) -> Shape:
    lobes, depth = int(rng.integers(2, 6)), rng.uniform(0.08, 0.2)
    return lambda x, y: np.hypot(x, y) - 1 - depth * np.cos(lobes * np.arctan2(y, x))


def _polygon(rng: np.random.Generator) -> Shape:
    sides = int(rng.integers(3, 7))
    return _spiked(sides, float(np.cos(np.pi / sides)), rng.uniform(1, 1.5))


def _star(rng: np.random.Generator) -> Shape:
    return _spiked(int(rng.integers(4, 7)), rng.uniform(0.45, 0.6), 1)


def _spiked(tips: int, waist: float, squeeze: float) -> Shape:
    """Straight sides from tips at radius 1 to the points half-way between them, at radius `waist`."""
    half = np.pi / tips
    lean = float((1 - waist * np.cos(half)) / (waist * np.sin(half)))

    def inside(x: Field, y: Field) -> Field:
        angle = np.abs((np.arctan2(squeeze * y, x) + half) % (2 * half) - half)
        level: Field = np.hypot(x, squeeze * y) * (np.cos(angle) + lean * np.sin(angle)) - 1
        return level

    return inside


def _cell(site: list[float], others: list[list[float]]) -> Shape:
    """What is nearer to `site` than to any of the others."""

    def inside(x: Field, y: Field) -> Field:
        squares = [(x - a) ** 2 + (y - b) ** 2 for a, b in (site, *others)]
        level: Field = squares[0] - np.min(squares[1:], axis=0)
        return level

    return inside
