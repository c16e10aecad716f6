"""Scaling every video under a folder, so that a second run skips those that are done."""

import contextlib
import errno
import inspect
import json
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from gpumesh._files.errors import describe, warn_about
from gpumesh._files.formats import ending_of
from gpumesh._video.file import resize_video
from gpumesh._video.places import CONTAINERS

RECORD = ".gpumesh-videos"
_OTHER_ENDINGS = (
    "3g2 3gp asf avi divx dv f4v flv m2t m2ts m2v mod mpeg mpg mts mxf ogv qt rm rmvb tod vob wmv wtv"
)
_ENDINGS = {*CONTAINERS, *(f".{ending}" for ending in _OTHER_ENDINGS.split())}
_STOPPING = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)  # the next video would fare no better
_NOT_OF_THE_RESULT = ("backend", "progress")


class Outcome(NamedTuple):
    target: Path
    frames: int = 0  # if it was written
    error: str | None = None
    is_foreign: bool = False  # another file has its name


def _videos(source: Path, target: Path, on_error: Callable[[OSError], None]) -> list[Path]:
    """Relative names. Hidden files and the outputs of any run are passed over. Links are followed, once."""
    found, seen = [], {target.resolve()}
    for folder, folders, files in os.walk(source, onerror=on_error, followlinks=True):
        path = Path(folder)
        if path.resolve() in seen or (RECORD in files and path != source):
            folders.clear()
            continue
        seen.add(path.resolve())
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        videos = (path / name for name in files if ending_of(name) in _ENDINGS and not name.startswith("."))
        found += [video.relative_to(source) for video in videos if not video.is_fifo()]
    return sorted(found)


def _target_names(videos: list[Path], format: str | None) -> list[Path]:
    """Where two would get one name, one whose ending changes keeps the old one too: a.avi.mp4."""
    endings = [
        name.suffix
        if ending_of(name) in ((f".{format}",) if format else CONTAINERS)
        else f".{format or 'mp4'}"
        for name in videos
    ]
    taken = {
        os.fspath(name).lower() for name, ending in zip(videos, endings, strict=True) if name.suffix == ending
    }
    names = []
    for name, ending in zip(videos, endings, strict=True):
        new = name.with_suffix(ending)
        while new != name and os.fspath(new).lower() in taken:
            new = new.with_name((name.name if new.stem == name.stem else new.name) + ending)
        taken.add(os.fspath(new).lower())
        names.append(new)
    return names


class _Record:
    """JSON Lines of [output, its size, source, its size and time, settings]. An output's last line counts."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / RECORD
        self.entries: dict[str, list[Any]] = {}
        for line in self._path.read_bytes().splitlines() if self._path.exists() else ():
            with contextlib.suppress(ValueError, TypeError):  # it was cut short
                name, *entry = json.loads(line)
                self.entries[name] = entry

    def add(self, name: str, entry: list[Any]) -> None:
        with self._path.open("a", encoding="ascii") as file:
            file.write("\n" + json.dumps([name, *entry]))


def resize_videos(
    source: Path, target: Path, format: str | None, options: Mapping[str, Any]
) -> Iterator[Outcome]:
    """Mirror the tree. An output is made again if its source or the settings have changed.

    `options` are those of `resize_video`. A file that no run has recorded is never replaced.
    """
    if target.exists() and (not target.is_dir() or target.samefile(source)):
        raise ValueError(f"{target}: the output for a folder must be another folder")
    unreadable: list[OSError] = []
    videos, record = _videos(source, target, unreadable.append), _Record(target)
    yield from (Outcome(target, error=describe(error)) for error in unreadable)
    if not videos and not unreadable:
        raise ValueError(f"{source}: it holds no videos")
    defaults = inspect.signature(resize_video).parameters
    chosen = {name: value for name, value in options.items() if value not in (defaults[name].default, {})}
    settings = {name: str(value) for name, value in chosen.items() if name not in _NOT_OF_THE_RESULT}
    for name, new_name in zip(videos, _target_names(videos, format), strict=True):
        result, key = target / new_name, new_name.as_posix()
        try:
            status = (source / name).stat()
            made_from = [name.as_posix(), status.st_size, status.st_mtime_ns, settings]
            entry = record.entries.get(key, [])
            if result.exists() and entry[1:2] != [name.as_posix()]:
                warn_about(result)("it exists, but not from a run on this folder: it was left as it is")
                yield Outcome(result, is_foreign=True)
            elif result.exists() and entry == [result.stat().st_size, *made_from]:
                yield Outcome(result)
            else:
                frames = resize_video(source / name, result, **options)
                record.add(key, [result.stat().st_size, *made_from])
                yield Outcome(result, frames)
        except (ValueError, OSError, MemoryError) as error:
            if getattr(error, "errno", None) in _STOPPING:
                raise
            yield Outcome(result, error=describe(error))
