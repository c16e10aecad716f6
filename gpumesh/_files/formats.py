"""The image formats: how each is recognised and what it can hold."""

import os
import re
from dataclasses import dataclass

from gpumesh._base.atomic import StrPath

SIGNATURE_BYTES = 64


@dataclass(frozen=True)
class Format:
    name: str  # also the module in `codecs`
    label: str
    endings: tuple[str, ...]  # the first is the usual one
    signature: bytes  # a regular expression for the file's first bytes
    holds: frozenset[str]  # what it can store beyond one 8-bit grey or RGB image
    max_side: int = 2**31 - 1


def _holds(words: str) -> frozenset[str]:
    return frozenset(words.split())


_ALL = (
    Format(
        "png",
        "PNG",
        (".png", ".apng"),
        rb"\x89PNG\r\n\x1a\n",
        _holds("alpha uint16 palette palette-alpha key animation icc exif xmp cicp png-chunks"),
    ),
    Format(
        "jpeg",
        "JPEG",
        (".jpg", ".jpeg", ".jpe", ".jfif"),
        rb"\xff\xd8\xff",
        _holds("cmyk icc exif xmp jpeg-segments"),
        max_side=65500,
    ),
    Format(
        "tiff",
        "TIFF",
        (".tif", ".tiff"),
        rb"II[*+]\0|MM\0[*+]",
        _holds("alpha premultiplied cmyk bands any-type palette pages icc exif xmp"),
    ),
    Format("webp", "WebP", (".webp",), rb"RIFF....WEBP", _holds("alpha animation icc exif xmp"), 16383),
    Format(
        "avif",
        "AVIF",
        (".avif", ".avifs"),
        rb"....ftyp(?:....){0,12}?avi[fs]",
        _holds("alpha uint16 animation icc exif xmp cicp"),
        max_side=32768,
    ),
    Format("bmp", "BMP", (".bmp",), rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", _holds("alpha palette")),
    Format("gif", "GIF", (".gif",), rb"GIF8[79]a", _holds("alpha palette palette-alpha animation"), 65535),
    Format(
        "pnm",
        "PNM",
        (".pnm", ".ppm", ".pgm", ".pbm", ".pam", ".pfm"),
        rb"P[1-6Ff]\s+(?:#|\d+\s+[#\d])|P7\n[#A-Z]",
        _holds("alpha uint16 float32 pages"),
    ),
)
FORMATS = {entry.name: entry for entry in _ALL}
_BY_ENDING = {ending: entry for entry in _ALL for ending in entry.endings}
LABELS = ", ".join(entry.label for entry in _ALL[:-1]) + f" or {_ALL[-1].label}"


def ending_of(path: StrPath) -> str:
    return os.path.splitext(path)[1].lower()  # noqa: PTH122 (pathlib is slow for a million names)


def format_of_content(head: bytes) -> Format | None:
    """The format of a file that starts with `head`, its first `SIGNATURE_BYTES` bytes."""
    return next((entry for entry in _ALL if re.match(entry.signature, head, re.DOTALL)), None)


def format_of_name(path: StrPath) -> Format | None:
    return _BY_ENDING.get(ending_of(path))


def usual_ending(format: str) -> str:
    """The ending for files of a format that was asked for by this word."""
    ending = "." + format.lower().lstrip(".")
    return ".jpg" if ending == ".jpeg" else ending


def converted_name(name: str, format: str | None) -> str:
    """`name` with an ending that suits `format`, in place of the image ending that it has, or after it."""
    named = format_of_name(name)
    # The endings of PNM stand for different layouts, so one does not do for another.
    if format is None or (named and named is format_named(format) and named.name != "pnm"):
        return name
    return (name[: -len(ending_of(name))] if named else name) + usual_ending(format)


def format_named(name: str) -> Format:
    """Look a format up by its name or one of its endings, in any case."""
    if not isinstance(name, str):
        raise TypeError(f"format must be a string, got {type(name).__name__}")
    found = _BY_ENDING.get("." + name.lower().lstrip("."))
    if found is None:
        raise ValueError(f"format must be one of {', '.join(FORMATS)}, got {name!r}")
    return found
