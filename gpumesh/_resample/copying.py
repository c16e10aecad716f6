"""Work that only moves bits."""

from collections.abc import Sequence

import numpy as np

from gpumesh._geometry.sizes import REACH
from gpumesh.backends.jobs import COEFFICIENT_BITS, Affine, Array, Job, Sampler
from gpumesh.backends.protocol import Backend

_UNSIGNED = {size: np.dtype(f"u{size}") for size in (1, 2, 4, 8)}


def as_bits(jobs: Sequence[Job], sampler: Sampler) -> tuple[list[Job], Sampler]:
    """The same work for `nearest`. A wide sample becomes several channels."""
    bits = _UNSIGNED[min(jobs[0].source.dtype.alignment, 8)]
    fill = None if sampler.fill is None else sampler.fill.view(bits)
    jobs = [Job(job.source.view(bits), job.target.view(bits), job.geometry) for job in jobs]
    return jobs, Sampler("nearest", border=sampler.border, fill=fill)


def with_margins(
    parts: Sequence[tuple[Array, range, range]], sampler: Sampler, backend: Backend
) -> list[Array]:
    """These rows and columns of each source that wraps, and REACH more on each side, so that no method needs
    to know of the seam."""
    copies = []
    for source, rows, columns in parts:
        count, height, width, channels = source.shape
        shape = (count, len(rows) + 2 * REACH, len(columns) + 2 * REACH, channels)
        shift = [[[1, 0, columns.start % width - REACH], [0, 1, rows.start % height - REACH]]]
        inset = Affine(np.array(shift, np.int64) << COEFFICIENT_BITS)
        copies.append(Job(source, backend.empty(shape, source.dtype), inset))
    backend.warp(*as_bits(copies, sampler))
    return [copy.target for copy in copies]
