"""Draws docs/pictures/refined.png: a photograph and a screenshot, enlarged four times by three methods."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from skimage import data

import gpumesh as gm

SCALE, WIDTH, HEIGHT = 4, 56, 48  # of a source
GAP, CAPTION = 6, 26
METHODS = {
    "Source pixels": lambda image: gm.resize(image, scale=SCALE, method="nearest"),
    "Lanczos (Pillow)": lambda image: image.resize((WIDTH * SCALE, HEIGHT * SCALE), Image.Resampling.LANCZOS),
    "gpumesh ddt": lambda image: gm.resize(image, scale=SCALE),
    "gpumesh refined": lambda image: gm.resize(image, scale=SCALE, method="refined"),
}


def photograph() -> Image.Image:
    """From SpaceX's public-domain picture of a launch pad, which the tables were not fitted on."""
    pad = Image.fromarray(data.rocket())
    return pad.resize((WIDTH, HEIGHT), Image.Resampling.BICUBIC, (0, 250, 2 * WIDTH, 250 + 2 * HEIGHT))


def screenshot() -> Image.Image:
    fine = 8
    canvas = Image.new("RGB", (WIDTH * fine, HEIGHT * fine), "#b9c2cc")
    pen = ImageDraw.Draw(canvas)
    pen.rounded_rectangle((np.array([3, 3, 53, 22]) * fine - [0, 0, 1, 1]).tolist(), 5 * fine, "#27509b")
    pen.text((28 * fine, 17 * fine), "Mesh", "#f2d98a", ImageFont.load_default(15 * fine), "ms")
    pen.circle((13 * fine, 35 * fine), 9 * fine, "#c23b32")
    pen.line((np.array([26, 43, 34, 30, 41, 39, 53, 27]) * fine).tolist(), "#30343a", 2 * fine, "curve")
    return canvas.reduce(fine)


def main() -> None:
    across, down = WIDTH * SCALE + GAP, HEIGHT * SCALE + GAP
    sheet = Image.new("RGB", (len(METHODS) * across - GAP, CAPTION + 2 * down - GAP), "white")
    for column, (caption, enlarge) in enumerate(METHODS.items()):
        ImageDraw.Draw(sheet).text((column * across + 2, 3), caption, "black", ImageFont.load_default(16))
        for row, source in enumerate([photograph(), screenshot()]):
            sheet.paste(enlarge(source), (column * across, CAPTION + row * down))
    sheet.save(Path(__file__).parents[2] / "docs" / "pictures" / "refined.png", optimize=True)


if __name__ == "__main__":
    main()
