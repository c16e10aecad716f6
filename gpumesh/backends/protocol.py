"""What every backend does. Each has a module `stages` of this shape, and numpy's is the specification."""

from collections.abc import Sequence
from typing import Literal, Protocol

import numpy as np

from gpumesh.backends.jobs import Array, Grid, Job, Sampler, Work
from gpumesh.backends.mesh_jobs import Scene, Shading, Surface

Stage = Literal["diagonals", "resize", "warp"]  # "resize" stands for the shrink and filter stages too


class Backend(Protocol):
    name: str
    wraps: bool  # whether `warp` blends across the seam of "wrap" in a source that has no margin

    def run(self, jobs: Sequence[Job], work: Work) -> None:
        """Call `work` on the jobs, with their arrays where the stages below want them."""

    def empty(self, shape: tuple[int, ...], dtype: np.dtype) -> Array:
        """An array that the stages can take."""

    def takes(self, dtype: np.dtype, sampler: Sampler, stage: Stage) -> bool:
        """Whether `stage` needs no float32 copies of `dtype`.

        If so, a job of a resize may also have it on one side, and float32 on the other.
        """

    def convert(self, jobs: Sequence[Job]) -> None:
        """Copy samples that no kernel takes to float32, or back."""

    def diagonals(self, images: Array, sampler: Sampler) -> Array:
        """The packed diagonals of (N, H, W, C) images, as `bits_shape` describes them."""

    def unpack(self, bits: Array, width: int) -> Array:
        """bool (N, H, width) from packed diagonals."""

    def shrink(self, jobs: Sequence[Job], sampler: Sampler) -> None:
        """Average areas, by each job's Windows."""

    def filter(self, jobs: Sequence[Job], sampler: Sampler) -> None:
        """Shrink with the sampler's filter, by each job's Grid. An axis that keeps its size is left alone."""

    def resize(self, jobs: Sequence[Job], sampler: Sampler) -> None:
        """Sample on each job's Grid."""

    def warp(self, jobs: Sequence[Job], sampler: Sampler) -> None:
        """Sample under each job's Mapping."""

    def refine(self, jobs: Sequence[Job], table: Array, sampler: Sampler, confined: bool = False) -> None:
        """Fill each target with vertices. A geometry is None, or the (row, column) of the first."""

    def subdivide(self, surface: Surface, levels: int) -> Surface:
        """Loop subdivision, with the result on the host."""

    def prepare(self, surface: Surface, levels: int, shading: Shading) -> Scene:
        """Subdivide a surface whose channels are `padded`, and make it ready to draw."""

    def weigh(self, samples: Array, model: Array, unit: float, doubt: float, trust: Array) -> None:
        """Fill `trust` (h, w, 1) by how well a mesh's `model` meets `samples`. All are dense float32."""

    def mix(self, drawn: Array, trust: Array, target: Array, opaque: float) -> None:
        """Move `target` (H, W, C) towards `drawn` by `trust` (H, W, 1), which are C-contiguous float32."""


def sample(jobs: Sequence[Job], sampler: Sampler, backend: Backend) -> None:
    """`resize` or `warp`, as the jobs' geometry calls for."""
    (backend.resize if isinstance(jobs[0].geometry, Grid) else backend.warp)(jobs, sampler)
