"""Windows icons, through Pillow. Only read: an icon has at most 256 pixels a side."""

from typing import BinaryIO

from PIL.IcoImagePlugin import IcoImageFile

from gpumesh._files.codecs import pillow
from gpumesh._files.document import Document, Reading


def read(file: BinaryIO, reading: Reading) -> Document:
    image = pillow.opened(IcoImageFile, file, reading)
    reading.admit(*image.size)
    if len(image.info["sizes"]) > 1:
        reading.report("only the largest of its sizes was read")
    return Document([pillow.page_of(image.convert("RGBA"))])
