"""Timing by CUDA events, for benchmarks. A simulated device, whose clock stands still, gives None."""

from collections.abc import Callable
from functools import partial
from statistics import median

import cupy

_MOST_FLUSHES = 256
_IDLE = cupy.RawKernel(
    """
    __device__ long long now() {
      long long nanoseconds;
      asm volatile("mov.u64 %0, %%globaltimer;" : "=l"(nanoseconds));
      return nanoseconds;
    }
    extern "C" __global__ void idle(long long nanoseconds) {
      for (const long long start = now(); now() - start < nanoseconds;) {}
    }""",
    "idle",
)


def device_name() -> str:
    properties = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
    return str(properties["name"].decode())


def kernel_seconds(call: Callable[[], object], repeats: int = 20) -> float | None:
    """The median time that the GPU spends on what `call` enqueues on the current stream, from a cold cache.

    The GPU is kept busy until the host has enqueued all of it, so that Python's time is left out.
    """
    call()  # compiles the kernels and fills the memory pool
    junk = cupy.empty(2 * cupy.cuda.Device().attributes["L2CacheSize"], cupy.uint8)
    times: list[float] = []
    flushes = 1
    while len(times) < repeats:
        for _ in range(flushes):
            junk.data.memset_async(0, junk.nbytes)
        seconds, was_ahead = _between_events(call)
        if not seconds:
            return None
        if was_ahead or flushes == _MOST_FLUSHES:  # a call that waits for the GPU is never ahead of it
            times.append(seconds)
        else:
            flushes *= 2
    return median(times)


def keep_busy(seconds: float = 0.05) -> None:
    """Hold up the current stream, and not the host, so that work which fails to wait for it overtakes it."""
    _IDLE((1,), (1,), (int(seconds * 1e9),))


def is_real() -> bool:
    """Whether time passes on the current device."""
    memory = cupy.cuda.alloc(1 << 20)
    return kernel_seconds(partial(memory.memset_async, 0, 1 << 20), 1) is not None


def _between_events(call: Callable[[], object]) -> tuple[float, bool]:
    """The seconds, and whether the host had finished before the GPU began."""
    start, stop = cupy.cuda.Event(), cupy.cuda.Event()
    start.record()
    call()
    stop.record()
    was_ahead = not start.done
    stop.synchronize()
    return cupy.cuda.get_elapsed_time(start, stop) / 1000, was_ahead
