"""Files that appear whole or not at all."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

StrPath = str | os.PathLike[str]

_CAN_NAME_LATER = Path("/proc/self/fd").is_dir()


def _open_unnamed(folder: Path) -> BinaryIO | None:
    """A file that vanishes with the process unless it is given a name, where the system has those."""
    if not (_CAN_NAME_LATER and hasattr(os, "O_TMPFILE")):
        return None
    try:
        return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "w+b")
    except OSError:
        return None


@contextlib.contextmanager
def new_file(path: Path) -> Iterator[BinaryIO]:
    """Create `path`, which must not exist. An error leaves nothing; on Linux, neither does a kill."""
    unnamed = _open_unnamed(path.parent)
    file = unnamed or path.open("x+b")
    try:
        with file:
            yield file
            file.flush()
            if unnamed:
                # A directory descriptor, though unused, makes Python call linkat, which follows the link.
                os.link(path_of(file), path, src_dir_fd=file.fileno())
    except BaseException:
        path.unlink(missing_ok=True)
        raise


def path_of(file: BinaryIO) -> str:
    """A path by which a library can open a file that is being written, even one without a name yet."""
    return f"/proc/self/fd/{file.name}" if isinstance(file.name, int) else os.fspath(file.name)


def temporary_name() -> str:
    return f".gpumesh-{secrets.token_hex(8)}.tmp"


@contextlib.contextmanager
def atomic_write(path: StrPath) -> Iterator[BinaryIO]:
    """Open a file that replaces `path` when the block ends without an error. Missing folders are made."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise ValueError(f"{os.fspath(path)}: the output exists and is not a regular file")
    temporary = target.with_name(temporary_name())
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with new_file(temporary) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(temporary)):
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def refuse_overwriting(source: StrPath, target: StrPath) -> None:
    if Path(target).exists() and Path(source).exists() and Path(target).samefile(source):
        raise ValueError(f"{os.fspath(target)}: the output would overwrite the input")
