"""The cpu backend, as a `Backend`."""

from gpumesh.backends.cpu.mix import mix, weigh
from gpumesh.backends.cpu.pixels import diagonals, filter, resize, shrink, takes, warp
from gpumesh.backends.cpu.raster import prepare
from gpumesh.backends.cpu.refine import refine
from gpumesh.backends.cpu.surface import subdivide
from gpumesh.backends.numpy.pixels import convert, empty, run, unpack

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

name = "cpu"
wraps = True
