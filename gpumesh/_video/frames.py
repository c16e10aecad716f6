"""Scaling PyAV's frames in their own memory."""

from typing import Any

import av
import av.logging
import numpy as np
from av.video.reformatter import Colorspace

from gpumesh._resample.transform import Resize
from gpumesh._video import encoding
from gpumesh._video.appearance import FULL
from gpumesh._video.design import Design
from gpumesh._video.encoding import is_rgb
from gpumesh._video.pixel_formats import Plane
from gpumesh._video.scaler import FrameScaler, check_pixel_format
from gpumesh._video.source import Track


def _planes(frame: av.VideoFrame) -> list[Any]:
    """Arrays on the frame's own memory."""
    layout = check_pixel_format(frame.format.name)

    def view(stored: Any, plane: Plane) -> Any:
        item = layout.dtype.itemsize
        shape = (*plane.size((frame.height, frame.width)), plane.channels)
        start = max(0, -stored.line_size * (shape[0] - 1))  # rows may be stored bottom up
        array = np.ndarray(
            shape, layout.dtype, stored, start, (stored.line_size, plane.channels * item, item)
        )
        return array[..., 0] if plane.channels == 1 else array

    return [view(*pair) for pair in zip(frame.planes, layout.planes, strict=True)]


class Converter:
    """From a decoded frame to one for the encoder."""

    def __init__(self, track: Track, design: Design, settings: Resize) -> None:
        self._design, self._format = design, encoding.working_format(track.first.format)
        self._scaler = FrameScaler(
            design.size,
            pixel_format=self._format,
            siting=track.siting,
            method=settings.method,
            rule=settings.rule,
            backend=settings.backend,
        )
        # The j only repeats the tag for full range.
        same_planes = design.pixel_format in (self._format, self._format.replace("yuvj", "yuv"))
        self._is_final = same_planes and (track.first.color_range == FULL) == (
            design.colours.color_range == FULL
        )

    def __call__(self, frame: av.VideoFrame) -> av.VideoFrame:
        design = self._design
        source = frame if frame.format.name == self._format else frame.reformat(format=self._format)
        # A new frame each time: the encoder may keep those that it is given.
        scaled = av.VideoFrame(*design.size[::-1], design.pixel_format if self._is_final else self._format)
        self._scaler(_planes(source), _planes(scaled))
        if not self._is_final:
            scaled.colorspace, scaled.color_range = source.colorspace, source.color_range
            scaled = scaled.reformat(
                format=design.pixel_format,
                dst_colorspace=Colorspace.ITU709 if is_rgb(source.format) else None,
                dst_color_range=design.colours.color_range,
            )
        for name, code in design.colours._asdict().items():
            setattr(scaled, name, code)
        scaled.pts, scaled.duration, scaled.time_base = frame.pts, frame.duration, frame.time_base
        return scaled
