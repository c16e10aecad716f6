"""A simulated GPU: real CuPy and real NVRTC, with the PTX of each kernel interpreted on the CPU.

    import gpusim
    gpusim.install()                     # before CuPy is imported

    with gpusim.record() as trace:
        ...
    trace.launches, trace.copies, trace.syncs, trace.hazards, trace.counts

It proves results and counts work, and says nothing about time. docs/simulator.md describes it.
"""

import contextlib
import ctypes
import functools
import os
import sys

from . import arguments, hardware, native
from .api import Api
from .hooks import Hooks
from .records import OUT_OF_MEMORY, Counts, Trace

__all__ = [
    "Counts",
    "Trace",
    "hardware",
    "has_real_gpu",
    "install",
    "installed",
    "limit_memory",
    "no_context",
    "record",
]

_hooks = None


def has_real_gpu():
    try:
        driver = ctypes.CDLL("libcuda.so.1")
    except OSError:
        return False
    count = ctypes.c_int()
    return driver.cuInit(0) == 0 and driver.cuDeviceGetCount(ctypes.byref(count)) == 0 and count.value > 0


def installed():
    return _hooks is not None


def install():
    """Makes CuPy run on the simulated GPU, and imports it. A second call does nothing."""
    global _hooks
    if installed():
        return
    if "cupy_backends.cuda.api.runtime" in sys.modules:
        raise RuntimeError("gpusim.install() must be called before CuPy is imported")
    os.environ["CUPY_COMPILE_WITH_PTX"] = "1"
    os.environ["CUPY_ACCELERATORS"] = ""  # CUB comes as machine code
    os.environ.setdefault("CUPY_CACHE_DIR", str(native.cache_directory() / "cupy"))
    _hooks = Hooks(Api())
    _hooks.install()

    import cupy

    arguments.watch_raw_kernels(cupy)
    _watch_pool(cupy, _hooks)
    _ask_compilers_version_once(cupy.cuda.compiler)
    cupy.random.default_rng = cupy.random.Generator = _refuse_generator


def _ask_compilers_version_once(compiler):
    """CuPy compiles an empty file for it under each set of macros, which takes longer than most launches."""
    preprocess = functools.cache(compiler._preprocess)
    compiler._preprocess = lambda source, options, *rest: preprocess(source, options if source else (), *rest)


def _refuse_generator(*arguments, **options):
    """Its kernels bypass the hooks and fail silently, which would leave the numbers unwritten."""
    raise NotImplementedError("gpusim cannot run CuPy's random generators: draw with NumPy, and upload")


def _watch_pool(cupy, hooks):
    """CuPy's pool rounds sizes up and reuses memory, which would hide overruns and unwritten results."""
    pool, memory = cupy.get_default_memory_pool(), hooks.api.memory

    def allocate(size):
        if size == 0:
            return pool.malloc(0)
        pointer = pool.malloc(size + 1)  # the spare byte keeps neighbours apart
        with hooks.lock:
            memory.narrow(pointer.ptr, size, pointer.mem.size)
        return pointer

    cupy.cuda.set_allocator(allocate)
    memory.pool_is_watched = lambda: cupy.cuda.get_allocator() is allocate


def _api():
    if not installed():
        raise RuntimeError("the simulated GPU is not in use: call gpusim.install() first")
    return _hooks.api


@contextlib.contextmanager
def record():
    """Yields a Trace of what all threads ask of the GPU inside the block."""
    traces, trace = _api().timeline.traces, Trace()
    traces.append(trace)
    try:
        yield trace
    finally:
        traces[:] = [other for other in traces if other is not trace]


@contextlib.contextmanager
def limit_memory(spare_bytes):
    """Leaves device 0 only `spare_bytes` beyond what live arrays take, inside the block."""
    import cupy

    memory = _api().memory
    cupy.get_default_memory_pool().free_all_blocks()
    capacity = memory.capacity
    memory.capacity += spare_bytes - memory.free_bytes(0)
    try:
        # A new pool: the usual one keeps the free part of any block of which some array still holds a piece.
        with cupy.cuda.using_allocator(cupy.cuda.MemoryPool().malloc):
            yield
    finally:
        memory.capacity = capacity


@contextlib.contextmanager
def no_context(code=OUT_OF_MEMORY):
    """Inside the block, calls that need a context fail, as on a card that is full, or with 46, is taken."""
    _api()
    _hooks.context_error = code
    try:
        yield
    finally:
        _hooks.context_error = None
