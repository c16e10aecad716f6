"""The Netpbm family: PBM, PGM, PPM, PAM and PFM. Pillow would narrow 16-bit colour and knows no PAM."""

import re
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from gpumesh._files.adapt import as_rgb, flattened, from_unit, to_unit, with_dtype
from gpumesh._files.codecs import Writing
from gpumesh._files.document import Document, Page, Reading
from gpumesh._files.errors import Report

_FIELD = rb"(?:\s|#[^\r\n]*+)++([-+.\deE]++)"
_HEADER = re.compile(rb"\s*+(?:P([14])" + _FIELD * 2 + rb"|P([2356Ff])" + _FIELD * 3 + rb")\s")
_PAM_HEADER = re.compile(rb"\s*+P7\n(.{0,4096}?)ENDHDR\n", re.DOTALL)
_TUPLE_TYPES = {1: "GRAYSCALE", 2: "GRAYSCALE_ALPHA", 3: "RGB", 4: "RGB_ALPHA"}
_LUMINANCE = np.array([0.21267, 0.71516, 0.07217], np.float32)


def _header(data: bytes, start: int) -> tuple[bytes, tuple[int, int, int], float, int] | None:
    """The kind, (H, W, C), the largest value (for floats, the scale) and where the samples begin."""
    if found := _PAM_HEADER.match(data, start):
        fields = dict(re.findall(rb"^(WIDTH|HEIGHT|DEPTH|MAXVAL)\s+(\d+)", found[1], re.MULTILINE))
        if len(fields) < 4 or not 1 <= int(fields[b"DEPTH"]) <= 4:
            return None
        shape = int(fields[b"HEIGHT"]), int(fields[b"WIDTH"]), int(fields[b"DEPTH"])
        return b"7", shape, int(fields[b"MAXVAL"]), found.end()
    if found := _HEADER.match(data, start):
        kind, width, height, *top = filter(None, found.groups())
        return (
            kind,
            (int(height), int(width), 3 if kind in b"36F" else 1),
            float(top[0] if top else 1),
            found.end(),
        )
    return None


def _samples(data: bytes, start: int, dtype: str, count: int) -> tuple[NDArray[Any], int]:
    end = start + count * np.dtype(dtype).itemsize
    if end > len(data):
        raise ValueError("it is truncated")
    return np.frombuffer(data, dtype, count, start), end


def _read_page(data: bytes, start: int, reading: Reading) -> tuple[Page, int]:
    header = _header(data, start)
    if header is None:
        raise ValueError("its header is malformed")
    kind, shape, top, start = header
    height, width, channels = shape
    reading.admit(width, height)
    count = height * width * channels
    if kind in b"Ff":
        values, end = _samples(data, start, "<f4" if top < 0 else ">f4", count)
        return Page.from_array(values.reshape(shape)[::-1].astype(np.float32)), end
    if kind == b"4":
        values, end = _samples(data, start, "u1", height * -(-width // 8))
        return Page.from_array(np.unpackbits(values.reshape(height, -1), axis=1, count=width) == 0), end
    if not 1 <= top <= 65535:
        raise ValueError(f"its largest value, {top:g}, is not between 1 and 65535")
    if kind in b"123":
        text = re.sub(rb"#[^\r\n]*", b"", data[start:])
        words = re.findall(rb"[01]", text) if kind == b"1" else text.split()
        if len(words) < count:
            raise ValueError("it is truncated")
        values, end = np.array([int(word) for word in words[:count]]), len(data)
    else:
        values, end = _samples(data, start, "u1" if top < 256 else ">u2", count)
    if kind == b"1":
        return Page.from_array(values.reshape(shape) == 0), end
    dtype = np.uint8 if top < 256 else np.uint16
    if top not in (255, 65535) or kind in b"23":
        values = values.clip(0, int(top))
    page = Page.from_array(values.astype(dtype).reshape(shape))
    return page if top in (255, 65535) else replace(page, top=int(top)), end


def read(file: BinaryIO, reading: Reading) -> Document:
    data, pages, start = file.read(), list[Page](), 0
    while not pages or _header(data, start):
        page, start = _read_page(data, start, reading)
        pages.append(page)
    return Document(pages)


def _as_grey(page: Page, label: str, report: Report) -> Page:
    if page.colour == "grey":
        return page
    if (page.pixels != page.pixels[..., :1]).any():
        report(f"{label} cannot hold colour: it was converted to grey")
    grey = (to_unit(page.pixels) * _LUMINANCE).sum(axis=2, keepdims=True)
    return replace(page, pixels=from_unit(grey, page.pixels.dtype), colour="grey")


def _fitted(page: Page, ending: str, report: Report) -> Page:
    """Reduce the page to the member of the family that the name's ending promises."""
    label = ending[1:].upper()
    if (page.alpha and ending in (".ppm", ".pgm")) or (ending == ".pgm" and page.colour != "grey"):
        page = page.at_full_scale()
    if ending == ".pfm":
        return with_dtype(flattened(page, label, report), np.float32, label, report)
    if page.pixels.dtype.kind == "f" and (page.alpha or ending in (".pbm", ".pgm", ".ppm", ".pam")):
        page = with_dtype(page, np.uint16, label, report)
    if ending == ".ppm":
        return as_rgb(flattened(page, label, report))
    if ending in (".pgm", ".pbm"):
        page = replace(_as_grey(flattened(page, label, report), label, report), bilevel=False)
    if ending == ".pbm":
        levels = to_unit(page.pixels)
        if ((levels > 0) & (levels < 1)).any():
            report("PBM cannot hold grey: each pixel was made black or white")
        return Page.from_array(levels >= 0.5)
    return page


def write(document: Document, file: BinaryIO, writing: Writing) -> None:
    for page in (_fitted(page, writing.ending, writing.report) for page in document.pages):
        pixels = page.pixels
        height, width, channels = pixels.shape
        top = page.top or (255 if pixels.dtype == np.uint8 else 65535)
        if pixels.dtype.kind == "f":
            header, pixels = f"P{'F' if channels == 3 else 'f'}\n{width} {height}\n-1.0\n", pixels[::-1]
        elif page.alpha or writing.ending == ".pam":
            header = f"P7\nWIDTH {width}\nHEIGHT {height}\nDEPTH {channels}\nMAXVAL {top}\n"
            header += f"TUPLTYPE {_TUPLE_TYPES[channels]}\nENDHDR\n"
        elif page.bilevel:
            header, pixels = f"P4\n{width} {height}\n", np.packbits(pixels[..., 0] < 128, axis=1)
        else:
            header = f"P{6 if channels == 3 else 5}\n{width} {height}\n{top}\n"
        file.write(header.encode())
        stored = pixels.dtype.newbyteorder("<" if pixels.dtype.kind == "f" else ">")
        file.write(np.ascontiguousarray(pixels, stored).data)
