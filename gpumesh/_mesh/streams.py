"""Paths and open binary files, treated alike."""

import os
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import IO

from gpumesh._base import checks
from gpumesh._base.atomic import atomic_write

File = str | os.PathLike[str] | IO[bytes]


def reading(file: File) -> AbstractContextManager[IO[bytes]]:
    return Path(file).open("rb") if isinstance(file, str | os.PathLike) else _as_it_is(file, "read")


def writing(file: File) -> AbstractContextManager[IO[bytes]]:
    """A path is replaced only once the new file is whole."""
    return atomic_write(file) if isinstance(file, str | os.PathLike) else _as_it_is(file, "write")


def _as_it_is(file: IO[bytes], method: str) -> AbstractContextManager[IO[bytes]]:
    if not hasattr(file, method) or hasattr(file, "encoding"):
        raise TypeError(f"path must be a path or a binary file, got {checks.describe(file)}")
    return nullcontext(file)
