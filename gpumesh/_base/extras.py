"""Imports of optional dependencies."""

import importlib
from types import ModuleType


def install_command(extra: str) -> str:
    """gpumesh is on no package index, where its name could be a stranger's, so this names a folder."""
    return f"pip install '.[{extra}]' in gpumesh's source folder"


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or raise an ImportError that says which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        hint = f"install it with {install_command(extra)}"
        raise ImportError(f"cannot import {module} ({error}); {hint}", name=module) from error
