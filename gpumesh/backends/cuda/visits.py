"""One call's visit to the caller's device arrays.

It works on one device and one stream, which the image decides. Any other array that it borrows may belong to
another stream. That stream's earlier work then comes before the visit's, and its later work after:

    owner's stream  ──writes──┐                 ┌──reads, changes or frees──▶
    visit's stream            └──▶ kernels ─────┘

DLPack has a way to ask for the first arrow only. Such an array is kept alive until the kernels are done.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NoReturn

import cupy
import numpy as np

from gpumesh._base import dlpack
from gpumesh.backends.cuda import streams, tensors
from gpumesh.backends.jobs import Array


class _Visit:
    def __init__(self, device: int, stream: Any, cupys_stream: Any) -> None:
        self.device, self.stream = device, stream
        self.cupys_stream = cupys_stream  # the one that the caller's CuPy arrays belong to
        self.allocator = cupy.cuda.get_allocator()  # the caller's, for CuPy
        self.is_torchs = False  # whether temporaries come from torch
        self.owners: dict[int, Any] = {}  # the other streams, by handle
        self.held: list[object] = []

    def end(self) -> None:
        if self.owners:
            done = streams.mark(self.stream)
            for owner in self.owners.values():
                owner.wait_event(done)
        if self.held:
            streams.hold(self.held, self.stream)


class _Current(threading.local):
    visit: _Visit | None = None


_current = _Current()


def device_of(given: Any) -> int:
    if isinstance(given, cupy.ndarray):
        return int(given.device.id)
    return int(given.device.index if tensors.is_tensor(given) else given.__dlpack_device__()[1])


@contextmanager
def working_on(given: Any) -> Iterator[None]:
    """Make current the device of `given`, and for a tensor also torch's stream and allocator there."""
    device, is_tensor, outer = device_of(given), tensors.is_tensor(given), _current.visit
    with ExitStack() as stack:
        if is_tensor:  # first, because torch goes back to a device without starting a context on it
            stack.enter_context(sys.modules["torch"].cuda.device(device))
        stack.enter_context(cupy.cuda.Device(device))
        stream = cupy.cuda.get_current_stream()
        visit = _Visit(device, stream, stream)
        if outer and outer.device == device:
            visit.is_torchs, visit.allocator = outer.is_torchs, outer.allocator
            visit.cupys_stream = outer.cupys_stream if is_tensor else stream
        if is_tensor:
            visit.stream, visit.is_torchs = stack.enter_context(tensors.current_stream(device)), True
            stack.enter_context(cupy.cuda.using_allocator(partial(_allocate, given)))
        if not streams.is_capturing(visit.stream):
            streams.release_finished()
        elif not visit.is_torchs:
            stack.enter_context(cupy.cuda.using_allocator(_refuse_temporary))
        _current.visit = visit
        try:
            yield
        finally:
            _current.visit = outer
            visit.end()


def _allocate(like: Any, size: int) -> Any:
    return empty((size,), np.dtype(np.uint8), like).data


def _refuse_temporary(size: int) -> NoReturn:
    raise RuntimeError(
        "this call cannot be captured in a CUDA graph, because it needs a temporary array, "
        "which CuPy's pool would give to others between replays"
    )


def empty(shape: tuple[int, ...], dtype: np.dtype, like: Any) -> Array:
    """A result, from the allocator of the library that `like` belongs to."""
    visit = _current.visit
    assert visit, "device arrays are used inside working_on"
    with cupy.cuda.using_allocator(visit.allocator):
        if tensors.is_tensor(like):
            return tensors.empty(shape, dtype, like.device)
        if visit.cupys_stream is visit.stream:
            return cupy.empty(shape, dtype)
        with visit.cupys_stream:  # the pool reuses memory in the order of the stream that asked for it
            return cupy.empty(shape, dtype)


def borrow(given: Any) -> Array:
    """A view of a device array, which CuPy's current stream on that device may use."""
    device, visit = device_of(given), _current.visit
    visit = visit if visit and visit.device == device else None
    if isinstance(given, cupy.ndarray):
        if visit:
            _follow(visit.cupys_stream, visit)
        return given
    with cupy.cuda.Device(device):
        if tensors.is_tensor(given):
            _follow(tensors.current_stream(device), visit)
            return tensors.view(given)
        streams.refuse_capture("takes an array from a library whose stream is unknown")
        array = dlpack.view(cupy, given)  # its owner is told the current stream, and makes that wait
    if visit:
        visit.held.append(array)
    return array


def _follow(owner: Any, visit: _Visit | None) -> None:
    stream = visit.stream if visit else cupy.cuda.get_current_stream()
    if streams.are_same(owner, stream) or (visit and owner.ptr in visit.owners):
        return
    streams.refuse_capture("takes arrays that belong to two streams")
    stream.wait_event(streams.mark(owner))
    if visit:
        visit.owners[owner.ptr] = owner


def take(kept: streams.Kept) -> Array:
    """The array, for the visit in progress."""
    visit = _current.visit
    assert visit, "device arrays are used inside working_on"
    if not streams.are_same(kept.stream, visit.stream) or kept.stream.ptr == streams.PER_THREAD:
        streams.refuse_capture("uses an array that an earlier call made on another stream")
        visit.stream.wait_event(kept.ready)
        visit.held.append(kept.array)  # its pool would reuse it in the order of the first stream only
    return kept.array


def hand_back(library: Any) -> None:
    """Have a DLPack library's next work follow the current stream's.

    Importing an array is the one way to make it wait. Where there is none, the host waits.
    """
    # JAX imports on a stream that its computations do not follow.
    if hasattr(library, "from_dlpack") and not getattr(library, "__name__", "").startswith("jax"):
        library.from_dlpack(cupy.empty(1, np.uint8))
    else:
        cupy.cuda.get_current_stream().synchronize()
