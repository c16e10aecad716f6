"""The numpy backend, as a `Backend`."""

from gpumesh.backends.numpy.filter import filter
from gpumesh.backends.numpy.mix import mix, weigh
from gpumesh.backends.numpy.pixels import convert, diagonals, empty, resize, run, shrink, unpack, warp
from gpumesh.backends.numpy.raster import prepare
from gpumesh.backends.numpy.refine import refine
from gpumesh.backends.numpy.surface import subdivide
from gpumesh.backends.numpy.values import takes

__all__ = [
    "convert",
    "diagonals",
    "empty",
    "filter",
    "mix",
    "name",
    "prepare",
    "refine",
    "resize",
    "run",
    "shrink",
    "subdivide",
    "takes",
    "unpack",
    "warp",
    "weigh",
    "wraps",
]

name = "numpy"
wraps = False
