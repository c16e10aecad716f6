"""Between pages and Pillow's images, for the formats that Pillow decodes and encodes."""

import contextlib
import io
import itertools
import os
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from PIL.ImageFile import ImageFile

from gpumesh._files import exif, xmp
from gpumesh._files.document import Document, Metadata, Page, PixelLimitError, Reading
from gpumesh._files.errors import Report
from gpumesh.backends import cpu

_limit_lock = threading.RLock()


@contextlib.contextmanager
def pillows_limit_at_least(pixels: int) -> Iterator[None]:
    """Let Pillow decode an image that has passed our own limit.

    Its limit is a global that belongs to the host program, so it is raised only while a file needs that.
    """
    with _limit_lock:
        limit = Image.MAX_IMAGE_PIXELS
        if limit is not None and pixels > limit:
            Image.MAX_IMAGE_PIXELS = pixels
            try:
                yield
            finally:
                Image.MAX_IMAGE_PIXELS = limit
            return
    yield


@contextlib.contextmanager
def reusing_memory(blocks: int) -> Iterator[None]:
    """Have Pillow keep this many freed blocks. Faulting fresh ones in is a third of a JPEG's conversion."""
    allocator = Image.core  # type: ignore[attr-defined]  # documented, under "Block Allocator"
    before = allocator.get_blocks_max()
    allocator.set_blocks_max(max(before, blocks))
    try:
        yield
    finally:
        allocator.set_blocks_max(before)


def opened(kind: type[ImageFile], file: BinaryIO, reading: Reading) -> ImageFile:
    """For the formats in which Pillow applies its limit as early as the header."""
    with contextlib.suppress(Image.DecompressionBombError):
        return kind(file)
    file.seek(0)
    with pillows_limit_at_least(reading.max_pixels), contextlib.suppress(Image.DecompressionBombError):
        return kind(file)
    raise PixelLimitError(None, reading.max_pixels)


def palette_of(image: Image.Image, mode: str) -> NDArray[np.uint8]:
    return np.array(image.getpalette(mode) or [0] * len(mode), np.uint8).reshape(-1, len(mode))


def page_of(image: Image.Image) -> Page:
    """The current frame's pixels, without metadata."""
    if image.mode == "P":
        return Page(np.asarray(image)[..., None], "palette", palette=palette_of(image, "RGB"))
    if image.mode == "CMYK":
        return Page(np.asarray(image), "cmyk")
    if image.mode not in ("1", "L", "LA", "RGB", "RGBA", "I", "F") and not image.mode.startswith("I;16"):
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    pixels = np.asarray(image)
    return Page.from_array(pixels.astype(pixels.dtype.newbyteorder("="), copy=False))


def metadata_of(image: Image.Image, report: Report) -> Metadata:
    info = image.info
    dpi = info.get("dpi")
    return Metadata(
        icc=info.get("icc_profile") or None,
        exif=exif.checked(info.get("exif"), report),
        xmp=info.get("xmp") or None,
        comments=(info["comment"],) if info.get("comment") else (),
        dpi=(float(dpi[0]), float(dpi[1])) if dpi and all(0 < value < 65536 for value in dpi) else None,
    )


def frames_of(image: Image.Image, reading: Reading) -> list[Page]:
    """Every frame, as Pillow composes it, with its duration and the file's metadata."""
    reading.admit(*image.size)
    metadata = metadata_of(image, reading.report)
    pages = []
    with pillows_limit_at_least(image.width * image.height):
        count = getattr(image, "n_frames", 1)
        reading.admit(*image.size, count - 1)
        for index in range(count):
            image.seek(index)
            page = page_of(image)
            pages.append(replace(page, duration=image.info.get("duration", 0), metadata=metadata))
    return pages


def image_of(page: Page) -> Image.Image:
    """An 8-bit page as a Pillow image, sharing its memory where Pillow can."""
    pixels = np.ascontiguousarray(page.pixels)
    if page.bilevel:
        return Image.fromarray(pixels[..., 0] > 127)
    mode = {"grey": "L", "rgb": "RGB", "cmyk": "CMYK", "palette": "P"}[page.colour] + (
        "A" if page.alpha else ""
    )
    image = Image.frombuffer(mode, pixels.shape[1::-1], pixels, "raw", mode, 0, 1)
    if page.palette is not None:
        image.putpalette(page.palette[:, :3].tobytes())
    return image


def padded_image(rgb: NDArray[np.uint8]) -> Image.Image:
    """For the JPEG encoder: in Pillow's own layout of four bytes a pixel, so that it copies nothing."""
    height, width, _ = rgb.shape
    padded = np.empty((height, width, 4), np.uint8)
    if cpu.unavailable_reason():
        padded[..., :3] = rgb
    else:
        cpu.native.pad_pixels(np.ascontiguousarray(rgb), padded)
    return Image.frombuffer("RGBX", (width, height), padded, "raw", "RGBX", 0, 1)


def metadata_options(page: Page) -> dict[str, Any]:
    """The keywords by which `Image.save` takes the page's metadata."""
    metadata, block = page.metadata, exif.block_for(page)
    options = {"icc_profile": metadata.icc, "xmp": xmp.packet_for(page), "dpi": metadata.dpi}
    return {
        name: value for name, value in {**options, "exif": block and exif.PREFIX + block}.items() if value
    }


def encoded(image: Image.Image, format: str, **options: Any) -> bytes:
    """The image as a file. Given a real one, Pillow would not notice a write that a full disk cuts short."""
    if format == "JPEG" and threading.active_count() > 1 and hasattr(os, "memfd_create"):
        # It lets other threads run only while it writes to a descriptor.
        with contextlib.suppress(OSError), io.FileIO(os.memfd_create("image"), "r+") as file:
            image.save(file, format, **options)
            file.seek(0)
            if (data := file.readall()).endswith(b"\xff\xd9"):
                return data
    image.save(memory := io.BytesIO(), format, **options)
    return memory.getvalue()


def whole_durations(document: Document, unit: int = 1) -> list[int]:
    """Durations in multiples of `unit` milliseconds, rounded so that the errors do not add up."""
    ends = itertools.accumulate((page.duration for page in document.pages), initial=0.0)
    return [after - before for before, after in itertools.pairwise(round(end / unit) * unit for end in ends)]
