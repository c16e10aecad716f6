"""HEIC, as phones save it, through libheif. Only read: the encoders of HEVC are under the GPL."""

from dataclasses import replace
from typing import BinaryIO

import numpy as np

from gpumesh._files import exif
from gpumesh._files.codecs import non_srgb, optional, required
from gpumesh._files.document import Document, Metadata, Page, Reading


def read(file: BinaryIO, reading: Reading) -> Document:
    heif = optional("pillow_heif") or required("pi_heif", "HEIC", "heic")  # two builds of one library
    images = heif.open_heif(file, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    image = images[images.primary_index]
    reading.admit(*image.size)
    info, pixels = image.info, np.asarray(image)
    if len(images) > 1 or info["depth_images"] or info.get("aux"):
        reading.report(
            "only the main image was read, not the other images, depth or gain maps stored with it"
        )
    colours = info.get("nclx_profile")
    metadata = Metadata(
        icc=info.get("icc_profile") or None,
        exif=exif.checked(info["exif"], reading.report),
        xmp=info.get("xmp") or None,
        cicp=non_srgb(colours["color_primaries"], colours["transfer_characteristics"]) if colours else None,
    )
    top = 2 ** info["bit_depth"] - 1 if pixels.itemsize > 1 else None
    page = replace(Page.from_array(pixels[:, : image.size[0]]), metadata=metadata, top=top).at_full_scale()
    if page.alpha and image.premultiplied_alpha:
        page = replace(page, alpha="premultiplied")
    chroma = {420: "4:2:0", 422: "4:2:2"}.get(info.get("chroma"), "4:4:4")
    # libheif has turned the pixels as the container says, and the EXIF tag only repeats that.
    return Document([exif.upright(page, 1)], lossy=True, chroma=chroma)
