"""From one image file to another, through a resize or a warp."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpumesh._base import checks, memory
from gpumesh._base.atomic import StrPath, refuse_overwriting
from gpumesh._files.adapt import check_size
from gpumesh._files.document import MAX_PIXELS, Document, Page
from gpumesh._files.errors import Report, naming, warn_about
from gpumesh._files.formats import Format, format_named
from gpumesh._files.images import output_format, read_image, write_image
from gpumesh._images.samples import SAMPLE_TYPES
from gpumesh._resample.functions import resize
from gpumesh._resample.transform import Resize, Scale, Shape

_EXACT_IN_FLOAT32 = 2**24


@dataclass(frozen=True)
class FileOptions:
    """The checked arguments that concern files and not pixels."""

    format: str | None = None
    quality: int | None = None
    max_pixels: int = MAX_PIXELS

    def __post_init__(self) -> None:
        if self.format is not None:
            format_named(self.format)
        if self.quality is not None:
            vars(self)["quality"] = checks.integer("quality", self.quality, 1, 100)
        checks.integer("max_pixels", self.max_pixels, 1, 2**63)


def samples_of(page: Page, method: str) -> NDArray[Any]:
    """The page's pixels in a dtype that `method` takes. Only TIFF has integers that need another."""
    blends = method != "nearest" and page.pixels.dtype.char not in SAMPLE_TYPES
    return page.pixels.astype(np.float32) if blends else page.pixels


def with_samples(page: Page, samples: NDArray[Any]) -> Page:
    """The page with new pixels, made from what `samples_of` gave."""
    if samples.dtype != page.pixels.dtype:
        limits = np.iinfo(page.pixels.dtype)
        highest = np.nextafter(float(limits.max + 1), 0)
        samples = np.rint(samples, dtype=np.float64).clip(limits.min, highest).astype(limits.dtype)
    return replace(page, pixels=samples)


def report_precision(document: Document, method: str, report: Report) -> None:
    for pixels in (
        page.pixels for page in document.pages if page.pixels.itemsize >= 4 and method != "nearest"
    ):
        if pixels.dtype == np.float64 or (
            pixels.dtype.kind != "f" and max(int(pixels.max()), -int(pixels.min())) > _EXACT_IN_FLOAT32
        ):
            return report(f"its {pixels.dtype} samples were interpolated as float32, to 24 bits")


def resized(documents: Sequence[Document], settings: Resize) -> list[Document]:
    """Resize every page. Those of a kind go in one call, which on a GPU is one batch."""
    pages = [list(document.pages) for document in documents]
    for alpha in (False, True):
        places = [
            (held, i) for held in pages for i, page in enumerate(held) if (page.alpha == "straight") == alpha
        ]
        if places:
            given = [samples_of(held[index], settings.method) for held, index in places]
            results = resize(given, **{**vars(settings), "alpha": alpha})
            for (held, index), result in zip(places, results, strict=True):
                held[index] = with_samples(held[index], result)
    return [replace(document, pages=held) for document, held in zip(documents, pages, strict=True)]


def convert_file(
    source: StrPath,
    target: StrPath,
    change: Callable[[Document], Document],
    method: str,
    options: FileOptions,
) -> tuple[Document, Document]:
    """Read, `change` and write. Returns the document before and after."""
    refuse_overwriting(source, target)
    report = warn_about(source)
    before = read_image(
        source, keep_indices=method == "nearest", max_pixels=options.max_pixels, report=report
    )
    output_format(target, options.format, before.format)  # a wrong name should not wait for the work
    report_precision(before, method, report)
    with naming(source):
        after = change(before)
    write_image(target, after, format=options.format, quality=options.quality, report=report)
    return before, after


def resize_one(
    source: StrPath, target: StrPath, settings: Resize, options: FileOptions
) -> tuple[Document, Document]:
    def change(document: Document) -> Document:
        check_sizes(document, settings, output_format(target, options.format, document.format))
        return resized([document], settings)[0]

    return convert_file(source, target, change, settings.method, options)


def check_sizes(document: Document, settings: Resize, target: Format) -> None:
    """Refuse, before the work, a result that the format or the memory cannot hold."""
    for page in document.pages:
        check_size(settings.size_for(page.pixels.shape[:2]), target)
    memory.check_fits("the result", result_bytes(document, settings))


def result_bytes(document: Document, settings: Resize) -> int:
    arrays = [page.pixels for page in document.pages]
    return sum(math.prod(settings.size_for(pixels.shape[:2])) * pixels[0, 0].nbytes for pixels in arrays)


def resize_file(
    source: StrPath,
    target: StrPath,
    shape: Shape | None = None,
    *,
    scale: Scale | None = None,
    method: str = "ddt",
    rule: str = "vote",
    align_corners: bool = False,
    antialias: bool = True,
    backend: str = "auto",
    format: str | None = None,
    quality: int | None = None,
    max_pixels: int = MAX_PIXELS,
) -> None:
    """Resize every page or frame of an image file, keeping its depth, alpha, profile and EXIF.

    The output has `format`, or else the format that its name's ending says, and appears whole or not at all.
    `quality` is from 1 to 100, for JPEG, WebP and AVIF. Whatever the output cannot hold raises a
    `LossWarning`. A file that is damaged, or has more than `max_pixels` pixels, raises `ValueError`.
    The other arguments are those of `resize`.
    """
    settings = Resize(
        shape,
        scale=scale,
        method=method,
        rule=rule,
        align_corners=align_corners,
        antialias=antialias,
        backend=backend,
    )
    resize_one(source, target, settings, FileOptions(format, quality, max_pixels))
