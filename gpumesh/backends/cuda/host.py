"""Host arrays through the device, a chunk at a time.

Three streams take the chunks in turn, so that one chunk's upload, another's kernels and a third's download
overlap. Each chunk crosses the bus in one copy each way, from and to pinned memory.
"""

from collections import deque
from collections.abc import Sequence
from functools import cache
from itertools import cycle

import cupy
import numpy as np

from gpumesh.backends.cuda.arrays import pin, upload
from gpumesh.backends.cuda.streams import refuse_capture
from gpumesh.backends.jobs import Array, Field, Job, Work
from gpumesh.backends.recording import spoil

# Sources and targets together: enough to hide the cost of a launch, and little enough to overlap early.
CHUNK_BYTES = 32 << 20
_STREAMS = 3
_ALIGNMENT = 256


def run_on_device(jobs: Sequence[Job], work: Work) -> None:
    """Do `work` on device copies of host jobs, and return when their targets are filled."""
    spoil()
    refuse_capture("takes host arrays")
    waiting, budget = deque(jobs), CHUNK_BYTES
    pipeline = _Pipeline(work)
    try:
        while waiting:
            chunk = _take_chunk(waiting, budget)
            if pipeline.try_to_submit(chunk):
                continue
            # Only a trial tells what fits: the work has arrays of its own, and the device has other users.
            image_count = sum(len(job.source) for job in chunk)
            if image_count == 1 and pipeline.is_idle():
                raise MemoryError(_too_large(chunk[0]))
            pipeline.finish()
            waiting.extendleft(reversed(chunk))
            budget = sum(_image_bytes(job) * len(job.source) for job in chunk) // 2
        pipeline.finish()
    finally:
        pipeline.abandon()


def _too_large(job: Job) -> str:
    free, _ = cupy.cuda.runtime.memGetInfo()
    return (
        f"one image and its result need at least {_image_bytes(job) / 2**20:,.1f} MiB of GPU memory, "
        f"and with {free / 2**20:,.1f} MiB free they do not fit: use backend='cpu'"
    )


def _own_field(job: Job) -> Array:
    """The job's field, if each of several images has one of its own."""
    geometry = job.geometry
    return geometry.positions if isinstance(geometry, Field) and len(geometry.positions) > 1 else None


def _image_bytes(job: Job) -> int:
    arrays = (job.source, job.target, _own_field(job))
    return int(sum(array.nbytes // len(array) for array in arrays if array is not None))


def _take_chunk(waiting: deque[Job], budget: int) -> list[Job]:
    """As many images as fit the budget, and at least one."""
    chunk: list[Job] = []
    while waiting and (count := max(budget // _image_bytes(waiting[0]), not chunk)) > 0:
        job = waiting.popleft()
        if count < len(job.source):
            waiting.appendleft(job.part(slice(count, None)))
            job = job.part(slice(count))
        chunk.append(job)
        budget -= _image_bytes(job) * len(job.source)
    return chunk


class _Parcel:
    """Room for some host arrays, in one pinned buffer and one device buffer of the same layout."""

    def __init__(self, arrays: Sequence[Array]) -> None:
        self._arrays, self._offsets, self._size = arrays, [], 0
        for array in arrays:
            self._offsets.append(self._size)
            self._size += array.nbytes + -array.nbytes % _ALIGNMENT
        self._device = cupy.cuda.alloc(self._size)
        self._pinned = pin(self._size)

    def on_device(self) -> list[Array]:
        return [
            cupy.ndarray(array.shape, array.dtype, self._device + offset, _packed_strides(array))
            for array, offset in zip(self._arrays, self._offsets, strict=True)
        ]

    def _on_host(self) -> list[tuple[Array, Array]]:
        buffer = np.frombuffer(self._pinned, np.uint8, self._size)
        return [
            (array, np.ndarray(array.shape, array.dtype, buffer, offset, _packed_strides(array)))
            for array, offset in zip(self._arrays, self._offsets, strict=True)
        ]

    def start_upload(self) -> None:
        for array, pinned in self._on_host():
            pinned[...] = array
        self._device.copy_from_host_async(self._pinned.ptr, self._size)

    def start_download(self) -> None:
        self._device.copy_to_host_async(self._pinned.ptr, self._size)

    def deliver(self) -> None:
        for array, pinned in self._on_host():
            array[...] = pinned


def _packed_strides(array: Array) -> tuple[int, ...]:
    """Planar images stay planar, so that the host copies them without transposing."""
    is_planar = array.ndim == 4 and array.shape[3] > 1 and abs(array.strides[3]) > abs(array.strides[2]) > 0
    strides, stride = [0] * array.ndim, array.itemsize
    for axis in (2, 1, 3, 0) if is_planar else reversed(range(array.ndim)):
        strides[axis] = stride
        stride *= array.shape[axis]
    return tuple(strides)


@cache
def _side_streams(device: int) -> list[cupy.cuda.Stream]:
    """Kept, because CuPy's pool holds freed memory for the stream that used it."""
    return [cupy.cuda.Stream(non_blocking=True) for _ in range(_STREAMS - 1)]


class _Flight:
    """A chunk on its way. It keeps alive all that its stream may still be using."""

    def __init__(self, stream: cupy.cuda.Stream) -> None:
        self.stream = stream
        self.done = cupy.cuda.Event(block=True, disable_timing=True)
        self.held: list[object] = []
        self.results: _Parcel


class _Pipeline:
    def __init__(self, work: Work) -> None:
        self._work = work
        self._streams = cycle([cupy.cuda.get_current_stream(), *_side_streams(cupy.cuda.runtime.getDevice())])
        self._flights: deque[_Flight] = deque()
        self._field: tuple[object, Array, cupy.cuda.Event] | None = None

    def is_idle(self) -> bool:
        return not self._flights

    def try_to_submit(self, chunk: Sequence[Job]) -> bool:
        """False if the device has no room for the chunk."""
        if len(self._flights) == _STREAMS:
            self._land()
        flight = _Flight(next(self._streams))
        self._flights.append(flight)
        try:
            with flight.stream:
                self._submit(chunk, flight)
        except cupy.cuda.memory.OutOfMemoryError:
            self._flights.pop().stream.synchronize()
            return False
        return True

    def _submit(self, chunk: Sequence[Job], flight: _Flight) -> None:
        sources = _Parcel([job.source for job in chunk])
        flight.results = _Parcel([job.target for job in chunk])
        flight.held.append(sources)
        sources.start_upload()
        placed = zip(chunk, sources.on_device(), flight.results.on_device(), strict=True)
        self._work(
            [
                Job(
                    source,
                    target,
                    self._place(job.geometry, flight),
                    None if job.bits is None else upload(job.bits),
                )
                for job, source, target in placed
            ]
        )
        flight.results.start_download()
        flight.done.record()

    def _place(self, geometry: object, flight: _Flight) -> object:
        """A field that serves many chunks is uploaded once."""
        if not isinstance(geometry, Field):
            return geometry
        identity = geometry.positions.__array_interface__
        if self._field is None or self._field[0] != identity:
            self._field = (identity, upload(geometry.positions), flight.stream.record())
        _, positions, uploaded = self._field
        flight.stream.wait_event(uploaded)
        flight.held.append(positions)
        return Field(positions)

    def _land(self) -> None:
        self._flights[0].done.synchronize()
        self._flights.popleft().results.deliver()

    def finish(self) -> None:
        while self._flights:
            self._land()

    def abandon(self) -> None:
        """After an error, no copy may outlive the pinned memory that it uses."""
        while self._flights:
            self._flights.popleft().stream.synchronize()
