"""The vectorised, threaded backend: thin calls into kernels/cpu."""

import importlib
import os
from typing import Any

from gpumesh._base import checks

_MOST_THREADS = 4096


class _Missing:
    """Stands in for an extension module that did not load."""

    def __init__(self, error: ImportError) -> None:
        self.reason = (
            f"the compiled module did not load ({error}). If this is gpumesh's source folder, leave it or "
            "install it with `pip install -e .`; if not, reinstall gpumesh"
        )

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
