"""GIF. Pillow decodes it and compresses each frame; its own writer would merge frames that are equal."""

import io
import struct
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from PIL import GifImagePlugin, Image

from gpumesh._files.adapt import as_rgb, with_alpha
from gpumesh._files.codecs import Writing, pillow
from gpumesh._files.document import Document, Page, Reading, full_palette
from gpumesh._files.errors import Report

_KEEP, _CLEAR = 1, 2  # what becomes of a frame before the next is drawn


def _with_clear_index(page: Page, index: int | None) -> Page:
    if index is None:
        return page
    if page.palette is None:
        return replace(page, transparent=(index,)) if page.pixels.shape[2] == 1 else page
    palette = np.zeros((max(len(page.palette), index + 1), 4), np.uint8)
    palette[: len(page.palette), :3] = page.palette
    palette[:, 3] = 255
    palette[index, 3] = 0
    return replace(page, palette=palette)


def _frame_ends(data: bytes) -> list[tuple[int, int]]:
    """The right and bottom edge of each frame."""

    def past_colours(flags: int, start: int) -> int:
        return start + (6 << (flags & 7) if flags & 0x80 else 0)

    ends, at = [], past_colours(data[10], 13)
    while at + 10 < len(data) and (kind := data[at : at + 1]) != b";":
        if kind == b",":
            left, top, width, height, flags = struct.unpack_from("<4HB", data, at + 1)
            ends.append((left + width, top + height))
            at = past_colours(flags, at + 10) - 1
        if kind in b",!":  # two bytes, and then blocks that each start with their length
            at += 2
            while at < len(data) and data[at]:
                at += 1 + data[at]
        at += 1
    return ends


def _frames(data: bytes, reading: Reading) -> tuple[list[Page], dict[Any, Any]]:
    """As browsers show them: the screen grows to hold the first frame, and cuts off the later ones."""
    ends = [struct.unpack_from("<2H", data, 6), *_frame_ends(data)]
    (width, height), canvas = np.max(ends[:2], axis=0), np.max(ends, axis=0).clip(max=65535)
    widened = io.BytesIO(data[:6] + struct.pack("<2H", *canvas) + data[10:])
    image = pillow.opened(GifImagePlugin.GifImageFile, widened, reading)
    info = dict(image.info)
    return [replace(p, pixels=p.pixels[:height, :width]) for p in pillow.frames_of(image, reading)], info


def read(file: BinaryIO, reading: Reading) -> Document:
    (first, *others), info = _frames(file.read(), reading)
    clear, repeats = info.get("transparency"), info.get("loop")
    first = _with_clear_index(first, clear)
    if not others:
        return Document([first])
    pages = [first.expanded(), *(_with_clear_index(page, clear).expanded() for page in others)]
    if any(page.colour == "rgb" for page in pages):
        pages = [as_rgb(page) for page in pages]
    if any(page.alpha for page in pages):
        pages = [with_alpha(page) for page in pages]
    return Document(pages, plays=1 if repeats is None else repeats and repeats + 1)


def _quantised(
    rgb: NDArray[np.uint8], most: int, report: Report
) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """(H, W) indices and their (N, 3) palette, exact if `most` colours are enough."""
    image = Image.fromarray(rgb)
    counts = image.getcolors(most)
    if counts is None:
        report("GIF cannot hold more than 256 colours a frame: they were reduced")
        reduced = pillow.page_of(image.quantize(most))
        assert reduced.palette is not None
        return reduced.pixels[..., 0], reduced.palette
    palette = np.array(sorted(colour for _, colour in counts), np.uint8)
    weights = np.array([1 << 16, 1 << 8, 1], np.int32)
    return np.searchsorted(palette @ weights, rgb @ weights).astype(np.uint8), palette


def _indexed(page: Page, report: Report) -> tuple[Page, int | None]:
    """The page with a palette, and the index that is transparent."""
    if page.palette is not None:
        faint = np.flatnonzero(page.palette[:, 3:] < 255)
        if len(faint) == 0 or (len(faint) == 1 and page.palette[faint[0], 3] == 0):
            return page, int(faint[0]) if len(faint) else None
        report("GIF cannot hold this palette: the indices were renumbered")
    if page.colour == "grey" and not page.alpha and page.transparent is None:
        greys = np.arange(256, dtype=np.uint8)[:, None].repeat(
            3, axis=1
        )  # so a mask's levels are its indices
        return Page(page.pixels, "palette", palette=greys), None
    pixels = as_rgb(page.expanded()).pixels
    opacity = pixels[..., 3:]
    if ((opacity > 0) & (opacity < 255)).any():
        report("GIF cannot hold partial transparency: each pixel was made clear or opaque")
    hidden = (opacity < 128).any(axis=2)
    clear = 255 if hidden.any() else None
    rgb = pixels[..., :3].copy()
    rgb[hidden] = rgb.reshape(-1, 3)[hidden.argmin()]  # so that hidden colours take no place in the palette
    indices, palette = _quantised(rgb, clear or 256, report)
    if clear:
        indices = np.where(hidden, np.uint8(clear), indices)
        palette = full_palette(palette)
    return Page(indices[..., None], "palette", palette=palette), clear


def write(document: Document, file: BinaryIO, writing: Writing) -> None:
    frames = [_indexed(page, writing.report) for page in document.pages]
    durations = pillow.whole_durations(document, unit=10)
    if any(abs(page.duration - kept) > 0.01 for page, kept in zip(document.pages, durations, strict=True)):
        writing.report("GIF counts time in hundredths of a second: the durations were rounded")
    first, first_clear = frames[0]
    assert first.palette is not None
    height, width = first.pixels.shape[:2]
    file.write(b"GIF89a" + struct.pack("<HHBBB", width, height, 0xF7, first_clear or 0, 0))
    file.write(first.palette[:, :3].tobytes().ljust(768, b"\0"))
    if document.plays not in (None, 1):
        file.write(
            b"!\xff\x0bNETSCAPE2.0" + struct.pack("<BBHB", 3, 1, min(max(document.plays - 1, 0), 65535), 0)
        )
    for comment in document.pages[0].metadata.comments:
        blocks = [comment[start : start + 255] for start in range(0, len(comment), 255)]
        file.writelines([b"!\xfe", *(bytes([len(block)]) + block for block in blocks), b"\0"])
    see_through = any(clear is not None for _, clear in frames)
    for (page, clear), duration in zip(frames, durations, strict=True):
        options: dict[str, Any] = {
            "duration": min(duration, 655350),
            "disposal": _CLEAR if see_through else _KEEP,
        }
        if see_through and clear is None and page.palette is not None and len(page.palette) < 256:
            clear = 255  # unused, but readers take a first frame without one for an opaque animation
        if clear is not None:
            options["transparency"] = clear
        blocks = GifImagePlugin.getdata(
            pillow.image_of(page), include_color_table=page is not first, **options
        )
        file.writelines(blocks)
    file.write(b";")
