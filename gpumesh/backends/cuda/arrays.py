"""Making, copying and moving CuPy arrays, on the current device and stream. Only `download` waits."""

import math
from collections import defaultdict
from typing import Any

import cupy
import numpy as np

from gpumesh._base import dlpack
from gpumesh.backends.cuda import streams
from gpumesh.backends.jobs import Array, is_host
from gpumesh.backends.recording import current, spoil

_OUT_OF_MEMORY = 2  # cudaErrorMemoryAllocation
_TRAY_BYTES = 1 << 16
_trays: defaultdict[int, list[Any]] = defaultdict(list)  # by device: (pinned memory, its bytes, an event)
_runtime = cupy.cuda.runtime


def empty(shape: tuple[int, ...], dtype: Any) -> Array:
    """A temporary array."""
    array = cupy.empty(shape, dtype)
    if recording := current.recording:
        recording.note_temporary(array)
    return array


def pin(size: int) -> Any:
    """Page-locked host memory."""
    try:
        return cupy.cuda.alloc_pinned_memory(size)
    except cupy.cuda.runtime.CUDARuntimeError as error:
        if error.status != _OUT_OF_MEMORY:
            raise
        raise MemoryError(f"cannot pin {size / 2**20:,.1f} MiB of host memory: use backend='cpu'") from error


def upload(array: Array) -> Array:
    """A C-contiguous array on the current device.

    A host array is first copied to pinned memory, even if it is pinned itself, as its owner may change it
    as soon as this returns.
    """
    if not is_host(array):
        return array if array.flags.c_contiguous else copy(array)
    streams.refuse_capture("uploads an array, such as a list's table, a map for each image or a fill")
    streams.release_finished()
    if array.dtype.fields:
        result = cupy.empty(array.nbytes, np.uint8)
    else:
        array = array.astype(array.dtype.newbyteorder("="), copy=False)
        result = cupy.empty(array.shape, array.dtype)
    if array.size:
        send(array, result.data.ptr, cupy.cuda.get_current_stream())
    if (recording := current.recording) and not recording.is_spoilt:
        recording.uploads.append((np.ascontiguousarray(array), result))
    return result


def send(array: Array, address: int, stream: Any) -> None:
    """Copy a host array, in C order, to a device address."""
    pinned = pin(array.nbytes)
    np.ndarray(array.shape, array.dtype, pinned)[...] = array
    _runtime.memcpyAsync(address, pinned.ptr, array.nbytes, _runtime.memcpyHostToDevice, stream.ptr)
    streams.hold(pinned, stream)


def send_again(data: bytearray, address: int, stream: Any) -> None:
    """`send`, for bytes that go with every call.

    The pool takes longer than a launch, so a buffer is kept. While that is busy, the device is behind the
    host anyway.
    """
    trays = _trays[_runtime.getDevice()]
    try:
        pinned, room, emptied = tray = trays.pop()
    except IndexError:  # each thread needs its own
        pinned = pin(_TRAY_BYTES)
        _, room, emptied = tray = pinned, memoryview(pinned).cast("B"), cupy.cuda.Event(disable_timing=True)
    try:
        if (size := len(data)) > _TRAY_BYTES or not emptied.done:
            return send(np.frombuffer(data, np.uint8), address, stream)
        room[:size] = data
        _runtime.memcpyAsync(address, pinned.ptr, size, _runtime.memcpyHostToDevice, stream.ptr)
        emptied.record(stream)
    finally:
        trays.append(tray)


def upload_structs(rows: Any, dtype: np.dtype) -> Array:
    """An array of structs, as bytes on the current device."""
    return upload(np.asarray(rows, dtype).reshape(-1))


def download(array: Array) -> Array:
    spoil()
    with array.device:
        streams.refuse_capture("reads a device array on the host")
        return _movable(array if is_aligned(array) else copy(array)).get().view(array.dtype)


def is_aligned(array: Array) -> bool:
    """Whether every sample lies where a kernel may load it. One misaligned load ends a card's context."""
    return not math.gcd(array.data.ptr, *array.strides) % array.itemsize


def copy(array: Array) -> Array:
    """A C-contiguous and aligned copy."""
    with array.device:
        result = cupy.empty(array.shape, array.dtype)
        assign(result, array)
    return result


def assign(target: Array, values: Array) -> None:
    """`target[...] = values`, for device arrays of one dtype, aligned or not."""
    spoil()
    if is_aligned(target) and is_aligned(values):
        _movable(target)[...] = _movable(values)
    else:
        target[..., None].view(np.uint8)[...] = values[..., None].view(np.uint8)


def _movable(array: Array) -> Array:
    """CuPy's own kernels take bfloat16 only beside a recent NumPy, and need a CUDA header for it."""
    return array.view(np.uint16) if dlpack.is_bfloat16(array.dtype) else array
