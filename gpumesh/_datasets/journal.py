"""The record, kept in the output folder, of how it was made and which files are finished.

It is JSON Lines, in ASCII. The first line has the version, the input folder and the settings. Each further
line is `[source, target, source's size, source's mtime in ns, target's size]`. A line is written before its
file gets its name, so a file is finished if it has a line and the size that the line states.
"""

import contextlib
import fcntl
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from gpumesh._base.atomic import atomic_write

NAME = ".gpumesh-resume"
VERSION = 1
_quoted = json.JSONEncoder().encode


class Record(NamedTuple):
    source: str
    target: str
    size: int
    mtime_ns: int
    target_size: int


class Header(NamedTuple):
    source: str
    settings: dict[str, Any]


def _line(record: Record) -> bytes:
    source, target, size, mtime_ns, target_size = record
    return f"[{_quoted(source)},{_quoted(target)},{size},{mtime_ns},{target_size}]\n".encode()


def _record(line: bytes) -> Record | None:
    """None for a line that was cut short, or that names a file outside the folder."""
    try:
        record = Record(*json.loads(line))
    except (ValueError, TypeError):
        return None
    if [type(value) for value in record] != [str, str, int, int, int] or max(map(abs, record[2:])) >= 2**63:
        return None
    target = PurePosixPath(record.target)
    return None if target.is_absolute() or ".." in target.parts or "\0" in record.target else record


class Journal:
    def __init__(self, folder: Path) -> None:
        self.path = folder / NAME

    def header(self) -> Header | None:
        """None if the folder has no journal."""
        try:
            with self.path.open("rb") as file:
                first = json.loads(file.readline())
            if first["version"] == VERSION:
                return Header(first["source"], dict(first["settings"]))
        except FileNotFoundError:
            return None
        except (ValueError, TypeError, KeyError):
            raise ValueError(
                f"{self.path}: it is damaged; delete it and run again with --overwrite"
            ) from None
        raise ValueError(f"{self.path}: it has version {first['version']}, and needs a newer gpumesh")

    def records(self) -> Iterator[Record]:
        with self.path.open("rb") as file:
            file.readline()
            yield from filter(None, map(_record, file))

    def rewrite(self, header: Header, records: Iterable[Record]) -> None:
        with atomic_write(self.path) as file:
            file.write(
                json.dumps({"version": VERSION, **header._asdict()}, separators=(",", ":")).encode() + b"\n"
            )
            file.writelines(map(_line, records))

    def append(self, records: Iterable[Record]) -> None:
        with self.path.open("ab") as file:
            file.writelines(map(_line, records))


@contextlib.contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Keep a second run out of the folder. The lock goes with the process, however that ends."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(f"{folder}: another run is writing to this folder") from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        os.close(descriptor)
