"""What the simulated devices say about themselves."""

import ctypes
import functools
import os

NAME = "gpusim simulated GPU"
DEVICE_COUNT = 2  # so that tests can tell the caller's device from the first
MEMORY_BYTES = 8 << 30
CUDA_VERSION = 12090
MAX_GRID = (2**31 - 1, 65535, 65535)
MAX_BLOCK = (1024, 1024, 64)
DEFAULT_SHARED_BYTES = 48 << 10

# By compute capability: KiB of shared memory that a block may opt in to, and threads on a processor.
_MODELS = {
    **dict.fromkeys((50, 52, 60, 61), (48, 2048)),
    **{70: (96, 2048), 75: (64, 1024), 80: (163, 2048)},
    **dict.fromkeys((86, 89, 120), (99, 1536)),
    **dict.fromkeys((90, 100), (227, 2048)),
}


def _architectures(text):
    """Of each device, from "75" for all or "60,86" for each."""
    names = text.split(",")
    if not set(names) <= set(map(str, _MODELS)):
        raise ValueError(f"GPUSIM_ARCH must name some of {sorted(_MODELS)}, got {text!r}")
    return {device: int(names[min(device, len(names) - 1)]) for device in range(DEVICE_COUNT)}


ARCHITECTURES = _architectures(os.environ.get("GPUSIM_ARCH") or "86")


def most_shared_bytes(device):
    return _MODELS[ARCHITECTURES[device]][0] << 10


_LIMITS = [  # (the name of the attribute, the field of cudaDeviceProp, the value)
    ("TotalConstantMemory", "totalConstMem", 64 << 10),
    ("AsyncEngineCount", "asyncEngineCount", 2),
    ("MultiProcessorCount", "multiProcessorCount", 28),
    ("WarpSize", "warpSize", 32),
    ("MaxThreadsPerBlock", "maxThreadsPerBlock", 1024),
    ("MaxRegistersPerBlock", "regsPerBlock", 65536),
    ("MaxSharedMemoryPerBlock", "sharedMemPerBlock", DEFAULT_SHARED_BYTES),
    ("L2CacheSize", "l2CacheSize", 2 << 20),
    ("UnifiedAddressing", "unifiedAddressing", 1),
]


def _limits(device):
    architecture = ARCHITECTURES[device]
    return [
        ("ComputeCapabilityMajor", "major", architecture // 10),
        ("ComputeCapabilityMinor", "minor", architecture % 10),
        ("MaxThreadsPerMultiProcessor", "maxThreadsPerMultiProcessor", _MODELS[architecture][1]),
        ("MaxSharedMemoryPerBlockOptin", "sharedMemPerBlockOptin", most_shared_bytes(device)),
        *_LIMITS,
    ]


@functools.cache
def _attributes():
    from cuda.bindings.runtime import cudaDeviceAttr

    return {int(member): member.name.removeprefix("cudaDevAttr") for member in cudaDeviceAttr}


def attribute(number, device):
    values = {name: value for name, _, value in _limits(device)}
    for axis, grid, block in zip("XYZ", MAX_GRID, MAX_BLOCK, strict=True):
        values |= {f"MaxGridDim{axis}": grid, f"MaxBlockDim{axis}": block}
    return values.get(_attributes().get(number), 0)


def describe(address, device):
    """Fills in the cudaDeviceProp at `address`."""
    from cuda.bindings.runtime import cudaDeviceProp

    ctypes.memset(address, 0, 1032)  # its size in CUDA 12
    ctypes.memmove(address, NAME.encode(), len(NAME))
    properties = cudaDeviceProp(address)
    properties.totalGlobalMem = MEMORY_BYTES
    properties.maxGridSize, properties.maxThreadsDim = list(MAX_GRID), list(MAX_BLOCK)
    for _, name, value in _limits(device):
        setattr(properties, name, value)
