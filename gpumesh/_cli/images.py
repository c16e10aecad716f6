"""What the commands that turn one image file into another share."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray
from PIL import ImageColor

from gpumesh._cli import options
from gpumesh._files.adapt import as_rgb, full_scale, with_alpha, without_grey_profile
from gpumesh._files.convert import FileOptions, convert_file, samples_of, with_samples
from gpumesh._files.document import Document, Page, full_palette
from gpumesh._files.errors import Report, one_line, warn_about
from gpumesh._files.formats import converted_name
from gpumesh._geometry.maps import MOST_SUPERSAMPLING
from gpumesh.backends.jobs import BORDERS

Fill = tuple[float, ...] | str


def target_file(source: Path, target: str, format: str | None) -> Path:
    """As with `cp`, an output that is a folder means a file of the input's name in it."""
    is_folder = target.endswith("/") or Path(target).is_dir()
    return Path(target, converted_name(source.name, format)) if is_folder else Path(target)


def announce(target: Path, before: Document, after: Document) -> None:
    sizes = ["{1}x{0}".format(*document.pages[0].pixels.shape) for document in (before, after)]
    click.echo(one_line(f"{target}: {sizes[0]} -> {sizes[1]}"))


def _parse_fill(ctx: click.Context, param: click.Parameter, text: str) -> Fill:
    if not (text[:1].isalpha() or text.startswith("#")):
        return tuple(options.Numbers().convert(text, param, ctx))
    try:
        _rgba(text)
    except ValueError:
        raise click.BadParameter(f"expected numbers, a colour's name or #rrggbb, got {text!r}") from None
    return text


def _rgba(colour: str) -> Any:
    return (0, 0, 0, 0) if colour == "transparent" else ImageColor.getcolor(colour, "RGBA")


def _ready_for(fill: Fill, page: Page, report: Report) -> tuple[Page, Any]:
    """The page with the channels that a named colour needs, and the colour in the page's terms."""
    if not isinstance(fill, str):
        return page, fill
    if page.palette is not None:
        raise ValueError("--fill must be an index into the palette, which nearest keeps")
    *rgb, opacity = np.array(_rgba(fill)) / 255
    page = with_alpha(page.expanded()) if opacity < 1 else page.expanded()
    if page.colour == "grey" and min(rgb) < max(rgb):
        page = as_rgb(without_grey_profile(page, "a coloured fill", report))
    colour = {"grey": rgb[:1], "rgb": rgb, "cmyk": [*(max(rgb) - level for level in rgb), 1 - max(rgb)]}[
        page.colour
    ]
    if page.alpha == "premultiplied":
        colour = [level * opacity for level in colour]
    return page, np.array([*colour, opacity] if page.alpha else colour) * full_scale(page.pixels.dtype)


def warp_file(
    source: Path, target: str, operation: Callable[..., NDArray[Any]], given: dict[str, Any]
) -> None:
    """Apply `operation(pixels, **keywords)` to each page. `given` holds the values of `warp_options`."""
    keywords = {name: given[name] for name in ("method", "rule", "backend", "border", "supersample")}

    def warp_page(page: Page) -> Page:
        page, fill = _ready_for(given["fill"], page, warn_about(source))
        samples = samples_of(page, given["method"])
        warped = with_samples(page, operation(samples, fill=fill, alpha=page.alpha == "straight", **keywords))
        if page.palette is not None and given["border"] == "constant" and max(fill) >= len(page.palette):
            return replace(warped, palette=full_palette(page.palette))
        return replace(warped, bilevel=False) if page.bilevel and not set(fill) <= {0, 255} else warped

    def change(document: Document) -> Document:
        return replace(document, pages=[warp_page(page) for page in document.pages])

    path = target_file(source, target, given["format"])
    files = FileOptions(given["format"], given["quality"], given["max_pixels"])
    before, after = convert_file(source, path, change, given["method"], files)
    if not given["quiet"]:
        announce(path, before, after)


def warp_options(command: Callable[..., None]) -> Callable[..., None]:
    """The options of `rotate` and `warp`."""
    decorators = [
        options.method,
        options.rule,
        click.option(
            "--border", type=click.Choice(BORDERS), default="constant", help="What lies outside the input."
        ),
        click.option(
            "--fill",
            default="0",
            metavar="COLOUR",
            callback=_parse_fill,
            help="The constant border: a value for all channels or for each, a name, #rrggbb or transparent.",
        ),
        click.option(
            "--supersample",
            type=click.IntRange(1, MOST_SUPERSAMPLING),
            default=1,
            help="Average this many samples a side in each pixel, where the map shrinks.",
        ),
        *(options.image_format, options.quality, options.max_pixels),
        *(options.backend, options.threads, options.quiet),
    ]
    for decorator in reversed(decorators):
        command = decorator(command)
    return command
