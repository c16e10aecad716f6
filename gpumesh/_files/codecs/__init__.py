"""One module a format, each with `read(file, reading) -> Document` and `write(document, file, writing)`.

`read` leaves pages as they are stored: palettes unexpanded, orientation not applied. `write` is given only
what the format's entry in `formats.py` says it holds.
"""

import importlib
from dataclasses import dataclass
from types import ModuleType

from gpumesh._base.extras import install_command
from gpumesh._files.errors import Report

DEFAULT_QUALITY = 95
INSTALL_FORMATS = f"to read it in full: {install_command('formats')}"


@dataclass(frozen=True)
class Writing:
    report: Report
    quality: int | None
    ending: str  # of the output's name, in lower case


def optional(name: str) -> ModuleType | None:
    """A module of the `formats` extra, if it is installed."""
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


def non_srgb(primaries: int, transfer: int) -> tuple[int, int] | None:
    """These H.273 codes, unless they say sRGB or nothing, which is what every format assumes."""
    return None if primaries in (1, 2) and transfer in (2, 13) else (primaries, transfer)
