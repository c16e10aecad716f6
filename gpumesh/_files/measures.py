"""Metadata that measures the world in pixels, and must change with them: calibration and georeferencing."""

import json
import math
import re
from dataclasses import replace

import numpy as np

from gpumesh._files import exif, xmp
from gpumesh._files.directories import DOUBLE, RATIONAL, Tags, Value, number, numbers, text
from gpumesh._files.document import Metadata, Page, Regrid
from gpumesh._files.errors import Report, listed

DESCRIPTION = 270
_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _GEO_KEYS, _RPC = 33550, 33922, 34264, 34735, 50844
GEO_TAGS = {_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _GEO_KEYS, 34736, 34737, _RPC}
IMAGEJ_TAGS = {50838, 50839}
TIFF_TAGS = {DESCRIPTION, *exif.RESOLUTION, exif.RESOLUTION_UNIT, *GEO_TAGS, *IMAGEJ_TAGS}
HAS_CHANNEL_AXIS = "\0"  # among tifffile's notes while they are in memory: it has one, for its one channel
_RASTER_TYPE, _PIXEL_IS_POINT = 1025, 2
_PHYSICAL_SCALE = b"sCAL"
_DECIMAL = rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_OME_PIXELS = re.compile(rb"<(?:\w+:)?Pixels\s[^>]*>")


def notation_of(description: bytes) -> str | None:
    """The program whose account of the pages, their axes and their scale a TIFF's description is."""
    if description.startswith((b"ImageJ=", b"SCIFIO=")):
        return "ImageJ"
    if description.startswith(b'{"shape"'):
        return "tifffile"
    return "OME" if re.search(rb"<(?:\w+:)?OME[\s>]", description) else None


def names_of(metadata: Metadata) -> tuple[list[str], list[str]]:
    """Words for the measures among its TIFF tags, and among its PNG chunks."""
    tags = metadata.tiff_tags
    notation = notation_of(text(tags, DESCRIPTION))
    in_tiff = ["the georeferencing"] if GEO_TAGS & tags.keys() else []
    if notation == "tifffile":
        in_tiff.append("the description of its axes")
    elif notation:
        in_tiff.append(f"{notation}'s axes and calibration")
    return in_tiff, ["the physical scale"] if _PHYSICAL_SCALE in dict(metadata.png_chunks) else []


def without_measures(page: Page, why: str, report: Report) -> Page:
    """For an image that is turned or warped. A description still tells which page is which."""
    metadata = page.metadata
    if not (metadata.tiff_tags or metadata.png_chunks):
        return page
    tags = {tag: value for tag, value in metadata.tiff_tags.items() if tag not in GEO_TAGS}
    chunks = tuple(chunk for chunk in metadata.png_chunks if chunk[0] != _PHYSICAL_SCALE)
    lost = ["the georeferencing"] if len(tags) < len(metadata.tiff_tags) else []
    if description := text(tags, DESCRIPTION):
        bare = re.sub(
            rb"""\sPhysicalSize[XY]\w*=["'][^"']*["']|(?m:^(?:unit|[xy]origin)=.*\n?)""", b"", description
        )
        tags[DESCRIPTION] = Value.of_text(bare)
        if bare != description:
            lost.append("the calibration")
            tags = {tag: v for tag, v in tags.items() if tag not in (*exif.RESOLUTION, exif.RESOLUTION_UNIT)}
    if len(chunks) < len(metadata.png_chunks):
        lost.append("the physical scale")
    if lost:
        report(f"{listed(lost)} had to be dropped, as the image is {why}")
    return replace(page, metadata=replace(metadata, tiff_tags=tags, png_chunks=chunks))


def remeasured(page: Page, grid: Regrid) -> Page:
    """The page, which has its new pixels already, with measures that fit them."""
    metadata = page.metadata
    changed = replace(
        metadata,
        exif=exif.rescaled(metadata.exif, grid.step),
        xmp=xmp.rescaled(metadata.xmp, grid, page.pixels.shape[1::-1]),
        png_chunks=tuple(
            (k, _physical_scale(d, grid) if k == _PHYSICAL_SCALE else d) for k, d in metadata.png_chunks
        ),
        tiff_tags=metadata.tiff_tags and _tiff_tags(page, grid),
    )
    return replace(page, metadata=changed)


