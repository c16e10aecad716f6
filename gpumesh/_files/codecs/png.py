"""PNG and animated PNG, at every depth.

Pillow would be several times slower, and would narrow 16-bit colour, misread colour keys, drop chunks and
merge equal frames.
"""

import itertools
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from gpumesh._files import exif, xmp
from gpumesh._files.adapt import from_unit, to_unit, with_alpha
from gpumesh._files.codecs import Writing, non_srgb, what_follows
from gpumesh._files.codecs import png_pixels as raw
from gpumesh._files.codecs.png_pixels import Chunk, Header
from gpumesh._files.document import NO_METADATA, Document, Metadata, Page, Reading, changed
from gpumesh._files.errors import Report

# Chunks that stay true whatever happens to the pixels' positions, and one that `measures` keeps true.
_COPIED = {b"gAMA", b"cHRM", b"sRGB", b"mDCV", b"cLLI", b"tEXt", b"zTXt", b"iTXt", b"pCAL", b"sCAL"}
# Those that are read into the page, and hints for viewers that describe only the old file.
_OF_PIXELS = {b"IHDR", b"PLTE", b"IDAT", b"tRNS", b"acTL", b"fcTL", b"fdAT"}
_HANDLED = {*_OF_PIXELS, b"iCCP", b"cICP", b"eXIf", b"pHYs"}
_HINTS = {b"bKGD", b"hIST", b"sBIT", b"sPLT", b"tIME", b"iDOT", b"oFFs", b"vpAg", b"caNv"}
_XMP_START = b"XML:com.adobe.xmp\0\0\0\0\0"
_LONGEST_PROFILE = 1 << 26
_FRAME_CONTROL = struct.Struct(">5I2H2B")
_CLEAR, _RESTORE = 1, 2  # what becomes of a frame's region before the next is drawn
_INCH = 0.0254


@dataclass
class _Frame:
    control: bytes | None  # the fcTL chunk; None for an image that is not part of an animation
    stream: list[bytes]


def _header(chunks: list[Chunk]) -> Header:
    if not chunks or chunks[0][0] != b"IHDR" or len(chunks[0][1]) != 13:
        raise ValueError("it has no header")
    header = Header.parse(chunks[0][1])
    if header.depth not in raw.DEPTHS.get(header.colour_type, ()):
        raise ValueError(f"there is no colour type {header.colour_type} with {header.depth} bits")
    if header.interlace > 1:
        raise ValueError(f"there is no interlace method {header.interlace}")
    return header


def _frames(chunks: list[Chunk], animated: bool) -> list[_Frame]:
    frames = [_Frame(None, [])]
    for kind, data in chunks:
        if kind == b"fcTL" and animated:
            frames.append(_Frame(data, []))
        elif kind == b"IDAT" or (kind == b"fdAT" and animated):
            frames[-1].stream.append(data if kind == b"IDAT" else data[4:])
    frames = [frame for frame in frames if frame.stream]
    if not frames:
        raise ValueError("it has no pixel data")
    return frames


def _profile(data: bytes, report: Report) -> bytes | None:
    inflater = zlib.decompressobj()
    try:
        profile = inflater.decompress(data.partition(b"\0")[2][1:], _LONGEST_PROFILE)
    except zlib.error:
        profile = b""
    if not inflater.eof:
        report("the ICC profile is damaged and was dropped")
    return profile if inflater.eof else None


def _metadata(chunks: list[Chunk], report: Report) -> Metadata:
    if (named := dict(chunks)).keys() <= _OF_PIXELS:
        return NO_METADATA
    packet = next((each for each in chunks if each[0] == b"iTXt" and each[1].startswith(_XMP_START)), None)
    x, y, in_metres = struct.unpack_from(">IIB", named.get(b"pHYs", b"").ljust(9, b"\0"))
    dpi = exif.dots_per_inch(x * _INCH, y * _INCH, None) if in_metres else None
    # The case of a name's last letter tells whether an editor that does not know the chunk may copy it.
    unknown = named.keys() - _COPIED - _HANDLED - _HINTS
    copied = _COPIED | {kind for kind in unknown if kind[3:].islower()}
    for kind in sorted(unknown - copied):
        report(f"its {kind.decode('ascii', 'replace')} chunk speaks of the old pixels and was dropped")
    return Metadata(
        icc=_profile(named[b"iCCP"], report) if b"iCCP" in named else None,
        exif=exif.checked(named.get(b"eXIf"), report),
        xmp=packet[1][len(_XMP_START) :] if packet else None,
        dpi=dpi,
        density=(x, y) if x and y and x != y and not dpi else None,
        cicp=non_srgb(*named[b"cICP"][:2]) if len(named.get(b"cICP", b"")) == 4 else None,
        png_chunks=tuple(chunk for chunk in chunks if chunk[0] in copied and chunk is not packet),
    )


def _page(header: Header, stream: list[bytes], named: dict[bytes, bytes]) -> Page:
    samples, clear = raw.decompress(header, stream), named.get(b"tRNS")
    if header.colour_type == raw.PALETTE:
        if b"PLTE" not in named:
            raise ValueError("it has no palette")
        palette = np.frombuffer(named[b"PLTE"], np.uint8).reshape(-1, 3)
        if clear:
            opacity = np.frombuffer(clear.ljust(len(palette), b"\xff"), np.uint8, len(palette))
            palette = np.column_stack([palette, opacity])
        return Page(samples, "palette", palette=palette)
    top = 2**header.depth - 1
    page = Page.from_array(samples[..., 0] > 0 if top == 1 else samples)
    if 1 < top < 255:
        page = replace(page, top=top)
    if page.alpha or not clear or len(clear) != 2 * samples.shape[2]:
        return page
    key = [(int(value) & top) * (255 if top == 1 else 1) for value in np.frombuffer(clear, ">u2")]
    return replace(page, transparent=tuple(key))


