"""The calls of the CUDA runtime and driver that CuPy makes, each a method with the call's own name.

Arguments arrive as integers. An annotation of `int` marks a C int; the rest are pointers, sizes or handles.
"""

import ctypes
import itertools
import threading
import zlib
from ctypes import c_float, c_int, c_size_t, c_void_p
from functools import partial

from . import hardware
from .allocations import HOST, Allocation, Memory
from .capture import CAPTURED_EVENT, ISOLATION, UNSUPPORTED, CapturedEvent, Captures
from .modules import Module
from .records import (
    INVALID_DEVICE,
    INVALID_HANDLE,
    INVALID_VALUE,
    NOT_FOUND,
    NOT_READY,
    Callback,
    Copy,
    CudaError,
    Fill,
)
from .streams import Delivery, Stream, Timeline, merge

_NON_BLOCKING = 1
_MAX_DYNAMIC_SHARED_ATTRIBUTE = 8


def _put(address, value, kind=c_size_t):
    kind.from_address(address).value = value


def _checksum(address, size):
    return zlib.crc32((ctypes.c_char * size).from_address(address))


class Api:
    def __init__(self):
        self.memory = Memory(hardware.MEMORY_BYTES)
        self.timeline = Timeline()
        self.captures = Captures()
        self._objects = {}  # events, graphs, modules and kernels, by handle
        self._handles = itertools.count(0x1000, 0x10)
        self._thread = threading.local()

    @property
    def _device(self):
        return getattr(self._thread, "device", 0)

    def _create(self, result, value):
        handle = next(self._handles)
        self._objects[handle] = value
        _put(result, handle)

    def _stream(self, handle):
        return self.timeline.stream(handle, self._device)

    def _submit(self, handle, work):
        """Calls `work` with the stream, or keeps it for the graph that the stream is capturing."""
        stream = self._stream(handle)
        if capture := self.captures.of(stream):
            capture.add(stream, work)
        else:
            work(stream)

    def _end_of_stream(self, handle):
        """The clock of a stream that the host asks about."""
        stream = self._stream(handle)
        if capture := self.captures.of(stream):
            capture.refuse(UNSUPPORTED, "the host cannot wait for it")
        return self.timeline.position(stream)

    def _time_of_event(self, handle, call):
        """The clock of an event that the host asks about."""
        event = self._objects[handle]
        if isinstance(event, CapturedEvent):
            event.capture.refuse(CAPTURED_EVENT, "the host cannot wait for an event that was recorded")
        self.captures.check_unsafe(call)
        return event

    def _poll(self, clock, call):
        if not self.timeline.poll(clock, call):
            raise CudaError(NOT_READY, "the host has not waited for it")

    @staticmethod
    def _check_device(device):
        if not 0 <= device < hardware.DEVICE_COUNT:
            raise CudaError(INVALID_DEVICE, f"there is no device {device}")
        return device

    # Devices

    def cudaGetDeviceCount(self, result):
        _put(result, hardware.DEVICE_COUNT, c_int)

    def cudaGetDevice(self, result):
        _put(result, self._device, c_int)

    cuCtxGetDevice = cudaGetDevice

    def cudaSetDevice(self, device: int):
        self._thread.device = self._check_device(device)

    def cuCtxGetCurrent(self, result):
        _put(result, 1 + self._device)

    def cuStreamGetCtx(self, stream, result):
        _put(result, 1 + self._stream(stream).device)

    def cudaDriverGetVersion(self, result):
        _put(result, hardware.CUDA_VERSION, c_int)

    cudaRuntimeGetVersion = getLocalRuntimeVersion = cudaDriverGetVersion

    def cudaDeviceGetAttribute(self, result, attribute: int, device: int):
        _put(result, hardware.attribute(attribute, self._check_device(device)), c_int)

    def cudaGetDeviceProperties(self, result, device: int):
        hardware.describe(result, self._check_device(device))

    def cudaDeviceGetPCIBusId(self, result, size: int, device: int):
        ctypes.memmove(result, b"0000:%02x:00.0\0" % (1 + device), min(size, 13))

    def cudaDeviceCanAccessPeer(self, result):
        _put(result, 0, c_int)

    def cudaDeviceSynchronize(self):
        self.captures.check_device_wait(self._device)
        self.timeline.wait_for_device(self._device, "cudaDeviceSynchronize")

    def cudaGetLastError(self):
        """Errors are reported by the call that meets them, and do not stick."""

    cudaProfilerStart = cudaProfilerStop = cudaMemAdvise = cudaMemPrefetchAsync = cudaGetLastError

    # Memory

    def cudaMemGetInfo(self, free, total):
        _put(free, self.memory.free_bytes(self._device))
        _put(total, self.memory.capacity)

    def cudaMalloc(self, result, size):
        self.captures.check_unsafe("cudaMalloc")
        _put(result, self.memory.allocate(size, self._device))

    cudaMallocManaged = cudaMallocAsync = cudaMalloc

    def cudaHostAlloc(self, result, size):
        self.captures.check_unsafe("cudaHostAlloc")
        _put(result, self.memory.allocate(size, HOST))

    def cudaHostRegister(self, address, size):
        self.memory.register(Allocation(address, address + size, HOST))

    def cudaFree(self, address):
        if address:
            self.captures.check_unsafe("cudaFree")
            self.timeline.wait_for_device(self._device, "cudaFree")
            self.memory.release(address)

    cudaFreeHost = cudaHostUnregister = cudaFreeAsync = cudaFree

    def cudaPointerGetAttributes(self, result, address):
        device = self.memory.device_of(address)
        kind = 0 if device is None else 1 if device == HOST else 2
        (c_int * 2).from_address(result)[:] = kind, -2 if device is None else max(device, 0)
        (c_size_t * 2).from_address(result + 8)[:] = address * (kind != 0), address * (kind != 2)

    def _copy(self, target, source, size, stream):
        """Enqueues a copy, and returns whether the host has to wait for it."""
        self.memory.check(target, size)
        self.memory.check(source, size)
        places = self.memory.device_of(source), self.memory.device_of(target)
        from_device, to_device = (place not in (None, HOST) for place in places)
        direction = [["host", "upload"], ["download", "device"]][from_device][to_device]
        if places[0] == HOST:
            self.timeline.deliver_downloads(source, source + size)
        completion = None
        if direction == "download" and places[1] == HOST:
            completion = Delivery(target, ctypes.string_at(source, size), self.memory.blocks.find(target))
        else:
            ctypes.memmove(target, source, size)
        if direction == "upload" and places[0] == HOST:
            completion = self._watch_upload(source, size)
        ranges = zip(places, [(source, source + size, False), (target, target + size, True)], strict=True)
        accesses = [access for place, access in ranges if place is not None]
        self.timeline.enqueue(stream, Copy(direction, size, HOST in places), accesses, completion)
        return places[1] is None

    def _watch_upload(self, source, size):
        block, before = self.memory.blocks.find(source), _checksum(source, size)

        def check():
            if self.memory.blocks.find(source) is block and _checksum(source, size) != before:
                self.timeline.report(
                    f"the host changed {size} page-locked bytes before their upload was over"
                )

        return check

    def cudaMemcpyAsync(self, target, source, size, kind: int, stream):
        def copy(stream):
            if self._copy(target, source, size, stream):
                self.timeline.wait(stream.clock, "cudaMemcpyAsync to pageable memory")

        self._submit(stream, copy)

    def cudaMemcpy(self, target, source, size):
        self.captures.check_unsafe("cudaMemcpy")
        self._submit(0, partial(self._copy, target, source, size))
        if {self.memory.device_of(target), self.memory.device_of(source)} & {None, HOST}:
            self.timeline.wait(self._stream(0).clock, "cudaMemcpy")

    def cudaMemcpyPeer(self, target, target_device: int, source, source_device: int, size):
        self.cudaMemcpy(target, source, size)

    def cudaMemcpyPeerAsync(self, target, target_device: int, source, source_device: int, size, stream):
        self._submit(stream, partial(self._copy, target, source, size))

    def cudaMemcpy2DAsync(self, target, target_pitch, source, source_pitch, width, height, kind: int, stream):
        for row in range(height):
            self.cudaMemcpyAsync(
                target + row * target_pitch, source + row * source_pitch, width, kind, stream
            )

    def cudaMemcpy2D(self, target, target_pitch, source, source_pitch, width, height):
        for row in range(height):
            self.cudaMemcpy(target + row * target_pitch, source + row * source_pitch, width)

    def cudaMemsetAsync(self, target, value: int, size, stream):
        self._submit(stream, partial(self._fill, target, value, size))

    def _fill(self, target, value, size, stream):
        if size and self.memory.device_of(target) is None:
            raise CudaError(INVALID_VALUE, f"{target:#x} is not device memory")
        self.memory.check(target, size)
        ctypes.memset(target, value & 0xFF, size)
        self.timeline.enqueue(stream, Fill(size), [(target, target + size, True)])

    def cudaMemset(self, target, value: int, size):
        self.cudaMemsetAsync(target, value, size, 0)

    # Streams and events. An event is the clock of the stream on which it was last recorded.

    def cudaStreamCreateWithPriority(self, result, flags: int, priority: int):
        handle = next(self._handles)
        self.timeline.streams[handle] = Stream(handle, self._device, not flags & _NON_BLOCKING, priority)
        _put(result, handle)

    def cudaStreamCreateWithFlags(self, result, flags: int):
        self.cudaStreamCreateWithPriority(result, flags, 0)

    def cudaStreamCreate(self, result):
        self.cudaStreamCreateWithPriority(result, 0, 0)

    def cudaStreamDestroy(self, stream):
        if not self._stream(stream).pending:
            del self.timeline.streams[stream]

    def cudaStreamGetFlags(self, stream, result):
        _put(result, 0 if self._stream(stream).blocking else _NON_BLOCKING, c_int)

    def cudaStreamGetPriority(self, stream, result):
        _put(result, self._stream(stream).priority, c_int)

    def cudaStreamSynchronize(self, stream):
        self.timeline.wait(self._end_of_stream(stream), "cudaStreamSynchronize")

    def cudaStreamQuery(self, stream):
        self._poll(self._end_of_stream(stream), "cudaStreamQuery")

    def cudaStreamWaitEvent(self, stream, event):
        stream, event = self._stream(stream), self._objects[event]
        if isinstance(event, CapturedEvent):
            self.captures.join(stream, event)
        elif event and (capture := self.captures.of(stream)):
            capture.refuse(ISOLATION, "it cannot wait for an event from outside the capture")
        else:
            merge(stream.clock, event)

    def _call_back(self, stream, function):
        """It runs as late as it could: when the host has waited for it."""
        self._submit(stream, lambda stream: self.timeline.enqueue(stream, Callback(), [], function))

    def cudaLaunchHostFunc(self, stream, function, data):
        self._call_back(stream, partial(ctypes.CFUNCTYPE(None, c_void_p)(function), data))

    def cudaStreamAddCallback(self, stream, function, data):
        callback = ctypes.CFUNCTYPE(None, c_void_p, c_int, c_void_p)(function)
        self._call_back(stream, partial(callback, stream, 0, data))

    def cudaEventCreate(self, result):
        self._create(result, {})

    cudaEventCreateWithFlags = cudaEventCreate

    def cudaEventDestroy(self, event):
        del self._objects[event]

    def cudaEventRecord(self, event, stream):
        stream = self._stream(stream)
        if capture := self.captures.of(stream):
            self._objects[event] = CapturedEvent(capture, capture.follows[stream])
        else:
            self._objects[event] = dict(self.timeline.position(stream))

    def cudaEventSynchronize(self, event):
        self.timeline.wait(self._time_of_event(event, "cudaEventSynchronize"), "cudaEventSynchronize")

    def cudaEventQuery(self, event):
        self._poll(self._time_of_event(event, "cudaEventQuery"), "cudaEventQuery")

    def cudaEventElapsedTime(self, result):
        """No time passes on the simulated GPU, so that none can be mistaken for a measurement."""
        _put(result, 0.0, c_float)

    # Graphs. One is the list of the work that a stream captured.

    def cudaStreamBeginCapture(self, stream, mode: int):
        self.captures.begin(self._stream(stream), mode)

    def cudaStreamIsCapturing(self, stream, result):
        capture = self.captures.of(self._stream(stream), is_use=False)
        _put(result, 0 if capture is None else 1 if capture.is_valid else 2, c_int)

    def cudaStreamEndCapture(self, stream, result):
        self._create(result, self.captures.end(self._stream(stream)))

    def cudaGraphInstantiate(self, result, graph):
        self._create(result, self._objects[graph])

    def cudaGraphLaunch(self, graph, stream):
        for work in self._objects[graph]:
            self._submit(stream, work)

    cudaGraphUpload = cudaGetLastError
    cudaGraphDestroy = cudaGraphExecDestroy = cudaEventDestroy

    # Modules and kernels

    def cuModuleLoadData(self, result, image):
        self._create(result, Module(ctypes.string_at(image), self.memory, self._device))

    def cuModuleLoad(self, result, path):
        with open(ctypes.string_at(path), "rb") as file:  # noqa: PTH123 (the path is bytes)
            self._create(result, Module(file.read(), self.memory, self._device))

    def cuModuleUnload(self, module):
        for address in filter(None, self._objects.pop(module).addresses.values()):
            self.memory.release(address)

    def cuModuleGetFunction(self, result, module, name):
        self._create(result, self._objects[module].kernel(ctypes.string_at(name).decode()))

    def cuModuleGetGlobal(self, result, size, module, name):
        module, name = self._objects[module], ctypes.string_at(name).decode()
        if name not in module.globals:
            raise CudaError(NOT_FOUND, f"the module has no variable {name}")
        _put(result, module.address(name))
        if size:
            _put(size, module.globals[name].size)

    def cuFuncGetAttribute(self, result, attribute: int, kernel):
        kernel = self._objects[kernel]
        known = {
            0: kernel.program.max_threads,
            1: kernel.program.shared_bytes,
            3: kernel.program.local_bytes,
            _MAX_DYNAMIC_SHARED_ATTRIBUTE: kernel.max_dynamic_shared_bytes,
        }
        _put(result, known.get(attribute, 0), c_int)

    def cuFuncSetAttribute(self, kernel, attribute: int, value: int):
        if attribute == _MAX_DYNAMIC_SHARED_ATTRIBUTE:
            self._objects[kernel].allow_dynamic_shared_bytes(value)

    def cuLaunchKernel(
        self, kernel, gx: int, gy: int, gz: int, bx: int, by: int, bz: int, shared: int, stream, arguments
    ):
        kernel = self._objects[kernel]
        if not kernel.device == self._stream(stream).device == self._device:
            raise CudaError(INVALID_HANDLE, f"the kernel or its stream is not of device {self._device}")
        call = kernel.checked_call((gx, gy, gz), (bx, by, bz), shared, arguments)

        def launch(stream):
            regions, counting = self.memory.regions(kernel.device), bool(self.timeline.traces)
            self.timeline.enqueue(stream, *kernel.run(call, regions, counting))

        self._submit(stream, launch)
