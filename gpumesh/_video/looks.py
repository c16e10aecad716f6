"""What a decoded frame is like. Any of it may change in mid-stream."""

from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

import av
import numpy as np

from gpumesh._video import filters
from gpumesh._video.colours import Colours
from gpumesh._video.pixel_formats import SITINGS
from gpumesh.backends.jobs import Size


class Look(NamedTuple):
    size: Size
    pixel_format: str
    colours: Colours
    siting: str
    pixel_aspect: Fraction | None


class _Wrapper:
    """PyAV shows neither a frame's pixel aspect nor its chroma siting.

    FFmpeg's log does, but its level belongs to the whole process. The encoder `wrapped_avframe` does too: its
    packet is a copy of the frame's C structure.
    """

    def __init__(self, like: av.VideoFrame) -> None:
        self._encoder = av.VideoCodecContext.create("wrapped_avframe", "w")
        self._encoder.format, self._encoder.thread_count = like.format, 1

    def words(self, frame: av.VideoFrame) -> Any:
        return np.frombuffer(bytes(self._encoder.encode(frame)[0]), np.intc)


@cache
def _places() -> tuple[int, int]:
    """Which words hold the pixel aspect and the siting. Frames in which they are known tell."""
    blank = av.VideoFrame(16, 16, "yuv420p")
    one, other = (
        _Wrapper(blank).words(
            filters.through(
                filters.graph_for(blank, ("setsar", aspect), ("setparams", f"chroma_location={siting}")),
                blank,
            )
        )
        for aspect, siting in (("97/89", SITINGS[2]), ("83/79", SITINGS[5]))
    )
    (aspect,), (siting,) = (np.flatnonzero((one == a) & (other == b)) for a, b in ((97, 83), (3, 6)))
    return int(aspect), int(siting)


class Looks:
    """Tells the look of each frame of a stream. It spoils the frame's own timestamps."""

    def __init__(self, stated_aspect: Fraction | None, prefers_stated: bool) -> None:
        """As in players, a container's aspect may overrule the codec's: until that changes."""
        self._stated, self._prefers_stated = stated_aspect, prefers_stated
        self._wrapper: tuple[object, _Wrapper] | None = None
        self._first_aspect: list[Fraction | None] = []

    def of(self, frame: av.VideoFrame) -> Look:
        kind = (frame.height, frame.width), frame.format.name
        if self._wrapper is None or self._wrapper[0] != kind:
            self._wrapper = kind, _Wrapper(frame)
        words, (aspect_place, siting_place) = self._wrapper[1].words(frame), _places()
        width, height = words[aspect_place : aspect_place + 2].tolist()
        aspect = Fraction(width, height) if width > 0 and height > 0 else None
        self._first_aspect = self._first_aspect or [aspect]
        if self._prefers_stated and aspect in (None, *self._first_aspect):
            aspect = self._stated or aspect
        siting = int(words[siting_place])  # FFmpeg counts them from 1, and players take 0 for left
        colours = Colours(frame.colorspace, frame.color_primaries, frame.color_trc, frame.color_range)
        return Look(*kind, colours, SITINGS[siting - 1] if 1 <= siting <= len(SITINGS) else "left", aspect)
