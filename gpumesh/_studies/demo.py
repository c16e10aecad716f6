"""The demo: one small scene enlarged by Pillow and by gpumesh, scored, timed and set side by side."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from gpumesh import backends, metrics, resize
from gpumesh._studies import seascape
from gpumesh._studies.clock import best_time, using_threads
from gpumesh._studies.peers import Call, Pillow

SCALE = 8
_LEFT, _TOP, _SIDE = 59, 23, 46  # the close-up, in pixels of the input
_SECONDS_EACH = 0.05

_PANEL, _GAP, _MARGIN = _SIDE * SCALE, 14, 24
_HEADING, _CAPTION, _FOOTING = 92, 68, 44
_OVERSIZE = 3
_PAPER, _INK, _FAINT, _ACCENT = "#ffffff", "#16202c", "#566272", "#0b62c4"

# Pillow's font has little more than ASCII.
_REMARKS = {
    "Pillow bilinear": "Stairs on slanted edges",
    "Pillow bicubic": "Sharper, but still stairs",
    "gpumesh ddt": "Smoother slants, and made for speed",
    "gpumesh refined": "Sharp and smooth: the one for photographs",
    "gpumesh erd": "Edges as curves: the one for drawings",
}
_SUMMARY = "Above, the usual filters. Below, gpumesh, on triangles that follow the picture's edges."
_ADVICE = (
    "PSNR is against the truth (higher is closer); times are for the whole picture, on one thread of this "
    "machine. Drawn shapes flatter these methods: photographs gain less."
)


class Enlargement(NamedTuple):
    name: str
    pixels: NDArray[np.uint8]
    psnr: float
    seconds: float

    @property
    def figures(self) -> str:
        milliseconds = 1e3 * self.seconds
        return f"{self.psnr:.1f} dB, {milliseconds:.{int(milliseconds < 10)}f} ms"


class Demo(NamedTuple):
    truth: NDArray[np.uint8]
    small: NDArray[np.uint8]
    enlargements: Sequence[Enlargement]


class _Panel(NamedTuple):
    picture: Image.Image
    title: str
    remark: str
    figures: str = ""


def run_demo() -> Demo:
    truth = seascape.draw_seascape(SCALE)
    small = metrics.shrink(truth, SCALE, "box")
    size = truth.shape[0], truth.shape[1]
    on_host = backends.choose("auto").name  # asked about no work, it never picks a GPU
    enlargements = []
    with using_threads(1):
        for name in _REMARKS:
            library, method = name.split()
            call: Call = partial(resize, small, size, method=method, backend=on_host)
            call = Pillow().prepare(method, small, size) if library == "Pillow" else call
            pixels = np.asarray(call())
            score = metrics.psnr(truth, pixels)
            enlargements.append(Enlargement(name, pixels, score, best_time(call, _SECONDS_EACH)))
    return Demo(truth, small, enlargements)


def draw_demo(demo: Demo) -> NDArray[np.uint8]:
    """Two rows of four panels, with each of our methods below what it should be compared with."""
    bilinear, bicubic, ddt, refined, erd = (
        _Panel(_close_up(each.pixels), each.name, _REMARKS[each.name], each.figures)
        for each in demo.enlargements
    )
    blocks = resize(demo.small, scale=SCALE, method="nearest")
    whole = _Panel(_overview(blocks), "The input", "The other panels show the marked square")
    pixels = _Panel(_close_up(blocks), "Its pixels", "All that any method is given")
    truth = _Panel(_close_up(demo.truth), "The truth", "The scene drawn at full size")

    corners = [
        (_MARGIN + column * (_PANEL + _GAP), _HEADING + row * (_PANEL + _CAPTION))
        for row in range(2)
        for column in range(4)
    ]
    placed = list(zip([whole, bilinear, bicubic, truth, pixels, ddt, refined, erd], corners, strict=True))
    sheet = _lettering(placed)
    for panel, corner in placed:
        sheet.paste(panel.picture, corner)
    return np.asarray(sheet)


def _close_up(pixels: NDArray[np.uint8]) -> Image.Image:
    return Image.fromarray(pixels[_TOP * SCALE :, _LEFT * SCALE :][:_PANEL, :_PANEL])


def _overview(blocks: NDArray[np.uint8]) -> Image.Image:
    """The whole input, with the close-up marked."""
    picture = Image.fromarray(resize(blocks, (_PANEL, _PANEL)))
    box = [round(edge * _PANEL / seascape.SIDE) for edge in (_LEFT, _TOP, _LEFT + _SIDE, _TOP + _SIDE)]
    ImageDraw.Draw(picture).rectangle(box, outline=_PAPER, width=2)
    return picture


def _lettering(placed: Sequence[tuple[_Panel, tuple[int, int]]]) -> Image.Image:
    """The sheet with all its words. They are set large and reduced, or Pillow spaces them unevenly."""
    width, height = 2 * _MARGIN + 4 * _PANEL + 3 * _GAP, _HEADING + 2 * (_PANEL + _CAPTION) + _FOOTING
    sheet = Image.new("RGB", (width * _OVERSIZE, height * _OVERSIZE), _PAPER)
    pen = ImageDraw.Draw(sheet)

    def write(x: int, y: int, text: str, size: int, colour: str, anchor: str = "ls") -> None:
        font = ImageFont.load_default(size * _OVERSIZE)
        pen.text((x * _OVERSIZE, y * _OVERSIZE), text, colour, font, anchor)

    write(_MARGIN, 46, f"{seascape.SIDE} x {seascape.SIDE} pixels, enlarged {SCALE} times", 30, _INK)
    write(_MARGIN, 74, _SUMMARY, 18, _FAINT)
    for panel, (left, top) in placed:
        baseline = top + _PANEL + 26
        write(left, baseline, panel.title, 21, _ACCENT if panel.title.startswith("gpumesh") else _INK)
        write(left + _PANEL, baseline, panel.figures, 18, _INK, anchor="rs")
        write(left, baseline + 23, panel.remark, 16, _FAINT)
    write(_MARGIN, height - _MARGIN, _ADVICE, 16, _FAINT)
    return sheet.reduce(_OVERSIZE)
