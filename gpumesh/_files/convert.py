"""From one image file to another, through a resize or a warp."""

import contextlib
import io
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

from gpumesh._base import checks
from gpumesh._base.atomic import StrPath, atomic_write, refuse_overwriting
from gpumesh._files import labels
from gpumesh._files.codecs import MOST_EFFORT, Writing
from gpumesh._files.document import MAX_PIXELS, Document
from gpumesh._files.errors import Report, naming, once, warn_about
from gpumesh._files.fill import check_fill
from gpumesh._files.formats import Format, ending_of, format_named, usual_ending
from gpumesh._files.images import decode, encode, format_for, output_format, seekable
from gpumesh._files.resizing import Recipe, report_precision, resized
from gpumesh._images import samples
from gpumesh._resample.transform import Resize, Scale, Shape

Place = StrPath | BinaryIO  # a file, or a standard stream


@dataclass(frozen=True)
class FileOptions:
    """The checked arguments that concern files and not the resampling."""

    format: str | None = None
    quality: int | None = None
    max_pixels: int = MAX_PIXELS
    effort: int = 1
    nodata: float | None = None  # in place of the file's own
    is_mask: bool = False  # the user has said so

    def __post_init__(self) -> None:
        if self.format is not None:
            format_named(self.format)
        if self.quality is not None:
            vars(self)["quality"] = checks.integer("quality", self.quality, 1, 100)
        checks.integer("max_pixels", self.max_pixels, 1, 2**63)
        vars(self)["effort"] = checks.integer("effort", self.effort, 1, MOST_EFFORT)
        vars(self)["nodata"] = samples.check_nodata(self.nodata)

    def for_masks(self) -> "FileOptions":
        """A mask takes `format` only if that can hold any mask."""
        keeps = self.format is not None and format_named(self.format).name in ("png", "tiff")
        return FileOptions(self.format if keeps else None, None, self.max_pixels, self.effort, is_mask=True)


@dataclass
class Conversion:
    """A file between its reading and its writing."""

    document: Document
    target: Format
    writing: Writing
    is_untouched: bool = False  # the output is to be a copy of the input
    result_bytes: int = 0

    def write(self, file: BinaryIO) -> None:
        encode(self.document, file, self.target, self.writing)


def begin(
    file: BinaryIO,
    endings: tuple[str, str],
    target: Format | None,
    how: Recipe | str,
    options: FileOptions,
    report: Report,
) -> Conversion:
    """Read a file and make it ready for a resize, or for a warp by the method `how`.

    `endings` are those of the input's name and the output's. Without a `target`, the format stays.
    """
    recipe, method = (how, how.settings.method) if isinstance(how, Recipe) else (None, how)
    losses: list[str] = []
    document = decode(
        file, losses.append, keep_indices=True, max_pixels=options.max_pixels, ending=endings[0]
    )
    target = target or format_for(document)
    writing = Writing(once(report), options.quality, endings[1], options.effort)
    asks_nothing = (options.quality, options.effort, options.nodata) == (None, 1, None)
    is_same_kind = target.name == document.format and (target.name != "pnm" or endings[0] == endings[1])
    if recipe and asks_nothing and is_same_kind and not document.was_turned and recipe.passes_over(document):
        return Conversion(document, target, writing, is_untouched=True)  # so that a JPEG loses nothing
    for loss in losses:
        report(loss)
    if (nodata := options.nodata) is not None:
        values = [samples.nodata_sample(nodata, page.pixels.dtype).item() for page in document.pages]
        values = [
            value if value == value else nodata for value in values
        ]  # one NaN, so that pages compare equal
        document = replace(
            document, pages=[replace(p, nodata=v) for p, v in zip(document.pages, values, strict=True)]
        )
    if method == "nearest":
        document = labels.with_labels_kept(document, target, writing, is_mask=options.is_mask)
    else:
        labels.advise_on_blending(document, report)
        document = document.expanded()
        report_precision(document, report)
    return Conversion(
        document, target, writing, False, recipe.result_bytes(document, target) if recipe else 0
    )


@contextlib.contextmanager
def _written(target: Place) -> Iterator[BinaryIO]:
    if isinstance(target, str | os.PathLike):
        with atomic_write(target) as file, naming(target):
            yield file
    else:  # a failure sends nothing, and writers may seek
        yield (whole := io.BytesIO())
        target.write(whole.getbuffer())
        target.flush()


def convert_file(
    source: Place,
    target: Place,
    change: Callable[[Document, Report], Document] | Recipe,
    method: str,
    options: FileOptions,
) -> tuple[Document, Document]:
    """Read, `change` and write. Returns the document before and after."""
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else "standard input"
    kind = format_named(options.format) if options.format else None
    ending = usual_ending(options.format) if options.format else ""
    if isinstance(target, str | os.PathLike):
        if isinstance(source, str | os.PathLike):
            refuse_overwriting(source, target)
        if ending := ending_of(target):
            kind = output_format(target, options.format)
    with contextlib.ExitStack() as stack:
        file = seekable(
            stack.enter_context(Path(source).open("rb")) if isinstance(source, str | os.PathLike) else source
        )
        with naming(name):
            how = change if isinstance(change, Recipe) else method
            conversion = begin(file, (ending_of(name), ending), kind, how, options, warn_about(name))
            before, report = conversion.document, conversion.writing.report
            if not isinstance(change, Recipe):
                conversion.document = change(before, report)
            elif not conversion.is_untouched:
                (conversion.document,) = resized([before], change, [report])
        with _written(target) as result:
            if conversion.is_untouched:
                file.seek(0)
                shutil.copyfileobj(file, result)
            else:
                conversion.write(result)
    return before, conversion.document


def resize_file(
    source: StrPath,
    target: StrPath,
    shape: Shape | None = None,
    *,
    scale: Scale | None = None,
    method: str = "ddt",
    rule: str = "vote",
    align_corners: bool = False,
    antialias: bool | str = True,
    fit: str = "stretch",
    box: Sequence[float] | None = None,
    fill: float | Sequence[float] | str | None = None,
    nodata: float | None = None,
    only: str | None = None,
    backend: str = "auto",
    format: str | None = None,
    quality: int | None = None,
    effort: int = 1,
    max_pixels: int = MAX_PIXELS,
) -> None:
    """Resize every page or frame of an image file, keeping its depth, alpha, profile and EXIF.

    The output has `format`, or else the format that its name's ending says, and appears whole or not at all.
    `quality` is from 1 to 100, for JPEG, WebP and AVIF. An `effort` above 1, up to 9, takes longer and makes
    a smaller file. `only` is "shrink" or "enlarge". `fill` may be a colour's name, and `nodata` is by default
    the file's own. The other arguments are those of `Resize`.

    Whatever the output cannot hold raises a `LossWarning`. A file that is damaged, or has more than
    `max_pixels` pixels, raises `ValueError`, and so do labels that "nearest" cannot bring into the format.
    """
    framing: dict[str, Any] = {"align_corners": align_corners, "antialias": antialias, "fit": fit, "box": box}
    settings = Resize(shape, scale=scale, method=method, rule=rule, backend=backend, **framing)
    options = FileOptions(format, quality, max_pixels, effort, nodata)
    convert_file(
        os.fspath(source), os.fspath(target), Recipe(settings, only, check_fill(fill)), method, options
    )
