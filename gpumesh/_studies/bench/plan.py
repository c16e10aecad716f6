"""What a run checks and times. Each timed call enlarges 8-bit RGB by SCALE and allocates its result."""

from collections.abc import Sequence
from typing import NamedTuple

from gpumesh._studies.bench.samples import sample_images
from gpumesh.backends.jobs import Array, Size

SCALE = 2
BATCHED_SIZE = (256, 256)
_CHANNELS = 3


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
    checks_every_build: bool  # or only every kernel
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
    checks_every_build=False,
    every_doubling_of_threads=False,
    seconds_each=0.02,
)
FULL = Plan(
    methods=("ddt", "ddt-cubic", "refined", "bilinear", "bicubic"),
    sizes=((32, 32), (64, 64), (128, 128), BATCHED_SIZE, (360, 640), (540, 960), (1080, 1920), (2160, 3840)),
    batches=(4, 16, 64),
    headline=(1080, 1920),
    checks_every_build=True,
    every_doubling_of_threads=True,
    seconds_each=0.2,
)
