"""The vectorised, threaded backend: thin calls into kernels/cpu."""

import importlib
import os
from typing import Any

from gpumesh._base import checks

_MOST_THREADS = 4096


class _Missing:
    """Stands in for an extension module that was not built, or did not load.

    It keeps the count of threads, which workers and codecs go by as well.
    """

    def __init__(self, error: ImportError) -> None:
        self._threads = 0
        if not isinstance(error, ModuleNotFoundError):
            self.reason = f"gpumesh's compiled module did not load ({error}); reinstall gpumesh"
        elif os.path.exists(os.path.join(__path__[0], "../../../CMakeLists.txt")):  # noqa: PTH110, PTH118
            self.reason = (
                "gpumesh was imported from its source folder, which has no compiled module; leave the "
                "folder, or run `pip install -e .` in it with a C++ compiler on the path"
            )
        else:
            self.reason = (
                "gpumesh was installed without its compiled module, for lack of a C++ compiler or of "
                "Python's headers; install GCC or Clang and the headers (apt install g++ python3-dev), "
                "then run `pip install .` again in gpumesh's source folder"
            )

    def set_num_threads(self, count: int) -> None:
        self._threads = count

    def num_threads(self) -> int:
        usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self._threads or usable or 1

    def __getattr__(self, name: str) -> Any:
        raise (AttributeError if name.startswith("__") else RuntimeError)(self.reason)


def _load() -> Any:
    try:
        module = importlib.import_module("gpumesh._native")
    except ImportError as error:
        return _Missing(error)
    if name := os.environ.get("GPUMESH_ISA"):
        try:
            module.set_instruction_set(name)
        except ValueError as error:
            raise ValueError(f"GPUMESH_ISA: {error}") from None
    return module


native = _load()


def unavailable_reason() -> str | None:
    return native.reason if type(native) is _Missing else None


def set_num_threads(n: int | None) -> None:
    """Limit the cpu backend to `n` threads. None gives one for each processor that the process may use."""
    native.set_num_threads(0 if n is None else checks.integer("n", n, 1, _MOST_THREADS))


def get_num_threads() -> int:
    """The most threads that the cpu backend will use."""
    return int(native.num_threads())
