"""What gpumesh and its tests ask of torch's CUDA build, which cannot run on the simulated GPU.

It behaves as torch 2.13 does in the files that the comments name.
"""

import contextlib
import sys
import weakref
from types import SimpleNamespace
from typing import NamedTuple

import cupy
import gpusim
import ml_dtypes
import numpy as np
import pytest

from gpumesh._base import dlpack

runtime = cupy.cuda.runtime


class Device(NamedTuple):
    type: str
    index: int


class Dtype:
    def __init__(self, name):
        self.numpy = np.dtype(getattr(ml_dtypes, name, name))
        self.itemsize = self.numpy.itemsize


DTYPES = {
    name: Dtype(name)
    for name in ("bool", "uint8", "uint16", "int16", "int64", "float16", "bfloat16", "float32", "float64")
}


class Stream:
    """Like torch's, it is never destroyed, and does not keep in order with the default stream."""

    def __init__(self, handle=None):
        if handle is None:
            state.kept.append(cupy.cuda.Stream(non_blocking=True))
        self.cuda_stream = state.kept[-1].ptr if handle is None else handle
        self.cupy = cupy.cuda.Stream.from_external(self)

    def __cuda_stream__(self):
        return 0, self.cuda_stream or 1

    def wait_stream(self, other):
        self.cupy.wait_event(other.cupy.record())


class State:
    def __init__(self):
        self.target_device = -1  # torch's current device, where that has no context and so is not CUDA's
        self.devices_in_use = set()
        self.streams = {}
        self.free_blocks = []
        self.kept = []
        self.graph = None


state = State()


# c10/cuda/CUDAFunctions.cpp


def current_device():
    return state.target_device if state.target_device >= 0 else runtime.getDevice()


@contextlib.contextmanager
def on_device(index):
    before, state.target_device = current_device(), -1
    runtime.setDevice(index)
    try:
        yield
    finally:
        if before == index or before in state.devices_in_use:
            runtime.setDevice(before)
        else:
            state.target_device = before


def _index(given):
    if isinstance(given, str):
        return int(given.partition(":")[2] or current_device())
    return current_device() if given is None else given if isinstance(given, int) else given.index


def current_stream(device=None):
    return state.streams.get(_index(device)) or Stream(0)


@contextlib.contextmanager
def stream(chosen):
    before, state.streams[current_device()] = current_stream(), chosen
    try:
        yield
    finally:
        state.streams[current_device()] = before


def synchronize(given=None):
    with on_device(_index(given)):
        runtime.deviceSynchronize()


# c10/cuda/CUDACachingAllocator.cpp: a freed block goes at once to the next request on the stream that it was
# allocated on, unless record_stream has named other streams, whose work must first be over.


class Block:
    def __init__(self, key):
        self.key, self.memory = key, cupy.cuda.Memory(key[0])
        self.users, self.events = [], []

    def free(self, free_blocks):
        self.users, self.events = [], [user.cupy.record() for user in self.users]
        free_blocks.append(self)


class Storage:
    def __init__(self, size):
        state.devices_in_use.add(current_device())
        key = size, current_device(), current_stream().cuda_stream, state.graph
        fitting = (block for block in reversed(state.free_blocks) if block.key == key)
        if block := next((block for block in fitting if all(event.done for event in block.events)), None):
            state.free_blocks.remove(block)
        self.block = block or Block(key)
        weakref.finalize(self, self.block.free, state.free_blocks).atexit = False


def empty(*sides, dtype, device):
    shape = sides if isinstance(sides[0], int) else sides[0]
    with on_device(_index(device)):
        storage = Storage(int(np.prod(shape)) * dtype.numpy.itemsize)
        block = storage.block.memory
        memory = cupy.cuda.UnownedMemory(block.ptr, block.size, storage, block.device_id)
        return Tensor(cupy.ndarray(shape, dtype.numpy, cupy.cuda.MemoryPointer(memory, 0)), storage)


