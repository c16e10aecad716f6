"""One module a format, each with `read(file, reading) -> Document` and `write(document, file, writing)`.

`read` leaves pages as they are stored: palettes unexpanded, orientation not applied. `write` is given only
what the format's entry in `formats.py` says it holds.
"""

import re
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

from gpumesh._base.extras import install_command
from gpumesh._files.errors import Report

DEFAULT_QUALITY = 95
MOST_EFFORT = 9
_LONGEST_PADDING = 16
INSTALL_FORMATS = f"to read it in full: {install_command('formats')}"


@dataclass(frozen=True)
class Writing:
    report: Report
    quality: int | None
    ending: str  # of the output's name, in lower case
    effort: int = 1


def optional(name: str) -> ModuleType | None:
    """A module of the `formats` extra, if it is installed."""
    try:
        return import_module(name)
    except ImportError:
        return None


def required(name: str, what: str, extra: str = "formats") -> ModuleType:
    """A module without which `what` cannot be read."""
    if module := optional(name):
        return module
    raise ImportError(f"{what} needs the {extra} extra: {install_command(extra)}", name=name)


def what_follows(trailer: bytes) -> str | None:
    """Words for the bytes after the end of an image, unless they are padding."""
    if re.search(rb"\0\0\0.ftyp(?:mp4|iso|qt)", trailer, re.DOTALL):
        return "video"
    if b"\xff\xd8\xff" in trailer:
        return "previews, depth or gain maps"
    return "data" if len(trailer.strip(b"\0\xff \r\n")) > _LONGEST_PADDING else None


def non_srgb(primaries: int, transfer: int) -> tuple[int, int] | None:
    """These H.273 codes, unless they say sRGB or nothing, which is what every format assumes."""
    return None if primaries in (1, 2) and transfer in (2, 13) else (primaries, transfer)
