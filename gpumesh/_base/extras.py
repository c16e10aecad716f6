"""Imports of optional dependencies."""

import importlib
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or raise an ImportError that says which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        hint = f"install it with: pip install 'gpumesh[{extra}]'"
        raise ImportError(f"cannot import {module} ({error}); {hint}", name=module) from error
