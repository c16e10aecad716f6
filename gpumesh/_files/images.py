"""Reading and writing image files of any of the formats."""

import errno
import functools
import importlib
import os
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from gpumesh._base.atomic import StrPath, atomic_write
from gpumesh._files import exif
from gpumesh._files.adapt import adapted
from gpumesh._files.codecs import Writing
from gpumesh._files.document import MAX_PIXELS, Document, Page, PixelLimitError, Reading
from gpumesh._files.errors import Report, cause, naming, warn_about
from gpumesh._files.formats import (
    FORMATS,
    LABELS,
    SIGNATURE_BYTES,
    Format,
    ending_of,
    format_named,
    format_of_content,
    format_of_name,
)


@functools.cache
def _codec(entry: Format) -> ModuleType:
    return importlib.import_module(f"gpumesh._files.codecs.{entry.name}")


def _once(report: Report) -> Report:
    """The frames of an animation would each report the same loss."""
    said: set[str] = set()

    def report_new(loss: str) -> None:
        if loss not in said:
            said.add(loss)
            report(loss)

    return report_new


def decode(file: BinaryIO, report: Report, *, keep_indices: bool, max_pixels: int) -> Document:
    """Like `read_image`, from an open file. Errors do not name it."""
    head = file.read(SIGNATURE_BYTES)
    entry = format_of_content(head)
    if entry is None:
        raise ValueError(f"not a {LABELS} image" if head else "the file is empty")
    file.seek(0)
    losses: list[str] = []
    try:
        document: Document = _codec(entry).read(file, Reading(_once(losses.append), max_pixels))
    except (PixelLimitError, ImportError, MemoryError):
        raise
    except Exception as error:  # decoders raise nearly anything on damaged data
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        why = "its compressed data is damaged" if cause(error).startswith("decoder error") else cause(error)
        raise ValueError(f"cannot decode this {entry.label} file: {why}") from error
    for loss in losses:
        report(loss)
    pages = [exif.upright(page if keep_indices else page.expanded()) for page in document.pages]
    return Document(pages, entry.name, document.plays, document.lossy, document.chroma)


def read_image(
    path: StrPath, *, keep_indices: bool = False, max_pixels: int = MAX_PIXELS, report: Report | None = None
) -> Document:
    """Read every page or frame, upright and at full depth. Losses become warnings, or go to `report`.

    Palettes, colour keys and single bits are expanded unless `keep_indices` is true.
    """
    with Path(path).open("rb") as file, naming(path):
        return decode(file, report or warn_about(path), keep_indices=keep_indices, max_pixels=max_pixels)


def output_format(path: StrPath, name: str | None, source: str | None = None) -> Format:
    """The format that was asked for, else the one that `path` names, else, if it has no ending, `source`."""
    if name is not None:
        return format_named(name)
    if entry := format_of_name(path):
        return entry
    if source is not None and not ending_of(path):
        return FORMATS[source]
    raise ValueError(f"{os.fspath(path)}: the name's ending is not that of a {LABELS} file")


def encode(
    document: Document, file: BinaryIO, target: Format, ending: str, quality: int | None, report: Report
) -> None:
    """Like `write_image`, to an open file. Errors do not name it."""
    report = _once(report)
    _codec(target).write(adapted(document, target, report), file, Writing(report, quality, ending))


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
        encode(document, file, target, ending_of(path), quality, report or warn_about(path))
