"""CUDA C kernels, launched through CuPy. Its other modules import CuPy; this one does so only on demand."""

import os
from functools import cache

from gpumesh._base.extras import install_command

_INSTALL = f"install it with {install_command('cuda13')} (or '.[cuda12]', for CUDA 12)"


def unavailable_reason() -> str | None:
    """Why no kernel can run here, or None. Asking starts no CUDA context."""
    return _probe(os.getpid())


@cache
def _probe(process: int) -> str | None:
    """Asked again in a forked child, where CUDA is lost if the parent had used it."""
    try:
        import cupy
    except ImportError as error:
        cause = "is not installed" if error.name == "cupy" else f"fails to import ({_last_line(error)})"
        return f"CuPy {cause}; {_INSTALL}"
    try:
        if cupy.cuda.runtime.getDeviceCount() == 0:
            return "there is no CUDA device"
    except (RuntimeError, OSError) as error:
        return _explain(getattr(error, "status", None), _last_line(error))
    try:
        cupy.cuda.nvrtc.getVersion()
    except (ImportError, RuntimeError, OSError) as error:
        return f"NVRTC, the kernel compiler, fails to load ({_last_line(error)}); {_INSTALL}"
    return None


def _explain(status: int | None, message: str) -> str:
    if status == 3:  # cudaErrorInitializationError
        return f"CUDA fails to start ({message}); if the parent process used it, spawn workers, do not fork"
    return f"there is no NVIDIA GPU with a driver that suits CuPy ({message})"


def _last_line(error: Exception) -> str:
    lines = [line.strip() for line in str(error).splitlines() if line.strip(" =")]
    return lines[-1] if lines else type(error).__name__
