"""What the commands that turn one image file into another share."""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from numpy.typing import NDArray

from gpumesh._cli import options
from gpumesh._files import measures
from gpumesh._files.convert import FileOptions, Place, convert_file
from gpumesh._files.document import Document, Page
from gpumesh._files.errors import Report, one_line
from gpumesh._files.fill import ready_for
from gpumesh._files.formats import converted_name
from gpumesh._files.resizing import blending, samples_of, with_samples
from gpumesh._geometry.maps import MOST_SUPERSAMPLING
from gpumesh.backends.jobs import BORDERS


def is_folder(target: str) -> bool:
    return target != options.STREAM and (target.endswith("/") or Path(target).is_dir())


def places(source: Path, target: str, format: str | None) -> tuple[Place, Place]:
    """Where to read and write. As with `cp`, an output that is a folder means the input's name in it."""
    reads_stream = source == Path(options.STREAM)
    if reads_stream and is_folder(target):
        raise click.UsageError("Standard input has no name, so OUTPUT must be a file.")
    if reads_stream and sys.stdin.isatty():
        raise click.UsageError("Standard input is a terminal: pipe an image to it.")
    if target == options.STREAM and sys.stdout.isatty():
        raise click.UsageError("Standard output is a terminal: pipe it or redirect it.")
    output = Path(target, converted_name(source.name, format)) if is_folder(target) else Path(target)
    return (
        sys.stdin.buffer if reads_stream else source,
        sys.stdout.buffer if target == options.STREAM else output,
    )


def file_options(given: dict[str, Any]) -> FileOptions:
    """Takes them out of `given`."""
    return FileOptions(*(given.pop(name) for name in ("format", "quality", "max_pixels", "effort", "nodata")))


def announcement(target: Place, before: Document, after: Document) -> str:
    sizes = ["{1}x{0}".format(*document.pages[0].pixels.shape) for document in (before, after)]
    return one_line(f"{target}: {sizes[0]} -> {sizes[1]}")


def warp_file(
    source: Path, target: str, operation: Callable[..., NDArray[Any]], given: dict[str, Any]
) -> None:
    """Apply `operation(pixels, **keywords)` to each page. `given` holds the values of `warp_options`."""
    keywords = {name: given[name] for name in ("method", "rule", "backend", "border", "supersample")}

    def warp_page(page: Page, report: Report) -> Page:
        page, fill = ready_for(given["fill"], page, report)
        own = {"fill": fill, **blending(page, given["method"])}
        warped = with_samples(page, operation(samples_of(page, given["method"]), **own, **keywords))
        return measures.without_measures(warped, "turned or warped", report)

    def change(document: Document, report: Report) -> Document:
        return replace(document, pages=[warp_page(page, report) for page in document.pages])

    files = file_options(dict(given))
    reads, writes = places(source, target, files.format)
    before, after = convert_file(reads, writes, change, given["method"], files)
    if not given["quiet"] and target != options.STREAM:
        click.echo(announcement(writes, before, after))


def _parse_supersample(ctx: click.Context, param: click.Parameter, text: Any) -> Any:
    return (
        "auto" if text.lower() == "auto" else click.IntRange(1, MOST_SUPERSAMPLING).convert(text, param, ctx)
    )


def warp_options(command: Callable[..., None]) -> Callable[..., None]:
    """The options of `rotate` and `warp`."""
    decorators = [
        options.method,
        options.rule,
        click.option(
            "--border", type=options.Words(BORDERS), default="constant", help="What lies outside the input."
        ),
        options.fill("The constant border"),
        click.option(
            "--supersample",
            default="1",
            metavar="N|auto",
            callback=_parse_supersample,
            help=f"Average N samples a side in each pixel, up to {MOST_SUPERSAMPLING}. auto follows the map.",
        ),
        *(options.nodata, options.image_format, options.quality, options.effort, options.max_pixels),
        *(options.backend, options.threads, options.quiet),
    ]
    for decorator in reversed(decorators):
        command = decorator(command)
    return command
