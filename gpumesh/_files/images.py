"""Reading and writing image files of any of the formats."""

import errno
import functools
import importlib
import io
import os
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from gpumesh._base.atomic import StrPath, atomic_write
from gpumesh._files import exif, measures
from gpumesh._files.adapt import adapted
from gpumesh._files.codecs import Writing
from gpumesh._files.document import MAX_PIXELS, Document, Page, PixelLimitError, Reading, changed
from gpumesh._files.errors import Report, cause, naming, once, warn_about
from gpumesh._files.formats import (
    LABELS,
    READABLE,
    SIGNATURE_BYTES,
    Format,
    ending_of,
    format_called,
    format_named,
    format_of_content,
    format_of_name,
    unreadable_kind,
    writable,
)


@functools.cache
def _codec(name: str) -> ModuleType:
    return importlib.import_module(f"gpumesh._files.codecs.{name}")


def load_codecs() -> None:
    """Import the usual ones, so that each forked worker need not."""
    for name in ("jpeg", "png"):
        _codec(name)
    Image.preinit()


def seekable(file: BinaryIO) -> BinaryIO:
    """The file, or what a pipe holds."""
    return file if file.seekable() and not file.tell() else io.BytesIO(file.read())


def _format_of(head: bytes, ending: str) -> Format:
    if not head:
        raise ValueError("the file is empty")
    entry = format_of_content(head)
    if entry and (entry.is_distinct or ending in entry.endings):
        return entry
    if kind := unreadable_kind(head, ending):
        raise ValueError(f"{kind} files cannot be read; convert it to PNG or TIFF first")
    if entry is None:
        raise ValueError(f"not an image in any of these formats: {READABLE}")
    return entry


def decode(
    file: BinaryIO, report: Report, *, keep_indices: bool, max_pixels: int, ending: str = ""
) -> Document:
    """Like `read_image`, from an open file. Errors do not name it."""
    entry = _format_of(file.read(SIGNATURE_BYTES), ending)
    file.seek(0)
    losses: list[str] = []
    try:
        document: Document = _codec(entry.name).read(file, Reading(losses.append, max_pixels))
    except (PixelLimitError, ImportError, MemoryError):
        raise
    except Exception as error:  # decoders raise nearly anything on damaged data
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        why = "its compressed data is damaged" if cause(error).startswith("decoder error") else cause(error)
        raise ValueError(f"cannot decode this {entry.label} file: {why}") from error
    pages, was_turned = [], document.was_turned
    for page in document.pages:
        if page.metadata.exif or page.metadata.xmp:
            if (orientation := exif.orientation_of(page.metadata)) > 1:
                page, was_turned = measures.without_measures(page, "turned", losses.append), True
            page = exif.upright(page, orientation)
        pages.append(page if keep_indices else page.expanded())
    for loss in dict.fromkeys(losses):
        report(loss)
    return changed(document, pages=pages, format=entry.name, was_turned=was_turned)


def read_image(
    path: StrPath, *, keep_indices: bool = False, max_pixels: int = MAX_PIXELS, report: Report | None = None
) -> Document:
    """Read every page or frame, upright and at full depth. Losses become warnings, or go to `report`.

    Palettes, colour keys and single bits are expanded unless `keep_indices` is true.
    """
    with Path(path).open("rb") as file, naming(path):
        options: dict[str, Any] = {
            "keep_indices": keep_indices,
            "max_pixels": max_pixels,
            "ending": ending_of(path),
        }
        return decode(seekable(file), report or warn_about(path), **options)


def format_for(document: Document) -> Format:
    """The format that the document came from, or the one that stands in for that."""
    return writable(format_called(document.format or "png"))


def output_format(path: StrPath, name: str | None, source: str | None = None) -> Format:
    """The format that was asked for, else the one that `path` names, else, if it has no ending, `source`."""
    if name is not None:
        return format_named(name)
    if (entry := format_of_name(path)) and not entry.written_as:
        return entry
    if source is not None and not ending_of(path):
        return writable(format_called(source))
    raise ValueError(f"{os.fspath(path)}: the name's ending is none of those that can be written: {LABELS}")


def encode(document: Document, file: BinaryIO, target: Format, writing: Writing) -> None:
    """Like `write_image`, to an open file. Errors do not name it."""
    _codec(target.name).write(adapted(document, target, writing.report), file, writing)


def write_image(
    path: StrPath,
    image: Document | Page | NDArray[Any],
    *,
    format: str | None = None,
    quality: int | None = None,
    report: Report | None = None,
) -> None:
    """Write atomically. What the format cannot hold becomes a warning, or goes to `report`."""
    if isinstance(image, np.ndarray):
        image = Page.from_array(image)
    document = Document([image]) if isinstance(image, Page) else image
    target = output_format(path, format, document.format)
    with atomic_write(path) as file, naming(path):
        encode(document, file, target, Writing(once(report or warn_about(path)), quality, ending_of(path)))
