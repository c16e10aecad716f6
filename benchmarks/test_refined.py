"""method="refined" against other enlargers: how close each comes to the truth, and how long it takes."""

import io
import os
from functools import cache, partial

import cv2
import numpy as np
import pytest
from harness import quality
from harness.checks import assert_resembles
from harness.contenders import on_each_instruction_set, speedups
from harness.photos import photo
from PIL import Image

import gpumesh as gm
from gpumesh._studies.compare.protocol import Contender, Protocol
from gpumesh._studies.peers import load_peer

LANCZOS_3, LANCZOS_4 = "fast_image_resize Lanczos-3", "OpenCV `INTER_LANCZOS4`"


def ours(method, image, size):
    return partial(gm.resize, image, size, method=method, backend="cpu")


def opencv(flag, image, size):
    return partial(cv2.resize, image, size[::-1], interpolation=flag)


def lanczos_3(image, size):
    peer = load_peer("fast_image_resize")
    peer.methods = {**peer.methods, "lanczos": "lanczos3"}
    return peer.prepare("lanczos", image, size)


# Each gives the call to time, from an image and the target's (height, width).
ENLARGERS = {
    "`refined`": partial(ours, "refined"),
    "`ddt-cubic`": partial(ours, "ddt-cubic"),
    "`ddt`": partial(ours, "ddt"),
    LANCZOS_4: partial(opencv, cv2.INTER_LANCZOS4),
    LANCZOS_3: lanczos_3,
    "OpenCV `INTER_CUBIC`": partial(opencv, cv2.INTER_CUBIC),
    "OpenCV `INTER_LINEAR`": partial(opencv, cv2.INTER_LINEAR),
}
# Heading: the folder of true images, the factor, and how the input is made from them.
TRIALS = {
    "Set5 ×2": ("set5", 2, "bicubic"),
    "Set5 ×3": ("set5", 3, "bicubic"),
    "Set5 ×4": ("set5", 4, "bicubic"),
    "Set14": ("set14", 2, "bicubic"),
    "Kodak": ("kodak", 2, "bicubic"),
    "Kodak, box": ("kodak", 2, "box"),
    "Kodak, JPEG": ("kodak", 2, "jpeg"),
    "Graphics, box": ("graphics", 2, "box"),
}


def to_array(name, result):
    return load_peer("fast_image_resize").to_array(result) if name == LANCZOS_3 else result


def enlarge(name, image, scale):
    return to_array(name, ENLARGERS[name](image, (image.shape[0] * scale, image.shape[1] * scale))())


def as_jpeg(image):
    file = io.BytesIO()
    Image.fromarray(image).save(file, "JPEG", quality=85)
    return np.asarray(Image.open(file))


@cache
def mean_psnr(trial):
    """For each enlarger."""
    if "GPUMESH_TEST_DATA" not in os.environ:
        pytest.skip("GPUMESH_TEST_DATA does not name the folder of test images")
    folder, scale, how = TRIALS[trial]
    protocol = Protocol(scale, "bicubic" if how == "jpeg" else how, crop=scale)
    pairs = [protocol.make_pair(truth) for truth in quality.images(folder)]
    if how == "jpeg":
        pairs = [(truth, as_jpeg(small)) for truth, small in pairs]
    contenders = [Contender(name, prepare, partial(to_array, name)) for name, prepare in ENLARGERS.items()]
    return {name: each.mean() for name, each in quality.scores(pairs, contenders, protocol.psnr).items()}


def halo(name):
    """The overshoot beside a hard edge at ×2, as a share of the step."""
    edge = np.full((16, 16, 3), 75, np.uint8)
    edge[:, 8:] = 175
    return f"{enlarge(name, edge, 2).max() - 175}%"


def test_quality(tables):
    for name in ENLARGERS:
        tables.add(
            "refined-quality",
            {"Method": name, **{trial: f"{mean_psnr(trial)[name]:.2f}" for trial in TRIALS}},
        )


@pytest.mark.parametrize("threads", [1], indirect=True)
def test_quality_against_time(race, tables, threads):
    image = photo(1080, 1920)
    reference = gm.resize(image, scale=2, method="bicubic")
    for name in ENLARGERS:
        assert_resembles(enlarge(name, image, 2), reference, psnr=32)
    times = race({name: prepare(image, (2160, 3840)) for name, prepare in ENLARGERS.items()})
    for name, time in times.items():
        score = f"{mean_psnr('Set5 ×2')[name]:.2f}"
        row = {"Method": name, "Set5 ×2, dB": score, "Halo": halo(name), "1080p to 4K, ms": time}
        tables.add("refined-summary", row)


@pytest.mark.parametrize(
    ("height", "scale", "channels", "dtype"),
    [
        (1080, 2, 3, "uint8"),
        (1080, 2, 1, "uint8"),
        (720, 1.5, 3, "uint8"),
        (720, 3, 3, "uint8"),
        (540, 4, 3, "uint8"),
        (720, 2.5, 3, "uint8"),
        (1080, 2, 1, "10 bits in uint16"),
        (720, 2, 3, "10 bits in uint16"),
        (1080, 2, 1, "uint16"),
        (720, 2, 3, "float32"),
    ],
)
@pytest.mark.parametrize("threads", [1], indirect=True)
def test_speed(race, tables, height, scale, channels, dtype, threads):
    image = photo(height, height * 16 // 9, channels, dtype.split()[-1])
    image = image >> 6 if dtype.startswith("10 bits") else image
    size = round(image.shape[0] * scale), round(image.shape[1] * scale)
    contenders = on_each_instruction_set(ours("refined", image, size))
    contenders[LANCZOS_4] = ENLARGERS[LANCZOS_4](image, size)
    assert_resembles(contenders[LANCZOS_4](), contenders["gpumesh"](), psnr=32)
    times = race(contenders, rounds=5)
    work = {"Work": f"{dtype}, {height}p ×{scale}", "Channels": channels}
    tables.add("refined-speed", {**work, **speedups(times, times[LANCZOS_4])})