def as_tensor(array, *, device):
    tensor = empty(array.shape, dtype=DTYPES[array.dtype.name], device=device)
    with tensor.working():
        tensor.array.set(np.ascontiguousarray(array))
        cupy.cuda.get_current_stream().synchronize()
    return tensor


def from_dlpack(other):
    with current_stream().cupy:
        return Tensor(dlpack.view(cupy, other), None)


class Tensor:
    is_cuda, is_cpu, requires_grad, _version = True, False, False, 0
    detach = resolve_conj = resolve_neg = lambda self: self
    is_neg = is_conj = lambda self: False

    def __init__(self, array, storage):
        self.array, self.storage = array, storage
        self.shape, self.dtype, self.device = (
            array.shape,
            DTYPES[array.dtype.name],
            Device("cuda", array.device.id),
        )

    def data_ptr(self):
        return self.array.data.ptr

    def stride(self):
        return tuple(stride // self.array.itemsize for stride in self.array.strides)

    def __getitem__(self, index):
        return Tensor(self.array[index], self.storage)

    def view(self, form):
        array = self.array.view(form.numpy) if isinstance(form, Dtype) else self.array.reshape(form)
        return Tensor(array, self.storage)

    def as_strided(self, shape, strides, offset):
        size = self.array.itemsize
        strides = [size * stride for stride in strides]
        return Tensor(
            cupy.ndarray(shape, self.array.dtype, self.array.data + size * offset, strides), self.storage
        )

    @contextlib.contextmanager
    def working(self):
        with on_device(self.device.index), current_stream().cupy:
            yield

    def copy_(self, other):
        with self.working():
            self.array[...] = other.array
        return self

    def clone(self):
        return empty(self.shape, dtype=self.dtype, device=self.device).copy_(self)

    def cpu(self):
        with self.working():
            return SimpleNamespace(numpy=self.array.get().copy)

    def record_stream(self, user):
        if self.storage:  # it is skipped for memory from another allocator
            self.storage.block.users.append(user)

    def __dlpack_device__(self):
        return 2, self.device.index

    def __dlpack__(self, *, stream=-1, **options):  # torch/_tensor.py
        if self.device.index != current_device():
            raise BufferError("the tensor is not on the current device")
        if stream == 2:
            raise BufferError("the per-thread default stream is not supported")
        with current_stream().cupy:
            return dlpack.exportable(self.array).__dlpack__(stream=stream, **options)


class CUDAGraph:
    def replay(self):
        self.captured.launch(current_stream().cupy)


@contextlib.contextmanager
def graph(target):  # torch/cuda/graphs.py: on a side stream, with a pool of the graph's own
    synchronize()
    side, state.graph = Stream(), target
    with stream(side):
        side.cupy.begin_capture()
        try:
            yield
        finally:
            target.captured, state.graph = side.cupy.end_capture(), None


def increment_version(tensor):
    tensor._version += 1


def module():
    """A new torch, which has used no device yet."""
    state.__init__()
    cuda = SimpleNamespace(
        **{each.__name__: each for each in (CUDAGraph, Stream, current_device, current_stream, graph)},
        device=on_device,
        stream=stream,
        synchronize=synchronize,
        default_stream=lambda: Stream(0),
        device_count=runtime.getDeviceCount,
        is_available=lambda: True,
    )
    return SimpleNamespace(
        **DTYPES,
        **{each.__name__: each for each in (Tensor, as_tensor, empty, from_dlpack)},
        cuda=cuda,
        autograd=SimpleNamespace(graph=SimpleNamespace(increment_version=increment_version)),
    )


@pytest.fixture
def torch(monkeypatch):
    """torch itself on a real GPU, and the stand-in on the simulated one."""
    if gpusim.installed():
        monkeypatch.setitem(sys.modules, "torch", module())
        monkeypatch.delitem(sys.modules, "torch._dynamo", raising=False)
    elif not pytest.importorskip("torch").cuda.is_available():
        pytest.skip("this torch has no CUDA")
    yield sys.modules["torch"]
    runtime.setDevice(0)
