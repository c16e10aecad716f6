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
    written_as: str | None = None  # for a format that is only read, the one that stands in for it
    is_distinct: bool = True  # other kinds of file do not match its signature by chance


def _holds(words: str) -> frozenset[str]:
    return frozenset(words.split())


_ALL = (
    Format(
        "png",
        "PNG",
        (".png", ".apng"),
        rb"\x89PNG\r\n\x1a\n",
        _holds(
            "alpha uint16 palette palette-alpha key animation "
            "icc exif xmp comments dpi density cicp png-chunks"
        ),
    ),
    Format(
        "jpeg",
        "JPEG",
        (".jpg", ".jpeg", ".jpe", ".jfif"),
        rb"\xff\xd8\xff",
        _holds("lossy quality cmyk icc exif xmp iptc comments dpi density jpeg-segments"),
        max_side=65500,
    ),
    Format(
        "tiff",
        "TIFF",
        (".tif", ".tiff"),
        rb"II[*+]\0|MM\0[*+]",
        _holds(
            "alpha premultiplied cmyk bands any-type palette pages "
            "icc exif xmp iptc dpi density nodata tiff-tags"
        ),
    ),
    Format(
        "webp", "WebP", (".webp",), rb"RIFF....WEBP", _holds("quality alpha animation icc exif xmp"), 16383
    ),
    Format(
        "avif",
        "AVIF",
        (".avif", ".avifs"),
        rb"....ftyp(?:....){0,12}?avi[fs]",
        _holds("lossy quality alpha uint16 animation icc exif xmp cicp"),
        max_side=32768,
    ),
    Format(
        "bmp",
        "BMP",
        (".bmp",),
        rb"BM.{12}[\x0c\x10\x28\x34\x38\x40\x6c\x7c]\0\0\0",
        _holds("alpha palette dpi"),
    ),
    Format(
        "gif",
        "GIF",
        (".gif",),
        rb"GIF8[79]a",
        _holds("alpha palette palette-alpha animation comments"),
        65535,
    ),
    Format(
        "pnm",
        "PNM",
        (".pnm", ".ppm", ".pgm", ".pbm", ".pam", ".pfm"),
        rb"P[1-6Ff]\s+(?:#|\d+\s+[#\d])|P7\n[#A-Z]",
        _holds("alpha uint16 float32 pages"),
    ),
    Format("qoi", "QOI", (".qoi",), rb"qoif.{8}[\x03\x04][\0\x01]", _holds("alpha cicp")),
    Format("dds", "DDS", (".dds",), rb"DDS \x7c\0\0\0", _holds("alpha")),
    Format(
        "heic",
        "HEIC",
        (".heic", ".heif", ".hif"),
        rb"....ftyp(?:....){0,12}?he[iv][cxms]",
        _holds(""),
        written_as="jpeg",
    ),
    Format(
        "tga",
        "TGA",
        (".tga",),
        rb".(?:\0[\x02\x03\x0a\x0b]|\x01[\x01\x02\x09\x0a]).{9}(?!\0\0)..(?!\0\0)..[\x01\x08\x0f\x10\x18\x20]",
        _holds("alpha palette comments"),
        max_side=65535,
        is_distinct=False,
    ),
    Format("ico", "ICO", (".ico",), rb"\0\0\x01\0[^\0]\0", _holds(""), written_as="png", is_distinct=False),
)
FORMATS = {entry.name: entry for entry in _ALL if not entry.written_as}  # those that can be written
READABLE, LABELS = (", ".join(entry.label for entry in some) for some in (_ALL, FORMATS.values()))
_BY_ENDING = {ending: entry for entry in _ALL for ending in entry.endings}
_BY_SIGNATURE = [(re.compile(entry.signature, re.DOTALL), entry) for entry in _ALL]

# Pictures that cannot be read, by their endings and their first bytes. To pass over them like a text file
# would hide that they are missing.
_UNREADABLE = {
    "JPEG XL": (".jxl", rb"\0\0\0\x0cJXL \r\n"),
    "JPEG 2000": (".jp2 .j2k .jpf .jpx .j2c", rb"\0\0\0\x0cjP  \r\n|\xff\x4f\xff\x51"),
    "JPEG XR": (".jxr .wdp", rb"II\xbc\x01"),
    "OpenEXR": (".exr", rb"v/1\x01"),
    "Radiance HDR": ("", rb"#\?(?:RADIANCE|RGBE)"),
    "Photoshop": (".psd .psb", rb"8BPS\0[\x01\x02]"),
    "GIMP": (".xcf", rb"gimp xcf "),
    "camera raw": (
        ".cr3 .crw .orf .raf .rw2 .x3f",
        rb"....ftypcrx |FUJIFILMCCD-RAW|IIR[OS]\x08\0|IIU\0\x18\0",
    ),
    "DICOM": (".dcm", rb"(?!)"),
    "FITS": (".fits", rb"SIMPLE  = {20}T"),
    "KTX": (".ktx .ktx2", rb"\xabKTX "),
    "PCX": (".pcx", rb"(?!)"),
    "SGI": (".sgi", rb"\x01\xda[\0\x01][\x01\x02]\0[\x01-\x03]"),
    "Apple icon": (".icns", rb"icns\0"),
}


def unreadable_kind(head: bytes, ending: str) -> str | None:
    """What kind of picture a file is, if it is of one that cannot be read."""
    for kind, (endings, signature) in _UNREADABLE.items():
        if ending in endings.split() or re.match(signature, head, re.DOTALL):
            return kind
    return None


def format_called(name: str) -> Format:
    """Look a format up by its own name, whether it can be written or not."""
    return _BY_ENDING["." + name]


def writable(entry: Format) -> Format:
    return FORMATS[entry.written_as or entry.name]


def ending_of(path: StrPath) -> str:
    stem, dot, ending = os.fspath(path).rpartition("/")[2].lstrip(".").rpartition(".")  # pathlib is slow
    return dot + ending.lower() if stem else ""


def format_of_content(head: bytes) -> Format | None:
    """The format of a file that starts with `head`, its first `SIGNATURE_BYTES` bytes."""
    return next((entry for signature, entry in _BY_SIGNATURE if signature.match(head)), None)


def format_of_name(path: StrPath) -> Format | None:
    return _BY_ENDING.get(ending_of(path))


def usual_ending(format: str) -> str:
    """The ending for files of a format that was asked for by this word."""
    ending = "." + format.lower().lstrip(".")
    return ".jpg" if ending == ".jpeg" else ending


def converted_name(name: str, format: str | None) -> str:
    """`name` with an ending that suits `format`, in place of the image ending that it has, or after it."""
    named = format_of_name(name)
    format = format or (named.written_as if named else None)
    # The endings of PNM stand for different layouts, so one does not do for another.
    if format is None or (named and named is format_named(format) and named.name != "pnm"):
        return name
    return (name[: -len(ending_of(name))] if named else name) + usual_ending(format)


def mask_name(name: str, format: str | None) -> str:
    """Like `converted_name`, for a mask. One in a lossy format becomes PNG, or its labels would change."""
    named = format_of_name(name)
    return converted_name(name, format or ("png" if named and "lossy" in writable(named).holds else None))


def format_named(name: str) -> Format:
    """Look a format up by its name or one of its endings, in any case."""
    if not isinstance(name, str):
        raise TypeError(f"format must be a string, got {type(name).__name__}")
    found = _BY_ENDING.get("." + name.lower().lstrip("."))
    if found is None or found.written_as:
        raise ValueError(f"format must be one of {', '.join(FORMATS)}, got {name!r}")
    return found
