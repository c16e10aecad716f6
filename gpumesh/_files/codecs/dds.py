"""DirectDraw textures, through Pillow. They are written without block compression."""

import struct
from dataclasses import replace
from typing import BinaryIO

from PIL.DdsImagePlugin import DdsImageFile

from gpumesh._files.codecs import Writing, pillow
from gpumesh._files.document import Document, Reading

# The count of mipmaps, the pixel format's code, what kind of texture it is, and DX10's format and array size.
_HEADER = struct.Struct("<28xI52x4s24xI12xI8xI")
_CUBE_OR_VOLUME = 0x200200
_HALF_FLOAT_BLOCKS = range(94, 97)


def read(file: BinaryIO, reading: Reading) -> Document:
    mipmaps, code, kind, layout, layers = _HEADER.unpack(file.read(_HEADER.size).ljust(_HEADER.size, b"\0"))
    if kind & _CUBE_OR_VOLUME or (code == b"DX10" and layers > 1):
        raise ValueError("cube maps, volumes and arrays of textures are not supported")
    if mipmaps > 1:
        reading.report("its mipmaps were dropped")
    if code == b"DX10" and layout in _HALF_FLOAT_BLOCKS:
        reading.report("its floating-point samples were clipped to 0..1 and read as 8-bit")
    file.seek(0)
    return Document(pillow.frames_of(DdsImageFile(file), reading))


def write(document: Document, file: BinaryIO, writing: Writing) -> None:
    file.write(pillow.encoded(pillow.image_of(replace(document.pages[0], bilevel=False)), "DDS"))
