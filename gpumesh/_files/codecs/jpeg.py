"""JPEG. The segments are handled here, and libjpeg-turbo does the pixels.

It decodes through simplejpeg, which copies nothing and tells of damage that Pillow paints grey. It encodes
through Pillow, since simplejpeg would use the less exact of its two transforms.
"""

import contextlib
import io
import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import simplejpeg  # type: ignore[import-untyped]
from numpy.typing import NDArray
from PIL.JpegImagePlugin import JpegImageFile

from gpumesh._files import exif, xmp
from gpumesh._files.codecs import DEFAULT_QUALITY, Writing, pillow, required, what_follows
from gpumesh._files.document import Colour, Document, Metadata, Page, Reading
from gpumesh._files.errors import Report

Segment = tuple[int, bytes]  # the marker's second byte, and what follows the length

_START, _END = b"\xff\xd8", b"\xff\xd9"
_SCAN, _APP0, _APP1, _APP2, _APP13, _APP14, _COMMENT = 0xDA, 0xE0, 0xE1, 0xE2, 0xED, 0xEE, 0xFE
_FRAMES = {*range(0xC0, 0xD0)} - {0xC4, 0xC8, 0xCC}
_PROGRESSIVE, _LOSSLESS = (0xC2, 0xCA), (0xC3, 0xCB)
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")
_XMP, _MORE_XMP = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
_ICC, _PHOTOSHOP, _IPTC = b"ICC_PROFILE\0", b"Photoshop 3.0\0", b"8BIM\x04\x04"
# Thumbnails, the index of further images, the old encoder's settings and padding.
_OUTDATED = (b"JFXX\0", b"MPF\0", b"Ducky", b"AROT\0", b"AVI1", b"urn:iso:std:iso:ts:21496")
_LONGEST = {"exif": 65533, "xmp": 65504}  # what fits in one segment
_CHROMA = {b"\x21\x11\x11": "4:2:2", b"\x22\x11\x11": "4:2:0"}  # each channel's samples across and down
_COLOURS: dict[int, Colour] = {1: "grey", 3: "rgb", 4: "cmyk"}
_FURTHER_DATA = b"\x5a\xa5" * 32
_OPTIMISED_FROM, _PROGRESSIVE_FROM = 2, 6


def _segments(data: bytes, start: int) -> Iterator[tuple[int, bytes, int]]:
    """Each marker from `start` on with its data and its end, over coded pixels and stray bytes."""
    while found := _MARKER.search(data, start):
        start = found.end()
        if found[0] == _END:
            yield _END[1], b"", start
            return
        end = start + max(2, int.from_bytes(data[start : start + 2]))
        if end > len(data):
            return
        yield found[0][1], data[start + 2 : end], end
        start = end


def _joined(segments: list[Segment]) -> bytes:
    return b"".join(struct.pack(">BBH", 0xFF, kind, len(data) + 2) + data for kind, data in segments)


def _head(data: bytes) -> tuple[list[Segment], int]:
    """The segments up to the first scan's header, and where its coded pixels start."""
    segments = []
    for kind, body, end in _segments(data, 2):
        segments.append((kind, body))
        if kind == _SCAN:
            return segments, end
    raise ValueError("it is truncated")


def _end_of(data: bytes, start: int) -> int | None:
    """Where the end marker stops, if there is one."""
    if data.find(_END, start) == len(data) - 2:
        return len(data)
    return next((end for kind, _, end in _segments(data, start) if kind == _END[1]), None)


def _has_every_scan(coded: bytes, channels: int) -> bool:
    """Whether the scans of a progressive file bring each channel's mean to its last bit, and some detail."""
    scans = [body for kind, body, _ in _segments(coded, 2) if kind == _SCAN]
    last_bits = {(channel, body[-3] > 0): body[-1] & 15 for body in scans for channel in body[1:-3:2]}
    return len(last_bits) == 2 * channels and not any(last_bits.values())


def _decoded(coded: bytes, channels: int, report: Report) -> NDArray[np.uint8]:
    try:
        pixels: NDArray[np.uint8] = simplejpeg.decode_jpeg(coded, {1: "GRAY", 3: "RGB", 4: "CMYK"}[channels])
        return ~pixels if channels == 4 else pixels  # as Adobe stores inks
    except ValueError as error:
        complaint = str(error)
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
    if profile and profile[0][1:2] != bytes([len(profile) % 256]):
        report("the ICC profile is damaged and was dropped")
    elif profile:
        fields["icc"] = b"".join(part[2:] for part in sorted(profile))
    if "exif" in fields:
        fields["exif"] = exif.checked(fields["exif"], report)
    return Metadata(**fields, comments=tuple(comments), iptc=_iptc(resources), jpeg_segments=tuple(copied))


def read(file: BinaryIO, reading: Reading) -> Document:
    data = file.read()
    segments, start = _head(data)
    process, frame = next((segment for segment in segments if segment[0] in _FRAMES), (0, b""))
    if len(frame) < 9:
        raise ValueError("it has no header")
    bits, height, width, channels = struct.unpack_from(">BHHB", frame)
    reading.admit(width, height)
    if channels not in _COLOURS:
        raise ValueError(f"it has {channels} channels")
    metadata = _metadata([segment for segment in segments if segment[0] >= _APP0], reading.report)
    end = _end_of(data, start)
    if end and (after := what_follows(data[end:])):
        reading.report(f"only the main image was read, not the {after} stored after it")
        metadata = replace(metadata, xmp=xmp.without_motion(metadata.xmp))
    # Without stray bytes and metadata, a decoder has only the pixels to complain of.
    needed = [segment for segment in segments if not _APP0 < segment[0] < _APP14 and segment[0] != _COMMENT]
    coded = b"".join((_START, _joined(needed), memoryview(data)[start:end], b"" if end else _END))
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


def write(document: Document, file: BinaryIO, writing: Writing) -> None:
    page = document.pages[0]
    options = pillow.metadata_options(page)
    for name, longest in _LONGEST.items():
        if len(options.get(name, b"")) > longest:
            writing.report(f"JPEG cannot hold more than 64 KB of {name.upper()} data: it was dropped")
            del options[name]
    if page.colour == "rgb":
        options["subsampling"] = document.chroma
    options["extra"] = _extra_segments(page.metadata, writing.report)
    options["quality"] = writing.quality or DEFAULT_QUALITY
    image = pillow.image_of(replace(page, bilevel=False) if page.bilevel else page)
    data = pillow.encoded(image, "JPEG", **options)
    if writing.effort >= _OPTIMISED_FROM:
        for progressive in {False, writing.effort >= _PROGRESSIVE_FROM}:
            with contextlib.suppress(OSError):  # Pillow's buffer for these is too small for pure noise
                smaller = pillow.encoded(image, "JPEG", optimize=True, progressive=progressive, **options)
                data = min(data, smaller, key=len)
    if (density := page.metadata.density) and data[6:11] == b"JFIF\0" and max(density) < 65536:
        data = data[:13] + struct.pack(">BHH", 0, *density) + data[18:]
    file.write(data)
