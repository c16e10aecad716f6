"""The three backends, and the choice among them. Internal.

A family of stages is a module with the same name and the same functions in numpy/, cpu/ and cuda/.
"""

import importlib
import sys
import warnings
from functools import cache
from types import ModuleType

from gpumesh._base import checks

BACKENDS = ("numpy", "cpu", "cuda")
CHOICES = ("auto", *BACKENDS)

# `auto` sends host arrays to a GPU only if that saves more than starting CUDA and compiling a kernel costs.
# An estimate, in samples sent over the bus: `gpumesh bench` finds the true size on a given machine.
_SAVING_WORTH_A_TRANSFER = 1 << 28


@cache
def stages(backend: str, family: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{backend}.{family}")


def unavailable_reason(backend: str) -> str | None:
    """Why `backend` cannot run here, or None if it can."""
    if backend == "numpy":
        return None
    name = f"{__name__}.{backend}"
    reason: str | None = (sys.modules.get(name) or importlib.import_module(name)).unavailable_reason()
    return reason


def available_backends() -> list[str]:
    """The names of the backends that can run here, from "numpy", "cpu" and "cuda"."""
    return [backend for backend in BACKENDS if unavailable_reason(backend) is None]


def choose(backend: object, *, on_device: bool = False, samples: int = 0) -> str:
    """The backend to run on. `samples` is what a GPU would save, as `_SAVING_WORTH_A_TRANSFER` counts it."""
    name = checks.choice("backend", backend, CHOICES)
    if name == "auto":
        if on_device or (samples >= _SAVING_WORTH_A_TRANSFER and unavailable_reason("cuda") is None):
            name = "cuda"
        else:
            return "cpu" if unavailable_reason("cpu") is None else _numpy_with_warning()
    if reason := unavailable_reason(name):
        raise RuntimeError(f"backend {name!r} is not available: {reason}")
    return name


def _numpy_with_warning() -> str:
    warnings.warn(f"using the slow numpy backend: {unavailable_reason('cpu')}", RuntimeWarning, stacklevel=1)
    return "numpy"
