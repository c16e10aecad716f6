"""The three backends, and the choice among them. Internal."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import TypeVar

from gpumesh._base import checks
from gpumesh.backends import cpu, cuda
from gpumesh.backends.protocol import Backend

BACKENDS = ("numpy", "cpu", "cuda")
CHOICES = ("auto", *BACKENDS)

# `auto` sends host arrays to a GPU only if that saves more than starting CUDA and compiling a kernel costs.
# An estimate, in samples sent over the bus: `gpumesh bench` finds the true size on a given machine.
_SAVING_WORTH_A_TRANSFER = 1 << 28
_NUMPY_SLOWNESS = 256  # without the compiled module, about a million samples are worth it

Result = TypeVar("Result")


@cache
def named(name: str) -> Backend:
    """A backend that is known to be available. Its modules are imported on first use."""
    if name == "cuda":
        from gpumesh.backends.cuda import stages as on_device

        return on_device
    if name == "cpu":
        from gpumesh.backends.cpu import stages as compiled

        return compiled
    from gpumesh.backends.numpy import stages as reference

    return reference


def unavailable_reason(name: str) -> str | None:
    """Why a backend cannot run here, or None if it can."""
    if name == "cuda":
        return cuda.unavailable_reason()
    return cpu.unavailable_reason() if name == "cpu" else None


def available_backends() -> list[str]:
    """The names of the backends that can run here, from "numpy", "cpu" and "cuda"."""
    return [name for name in BACKENDS if unavailable_reason(name) is None]


def saving(samples: int, factor: int) -> int:
    """What a GPU would save on a result of so many samples, where the cpu backend would lose by `factor`."""
    return samples * (factor + (_NUMPY_SLOWNESS if cpu.unavailable_reason() else 0))


def choose(asked: object, *, on_device: bool = False, samples: int = 0) -> Backend:
    """The backend to run on. `samples` is what a GPU would save, as `_SAVING_WORTH_A_TRANSFER` counts it."""
    name = checks.choice("backend", asked, CHOICES)
    if name == "auto":
        if on_device or (samples >= _SAVING_WORTH_A_TRANSFER and unavailable_reason("cuda") is None):
            name = "cuda"
        else:
            return named("cpu" if unavailable_reason("cpu") is None else _numpy_with_warning())
    if reason := unavailable_reason(name):
        raise RuntimeError(f"backend {name!r} is not available: {reason}")
    return named(name)


def attempt(work: Callable[[Backend], Result], backend: Backend, *, may_leave_device: bool) -> Result:
    """`work` on `backend`, or again on the host if a GPU that was chosen only for speed is full or taken."""
    if backend.name != "cuda" or not may_leave_device:
        return work(backend)
    try:
        return work(backend)
    except MemoryError:
        pass
    except Exception as error:
        if not cuda.is_failure(error):
            raise
        warnings.warn(
            f"using the CPU, as the GPU failed: {cuda.last_line(error)}", RuntimeWarning, stacklevel=1
        )
    return work(choose("auto"))


@cache  # warn once, whatever the filters say
def _numpy_with_warning() -> str:
    warnings.warn(f"using the slow numpy backend: {unavailable_reason('cpu')}", RuntimeWarning, stacklevel=1)
    return "numpy"
