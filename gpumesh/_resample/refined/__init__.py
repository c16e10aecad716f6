"""method="refined": refine the pixel mesh once or twice with fitted filters, then sample its triangles."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpumesh._base import memory
from gpumesh._geometry import sizes
from gpumesh._images import samples
from gpumesh._resample.copying import with_margins
from gpumesh._resample.refined import pieces, schedules
from gpumesh._resample.refined.pieces import Piece
from gpumesh._resample.refined.schedules import Schedule, table
from gpumesh._resample.refined.tracing import Traced, as_fields
from gpumesh.backends.cpu import get_num_threads
from gpumesh.backends.jobs import Array, Job, Sampler
from gpumesh.backends.protocol import Backend, sample
from gpumesh.backends.recording import spoil

# The most bytes of refined mesh to hold at a time, on the CPU for each thread. A GPU wants few launches.
_BUDGETS = {"numpy": 1 << 24, "cpu": 1 << 22, "cuda": 1 << 29}
_BYTES_TO_TRACE = 64  # for each point


def resample(jobs: Sequence[Job], sampler: Sampler, backend: Backend) -> None:
    if margin := sampler.margin:  # each piece gets its own
        jobs = [job._replace(source=job.source[:, margin:-margin, margin:-margin]) for job in jobs]
        sampler = sampler._replace(margin=0)
    groups: dict[Schedule, list[Job]] = {}
    for job in jobs:
        for schedule, part in schedules.choose(job, sampler):
            groups.setdefault(schedule, []).append(part)
    source = jobs[0].source
    dtype = source.dtype if samples.is_native(source.dtype) else np.dtype(np.float32)
    budget = _BUDGETS[backend.name] * (get_num_threads() if backend.name == "cpu" else 1)
    most = budget // (dtype.itemsize * source.shape[3])
    for schedule, group in groups.items():
        for chunk in _chunks(
            [piece for job in group for piece in pieces.cut(job, schedule, sampler, most)], most
        ):
            _run(chunk, schedule, sampler, dtype, backend, budget // _BYTES_TO_TRACE)


def _chunks(all_pieces: Sequence[Piece], most: int) -> Iterator[list[Piece]]:
    """Runs of images that hold at most `most` vertices in all, or else single images."""
    chunk: list[Piece] = []
    held = 0
    for piece in all_pieces:
        count, each = len(piece.job.source), piece.held
        step = max(1, most // each) if each else count
        for first in range(0, count, step):
            size = each * min(step, count - first)
            if chunk and held + size > most:
                yield chunk
                chunk, held = [], 0
            chunk.append(
                piece if step >= count else piece._replace(job=piece.job.part(slice(first, first + step)))
            )
            held += size
    yield chunk


def _run(
    chunk: Sequence[Piece],
    schedule: Schedule,
    sampler: Sampler,
    dtype: np.dtype,
    backend: Backend,
    points: int,
) -> None:
    """`dtype` is that of the meshes, and `points` the most to trace at a time."""
    meshes = [piece.job.source for piece in chunk]
    if repeated := [(piece.job.source, *piece.repeated) for piece in chunk if piece.repeated]:
        meshes, sampler = with_margins(repeated, sampler, backend), sampler._replace(margin=sizes.REACH)
    for level, name in enumerate(schedule.tables):
        is_last = level == len(schedule.tables) - 1
        is_target = schedule.is_direct and is_last
        # The CPU refines planes, so a mesh in planes spares mixing and parting them.
        planar = backend.name == "cpu" and not is_last
        steps = []
        for piece, mesh in zip(chunk, meshes, strict=True):
            origin, size = piece.windows[level]
            room = piece.job.target if is_target else _room(piece.job.source, size, dtype, planar, backend)
            steps.append(Job(mesh, room, origin))
        # A second refinement would take the first one's ripples along an edge for peaks, and raise them.
        backend.refine(
            steps, table(name), sampler if is_target else sampler._replace(sample_mask=0), confined=level > 0
        )
        meshes = [step.target for step in steps]
    if not schedule.is_direct:
        jobs = [piece.job._replace(source=mesh) for piece, mesh in zip(chunk, meshes, strict=True)]
        _sample(jobs, sampler._replace(method="ddt", refinement=1 << len(schedule.tables)), backend, points)


def _sample(jobs: Sequence[Job], sampler: Sampler, backend: Backend, points: int) -> None:
    if plain := [job for job in jobs if not isinstance(job.geometry, Traced)]:
        sample(plain, sampler, backend)
    for job in jobs:
        if isinstance(job.geometry, Traced):
            spoil()  # a plan would keep every band's field
            for band in as_fields(job, sampler.supersample, points):
                backend.warp([band], sampler)


def _room(images: Array, size: tuple[int, int], dtype: np.dtype, planar: bool, backend: Backend) -> Array:
    """For a refinement of these images, in planes if they are."""
    count, _, _, channels = images.shape
    if backend.name != "cuda":
        memory.check_fits("the refined mesh", count * size[0] * size[1] * channels * dtype.itemsize)
    if channels > 1 and (planar or images.strides[2] == images.itemsize):
        return backend.empty((count, channels, *size), dtype).transpose(0, 2, 3, 1)
    return backend.empty((count, *size, channels), dtype)
