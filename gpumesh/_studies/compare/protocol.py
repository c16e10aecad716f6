"""How an image is shrunk, enlarged again and scored."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpumesh import get_num_threads, metrics, resize
from gpumesh._base.extras import install_command
from gpumesh._files.adapt import flattened, full_scale
from gpumesh._files.document import MAX_PIXELS
from gpumesh._files.errors import Report
from gpumesh._files.plain import read_plain
from gpumesh._studies.peers import PEERS, Call, load_peer
from gpumesh.backends.jobs import RULES, Array, Size
from gpumesh.backends.methods import METHODS

_TAKE_A_RULE = [name for name, method in METHODS.items() if method.reads_diagonals]

_SSIM_WINDOW = 11


def read_truth(path: Path, report: Report, max_pixels: int = MAX_PIXELS) -> Array:
    """Grey stays grey, as in the published figures. Made RGB, its luma would score 1.3 dB more."""
    return flattened(read_plain(path, max_pixels), "a comparison", report).pixels


@dataclass(frozen=True)
class Protocol:
    scale: float
    shrink: str = "bicubic"
    sigma: float | None = None
    luma: bool = True
    crop: int = 0

    @property
    def aligns_corners(self) -> bool:
        return self.shrink == "decimate"

    def make_pair(self, image: Array) -> tuple[Array, Array]:
        """The truth, trimmed so that a whole `scale` is exact, and the small image that is made of it."""
        height, width = image.shape[:2]
        rows, columns = self._trimmed(height), self._trimmed(width)
        if min(rows, columns) < max(2 * self.crop + _SSIM_WINDOW, self.scale):
            raise ValueError(f"{width}x{height} pixels are too few to shrink by {self.scale:g} and score")
        truth = image[:rows, :columns]
        return truth, metrics.shrink(truth, self.scale, self.shrink, sigma=self.sigma)

    def _trimmed(self, side: int) -> int:
        return side - (side - self.aligns_corners) % int(self.scale) if self.scale % 1 == 0 else side

    def psnr(self, truth: Array, image: Array) -> float:
        return metrics.psnr(truth, image, luma=self.luma, crop=self.crop)

    def ssim(self, truth: Array, image: Array) -> float:
        return metrics.ssim(truth, image, luma=self.luma, crop=self.crop)

    def score(self, truth: Array, image: Array) -> dict[str, float]:
        """Errors are in 8-bit levels whatever the depth, so that they can be averaged over images."""
        where: dict[str, Any] = {"luma": self.luma, "crop": self.crop}
        mse = metrics.mse(truth, image, **where) * (255 / full_scale(truth.dtype)) ** 2
        return {
            "mse": mse,
            "rmse": math.sqrt(mse),
            "psnr": self.psnr(truth, image),
            "ssim": self.ssim(truth, image),
            "pee": metrics.pee(truth, image, **where),
        }

    def in_words(self) -> str:
        shrink = {
            "bicubic": "an antialiased bicubic filter",
            "gaussian": f"a Gaussian blur (sigma {self.sigma or self.scale / 4:g}) and area averaging",
            "box": "area averaging",
            "decimate": "decimation",
        }[self.shrink]
        channels = "BT.601 luma" if self.luma else "all colour channels"
        border = f"without a border of {self.crop}" if self.crop else "border included"
        return f"Shrunk by {self.scale:g} with {shrink}, enlarged again, and scored on {channels}, {border}."


class Contender(NamedTuple):
    name: str
    prepare: Callable[[Array, Size], Call]
    to_array: Callable[[Any], Array] = np.asarray
    is_peer: bool = False


def contender(name: str, protocol: Protocol, backend: str = "auto", rule: str = "vote") -> Contender:
    """`name` is a method, a method and its rule as in ddt:basic, or a peer's method: pillow:bicubic."""
    first, colon, second = name.partition(":")
    if first in PEERS:
        return _peer(name, first, second, protocol)
    if first not in METHODS:
        raise ValueError(f"{name!r} is not one of {', '.join(METHODS)}, or a peer's such as pillow:bicubic")
    if colon and not (first in _TAKE_A_RULE and second in RULES):
        raise ValueError(f"{name!r}: only {' and '.join(_TAKE_A_RULE)} take a rule, of {', '.join(RULES)}")
    enlarge = partial(
        resize, method=first, rule=second or rule, align_corners=protocol.aligns_corners, backend=backend
    )
    return Contender(name, lambda small, size: partial(enlarge, small, size))


def _peer(name: str, library: str, method: str, protocol: Protocol) -> Contender:
    if method not in PEERS[library].methods:
        raise ValueError(f"{name!r}: {library} has {', '.join(PEERS[library].methods)}")
    if protocol.aligns_corners:
        raise ValueError(f"{name!r} cannot put decimated pixels back in their places: choose another shrink")
    if not (peer := load_peer(library)):
        raise ValueError(f"{name!r}: {library} is not installed; {install_command('bench')} brings it")
    peer.set_threads(get_num_threads())
    return Contender(name, partial(peer.prepare, method), peer.to_array, is_peer=True)
