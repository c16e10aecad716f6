"""JPEG. The segments are handled here, and libjpeg-turbo does the pixels.

It decodes through simplejpeg, which copies nothing and tells of damage that Pillow paints grey. It encodes
through Pillow, since simplejpeg would use the less exact of its two transforms.
"""

import contextlib
import functools
import io
import re
import struct
import threading
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import simplejpeg  # type: ignore[import-untyped]
from numpy.typing import NDArray
from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from gpumesh._files import exif, xmp
from gpumesh._files.codecs import DEFAULT_QUALITY, Writing, pillow, required, what_follows
from gpumesh._files.document import NO_METADATA, Colour, Document, Metadata, Page, Reading
from gpumesh._files.errors import Report

Segment = tuple[int, bytes]  # the marker's second byte, and what follows the length

_START, _END = b"\xff\xd8", b"\xff\xd9"
_SCAN, _APP0, _APP1, _APP2, _APP13, _APP14, _COMMENT = 0xDA, 0xE0, 0xE1, 0xE2, 0xED, 0xEE, 0xFE
_FRAMES = {*range(0xC0, 0xD0)} - {0xC4, 0xC8, 0xCC}
# Any marker but those of tables, restarts and the scan; with a plain frame's sizes and channels.
_NOTABLE = re.compile(
    rb"\xff(?:\xc0\0(?:\x0b\x08....\x01...|\x11\x08....\x03.{9})|[^\0\xc4\xd0-\xd7\xda\xdb\xdd\xff])",
    re.DOTALL,
)
_JFIF_START = _START + b"\xff\xe0\0\x10JFIF\0"  # of 20 bytes in all, with the resolution from the 13th
_PROGRESSIVE, _LOSSLESS = (0xC2, 0xCA), (0xC3, 0xCB)
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")
_XMP, _MORE_XMP = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
_ICC, _PHOTOSHOP, _IPTC = b"ICC_PROFILE\0", b"Photoshop 3.0\0", b"8BIM\x04\x04"
# Thumbnails, the index of further images, the old encoder's settings and padding.
_OUTDATED = (b"JFXX\0", b"MPF\0", b"Ducky", b"AROT\0", b"AVI1", b"urn:iso:std:iso:ts:21496")
_LONGEST = {"exif": 65533, "xmp": 65504}  # what fits in one segment
_CHROMA = {b"\x21\x11\x11": "4:2:2", b"\x22\x11\x11": "4:2:0"}  # each channel's samples across and down
_COLOURS: dict[int, Colour] = {1: "grey", 3: "rgb", 4: "cmyk"}
_SPACES = {1: "GRAY", 3: "RGB", 4: "CMYK"}
_FURTHER_DATA = b"\x5a\xa5" * 32
_OPTIMISED_FROM, _PROGRESSIVE_FROM = 2, 6


def _segments(data: bytes, start: int, last: int = _END[1]) -> list[tuple[int, int, int]]:
    """Each marker from `start` up to a `last`, with where its data starts and ends.

    It passes over coded pixels and stray bytes.
    """
    segments: list[tuple[int, int, int]] = []
    while found := _MARKER.search(data, start):
        start = found.end()
        if (kind := data[start - 1]) == _END[1]:
            return [*segments, (kind, start, start)]
        if (end := start + (int.from_bytes(data[start : start + 2]) or 2)) > len(data):
            break
        segments.append((kind, start + 2, start := end))
        if kind == last:
            break
    return segments


def _joined(segments: list[Segment]) -> bytes:
    return b"".join(struct.pack(">BBH", 0xFF, kind, len(data) + 2) + data for kind, data in segments)


def _end_of(data: bytes, start: int) -> int | None:
    """Where the end marker stops, if there is one."""
    if data.find(_END, start) == len(data) - 2:
        return len(data)
    return next((end for kind, _, end in _segments(data, start) if kind == _END[1]), None)


def _has_every_scan(coded: bytes, channels: int) -> bool:
    """Whether the scans of a progressive file bring each channel's mean to its last bit, and some detail."""
    scans = [coded[start:end] for kind, start, end in _segments(coded, 2) if kind == _SCAN]
    last_bits = {(channel, body[-3] > 0): body[-1] & 15 for body in scans for channel in body[1:-3:2]}
    return len(last_bits) == 2 * channels and not any(last_bits.values())


def _bare(coded: bytes) -> bytes:
    """Without stray bytes and metadata, so that a decoder has only the pixels to complain of."""
    head = _segments(coded, 2, _SCAN)
    needed = [(kind, coded[start:end]) for kind, start, end in head if not _APP0 < kind < _APP14]
    return _START + _joined(needed) + coded[head[-1][2] :]


