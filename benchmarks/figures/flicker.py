"""Writes the table of flicker in docs/video.md: GPUMESH_TEST_DATA=FOLDER python benchmarks/figures/flicker.py

Each of Kodak's photographs, in grey and shrunk by the factor, is a still scene. Two frames get their own
Gaussian noise, and flicker is the root mean square of the difference between their enlargements.
"""

import sys
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import cv2
import numpy as np
from harness import quality
from harness.tables import Tables

import gpumesh as gm
from gpumesh._studies.compare.protocol import Protocol

NOISE = 2  # σ, in 8-bit levels
METHODS = ("refined", "ddt", "ddt-cubic", "bicubic", "bilinear", "nearest")


def scenes(protocol):
    """The truth, the clean frame, and two noisy ones."""
    random = np.random.default_rng(0)
    for photograph in quality.images("kodak"):
        truth, clean = protocol.make_pair(cv2.cvtColor(photograph, cv2.COLOR_RGB2GRAY))
        noisy = (clean + random.normal(0, NOISE, (2, *clean.shape))).round().clip(0, 255)
        yield truth, clean, *noisy.astype(np.uint8)


def measure(enlarge, trials, protocol):
    """For each scene: flicker, and the PSNR of a noisy frame and of the clean one."""
    rows = []
    for truth, *frames in trials:
        clean, first, second = (np.array(enlarge(frame)) for frame in frames)
        rows.append(
            [gm.metrics.rmse(first, second), protocol.psnr(truth, first), protocol.psnr(truth, clean)]
        )
    return np.array(rows).T


def figures(scale, methods):
    protocol = Protocol(scale, crop=scale)
    trials = list(scenes(protocol))
    lanczos = partial(cv2.resize, dsize=None, fx=scale, fy=scale, interpolation=cv2.INTER_LANCZOS4)
    enlargers = {
        f"`{name}`": gm.FrameScaler(scale=scale, method=name, pixel_format="gray") for name in methods
    }
    if scale == 2:
        enlargers["`refined` on still images, with no noise floor"] = partial(
            gm.resize, scale=2, method="refined"
        )
    base = measure(lanczos, trials, protocol)
    for name, enlarge in enlargers.items():
        flicker, noisy, clean = measure(enlarge, trials, protocol)
        yield {
            "Method": name,
            "Factor": f"×{scale}",
            "Flicker ÷ Lanczos's": np.mean(flicker / base[0]),
            "In the worst scene": np.max(flicker / base[0]),
            "dB over Lanczos, with noise": f"{np.mean(noisy - base[1]):+.2f}",
            "Without noise": f"{np.mean(clean - base[2]):+.2f}",
        }


def main():
    tables = Tables()
    for scale, methods in ((2, METHODS), (3, METHODS[:1]), (4, METHODS[:1])):
        for row in figures(scale, methods):
            tables.add("video-flicker", row)
    print(tables.markdown("video-flicker"))
    tables.write()


if __name__ == "__main__":
    main()
