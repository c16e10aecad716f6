"""The tags and chapters that the output takes over."""

import math
from fractions import Fraction
from typing import Any

from av.container import InputContainer

# Matroska's statistics and the names of the encoder and of the file's type describe the old file.
_STALE = (
    "encoder",
    "software",
    "alpha_mode",
    "bps",
    "duration",
    "number_of_",
    "_statistics_",
    "major_brand",
    "minor_version",
    "compatible_brands",
)
# What FFmpeg can write without QuickTime's table of keys, which fewer programs read.
_COMMON = "title artist album date comment description genre copyright keywords location creation_time"
_PLAIN = {
    "mov": f"{_COMMON} timecode author make model".split(),
    "mp4": f"{_COMMON} timecode album_artist composer lyrics synopsis show episode_id network track".split(),
}


def current(tags: dict[str, str], keeps_timecode: bool) -> dict[str, str]:
    stale = _STALE if keeps_timecode else (*_STALE, "timecode")
    return {name: value for name, value in tags.items() if not name.lower().startswith(stale)}


def need_keys(tags: dict[str, str], container: str) -> bool:
    """Whether MP4 or MOV would drop some unless told to keep all: a phone's place and model, above all."""
    return any(name.lower().partition("-")[0] not in _PLAIN[container] for name in tags)


def chapters(source: InputContainer, origin: float, length: float) -> list[Any]:
    """Those of the part that starts at `origin`, on its clock."""
    if not origin and length == math.inf:
        return source.chapters()
    kept = []
    for chapter in source.chapters():
        tick = chapter["time_base"] or Fraction(1, 1000)
        start, end = (
            min(max(float(time * tick) - origin, 0), length) for time in (chapter["start"], chapter["end"])
        )
        if start < end:
            kept.append(
                {
                    **chapter,
                    "start": round(1000 * start),
                    "end": round(1000 * end),
                    "time_base": Fraction(1, 1000),
                }
            )
    return kept
