"""Filtered shrinks of uint8 on one thread, against Pillow and fast_image_resize with the same filter."""

import cykooz_resizer as crate
import numpy as np
import pytest
from harness.photos import photo
from PIL import Image

import gpumesh as gm

CRATE_FILTERS = {"bilinear": "bilinear", "bicubic": "catmull_rom", "lanczos": "lanczos3"}
WORK = {
    "500×375 RGB to 341×256": ((375, 500, 3), (256, 341)),
    "1080p grey to half": ((1080, 1920, 1), (540, 960)),
    "1080p RGB to half": ((1080, 1920, 3), (540, 960)),
    "1080p, 4 channels, to 720p": ((1080, 1920, 4), (720, 1280)),
    "4K RGB to 400×225": ((2160, 3840, 3), (225, 400)),
}


@pytest.mark.parametrize("threads", [1], indirect=True)
@pytest.mark.parametrize("name", CRATE_FILTERS)
@pytest.mark.parametrize("work", WORK)
def test_filter(race, tables, work, name, threads):
    (height, width, channels), size = WORK[work]
    image = photo(height, width, channels)
    picture = Image.frombytes({1: "L", 3: "RGB", 4: "CMYK"}[channels], (width, height), image.tobytes())
    pixel = crate.PixelType["U8" + (f"x{channels}" if channels > 1 else "")]
    source, resizer = crate.ImageData(width, height, pixel, image.tobytes()), crate.Resizer()
    options = crate.ResizeOptions(
        crate.ResizeAlg.convolution(crate.FilterType[CRATE_FILTERS[name]]),
        use_alpha=False,
        thread_pool=crate.ResizerThreadPool(1),
    )

    def by_crate():
        target = crate.ImageData(size[1], size[0], pixel)
        resizer.resize(source, target, options)
        return target

    contenders = {
        "gpumesh": lambda: gm.resize(image, size, antialias=name, backend="cpu"),
        "fast_image_resize": by_crate,
        "Pillow": lambda: picture.resize(size[::-1], Image.Resampling[name.upper()]),
    }
    ours = contenders["gpumesh"]().ravel().astype(int)
    assert abs(ours - np.asarray(contenders["Pillow"]()).ravel()).mean() < 0.3
    assert abs(ours - np.frombuffer(by_crate().get_buffer(), np.uint8)).mean() < 0.5
    times = race(contenders, rounds=7)
    speedup = min(times["fast_image_resize"], times["Pillow"]) / times["gpumesh"]
    tables.add("filters", {"Work": work, "Filter": name, **times, "Speed-up": speedup})
