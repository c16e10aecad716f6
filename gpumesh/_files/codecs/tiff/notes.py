"""What a TIFF page's tags say beyond its samples."""

import contextlib
import json
import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from gpumesh._files import exif
from gpumesh._files.directories import ASCII, BYTE, EXIF, GPS, LONG, Tags, Value, number, numbers, raw, text
from gpumesh._files.document import Metadata, Page
from gpumesh._files.errors import Report, listed
from gpumesh._files.measures import DESCRIPTION, GEO_TAGS, HAS_CHANNEL_AXIS, IMAGEJ_TAGS, notation_of

XMP, IPTC, ICC, NODATA, EXTRA_SAMPLES = 700, 33723, 34675, 42113, 338
RESOLUTION_TAGS = (*exif.RESOLUTION, exif.RESOLUTION_UNIT)
# Names, dates, orientation, white point, primaries, copyright, and Windows' rating and texts.
_OF_EXIF = {
    269,
    DESCRIPTION,
    271,
    272,
    274,
    285,
    305,
    306,
    315,
    316,
    318,
    319,
    33432,
    18246,
    18249,
    EXIF,
    GPS,
}
_OF_EXIF |= {*range(40091, 40096)}
# The page's place and number, the inks, Photoshop's resources and GDAL's metadata.
_GDAL, _PHOTOSHOP = 42112, 34377
_COPIED = {286, 287, 297, 332, 333, 334, 336, 337, _PHOTOSHOP, _GDAL, *GEO_TAGS}
_LAST_OF_STORAGE = 600  # the standard's own tags end here; those not named above say how samples are stored
_ALSO_OF_STORAGE = {32995, 32996, 32997, 32998, 50674}
_STK_PLANES = 33629


def planes_declared(stored: Any, tags: Tags) -> int:
    """How many planes lie end to end behind a stack's one directory, as ImageJ and MetaMorph write it."""
    description = text(tags, DESCRIPTION)
    notation = notation_of(description)
    if notation == "ImageJ" and (found := re.search(rb"(?m)^images=(\d+)", description)):
        return max(1, int(found[1]))
    if notation == "tifffile" and b'"truncated"' in description and (notes := _of_pages(description, stored)):
        return int(math.prod(notes["shape"]))
    return max(1, len(numbers(tags, _STK_PLANES)))


def nodata(tags: Tags, dtype: np.dtype[Any]) -> float | None:
    """GDAL's value for missing samples, if a sample can have it."""
    with contextlib.suppress(ValueError, OverflowError), np.errstate(over="ignore"):
        value = float(written := text(tags, NODATA).replace(b",", b"."))
        if dtype.kind == "f":  # the lowest float32 is often written with too few digits
            highest = float(np.finfo(dtype).max)
            is_extreme = math.isclose(abs(value), highest, rel_tol=1e-5)
            return math.copysign(highest, value) if is_extreme else float(dtype.type(value))
        whole = int(written) if written.strip(b"-").isdigit() else int(value)
        return (
            whole if float(whole) == value and np.iinfo(dtype).min <= whole <= np.iinfo(dtype).max else None
        )
    return None


def _of_pages(description: bytes, stored: Any) -> dict[str, Any] | None:
    """tifffile's notes, with only those axes that count pages. `measures` adds the new size."""
    with contextlib.suppress(ValueError, TypeError, KeyError):
        notes = dict(json.loads(description))
        shape, within = list(notes["shape"]), stored.size // stored.imagedepth
        pages = next(n for n in range(len(shape) + 1) if math.prod(shape[n:]) <= within)
        while len(shape) - pages > len(stored.shape) - (stored.imagedepth > 1) and shape[pages] == 1:
            pages += 1
        if math.prod(shape[pages:]) == within:
            notes.pop("truncated", None)
            if shape[-3:] == [stored.imagelength, stored.imagewidth, 1] and len(shape) - pages == 3:
                notes[HAS_CHANNEL_AXIS] = True
            return notes | {name: notes[name][:pages] for name in ("shape", "axes") if name in notes}
    return None


def _imagej_tags(stored: Any, report: Report) -> Tags:
    """Labels, display ranges and colour tables, which are in the file's byte order."""
    import tifffile

    held = stored.tags.valueof(max(IMAGEJ_TAGS))
    if not isinstance(held, dict):
        return {}
    if held.keys() & {"ROI", "Overlays"}:
        report("its ImageJ selections and overlays were dropped")
    kept = {name: value for name, value in held.items() if name not in ("ROI", "Overlays")}
    written = tifffile.imagej_metadata_tag(kept, "<")
    return {tag: Value(LONG if kind == LONG else BYTE, data) for tag, kind, _, data, _ in written}


