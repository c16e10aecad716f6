"""The numpy backend, as a `Backend`."""

from gpumesh.backends.numpy.pixels import convert, diagonals, empty, resize, run, shrink, unpack, warp
from gpumesh.backends.numpy.raster import draw
from gpumesh.backends.numpy.refine import refine
from gpumesh.backends.numpy.surface import gradients, subdivide

__all__ = [
    "convert",
    "diagonals",
    "draw",
    "empty",
    "gradients",
    "name",
    "refine",
    "resize",
    "run",
    "shrink",
    "subdivide",
    "unpack",
    "warp",
]

name = "numpy"
