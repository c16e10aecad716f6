"""Finding the files under a folder, one at a time."""

import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

from gpumesh._datasets import journal
from gpumesh._datasets.selection import Selection
from gpumesh._files.errors import cause, warn_about
from gpumesh._files.formats import (
    SIGNATURE_BYTES,
    ending_of,
    format_of_content,
    format_of_name,
    unreadable_kind,
)

Identity = tuple[int, int]
_OWN_FILES = ".gpumesh-"


class Found(NamedTuple):
    name: str  # relative to the folder, with forward slashes
    kind: Literal["image", "other", "special", "excluded", "error"]
    status: os.stat_result | None = None
    error: str = ""


def identity(status: os.stat_result) -> Identity:
    return status.st_dev, status.st_ino


def _is_image(entry: os.DirEntry[str]) -> bool:
    """A file that is named like an image counts as one, so that it is reported if it turns out not to be."""
    is_named_rightly = not entry.name.startswith("._")  # macOS keeps a file's attributes under such a name
    if is_named_rightly and format_of_name(entry.name):
        return True
    with Path(entry.path).open("rb", buffering=0) as file:
        head = file.read(SIGNATURE_BYTES)
    known = format_of_content(head)
    return bool(
        (known and known.is_distinct) or (is_named_rightly and unreadable_kind(head, ending_of(entry.name)))
    )


def scan(source: Path, target: Path) -> Iterator[Found]:
    """Of what `walk` finds, the images and what cannot be looked at."""
    return (
        found for found in walk(source, target, Selection((), (), ())) if found.kind in ("image", "error")
    )


def walk(source: Path, target: Path, selection: Selection) -> Iterator[Found]:
    """Everything under `source` but for output folders. Links are followed, unless they lead in a circle."""
    return _scan(os.fspath(source), "", {identity(source.stat())}, identity(target.stat()), selection)


def _scan(
    folder: str, prefix: str, above: set[Identity], output: Identity, selection: Selection
) -> Iterator[Found]:
    with os.scandir(folder) as entries:
        for entry in entries:
            name = prefix + entry.name
            try:
                status = entry.stat()
                if stat.S_ISDIR(status.st_mode):
                    if (
                        identity(status) in above
                        or identity(status) == output
                        or entry.name.startswith(_OWN_FILES)
                    ):
                        continue
                    if not Path(entry.path, journal.NAME).exists():
                        yield from _scan(
                            entry.path, name + "/", above | {identity(status)}, output, selection
                        )
                    elif not selection.exclude.match(name):
                        warn_about(entry.path)("it is the output of another run, and was passed over")
                elif not selection.takes(name):
                    yield Found(name, "excluded", status)
                elif not stat.S_ISREG(status.st_mode) or entry.name.startswith(_OWN_FILES):
                    yield Found(name, "special")
                else:
                    yield Found(name, "image" if _is_image(entry) else "other", status)
            except OSError as error:
                may_be_wanted = not selection.exclude.match(name) if entry.is_dir() else selection.takes(name)
                yield Found(name, "error" if may_be_wanted else "excluded", error=cause(error))