def _decoded(coded: bytes, channels: int, report: Report) -> NDArray[np.uint8]:
    try:
        pixels: NDArray[np.uint8] = simplejpeg.decode_jpeg(coded, _SPACES[channels])
        return ~pixels if channels == 4 else pixels  # as Adobe stores inks
    except ValueError as error:
        complaint = str(error)
    if len(bare := _bare(coded)) < len(coded):
        return _decoded(bare, channels, report)
    if "premature end" in complaint.lower() or "0xd9 instead of RST" in complaint:
        raise ValueError("it is truncated, or its compressed data is damaged")
    # Pillow also takes rare subsamplings. Zeros after the pixels are some cameras' padding.
    spare = re.search(r"(\d+) extraneous bytes before marker 0xd9", complaint)
    if "Corrupt" in complaint and not (spare and not coded[-2 - int(spare[1]) : -2].strip(b"\0")):
        report(f"part of it may be wrong, as the decoder found damage: {complaint.partition(': ')[2]}")
    image = JpegImageFile(io.BytesIO(coded))
    with pillow.pillows_limit_at_least(image.width * image.height):
        return pillow.page_of(image).pixels


def _iptc(resources: bytes) -> bytes | None:
    """Among Photoshop's resources. Each has a kind, a name padded to an even length, a size and data."""
    if (start := resources.find(_IPTC)) < 0:
        return None
    start += len(_IPTC)
    start += (int.from_bytes(resources[start : start + 1]) + 2) & ~1
    return resources[start + 4 : start + 4 + int.from_bytes(resources[start : start + 4])] or None


def _metadata(segments: list[Segment], report: Report) -> Metadata:
    fields: dict[str, Any] = {}
    profile, comments, copied, resources = [], [], [], b""
    for kind, data in segments:
        if kind == _APP0 and data.startswith(b"JFIF\0") and len(data) >= 12:
            unit, x, y = struct.unpack_from(">BHH", data, 7)
            if unit:
                fields["dpi"] = exif.dots_per_inch(x, y, unit + 1)
            elif x and y and x != y:
                fields["density"] = x, y
        elif kind == _APP1 and data.startswith(exif.PREFIX):
            fields["exif"] = fields.get("exif", b"") + data[len(exif.PREFIX) :]
        elif kind == _APP1 and data.startswith(_XMP):
            fields["xmp"] = data[len(_XMP) :] or None
        elif kind == _APP2 and data.startswith(_ICC):
            profile.append(data[len(_ICC) :])  # its number, their count, and a part
        elif kind == _COMMENT:
            comments.append(data)
        elif kind == _APP13 or (kind == _APP1 and data.startswith(_MORE_XMP)):
            copied.append((kind, data))
            resources += data.removeprefix(_PHOTOSHOP) if kind == _APP13 else b""
        elif kind != _APP14 and data.strip(b"\0") and not data.startswith(_OUTDATED):
            report(f"its maker's data in segment APP{kind - _APP0} was dropped")
    if not (fields or profile or comments or copied):
        return NO_METADATA
    if profile and profile[0][1:2] != bytes([len(profile) % 256]):
        report("the ICC profile is damaged and was dropped")
    elif profile:
        fields["icc"] = b"".join(part[2:] for part in sorted(profile))
    if "exif" in fields:
        fields["exif"] = exif.checked(fields["exif"], report)
    return Metadata(**fields, comments=tuple(comments), iptc=_iptc(resources), jpeg_segments=tuple(copied))


def read(file: BinaryIO, reading: Reading) -> Document:
    data = file.read()
    head = _segments(data, 2, _SCAN)
    if not head or head[-1][0] != _SCAN:
        raise ValueError("it is truncated")
    frames = [(kind, data[start:end]) for kind, start, end in head if kind in _FRAMES]
    process, frame = frames[0] if frames else (0, b"")
    if len(frame) < 9:
        raise ValueError("it has no header")
    bits, height, width, channels = struct.unpack_from(">BHHB", frame)
    reading.admit(width, height)
    if channels not in _COLOURS:
        raise ValueError(f"it has {channels} channels")
    metadata = _metadata(
        [(kind, data[start:end]) for kind, start, end in head if kind >= _APP0], reading.report
    )
    end = _end_of(data, head[-1][2])
    if end and end < len(data) and (after := what_follows(data[end:])):
        reading.report(f"only the main image was read, not the {after} stored after it")
        metadata = replace(metadata, xmp=xmp.without_motion(metadata.xmp))
    coded = data[:end] if end else data + _END
    if process in _PROGRESSIVE and not _has_every_scan(coded, channels):
        if not end:
            raise ValueError("it is truncated")
        reading.report("it lacks its last scans, so it has less detail than it was meant to")
    if bits == 8 and process not in _LOSSLESS:
        page = Page(_decoded(coded, channels, reading.report), _COLOURS[channels], metadata=metadata)
    else:
        page = replace(_deep_page(coded, bits), metadata=metadata)
    chroma = _CHROMA.get(frame[7::3], "4:4:4")
    return Document([page], lossy=process not in _LOSSLESS, chroma=chroma)


