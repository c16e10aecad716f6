"""WebP, through Pillow."""

import itertools
import os
import struct
from typing import BinaryIO

import numpy as np
from PIL.WebPImagePlugin import WebPImageFile

from gpumesh._files.adapt import as_rgb, without_grey_profile
from gpumesh._files.codecs import DEFAULT_QUALITY, MOST_EFFORT, Writing, pillow
from gpumesh._files.document import Document, Reading

_HAS_ALPHA = 0x10
_THOROUGH_FROM = 4  # as an effort


def _is_lossy(file: BinaryIO) -> bool:
    """Whether any frame is coded as VP8 rather than VP8L."""
    file.seek(12)
    while len(header := file.read(8)) == 8:
        kind, length = struct.unpack("<4sI", header)
        if kind == b"VP8 ":
            return True
        file.seek(16 if kind == b"ANMF" else length + length % 2, os.SEEK_CUR)  # into a frame, past the rest
    return False


def read(file: BinaryIO, reading: Reading) -> Document:
    image = pillow.opened(WebPImageFile, file, reading)
    pages = pillow.frames_of(image, reading)
    lossy = _is_lossy(file)
    plays = image.info.get("loop", 0) if len(pages) > 1 else None
    return Document(pages, plays=plays, lossy=lossy, chroma="4:2:0" if lossy else "4:4:4")


def _declare_alpha(file: BinaryIO) -> None:
    """libwebp crops clear margins off frames, and then forgets that the canvas shows through."""
    file.seek(12)
    header = file.read(9)
    if header.startswith(b"VP8X"):
        file.seek(20)
        file.write(bytes([header[8] | _HAS_ALPHA]))


def write(document: Document, file: BinaryIO, writing: Writing) -> None:
    pages = [as_rgb(without_grey_profile(page, "WebP", writing.report)) for page in document.pages]
    first, *others = map(pillow.image_of, pages)
    options = pillow.metadata_options(pages[0])
    if writing.quality is None and not document.lossy:
        options.update(lossless=True, exact=True)
    else:
        options.update(quality=writing.quality or DEFAULT_QUALITY)
    if others:
        if any(np.array_equal(one.pixels, other.pixels) for one, other in itertools.pairwise(pages)):
            writing.report("WebP stores a run of equal frames as one longer frame")
        durations = pillow.whole_durations(document)
        options.update(save_all=True, append_images=others, duration=durations, loop=document.plays)
    searches: list[dict[str, int]] = [{}]
    longest = {"quality": 100} if options.get("lossless") else {}  # which then means how long to search
    if writing.effort >= _THOROUGH_FROM:
        searches.append(longest or {"method": 6})
    if longest and writing.effort == MOST_EFFORT:
        searches.append(longest | {"method": 6})
    file.write(min((pillow.encoded(first, "WEBP", **options | search) for search in searches), key=len))
    if others and any(page.alpha and page.pixels[..., -1].min() < 255 for page in pages):
        _declare_alpha(file)
