"""A file as one plain picture, for commands that look at an image and do not write it back."""

from dataclasses import replace

import numpy as np

from gpumesh._base.atomic import StrPath
from gpumesh._files.adapt import adapted
from gpumesh._files.document import Document, Metadata, Page
from gpumesh._files.errors import naming, warn_about
from gpumesh._files.formats import format_named
from gpumesh._files.images import read_image


def read_plain(path: StrPath, max_pixels: int) -> Page:
    """The first page as grey or RGB, perhaps with straight alpha, in uint8, uint16 or float32 from 0 to 1.

    Samples that have no fixed white are stretched over their own range. Each change is a warning.
    """
    report = warn_about(path)
    pages = read_image(path, max_pixels=max_pixels, report=report).pages
    if len(pages) > 1:
        report(f"only the first of its {len(pages)} images is used")
    page = replace(pages[0], metadata=Metadata())
    if page.pixels.dtype not in (np.uint8, np.uint16):
        low, high = float(page.pixels.min()), float(page.pixels.max())
        with naming(path):
            if not np.isfinite(high - low):
                raise ValueError("it has samples that are NaN or infinite")
        if page.pixels.dtype.kind == "f" and low >= 0 and high <= 1:
            low, high = 0, 1
        else:
            report(f"its {page.pixels.dtype} samples from {low:g} to {high:g} are taken as black to white")
        stretched = (page.pixels.astype(np.float64) - low) / (high - low or 1)
        page = replace(page, pixels=stretched.astype(np.float32))
    png = format_named("png")
    plain = replace(png, label="a plain picture", holds=png.holds | {"float32"})
    return adapted(Document([page]), plain, report).pages[0]
