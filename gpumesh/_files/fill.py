"""The colour of what lies outside an image, as users give it and as a page needs it."""

from dataclasses import replace
from typing import Any

import numpy as np
from PIL import ImageColor

from gpumesh._base import checks
from gpumesh._files.adapt import as_rgb, full_scale, with_alpha, without_grey_profile
from gpumesh._files.document import Page, full_palette
from gpumesh._files.errors import Report

Fill = tuple[float, ...] | str | None  # samples, a colour's name, or the default


def _rgba(colour: str) -> Any:
    return (0, 0, 0, 0) if colour == "transparent" else ImageColor.getcolor(colour, "RGBA")


def check_fill(fill: Any) -> Fill:
    if fill is None:
        return None
    if not isinstance(fill, str):
        return tuple(checks.finite("fill", value) for value in (fill if checks.is_sequence(fill) else [fill]))
    try:
        _rgba(colour := fill.strip().lower())
    except ValueError:
        raise ValueError(f"fill must be numbers, a colour's name or #rrggbb, got {fill!r}") from None
    return colour


def ready_for(fill: Fill, page: Page, report: Report) -> tuple[Page, Any]:
    """The page in a form that can hold the fill, and the fill in its samples. The default is nodata, or 0."""
    if isinstance(fill, str):
        return _ready_for_colour(fill, page, report)
    values = fill or (0 if page.nodata is None else page.nodata,)
    if page.palette is not None and max(values) >= len(page.palette):
        page = replace(page, palette=full_palette(page.palette))
    if (page.bilevel and not set(values) <= {0, 255}) or (page.top is not None and max(values) > page.top):
        page = replace(page, bilevel=False, top=None)
    return page, values


def _ready_for_colour(fill: str, page: Page, report: Report) -> tuple[Page, Any]:
    if page.palette is not None:
        raise ValueError("--fill must be an index into the palette, which nearest keeps")
    *rgb, opacity = np.array(_rgba(fill)) / 255
    page = with_alpha(page.expanded()) if opacity < 1 else page.expanded()
    if page.colour == "grey" and min(rgb) < max(rgb):
        page = as_rgb(without_grey_profile(page, "a coloured fill", report))
    inks = [*(max(rgb) - level for level in rgb), 1 - max(rgb)]
    colour = {"grey": rgb[:1], "rgb": rgb, "cmyk": inks}[page.colour]
    colour += [0] * (page.pixels.shape[2] - len(colour) - bool(page.alpha))  # further bands
    if page.alpha == "premultiplied":
        colour = [level * opacity for level in colour]
    return page, np.array([*colour, opacity] if page.alpha else colour) * full_scale(page.pixels.dtype)