def _structural(stored: Any, tags: Tags, notation: str, report: Report) -> Tags:
    """A description that tells the pages' axes and scale, and the tags that belong with it."""
    if notation == "ImageJ":  # its resolution is in the description's unit
        kept = {tag: tags[tag] for tag in (DESCRIPTION, *RESOLUTION_TAGS) if tag in tags}
        return kept | _imagej_tags(stored, report)
    if notation == "tifffile":
        notes = _of_pages(text(tags, DESCRIPTION), stored)
        says_more = notes and (len(notes) > 1 or notes["shape"])
        return {DESCRIPTION: Value.of_text(json.dumps(notes).encode())} if says_more else {}
    return {tag: tags[tag] for tag in (DESCRIPTION, *RESOLUTION_TAGS) if tag in tags}


def metadata(stored: Any, tags: Tags, report: Report) -> Metadata:
    described = {tag: value for tag, value in tags.items() if tag in _OF_EXIF}
    known = {*_OF_EXIF, *IMAGEJ_TAGS, *_ALSO_OF_STORAGE, XMP, IPTC, ICC, NODATA}
    others = {
        tag: value
        for tag, value in tags.items()
        if tag in _COPIED or (tag > _LAST_OF_STORAGE and tag not in known)
    }
    # An unknown tag of text is safe to copy. Numbers may be places in the old file, or counts of its pixels.
    kept = {t: v for t, v in others.items() if t in _COPIED or (isinstance(v, Value) and v.type == ASCII)}
    if lost := [str(tag) for tag in others if tag not in kept]:
        report(f"its private {'tags' if lost[1:] else 'tag'} {listed(lost)} could not be kept")
    if _GDAL in kept:
        kept[_GDAL] = Value.of_text(
            re.sub(rb'\s*<Item name="STATISTICS_[^<]*</Item>', b"", text(tags, _GDAL))
        )
    if any(numbers(tags, EXTRA_SAMPLES)[:-1]):  # alpha that is not the last channel
        kept[EXTRA_SAMPLES] = tags[EXTRA_SAMPLES]
    if notation := notation_of(text(tags, DESCRIPTION)):
        del described[DESCRIPTION]
        kept |= _structural(stored, tags, notation, report)
    x, y, unit = (number(tags, tag) for tag in RESOLUTION_TAGS)
    is_calibrated = exif.RESOLUTION[0] in kept
    is_oblong = unit == 1 and x and y and 1e-3 < x / y < 1e3 and x != y and not is_calibrated
    return Metadata(
        icc=raw(tags, ICC) or None,
        exif=exif.from_tags(described),
        xmp=raw(tags, XMP) or None,
        iptc=_iptc(stored, tags),
        dpi=None if is_calibrated else exif.dots_per_inch(x, y, unit),
        density=(round(1000 * x / max(x, y)), round(1000 * y / max(x, y))) if is_oblong else None,
        tiff_tags=kept,
    )


def _iptc(stored: Any, tags: Tags) -> bytes | None:
    """It is bytes, though many writers declare it as 32-bit numbers."""
    value = tags.get(IPTC)
    return (
        (value if stored.parent.byteorder == "<" else value.swapped()).data
        if isinstance(value, Value)
        else None
    )


def checked_against(pages: list[Page], report: Report) -> list[Page]:
    """The pages, without an account of them that a resize would make untrue."""
    first = pages[0].metadata
    description = text(first.tiff_tags, DESCRIPTION)
    notation = notation_of(description)
    if notation in ("ImageJ", "OME") and len({page.pixels.shape[:2] for page in pages}) > 1:
        report(f"{notation}'s axes and calibration were dropped, as its pages differ in size")
        tags = {tag: value for tag, value in first.tiff_tags.items() if tag != DESCRIPTION}
        return [replace(pages[0], metadata=replace(first, tiff_tags=tags)), *pages[1:]]
    if notation == "OME" and re.search(regions := rb"(?s)<ROIRef\b[^>]*/>|<ROI\b.*?</ROI>", description):
        report("its OME regions of interest were dropped")
        tags = first.tiff_tags | {DESCRIPTION: Value.of_text(re.sub(regions, b"", description))}
        return [replace(pages[0], metadata=replace(first, tiff_tags=tags)), *pages[1:]]
    return pages
