"""A short way for JPEGs that hold nothing but pixels, as those of most datasets do.

Asking each stage whether it has anything to do would cost a thumbnail more than its pixels. And the pixels
stay in the four bytes each that the encoder takes. The result has the bytes of the long way, which takes
every file that this one passes over.
"""

import contextlib

from gpumesh._base.prefetch import batched
from gpumesh._files.codecs.jpeg import Bare
from gpumesh._files.convert import FileOptions
from gpumesh._files.formats import format_named
from gpumesh._files.resizing import Recipe
from gpumesh._resample.functions import resize
from gpumesh.backends.methods import METHODS

MOST_BYTES = 1 << 24
_MOST_PIXELS = 1 << 26  # of the source, and of the result
_LONGEST_SIDE = format_named("jpeg").max_side
_PIXELS_TOGETHER = 1 << 18


def are_possible(recipe: Recipe, options: FileOptions) -> bool:
    """The methods that are left out take so long that nothing would be gained."""
    stays_jpeg = options.format is None or format_named(options.format).name == "jpeg"
    is_plain = recipe.only is None and options.nodata is None and options.effort == 1
    is_plain = is_plain and recipe.settings.fit != "contain"
    return stays_jpeg and is_plain and not METHODS[recipe.settings.method].is_composite


def converted(files: list[bytes], recipe: Recipe, options: FileOptions) -> list[bytes]:
    """Each file's result, or nothing. Small ones pass each stage together, which keeps its code cached."""
    results, keywords, chosen = [b""] * len(files), vars(recipe.settings), []
    with contextlib.suppress(ValueError):  # a result with too long a side
        for index, image in enumerate(map(Bare.of, files)):
            if image and (pixels := image.size[0] * image.size[1]) <= options.max_pixels:
                rows, columns = recipe.placement(image.size)[0].size
                pixels = max(pixels, rows * columns)
                if pixels <= _MOST_PIXELS and max(rows, columns) <= _LONGEST_SIDE:
                    chosen.append((index, image, pixels))
    for some in batched(chosen, lambda each: each[2], most_items=len(files), most_weight=_PIXELS_TOGETHER):
        with contextlib.suppress(Exception):  # the long way finds the file that is to blame
            sources = [image.decoded() for _, image, _ in some]
            resized = [resize(source, **keywords) for source in sources]
            for (index, image, _), result in zip(some, resized, strict=True):
                results[index] = image.encoded_with(result, options.quality)
    return results
