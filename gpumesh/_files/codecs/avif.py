"""AVIF: through Pillow, which keeps metadata but only 8 bits, and imagecodecs, which does the reverse."""

import contextlib
import re
import struct
from dataclasses import replace
from types import ModuleType
from typing import BinaryIO

import numpy as np
from PIL.AvifImagePlugin import AvifImageFile
from PIL.ImageFile import ImageFile

from gpumesh._files import exif
from gpumesh._files.adapt import as_rgb, with_dtype, without_grey_profile
from gpumesh._files.codecs import DEFAULT_QUALITY, INSTALL_FORMATS, Writing, non_srgb, optional, pillow
from gpumesh._files.document import Document, Page, Reading

# Flags in the third byte of the AV1 configuration box.
_HIGH_DEPTH, _TWELVE_BITS, _HALF_WIDTH, _HALF_HEIGHT = 0x40, 0x20, 0x08, 0x04
_WRITTEN_BITS = 12
# The encoder's output differs between one thread and several, and must not depend on the machine.
_THREADS = 2


def _coding_flags(data: bytes) -> int:
    found = re.search(rb"av1C\x81.(.)", data, re.DOTALL)
    return found[1][0] if found else 0


def _cicp(data: bytes) -> tuple[int, int] | None:
    found = re.search(rb"colrnclx(....)", data, re.DOTALL)
    return non_srgb(*struct.unpack(">HH", found[1])) if found else None


def _deepened(pages: list[Page], data: bytes, bits: int, reading: Reading) -> list[Page]:
    imagecodecs = optional("imagecodecs")
    if imagecodecs is None:
        reading.report(f"its {bits}-bit samples were read as 8-bit; {INSTALL_FORMATS}")
        return pages
    widened = np.rint(np.arange(2**bits) * (65535 / (2**bits - 1))).astype(np.uint16)
    frames = imagecodecs.avif_decode(data).reshape(len(pages), *pages[0].pixels.shape[:2], -1)
    return [
        replace(Page.from_array(widened[frame]), duration=page.duration, metadata=page.metadata)
        for page, frame in zip(pages, frames, strict=True)
    ]


def _speed(writing: Writing) -> int:
    return 6 - writing.effort // 2


def _upright(image: ImageFile, page: Page, reading: Reading) -> Page:
    """Where the container turns the image, Pillow says so by writing the EXIF anew, which spoils its text."""
    orientation = exif.orientation_of(page.metadata)
    with contextlib.suppress(AttributeError, IndexError):
        block = exif.checked(image._decoder.get_info()[4], reading.report)  # type: ignore[attr-defined]
        page = replace(page, metadata=replace(page.metadata, exif=block))
    return exif.upright(page, orientation)


def read(file: BinaryIO, reading: Reading) -> Document:
    image = pillow.opened(AvifImageFile, file, reading)
    pages = pillow.frames_of(image, reading)
    file.seek(0)
    data = file.read()
    flags, metadata = _coding_flags(data), replace(pages[0].metadata, cicp=_cicp(data))
    pages = [replace(page, metadata=metadata) for page in pages]
    if flags & _HIGH_DEPTH:
        pages = _deepened(pages, data, 12 if flags & _TWELVE_BITS else 10, reading)
    chroma = "4:2:0" if flags & _HALF_HEIGHT else "4:2:2" if flags & _HALF_WIDTH else "4:4:4"
    turned, plays = exif.orientation_of(metadata) > 1, 0 if len(pages) > 1 else None
    pages = [_upright(image, page, reading) for page in pages]
    return Document(pages, plays=plays, lossy=True, chroma=chroma, was_turned=turned)


def _write_deep(imagecodecs: ModuleType, document: Document, file: BinaryIO, writing: Writing) -> None:
    page = document.pages[0]
    if document.format != "avif":
        writing.report(f"AVIF cannot hold uint16 samples: they were reduced to {_WRITTEN_BITS} bits")
    if page.metadata.exif or page.metadata.xmp:
        writing.report("AVIF output of more than 8 bits drops EXIF and XMP data")
    primaries, transfer = page.metadata.cicp or (1, 13)
    narrowed = np.rint(np.arange(65536) * ((2**_WRITTEN_BITS - 1) / 65535)).astype(np.uint16)
    encoded = imagecodecs.avif_encode(
        narrowed[page.pixels],
        level=writing.quality or DEFAULT_QUALITY,
        speed=_speed(writing),
        bitspersample=_WRITTEN_BITS,
        pixelformat="yuv" + document.chroma.replace(":", ""),
        primaries=primaries,
        transfer=transfer,
        numthreads=_THREADS,
    )
    file.write(encoded)


def _write_8_bits(document: Document, label: str, file: BinaryIO, writing: Writing) -> None:
    pages = [with_dtype(page, np.uint8, label, writing.report).expanded() for page in document.pages]
    pages = [
        as_rgb(without_grey_profile(p, "AVIF with alpha", writing.report)) if p.alpha else p for p in pages
    ]
    if pages[0].metadata.cicp:
        writing.report("8-bit AVIF output drops the colour primaries and transfer")
    if document.plays:
        writing.report("AVIF output drops the loop count and plays for ever")
    first, *others = map(pillow.image_of, pages)
    options = pillow.metadata_options(pages[0])
    if "exif" in options:  # Pillow writes anew a block that has an orientation
        options["exif"] = exif.PREFIX + exif.with_orientation(exif.block_for(pages[0]), None)
    first.save(
        file,
        "AVIF",
        save_all=True,
        append_images=others,
        duration=pillow.whole_durations(document),
        quality=writing.quality or DEFAULT_QUALITY,
        subsampling="4:0:0" if pages[0].colour == "grey" else document.chroma,
        max_threads=_THREADS,
        speed=_speed(writing),
        **options,
    )


def write(document: Document, file: BinaryIO, writing: Writing) -> None:
    page = document.pages[0]
    if page.pixels.dtype == np.uint8 or page.metadata.icc or len(document.pages) > 1:
        _write_8_bits(document, "AVIF output with a profile or several frames", file, writing)
    elif imagecodecs := optional("imagecodecs"):
        _write_deep(imagecodecs, document, file, writing)
    else:
        _write_8_bits(document, "without the formats extra, AVIF output", file, writing)
