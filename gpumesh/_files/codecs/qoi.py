"""QOI, through imagecodecs, or else through Pillow, whose codec is written in Python and slow."""

from dataclasses import replace
from typing import BinaryIO

import numpy as np
from PIL.QoiImagePlugin import QoiImageFile

from gpumesh._files.adapt import as_rgb
from gpumesh._files.codecs import Writing, optional, pillow
from gpumesh._files.document import Document, Page, Reading

_END = bytes(7) + b"\1"
_COLOUR_SPACE = 13  # the header's last byte: 0 for sRGB, 1 for linear
_LINEAR = (1, 8)  # as H.273's primaries and transfer


def read(file: BinaryIO, reading: Reading) -> Document:
    image = QoiImageFile(file)
    reading.admit(*image.size)
    file.seek(0)
    if _END not in (data := file.read())[-64:]:
        raise ValueError("it is truncated")
    with pillow.pillows_limit_at_least(image.width * image.height):
        imagecodecs = optional("imagecodecs")
        page = Page.from_array(imagecodecs.qoi_decode(data)) if imagecodecs else pillow.page_of(image)
    return Document(
        [replace(page, metadata=replace(page.metadata, cicp=_LINEAR if data[_COLOUR_SPACE] else None))]
    )


def write(document: Document, file: BinaryIO, writing: Writing) -> None:
    page = as_rgb(document.pages[0])
    if page.metadata.cicp not in (None, _LINEAR):
        writing.report("QOI output drops the colour primaries and transfer")
    if imagecodecs := optional("imagecodecs"):
        data = imagecodecs.qoi_encode(np.ascontiguousarray(page.pixels))
    else:
        data = pillow.encoded(pillow.image_of(page), "QOI")
    file.writelines([data[:_COLOUR_SPACE], bytes([page.metadata.cicp == _LINEAR]), data[_COLOUR_SPACE + 1 :]])
