"""CUDA C kernels, launched through CuPy. Its other modules import CuPy; this one does so only on demand."""

import os
import sys
from functools import cache

from gpumesh._base.extras import install_command

OLDEST_CUPY = 14
OLDEST_CAPABILITY = 60  # Pascal. The tests compile every kernel for it

_INSTALL = (
    f"install it with {install_command('cuda13')}, or with '.[cuda12]' if the driver or torch is for CUDA 12"
)
_MAJOR, _MINOR = 75, 76  # cudaDevAttrComputeCapabilityMajor and Minor


def unavailable_reason() -> str | None:
    """Why no kernel can run on the current device, or None. Asking starts no CUDA context."""
    return unusable_cupy() or unfit_device(sys.modules["cupy"].cuda.runtime.getDevice())


def unusable_cupy() -> str | None:
    """Why no device can be reached at all, or None."""
    return _probe(os.getpid())


@cache
def unfit_device(device: int) -> str | None:
    """Why kernels cannot be compiled for a device that CuPy can reach, or None."""
    import cupy

    major, minor = (cupy.cuda.runtime.deviceGetAttribute(which, device) for which in (_MAJOR, _MINOR))
    has = f"GPU {device} has compute capability {major}.{minor}"
    if 10 * major + minor < OLDEST_CAPABILITY:
        return f"{has}, and gpumesh needs {OLDEST_CAPABILITY / 10} or later"
    if 10 * major + minor < (oldest := min(cupy.cuda.nvrtc.getSupportedArchs())):
        version = cupy.cuda.nvrtc.getVersion()[0]
        remedy = f"uninstall CuPy, then {install_command('cuda12')}"
        return f"{has}, and CUDA {version} compiles for {oldest / 10} or later; {remedy}"
    return None


def is_failure(error: Exception) -> bool:
    """Whether CUDA or its compiler raised `error`, as they do on a card that is full, taken or lost."""
    return type(error).__name__ in ("CUDARuntimeError", "CUDADriverError", "NVRTCError", "CompileException")


@cache
def _probe(process: int) -> str | None:
    """Asked again in a forked child, where CUDA is lost if the parent had used it."""
    try:
        import cupy
    except ImportError as error:
        cause = "is not installed" if error.name == "cupy" else f"fails to import ({last_line(error)})"
        return f"CuPy {cause}; {_INSTALL}"
    if int(cupy.__version__.partition(".")[0]) < OLDEST_CUPY:
        remedy = "pip install --upgrade cupy-cuda12x, or cupy-cuda13x if that is the one you have"
        return f"CuPy {cupy.__version__} is too old: gpumesh needs {OLDEST_CUPY}.0 or later ({remedy})"
    try:
        if cupy.cuda.runtime.getDeviceCount() == 0:
            return "there is no CUDA device"
    except (RuntimeError, OSError) as error:
        return _explain(getattr(error, "status", None), last_line(error))
    try:
        cupy.cuda.nvrtc.getVersion()
    except (ImportError, RuntimeError, OSError) as error:
        return f"NVRTC, the kernel compiler, fails to load ({last_line(error)}); {_INSTALL}"
    return None


def _explain(status: int | None, message: str) -> str:
    if status == 3:  # cudaErrorInitializationError
        return f"CUDA fails to start ({message}); if the parent process used it, spawn workers, do not fork"
    return f"there is no NVIDIA GPU with a driver that suits CuPy ({message})"


def last_line(error: Exception) -> str:
    lines = [line.strip() for line in str(error).splitlines() if line.strip(" =")]
    return lines[-1] if lines else type(error).__name__