def _deep_page(coded: bytes, bits: int) -> Page:
    """12-bit and lossless JPEG, whose decoder does not tell of missing data."""
    decode = required("imagecodecs", f"{bits}-bit JPEG" if bits != 8 else "lossless JPEG").jpeg8_decode
    pixels = np.atleast_3d(decode(coded))
    # A decoder that has all that it needs reads no further.
    if not np.array_equal(np.atleast_3d(decode(coded[:-2] + _FURTHER_DATA + _END)), pixels):
        raise ValueError("it is truncated")
    top = None if bits == 8 * pixels.itemsize else 2**bits - 1
    return Page(pixels, _COLOURS[pixels.shape[2]], top=top)


def _extra_segments(metadata: Metadata, report: Report) -> bytes:
    segments = [*((_COMMENT, comment) for comment in metadata.comments), *metadata.jpeg_segments]
    if (iptc := metadata.iptc) and all(kind != _APP13 for kind, _ in segments):
        segments.append((_APP13, _PHOTOSHOP + _IPTC + len(iptc).to_bytes(6) + iptc + b"\0" * (len(iptc) % 2)))
    if len(fitting := [each for each in segments if len(each[1]) <= _LONGEST["exif"]]) < len(segments):
        report("JPEG cannot hold more than 64 KB of IPTC data or of a comment: it was dropped")
    return _joined(fitting)


def _metadata_options(page: Page, report: Report) -> dict[str, Any]:
    options = pillow.metadata_options(page)
    for name, longest in _LONGEST.items():
        if len(options.get(name, b"")) > longest:
            report(f"JPEG cannot hold more than 64 KB of {name.upper()} data: it was dropped")
            del options[name]
    return options | {"extra": _extra_segments(page.metadata, report)}


def _encoded(image: Image.Image, chroma: str, quality: int | None, **options: Any) -> bytes:
    quality = quality or DEFAULT_QUALITY
    if image.mode == "RGBX" and chroma != "4:2:0":  # libjpeg's default
        options["subsampling"] = chroma
    if options or image.mode == "CMYK" or threading.active_count() > 1:
        return pillow.encoded(image, "JPEG", quality=quality, **options)
    return image.tobytes("jpeg", image.mode, quality)  # the same bytes, with less set-up, but holding the GIL


def write(document: Document, file: BinaryIO, writing: Writing) -> None:
    page = document.pages[0]
    options = {} if page.metadata is NO_METADATA else _metadata_options(page, writing.report)
    image = (
        pillow.padded_image(page.pixels)
        if page.colour == "rgb"
        else pillow.image_of(replace(page, bilevel=False))
    )
    encode = functools.partial(_encoded, image, document.chroma, writing.quality, **options)
    data = encode()
    if writing.effort >= _OPTIMISED_FROM:
        for progressive in {False, writing.effort >= _PROGRESSIVE_FROM}:
            with contextlib.suppress(OSError):  # Pillow's buffer for these is too small for pure noise
                data = min(data, encode(optimize=True, progressive=progressive), key=len)
    if (density := page.metadata.density) and data[6:11] == b"JFIF\0" and max(density) < 65536:
        data = data[:13] + struct.pack(">BHH", 0, *density) + data[18:]
    file.write(data)


class Bare(NamedTuple):
    """A baseline JPEG that holds nothing but pixels and perhaps a resolution."""

    data: bytes
    size: tuple[int, int]
    mode: str  # Pillow's
    chroma: str
    options: dict[str, Any]

    @classmethod
    def of(cls, data: bytes) -> "Bare | None":
        """None for any other file."""
        markers = _NOTABLE.findall(data, 20) if data.startswith(_JFIF_START) and data.endswith(_END) else []
        if len(markers) != 2 or len(frame := markers[0]) == 2 or markers[1] != _END:
            return None
        unit, x, y = struct.unpack_from(">BHH", data, 13)
        height, width, channels = struct.unpack_from(">HHB", frame, 5)
        if x != y and not unit:
            return None
        options = {"dpi": dpi} if unit and (dpi := exif.dots_per_inch(x, y, unit + 1)) else {}
        return cls(
            data,
            (height, width),
            "L" if channels == 1 else "RGBX",
            _CHROMA.get(frame[11::3], "4:4:4"),
            options,
        )

    def decoded(self) -> Any:
        """Colour has a fourth channel, which is constant. Any damage raises ValueError."""
        return simplejpeg.decode_jpeg(self.data, "GRAY" if self.mode == "L" else self.mode)

    def encoded_with(self, pixels: Any, quality: int | None) -> bytes:
        image = Image.frombuffer(self.mode, pixels.shape[1::-1], pixels, "raw", self.mode, 0, 1)
        return _encoded(image, self.chroma, quality, **self.options)
