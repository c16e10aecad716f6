"""Truevision TGA, through Pillow."""

from dataclasses import replace
from typing import BinaryIO

from PIL.TgaImagePlugin import TgaImageFile

from gpumesh._files.codecs import Writing, pillow
from gpumesh._files.document import Document, Reading

_ALPHA_BITS = 0x0F  # of the header's last byte


def read(file: BinaryIO, reading: Reading) -> Document:
    declares_alpha = file.read(18)[-1] & _ALPHA_BITS
    file.seek(0)
    image = TgaImageFile(file)
    (page,) = pillow.frames_of(image, reading)
    if (
        page.alpha and not declares_alpha and not page.pixels[..., -1].any()
    ):  # the spare bits are only padding
        page = replace(page, pixels=page.pixels[..., :-1], alpha=None)
    if page.palette is not None and image.has_transparency_data:
        page = replace(page, palette=pillow.palette_of(image, "RGBA"))
    comments = (image.info["id_section"],) if image.info.get("id_section") else ()
    return Document([replace(page, metadata=replace(page.metadata, comments=comments))])


def write(document: Document, file: BinaryIO, writing: Writing) -> None:
    page = replace(document.pages[0], bilevel=False)
    if len(comment := b"\n".join(page.metadata.comments)) > 255:
        writing.report("TGA cannot hold a comment of more than 255 bytes: it was cut short")
    file.write(pillow.encoded(pillow.image_of(page), "TGA", rle=writing.effort > 1, id_section=comment[:255]))
