"""What a name stands for: a file, a pipe or numbered frames. This module loads without PyAV."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from gpumesh._base.atomic import StrPath
from gpumesh._files.formats import LABELS, ending_of, format_of_name

Y4M, FRAMES = "yuv4mpegpipe", "image2"
CONTAINERS = {
    ".mp4": "mp4",
    ".m4v": "mp4",
    ".mov": "mov",
    ".mkv": "matroska",
    ".webm": "webm",
    ".ts": "mpegts",
    ".nut": "nut",
    ".y4m": Y4M,
}


def is_standard_stream(name: StrPath) -> bool:
    return os.fspath(name) == "-"


class Numbered(NamedTuple):
    """Files such as `frames/%05d.png`."""

    folder: Path
    prefix: str
    digits: int
    suffix: str

    def name(self, number: int) -> str:
        return f"{self.prefix}{number:0{self.digits}d}{self.suffix}"

    def numbers(self) -> list[int]:
        """Those of the files that exist, in order."""
        pattern = re.compile(f"{re.escape(self.prefix)}([0-9]+){re.escape(self.suffix)}")
        found = filter(None, (pattern.fullmatch(path.name) for path in self.folder.iterdir()))
        return sorted(int(match[1]) for match in found if match[0] == self.name(int(match[1])))


def numbered(name: StrPath) -> Numbered | None:
    """None unless the last part has one %d. A video's name, or that of a file that exists, is just a name."""
    path = Path(name)
    found = re.fullmatch(r"((?:[^%]|%%)*)%([0-9]{0,2})d((?:[^%]|%%)*)", path.name)
    if not found or ending_of(path) in CONTAINERS or path.exists():
        return None
    return Numbered(path.parent, found[1].replace("%%", "%"), int(found[2] or 1), found[3].replace("%%", "%"))


def container_for(target: StrPath) -> str:
    if is_standard_stream(target):
        return Y4M
    if numbered(target):
        if format_of_name(target) is None:
            raise ValueError(f"{os.fspath(target)}: numbered frames must be {LABELS}")
        return FRAMES
    if (name := CONTAINERS.get(ending_of(target))) is None:
        raise ValueError(
            f"{os.fspath(target)}: the name must end in one of {', '.join(CONTAINERS)}, "
            "or number its frames as frames/%05d.png does"
        )
    return name
