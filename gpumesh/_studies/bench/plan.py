"""What a run checks and times. Each timed call enlarges 8-bit RGB by SCALE and allocates its result."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from gpumesh._files.adapt import from_unit, to_unit
from gpumesh._studies.scenes import draw_scene
from gpumesh.backends.jobs import Array, Size
from gpumesh.backends.methods import METHODS

SCALE = 2
BATCHED_SIZE = (256, 256)
_CHANNELS = 3


@cache
def _tile(size: Size) -> Array:
    scene = draw_scene("mixed", size).astype(np.int16)
    return (scene + np.random.default_rng(0).integers(-4, 5, scene.shape)).clip(0, 255).astype(np.uint8)


def sample_images(count: int, size: Size, dtype: str = "uint8") -> Array:
    """(N, H, W, 3): shapes under a little noise, so that no method meets flat colour alone."""
    tile = _tile((min(size[0], 128), min(size[1], 128)))
    tile = tile if dtype == "uint8" else from_unit(to_unit(tile), dtype)
    rows = np.arange(count * size[0]).reshape(count, -1)
    return tile.take(np.arange(size[1]), 1, mode="wrap").take(rows, 0, mode="wrap")


class Workload(NamedTuple):
    height: int
    width: int
    batch: int = 1

    @property
    def target(self) -> Size:
        return self.height * SCALE, self.width * SCALE

    @property
    def pixels(self) -> int:
        """Of all its results."""
        return self.batch * self.height * self.width * SCALE**2

    @property
    def traffic(self) -> int:
        """The bytes that any method must read and write."""
        return _CHANNELS * (self.pixels + self.pixels // SCALE**2)

    def images(self) -> Array:
        return sample_images(self.batch, (self.height, self.width))


class Plan(NamedTuple):
    methods: Sequence[str]
    sizes: Sequence[Size]
    batches: Sequence[int]  # of images of BATCHED_SIZE
    headline: Size  # the one of `sizes` that the summary table shows
    checked_methods: Sequence[str]  # besides those that are timed
    checked_dtypes: Sequence[str]
    every_doubling_of_threads: bool
    seconds_each: float

    def workloads(self) -> list[Workload]:
        return [Workload(*size) for size in self.sizes] + [Workload(*BATCHED_SIZE, n) for n in self.batches]

    def thread_counts(self, most: int) -> list[int]:
        doublings = most.bit_length() if self.every_doubling_of_threads else 1
        return sorted({most, *(1 << power for power in range(doublings))})


QUICK = Plan(
    methods=("ddt", "refined", "bilinear", "bicubic"),
    sizes=((64, 64), BATCHED_SIZE, (360, 640), (720, 1280)),
    batches=(4,),
    headline=(720, 1280),
    checked_methods=(),
    checked_dtypes=("uint8",),
    every_doubling_of_threads=False,
    seconds_each=0.02,
)
FULL = Plan(
    methods=("ddt", "ddt-cubic", "refined", "bilinear", "bicubic"),
    sizes=((32, 32), (64, 64), (128, 128), BATCHED_SIZE, (360, 640), (540, 960), (1080, 1920), (2160, 3840)),
    batches=(4, 16, 64),
    headline=(1080, 1920),
    checked_methods=tuple(METHODS),
    checked_dtypes=("uint8", "uint16", "float32"),
    every_doubling_of_threads=True,
    seconds_each=0.2,
)