def _over(front: NDArray[Any], back: NDArray[Any]) -> NDArray[Any]:
    upper, lower = to_unit(front), to_unit(back)
    cover = upper[..., -1:]
    shown = lower[..., -1:] * (1 - cover)
    opacity = cover + shown
    colour = (upper[..., :-1] * cover + lower[..., :-1] * shown) / np.where(opacity > 0, opacity, 1)
    return from_unit(np.concatenate([colour, opacity], axis=2), front.dtype)


def _composed(header: Header, frames: list[_Frame], named: dict[bytes, bytes]) -> Iterator[Page]:
    """Draw each frame on the canvas, with alpha whether the file has it or not."""
    canvas = None
    for frame in frames:
        _, width, height, x, y, ticks, rate, disposal, blends = _FRAME_CONTROL.unpack(frame.control or b"")
        if x + width > header.width or y + height > header.height:
            raise ValueError("a frame lies outside the image")
        page = with_alpha(_page(header._replace(width=width, height=height), frame.stream, named).expanded())
        pixels = page.pixels
        if canvas is None:
            canvas = np.zeros((header.height, header.width, pixels.shape[2]), pixels.dtype)
        shown, region = canvas.copy(), np.s_[y : y + height, x : x + width]
        shown[region] = _over(pixels, canvas[region]) if blends else pixels
        yield replace(page, pixels=shown, duration=1000 * ticks / (rate or 100))
        if disposal != _RESTORE:
            canvas[region] = 0 if disposal == _CLEAR else shown[region]


def _animation(header: Header, frames: list[_Frame], named: dict[bytes, bytes]) -> list[Page]:
    pages = list(_composed(header, frames, named))
    had_alpha = header.colour_type in (raw.GREY_ALPHA, raw.RGBA) or b"tRNS" in named
    if had_alpha or not all(page.pixels[..., -1].all() for page in pages):
        return pages
    return [replace(page, pixels=page.pixels[..., :-1], alpha=None) for page in pages]


def read(file: BinaryIO, reading: Reading) -> Document:
    following = raw.read_chunks(file)
    chunks = list(itertools.islice(following, 1))
    header = _header(chunks)
    reading.admit(header.width, header.height)
    chunks += following
    if after := what_follows(file.read()[4:]):
        reading.report(f"only the image was read, not the {after} stored after it")
    named, metadata = dict(chunks), _metadata(chunks, reading.report)
    frames = _frames(chunks, animated=b"acTL" in named)
    if sum(frame.control is not None for frame in frames) < int.from_bytes(named.get(b"acTL", b"")[:4]):
        raise ValueError("it is truncated")
    if len(frames) == 1:
        return Document([changed(_page(header, frames[0].stream, named), metadata=metadata)])
    if frames[0].control is None:
        reading.report("the still image for viewers that cannot animate was replaced by the first frame")
        del frames[0]
    reading.admit(header.width, header.height, len(frames) - 1)
    pages = [replace(page, metadata=metadata) for page in _animation(header, frames, named)]
    return Document(pages, plays=int.from_bytes(named[b"acTL"][4:]))


def _descriptive_chunks(page: Page) -> Iterator[Chunk]:
    metadata = page.metadata
    if metadata.cicp:
        yield b"cICP", bytes([*metadata.cicp, 0, 1])
    if metadata.icc:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)
    yield from metadata.png_chunks
    for comment in metadata.comments:
        text = comment.replace(b"\0", b"")
        is_utf8 = not text.isascii() and text.decode(errors="ignore").encode() == text
        yield (b"iTXt", b"Comment\0\0\0\0\0" + text) if is_utf8 else (b"tEXt", b"Comment\0" + text)
    if dpi := exif.any_dpi(metadata):
        yield b"pHYs", struct.pack(">IIB", *(round(dots / _INCH) for dots in dpi), 1)
    elif metadata.density:
        yield b"pHYs", struct.pack(">IIB", *metadata.density, 0)
    if metadata.exif:
        yield b"eXIf", exif.block_for(page)
    if packet := xmp.packet_for(page):
        yield b"iTXt", _XMP_START + packet
    if page.palette is not None:
        yield b"PLTE", page.palette[:, :3].tobytes()
        if page.palette.shape[1] == 4:
            yield b"tRNS", page.palette[:, 3].tobytes()
    if page.transparent is not None:
        yield b"tRNS", (np.array(page.transparent) // (255 if page.bilevel else 1)).astype(">u2").tobytes()


def _frame_control(number: int, header: Header, milliseconds: float) -> Chunk:
    seconds = min(milliseconds / 1000, 65535.0)
    delay = Fraction(seconds).limit_denominator(int(65535 / max(1, seconds))).as_integer_ratio()
    return b"fcTL", _FRAME_CONTROL.pack(number, header.width, header.height, 0, 0, *delay, 0, 0)


def _chunks(document: Document, effort: int) -> Iterator[Chunk]:
    animated, numbers = len(document.pages) > 1, itertools.count()
    for index, page in enumerate(document.pages):
        header, stream = raw.compress(page, effort)
        if index == 0:
            yield header.chunk()
            yield from _descriptive_chunks(page)
            if animated:
                yield b"acTL", struct.pack(">II", len(document.pages), document.plays)
        if animated:
            yield _frame_control(next(numbers), header, page.duration)
        for data in stream:
            yield (b"IDAT", data) if index == 0 else (b"fdAT", next(numbers).to_bytes(4) + data)
    yield b"IEND", b""


def write(document: Document, file: BinaryIO, writing: Writing) -> None:
    file.write(raw.SIGNATURE)
    raw.write_chunks(file, _chunks(document, writing.effort))
