"""What the stages of every backend are given. All of it has been checked by the time it gets there."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Array: TypeAlias = Any  # a NumPy array, or a CuPy array on the cuda backend
Size: TypeAlias = tuple[int, int]  # (height, width)

RULES = ("basic", "vote", "overlap")
FILTERS = ("area", "bilinear", "bicubic", "lanczos")
BORDERS = ("constant", "edge", "reflect", "wrap")

MAX_SIDE = 8_000_000  # below 2**23, so that a coordinate with 40 fraction bits fits in int64
COEFFICIENT_BITS = 40  # fraction bits of Grid and Affine
POSITION_BITS = 24  # fraction bits of the source positions that every geometry yields


class Grid(NamedTuple):
    """Resizing: x = x_origin + X·x_step, and y alike. Positions are clamped to the outer centres."""

    x_origin: int
    x_step: int
    y_origin: int
    y_step: int


class Windows(NamedTuple):
    """Shrinking w pixels to W: target X averages the source from (X·w + x_offset)/W on, for w/W pixels.

    Edges of source pixels are whole numbers here. An axis that keeps its size has offset 0.
    """

    x_offset: int
    y_offset: int


class Affine(NamedTuple):
    """int64 host array (1 or N, 2, 3), applied to (X, Y, 1). No sum on the target overflows."""

    coefficients: Array


class Perspective(NamedTuple):
    """float64 host array (1 or N, 3, 3), applied to (X, Y, 1)."""

    matrices: Array


class LensGrid(NamedTuple):
    """A `Lens` at (X·step + origin, Y·step + origin)."""

    center_x: float
    center_y: float
    inverse_square_radius: float
    zoom: float
    origin: float
    step: float


class Field(NamedTuple):
    """C-contiguous float32 or float64 (1 or N, H, W, 2) of (x, y), on the host or on the images' device."""

    positions: Array


# With supersampling by s, (X, Y) counts the points of a grid s times as fine as the target's.
Mapping: TypeAlias = Affine | Perspective | LensGrid | Field


class Sampler(NamedTuple):
    """How to sample: the same for all the jobs of one call of a stage."""

    method: str = "ddt"
    rule: str = "vote"
    bgr: bool = False
    opaque: float = 0.0  # alpha's greatest value where the last channel is straight alpha, else 0
    border: str = "edge"
    fill: Array = None  # warps: host array (C,) of the images' dtype
    supersample: int = 1
    refinement: int = 1  # the source is this many times as fine as the one that the geometry addresses
    margin: int = 0  # "wrap": the source has this many more pixels on each side, repeated from the other side
    filter: str = "area"  # of FILTERS, for the filter stage
    # uint16: the bits in use, or 0 for all. Stored samples are clipped and rounded to them.
    sample_mask: int = 0
    noise_floor: float = 0.0  # refined: differences within this many levels count as noise


class Job(NamedTuple):
    """One batch. The jobs of one call share their dtype, channel count and type of geometry.

    Both arrays have any strides, are aligned and do not overlap; neither is empty. Their dtype is
    uint8, uint16 or float32; under `nearest` it is an unsigned integer of any size.
    """

    source: Array  # (N, h, w, C)
    target: Array  # (N, H, W, C)
    geometry: Any = None  # Windows to shrink, Grid to resize, Mapping to warp
    bits: Array = None  # what `diagonals` gave for the source; None has the stage find them

    def part(self, images: slice) -> "Job":
        """The same job for some of its images."""
        geometry = self.geometry
        if isinstance(geometry, Affine | Perspective | Field) and len(geometry[0]) > 1:
            geometry = type(geometry)(geometry[0][images])
        bits = None if self.bits is None else self.bits[images]
        return Job(self.source[images], self.target[images], geometry, bits)


class Holes(NamedTuple):
    """A batch that has samples missing, and what is worked on in its place."""

    images: Array  # (N, H, W, C), as in a Job
    layers: Array  # C-contiguous float32 (N, H, W, 2C): the samples' weights, then the weighted samples
    filled: Array = None  # for a source: like `images`, with a neighbour's sample in each hole
    mask: Array = None  # bool like `images`, on the host: the holes of a masked array


# A result is a hole where less than half of its weight is valid. Sums of weights fall short by a rounding.
LEAST_WEIGHT = 0.5 - 2.0**-17

Work: TypeAlias = Callable[[Sequence[Job]], None]


def bits_shape(images: Array) -> tuple[int, int, int]:
    """The shape of the uint32 array of diagonals.

    Bit x % 32 of word [n, y, x // 32] is set where the cell right of and below pixel (x, y) runs NW-SE.
    Bits of the last row, and from the last column on, are zero.
    """
    count, height, width, _ = images.shape
    return count, height, -(-width // 32)


def is_host(array: Array) -> bool:
    return isinstance(array, np.ndarray)
