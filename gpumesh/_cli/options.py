"""Parameter types and options that several commands share. Each option is a decorator."""

import contextlib
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import gpumesh
from gpumesh._files.codecs import MOST_EFFORT
from gpumesh._files.document import MAX_PIXELS
from gpumesh._files.fill import Fill, check_fill
from gpumesh._files.formats import FORMATS, format_named
from gpumesh._geometry.placement import FITS
from gpumesh.backends import CHOICES
from gpumesh.backends.jobs import RULES
from gpumesh.backends.methods import METHODS

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
STREAM = "-"  # as a path: standard input or output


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


class Words(click.Choice):  # type: ignore[type-arg, unused-ignore]
    """One of some names, in any letter case, and with _ for -."""

    def normalize_choice(self, choice: Any, ctx: click.Context | None) -> str:
        return str(choice).strip().lower().replace("_", "-")


class _Path(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        path: Any = super().convert(value, param, ctx)
        return path.absolute() if value != STREAM and str(path) == STREAM else path  # ./- is a file


def _parse_size(ctx: click.Context, param: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    plain = re.sub(r"\s*(px)?\s*$|px", "", text.strip().lower())
    if re.fullmatch("[0-9]+", plain) and ctx.params.get("fit", "stretch") != "stretch":
        plain = f"{plain}x{plain}"
    match = re.fullmatch(r"([0-9]{0,18})\s*[x×*]\s*([0-9]{0,18})", plain)
    sides = [int(side) if side else None for side in match.groups()] if match else []
    if not any(sides) or 0 in sides:
        needs_fit = plain.isdecimal() and any(each.name == "fit" for each in ctx.command.params)
        hint = "; for the longer or the shorter side, add --fit inside or --fit outside" if needs_fit else ""
        raise click.BadParameter(f"expected WxH, such as 1920x1080, 1920x or x1080, got {text!r}{hint}")
    return sides[1], sides[0]


def _factor(word: str) -> float:
    above, _, below = word.strip().removesuffix("%").partition("/")
    return float(above) / float(below or 1) / (100 if "%" in word else 1)


def _parse_scale(ctx: click.Context, param: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    words = re.split("[xX×]", text)
    if len(words) == 2:  # 2x and x2 are both one factor
        words = [word for word in words if word.strip()]
    if len(words) == 2 and "%" in words[1] and "%" not in words[0]:  # 200x50%
        words[0] += "%"
    try:
        factors = list(map(_factor, words))
    except (ValueError, ZeroDivisionError):
        factors = []
    if len(factors) not in (1, 2) or not all(0 < factor < math.inf for factor in factors):
        raise click.BadParameter(
            f"expected a positive factor such as 1.5, 2x, 200% or 1/3, or two as in 2x1.5, got {text!r}"
        )
    return factors[0] if len(factors) == 1 else (factors[1], factors[0])


def _parse_fill(ctx: click.Context, param: click.Parameter, text: str | None) -> Fill:
    if text is None:
        return None
    is_named = text[:1].isalpha() or text.startswith("#")
    try:
        return check_fill(text if is_named else Numbers().convert(text, param, ctx))
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def _parse_nodata(ctx: click.Context, param: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    for kind in (int, float):  # a whole number stays exact
        with contextlib.suppress(ValueError):
            return kind(text)
    raise click.BadParameter(f"expected a number or nan, got {text!r}")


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


def fill(meaning: str) -> Decorator:
    forms = "a value for all channels or for each, a colour's name, #rrggbb or transparent"
    return click.option(
        "--fill",
        metavar="COLOUR",
        callback=_parse_fill,
        help=f"{meaning}: {forms}.  [default: nodata, else 0]",
    )


# Paths are not checked here, so that a missing file gets one line like any other unreadable one.
PATH = _Path(path_type=Path, readable=False)

size = click.option(
    "--size",
    "shape",
    metavar="WxH",
    callback=_parse_size,
    help="Output size in pixels. 1920x or x1080 keeps the aspect ratio.",
)
scale = click.option(
    "--scale",
    metavar="FACTOR",
    callback=_parse_scale,
    help="2, 2x or 200%, or one for width and height: 2x1.5.",
)
fit = click.option(
    "--fit",
    type=Words(FITS),
    default="stretch",
    is_eager=True,  # --size needs to know
    help="How the aspect ratio meets --size. stretch ignores it. inside and outside keep it, and fit the "
    "longer or the shorter side. cover crops, and contain pads.",
)
method = click.option(
    "--method",
    type=Words(METHODS),
    default="ddt",
    help=" ".join(f"{name}: {method.summary}." for name, method in METHODS.items()),
)
rule = click.option("--rule", type=Words(RULES), default="vote", help="How cells choose a diagonal.")
backend = click.option("--backend", type=Words(CHOICES), default="auto", help="Where to compute.")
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
effort = click.option(
    "--effort",
    type=click.IntRange(1, MOST_EFFORT),
    default=1,
    help="How hard to compress: higher is slower and smaller.",
)
nodata = click.option(
    "--nodata",
    metavar="VALUE",
    callback=_parse_nodata,
    help="A value, or nan, that marks missing samples and is never blended.  [default: a TIFF's own]",
)
quiet = click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