def _physical_scale(data: bytes, grid: Regrid) -> bytes:
    """A unit, and then a pixel's width and height as text."""
    if not (found := re.fullmatch(rb"(.)(%s)\0(%s)" % (_DECIMAL, _DECIMAL), data, re.DOTALL)):
        return data
    return b"%s%.12g\0%.12g" % (found[1], float(found[2]) * grid.step[0], float(found[3]) * grid.step[1])


def _tiff_tags(page: Page, grid: Regrid) -> Tags:
    tags = page.metadata.tiff_tags | _georeferencing(page.metadata.tiff_tags, grid)
    for tag, step in zip(exif.RESOLUTION, grid.step, strict=True):
        if 0 < (pixels_per_unit := number(tags, tag, 0)) < math.inf and step != 1:
            tags[tag] = Value.of(RATIONAL, pixels_per_unit / step)
    if description := text(tags, DESCRIPTION):
        tags[DESCRIPTION] = Value.of_text(_calibrated(description, grid))
    return tags


def _georeferencing(tags: Tags, grid: Regrid) -> Tags:
    """The tags that change. An old raster position is `origin + step * new`."""
    keys, step = numbers(tags, _GEO_KEYS), np.array(grid.step)
    is_point = dict(zip(keys[4::4], keys[7::4], strict=False)).get(_RASTER_TYPE) == _PIXEL_IS_POINT
    from_centres = grid.origin + (step - 1) / 2
    origin = from_centres if is_point else np.array(grid.origin)
    scale, ties, matrix, rpc = (
        np.array(numbers(tags, tag), float) for tag in (_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _RPC)
    )
    ties = ties[: len(ties) // 6 * 6].reshape(-1, 6)  # column, row, 0, and the same point's x, y, z
    if len(scale) >= 2 and len(ties) == 1:  # readers expect it at the corner, so move it on the map instead
        ties[0, 3:5] += (origin + (step - 1) * ties[0, :2]) * scale[:2] * (1, -1)
    else:
        ties[:, :2] = (ties[:, :2] - origin) / step
    if len(scale) >= 2:
        scale[:2] *= step
    if len(matrix) == 16:
        matrix = matrix.reshape(4, 4)
        matrix[:, 3] += matrix[:, :2] @ origin
        matrix[:, :2] *= step
    if len(rpc) == 92:  # the offsets and the scales of row and column, which count from centres
        rpc[2:4], rpc[7:9] = (rpc[2:4] - from_centres[::-1]) / step[::-1], rpc[7:9] / step[::-1]
    changed = {_PIXEL_SCALE: scale, _TIE_POINTS: ties, _TRANSFORMATION: matrix, _RPC: rpc}
    return {tag: Value.of(DOUBLE, *values.flat) for tag, values in changed.items() if values.size}


def _calibrated(description: bytes, grid: Regrid) -> bytes:
    """With OME's size of a pixel, and ImageJ's origin, which counts pixels."""

    def scaled(found: re.Match[bytes]) -> bytes:
        return b"%s%.12g" % (found[1], float(found[3]) * grid.step[b"XY".index(found[2])])

    def moved(found: re.Match[bytes]) -> bytes:
        axis = b"xy".index(found[2])
        return b"%s%.12g" % (found[1], (float(found[3]) - grid.origin[axis]) / grid.step[axis])

    description = re.sub(rb"""(\sPhysicalSize([XY])=["'])(%s)""" % _DECIMAL, scaled, description)
    return re.sub(rb"(?m)^(([xy])origin=)(%s)" % _DECIMAL, moved, description)


def description_for(page: Page) -> bytes:
    """Its TIFF description, with the size and the layout in which the page is written."""
    description, (height, width, channels) = text(page.metadata.tiff_tags, DESCRIPTION), page.pixels.shape
    if notation_of(description) == "tifffile":  # the reader has left only the axes that count pages
        notes = json.loads(description)
        count = 3 if notes.pop(HAS_CHANNEL_AXIS, False) or channels > 1 else 2
        notes["shape"] += page.pixels.shape[:count]
        if isinstance(notes.get("axes"), str):
            notes["axes"] += "YXS"[:count]
        return json.dumps(notes).encode()
    values = {b"SizeX": b"%d" % width, b"SizeY": b"%d" % height, b"BigEndian": b"false"}
    if channels > 1:
        values[b"Interleaved"] = b"true"

    def updated(pixels: re.Match[bytes]) -> bytes:
        attribute = rb"""(\s(\w+)=["'])([^"']*)"""
        return re.sub(attribute, lambda found: found[1] + values.get(found[2], found[3]), pixels[0])

    return _OME_PIXELS.sub(updated, description)
