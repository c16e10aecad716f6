"""Fitting a document to what a format can hold, and saying what that costs."""

import io
import operator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from PIL import Image

from gpumesh._files import exif, measures
from gpumesh._files.document import COLOUR_CHANNELS, NO_METADATA, Document, Page
from gpumesh._files.errors import Report, listed
from gpumesh._files.formats import Format

_SRGB_GAMMA = 45455
_USUAL_DPI = (72, 96)  # what programs write when they know none
_PLAIN_TIFF_TAGS = {286, 287, 297, 332, 334, 336, 338, 34377}  # of the page's place, inks and preview
_MORE_XMP = 0xE1


def full_scale(dtype: np.dtype[Any]) -> float:
    """The value of white and of opaque."""
    return 1.0 if dtype.kind == "f" else float(np.iinfo(dtype).max)


def to_unit(samples: NDArray[Any]) -> NDArray[np.float32]:
    return samples.astype(np.float32) / np.float32(full_scale(samples.dtype))


def from_unit(samples: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    dtype = np.dtype(dtype)
    if dtype.kind == "f":
        return samples.astype(dtype)
    scaled: NDArray[Any] = np.rint(np.nan_to_num(samples).clip(0, 1) * full_scale(dtype))
    return scaled.astype(dtype)


def with_dtype(page: Page, dtype: DTypeLike, label: str, report: Report) -> Page:
    had, wanted = page.pixels.dtype, np.dtype(dtype)
    if had == wanted:
        return page
    page = page.expanded()
    if not np.can_cast(had, wanted):
        bounds = {"f": "to 0..1", "i": "at 0"}.get(had.kind) if wanted.kind == "u" else None
        done = f"clipped {bounds} and stored in" if bounds else "reduced to"
        report(f"{label} cannot hold {had} samples: they were {done} {8 * wanted.itemsize} bits")
    return replace(page, pixels=from_unit(to_unit(page.pixels), wanted))


def flattened(page: Page, label: str, report: Report) -> Page:
    """Lay a page with straight alpha on white."""
    if page.alpha is None:
        return page
    colour, opacity = page.pixels[..., :-1], to_unit(page.pixels[..., -1:])
    if opacity.min() < 1:
        report(f"{label} cannot hold transparency: the image was laid on white")
        white = 0 if page.colour == "cmyk" else 1
        colour = from_unit(to_unit(colour) * opacity + white * (1 - opacity), colour.dtype)
    return replace(page, pixels=colour, alpha=None)


def with_alpha(page: Page) -> Page:
    """Add an opaque alpha channel if there is none."""
    if page.alpha:
        return page
    pixels = np.pad(page.pixels, ((0, 0), (0, 0), (0, 1)), constant_values=full_scale(page.pixels.dtype))
    return replace(page, pixels=pixels, alpha="straight")


def as_rgb(page: Page) -> Page:
    """Repeat a grey page's channel."""
    if page.colour != "grey":
        return page
    channels = [0, 0, 0, 1] if page.alpha else [0, 0, 0]
    return replace(page, pixels=page.pixels[..., channels], colour="rgb", bilevel=False)


def without_grey_profile(page: Page, label: str, report: Report) -> Page:
    """For a page that is to become RGB, which a grey profile does not describe."""
    if page.colour != "grey" or not page.metadata.icc:
        return page
    report(f"{label} turns grey into RGB: the grey ICC profile was dropped")
    return replace(page, metadata=replace(page.metadata, icc=None))


def _unpremultiplied(page: Page) -> Page:
    samples = to_unit(page.pixels)
    np.divide(samples[..., :-1], samples[..., -1:], out=samples[..., :-1], where=samples[..., -1:] > 0)
    return replace(page, pixels=from_unit(samples, page.pixels.dtype), alpha="straight")


def _cmyk_to_rgb(page: Page) -> Page:
    from PIL import ImageCms

    samples = from_unit(to_unit(page.pixels), np.uint8)
    inks = Image.frombytes("CMYK", samples.shape[1::-1], samples[..., :4].tobytes())
    try:
        profile = ImageCms.ImageCmsProfile(io.BytesIO(page.metadata.icc or b""))
        rgb = ImageCms.profileToProfile(inks, profile, ImageCms.createProfile("sRGB"), outputMode="RGB")
    except (OSError, ImageCms.PyCMSError):  # no profile, or one that is not for CMYK
        rgb = inks.convert("RGB")
    pixels = np.concatenate([np.asarray(rgb), samples[..., 4:]], axis=2)
    return replace(page, pixels=pixels, colour="rgb", metadata=replace(page.metadata, icc=None))


def _without_bands(page: Page, label: str, report: Report) -> Page:
    channels = page.pixels.shape[2]
    kept = [*range(COLOUR_CHANNELS[page.colour]), *([channels - 1] if page.alpha else [])]
    if len(kept) == channels:
        return page
    report(f"{label} cannot hold {channels} channels: {channels - len(kept)} were dropped")
    return replace(page, pixels=page.pixels[..., kept])


def holds_palette(target: Format, page: Page) -> bool:
    has_alpha = page.palette is not None and page.palette.shape[1] == 4
    fits = page.pixels.dtype == np.uint8 or "any-type" in target.holds
    return fits and ("palette-alpha" if has_alpha else "palette") in target.holds


def _adapt_samples(page: Page, target: Format, report: Report) -> Page:
    holds, label = target.holds, target.label
    if page.palette is not None and not holds_palette(target, page):
        report(f"{label} cannot hold this palette: the indices were replaced by their colours")
        page = page.expanded()
    if page.transparent is not None and "key" not in holds:
        page = page.expanded()
    if "bands" not in holds:
        page = _without_bands(page, label, report)
    if page.alpha == "premultiplied" and "premultiplied" not in holds:
        page = _unpremultiplied(page)
    if page.colour == "cmyk" and "cmyk" not in holds:
        report(f"{label} cannot hold CMYK: it was converted to 8-bit RGB")
        page = _cmyk_to_rgb(page)
    if page.pixels.dtype != np.uint8 and not holds & {"any-type", page.pixels.dtype.name}:
        page = with_dtype(page, np.uint16 if "uint16" in holds else np.uint8, label, report)
    return page if "alpha" in holds else flattened(page, label, report)


def _report_metadata(page: Page, target: Format, report: Report) -> None:
    metadata, chunks = page.metadata, dict(page.metadata.png_chunks)
    in_tiff, in_png = measures.names_of(metadata)
    others = metadata.tiff_tags.keys() - measures.TIFF_TAGS - _PLAIN_TIFF_TAGS
    dpi = None if "exif" in target.holds and exif.resolution(metadata.exif) else metadata.dpi
    gamma = int.from_bytes(chunks.get(b"gAMA", b"")) or _SRGB_GAMMA
    present = [
        ("icc", "the ICC profile", metadata.icc),
        ("exif", "EXIF data", metadata.exif),
        ("xmp", "XMP data", metadata.xmp),
        ("jpeg-segments", "extended XMP data", _MORE_XMP in dict(metadata.jpeg_segments)),
        ("iptc", "IPTC data", metadata.iptc),
        ("comments", "the comment", metadata.comments),
        ("dpi", "the resolution", dpi and {round(dots) for dots in dpi} not in ({n} for n in _USUAL_DPI)),
        ("density", "the pixels' aspect", metadata.density),
        *(("tiff-tags", words, True) for words in in_tiff),
        ("tiff-tags", "TIFF's private tags", others),
        *(("png-chunks", words, True) for words in in_png),
        ("png-chunks", "PNG's private chunks", any(kind[1:2].islower() for kind in chunks)),
        ("cicp", "the colour primaries and transfer", metadata.cicp),
        ("png-chunks", "PNG's gamma", abs(gamma - _SRGB_GAMMA) > 100 and not (metadata.icc or metadata.cicp)),
        ("png-chunks", "PNG's text", chunks.keys() & {b"tEXt", b"zTXt", b"iTXt"}),
    ]
    if lost := [words for need, words, value in present if value and need not in target.holds]:
        report(f"{target.label} output drops {listed(lost)}")


def _adapt_pages(document: Document, target: Format, report: Report) -> Document:
    count, animated = len(document.pages), document.plays is not None
    if animated and len({page.pixels.shape[:2] for page in document.pages}) > 1:
        raise ValueError("the frames of the animation differ in size")
    if count == 1 or ("animation" if animated else "pages") in target.holds:
        return document
    if animated and "pages" in target.holds:
        report(f"{target.label} cannot hold an animation: the frames became pages, without their timing")
        return replace(document, plays=None)
    several = "an animation: only its first frame" if animated else "several pages: only the first"
    report(f"{target.label} cannot hold {several} was written")
    return replace(document, pages=document.pages[:1], plays=None)


def check_size(shape: tuple[int, ...], target: Format) -> None:
    height, width = shape[:2]
    if max(height, width) > target.max_side:
        raise ValueError(
            f"{target.label} cannot hold {width}x{height} pixels: a side may be {target.max_side:,} at most"
        )


def adapted(document: Document, target: Format, report: Report) -> Document:
    """The nearest document that `target` can hold. Each loss is reported."""
    document = _adapt_pages(document, target, report)
    pages = [_adapt_samples(page, target, report) for page in document.pages]
    for page in pages:
        check_size(page.pixels.shape, target)
        if page.nodata is not None and document.format == "tiff" and "nodata" not in target.holds:
            report(f"{target.label} output does not record that {page.nodata:g} means nodata")
        if page.metadata is not NO_METADATA:
            _report_metadata(page, target, report)
    return document if all(map(operator.is_, pages, document.pages)) else replace(document, pages=pages)
