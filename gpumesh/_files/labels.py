"""Images whose values are class numbers and not light: telling them, and keeping their values."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpumesh._files.adapt import holds_palette
from gpumesh._files.codecs import Writing
from gpumesh._files.document import Document, Page
from gpumesh._files.errors import Advice, Report
from gpumesh._files.formats import Format

_MOST_LABELS = 32
_PIXELS_FOR_EACH = 4  # or any tiny image would have few values
_GLANCES = (12, 128)  # samples along each side; most pictures show too many values at the first


def _count_values(pixels: NDArray[Any]) -> int:
    """How many different pixels there are, or any number above `_MOST_LABELS` if there are more."""
    for samples in (*_GLANCES, max(pixels.shape)):
        some = pixels[:: len(pixels) // samples + 1, :: pixels.shape[1] // samples + 1]
        codes = some[..., 0] if some.shape[2] == 1 else some @ np.array([1, 1 << 8, 1 << 16], np.int32)
        if (count := len(np.unique(codes))) > _MOST_LABELS:
            break
    return count


def _is_whole(pixels: NDArray[Any]) -> bool:
    return pixels.dtype.kind != "f" or bool((np.isfinite(pixels) & (pixels == np.rint(pixels))).all())


def _could_be_labels(document: Document) -> bool:
    return not document.lossy and document.plays is None


def _has_few_values(page: Page) -> bool:
    height, width, channels = page.pixels.shape
    is_opaque = not page.alpha and page.transparent is None
    if not (is_opaque and (channels == 1 or (channels == 3 and page.pixels.dtype == np.uint8))):
        return False
    if page.palette is not None and (page.palette[:, 3:] < 255).any():  # a sprite
        return False
    least, most = 2 if page.nodata is None else 3, min(_MOST_LABELS, height * width // _PIXELS_FOR_EACH)
    return least <= _count_values(page.pixels) <= most and _is_whole(page.pixels)


def advise_on_blending(document: Document, report: Report) -> None:
    """For a document as it is stored. Of many pages, the first and the middle one speak for all."""
    pages = document.pages
    if _could_be_labels(document) and any(_has_few_values(pages[i]) for i in {0, len(pages) // 2}):
        report(Advice("it looks like a mask, whose labels blending would mix; --method nearest keeps them"))


def with_labels_kept(document: Document, target: Format, writing: Writing, *, is_mask: bool) -> Document:
    """For `nearest`: the document in samples that `target` stores unchanged. Raises if there are none.

    `is_mask` says that the user has called it a mask. Otherwise a quality says that it is a picture.
    """
    is_picture = not _could_be_labels(document) or (writing.quality is not None and "quality" in target.holds)
    pages = []
    for page in document.pages:
        is_same_kind = target.name == document.format != "jpeg" and writing.ending not in (".pbm", ".pfm")
        keeps_top, obstacle = page.top is None or is_same_kind, _obstacle(page, target, writing)
        if obstacle or not keeps_top:
            if is_mask or (not is_picture and _holds_labels(page)):
                page = _stored_unchanged(page, target, writing, keeps_top)
            elif not keeps_top:
                page = page.at_full_scale()
            elif obstacle == "lossy" and not is_picture and page.pixels.shape[2] == 1:
                writing.report(
                    Advice(f"{target.label} is lossy: if its values are labels, write PNG or TIFF")
                )
        pages.append(page)
    return replace(document, pages=pages)


def _holds_labels(page: Page) -> bool:
    """One channel of whole numbers is data, unless it is as deep as an ordinary picture."""
    is_deep = page.palette is not None and page.pixels.itemsize > 1
    is_plain_grey = page.colour == "grey" and page.pixels.shape[2] == 1 and page.transparent is None
    is_data = is_deep or (is_plain_grey and (page.top is not None or page.pixels.dtype != np.uint8))
    return (is_data and _is_whole(page.pixels)) or _has_few_values(page)


def _obstacle(page: Page, target: Format, writing: Writing) -> str | None:
    """Why `target` would change the page's values, if it would."""
    dtype, is_pnm = page.pixels.dtype, target.name == "pnm"
    if "lossy" in target.holds or (writing.quality is not None and "quality" in target.holds):
        return "lossy"
    if page.palette is not None:
        return None if holds_palette(target, page) else "palette"
    if is_pnm and writing.ending in (".pbm", ".pgm") and page.colour != "grey":
        return "colour"
    if is_pnm and writing.ending in (".pbm", ".pfm"):
        fits = page.bilevel if writing.ending == ".pbm" else dtype == np.float32
        return None if fits else "depth"
    holds = (
        target.holds - {"float32"} if is_pnm and writing.ending in (".pgm", ".ppm", ".pam") else target.holds
    )
    return None if dtype == np.uint8 or holds & {"any-type", dtype.name} else "depth"


def _stored_unchanged(page: Page, target: Format, writing: Writing, keeps_top: bool) -> Page:
    obstacle, pixels, ending = _obstacle(page, target, writing), page.pixels, writing.ending
    label = ending[1:].upper() if target.name == "pnm" and ending in target.endings else target.label
    way_out = "write PNG or TIFF" + (
        ", or give --quality if it is a picture" if "quality" in target.holds else ""
    )
    if obstacle in ("lossy", "colour") or (obstacle == "palette" and label in ("WebP", "PPM", "QOI")):
        raise ValueError(f"its values look like labels, which {label} would change; {way_out}")
    if obstacle == "palette":
        if page.palette is not None and pixels.dtype == np.uint8 and "palette" in target.holds:
            writing.report(f"{label} cannot hold a palette's transparency: it was dropped")
            return replace(page, palette=page.palette[:, :3])
        writing.report(f"{label} cannot hold this palette: the indices were written as grey")
        page = replace(page, colour="grey", palette=None)
    if not keeps_top:
        writing.report(
            f"{label} does not record that {page.top} is white: the values are the same, but look darker"
        )
        page = replace(page, top=None)
    if _obstacle(page, target, writing) is None:
        return page
    if label == "PBM":
        if pixels.dtype == np.uint8 and np.isin(pixels, (0, 255)).all():
            return page
        raise ValueError(f"its values look like labels, which PBM would change; {way_out}")
    for dtype in ("float32",) if label == "PFM" else ("uint8", "uint16"):
        with np.errstate(invalid="ignore", over="ignore"):
            if (dtype == "uint8" or dtype in target.holds) and (
                (same := pixels.astype(dtype)) == pixels
            ).all():
                return replace(page, pixels=same)
    raise ValueError(
        f"{label} cannot hold its values, {pixels.min():g} to {pixels.max():g}, unchanged; write TIFF"
    )
