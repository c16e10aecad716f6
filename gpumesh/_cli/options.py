"""Parameter types and options that several commands share. Each option is a decorator."""

import math
import re
from pathlib import Path
from typing import Any

import click

import gpumesh
from gpumesh._files.document import MAX_PIXELS
from gpumesh._files.formats import FORMATS, format_named
from gpumesh.backends import CHOICES
from gpumesh.backends.jobs import RULES
from gpumesh.backends.methods import METHODS


class Numbers(click.ParamType):  # type: ignore[type-arg, unused-ignore]  # generic in later releases of click
    """Finite numbers separated by commas, semicolons or spaces; `counts` says how many may come."""

    name = "numbers"

    def __init__(self, *counts: int) -> None:
        self.counts = counts

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        try:
            numbers = tuple(float(word) for word in re.split(r"[,;\s]+", value.strip()))
        except ValueError:
            self.fail(f"expected numbers separated by commas, got {value!r}", param, ctx)
        if not all(map(math.isfinite, numbers)):
            self.fail(f"expected finite numbers, got {value!r}", param, ctx)
        if self.counts and len(numbers) not in self.counts:
            expected = " or ".join(map(str, self.counts))
            self.fail(f"expected {expected} numbers, got {len(numbers)}", param, ctx)
        return numbers


def _parse_size(ctx: click.Context, param: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    match = re.fullmatch(r"([0-9]{0,18})[xX×]([0-9]{0,18})", text)
    sides = [int(side) if side else None for side in match.groups()] if match else []
    if not any(sides) or 0 in sides:
        raise click.BadParameter(f"expected WxH, such as 1920x1080, 1920x or x1080, got {text!r}")
    return sides[1], sides[0]


def _parse_scale(ctx: click.Context, param: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    try:
        factors = [float(word) for word in re.split("[xX×]", text)]
    except ValueError:
        factors = []
    if len(factors) not in (1, 2) or not all(0 < factor < math.inf for factor in factors):
        raise click.BadParameter(f"expected a positive number, or two as in 2x1.5, got {text!r}")
    return factors[0] if len(factors) == 1 else (factors[1], factors[0])


def _parse_format(ctx: click.Context, param: click.Parameter, text: str | None) -> str | None:
    try:
        if text is not None:
            format_named(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None
    return text


def _set_threads(ctx: click.Context, param: click.Parameter, count: int | None) -> None:
    if count is not None:
        gpumesh.set_num_threads(count)


def require_size_or_scale(shape: object, scale: object) -> None:
    if (shape is None) == (scale is None):
        raise click.UsageError("Give either --scale or --size.")


# Paths are not checked here, so that a missing file gets one line like any other unreadable one.
PATH = click.Path(path_type=Path, readable=False)

size = click.option(
    "--size",
    "shape",
    metavar="WxH",
    callback=_parse_size,
    help="Output size in pixels. 1920x or x1080 keeps the aspect ratio.",
)
scale = click.option(
    "--scale", metavar="FACTOR", callback=_parse_scale, help="A factor, or one for width and height: 2x1.5."
)
method = click.option(
    "--method",
    type=click.Choice(METHODS),
    default="ddt",
    help=" ".join(f"{name}: {method.summary}." for name, method in METHODS.items()),
)
rule = click.option("--rule", type=click.Choice(RULES), default="vote", help="How cells choose a diagonal.")
backend = click.option("--backend", type=click.Choice(CHOICES), default="auto", help="Where to compute.")
threads = click.option(
    "--threads",
    type=click.IntRange(1, 1024),
    metavar="N",
    callback=_set_threads,
    expose_value=False,
    help="CPU threads.  [default: all cores]",
)
max_pixels = click.option(
    "--max-pixels",
    type=click.IntRange(min=1),
    metavar="N",
    default=MAX_PIXELS,
    help="Refuse a file with more pixels than this, all pages counted.",
)
image_format = click.option(
    "--format",
    metavar="NAME",
    callback=_parse_format,
    help=f"Output format: {', '.join(FORMATS)}.  [default: by the output's name, else the input's]",
)
quality = click.option(
    "--quality",
    type=click.IntRange(1, 100),
    help="For JPEG, WebP and AVIF.  [default: 95; lossless WebP from a lossless input]",
)
quiet = click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
