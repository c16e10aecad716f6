"""Scaling the frames of a video, plane by plane."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumesh import backends
from gpumesh._base import checks, memory
from gpumesh._images import kinds
from gpumesh._resample.transform import Resize, Scale, Shape
from gpumesh._video.pixel_formats import SITINGS, check_pixel_format
from gpumesh._video.planes import PlaneScaler, lattice_of
from gpumesh.backends.jobs import Array, Size, is_host


def _empty(shape: tuple[int, ...], like: Array) -> Array:
    if not is_host(like):
        return backends.named("cuda").empty(shape, like.dtype)
    memory.check_fits("the frame", math.prod(shape) * like.itemsize)
    return np.empty(shape, like.dtype)


class _Plan:
    """For frames of one size and format, on one device."""

    def __init__(self, pixel_format: str, source: Size, settings: Resize, siting: str) -> None:
        self.format, self.source, self.target = (
            check_pixel_format(pixel_format),
            source,
            settings.size_for(source),
        )
        sources, targets = (
            [lattice_of(plane, size, siting) for plane in self.format.planes]
            for size in (source, self.target)
        )
        self._scaler = PlaneScaler(
            self.format, sources, targets, (0, 0, *source[::-1]), self.target, settings
        )
        self._buffers: dict[object, Array] = {}

    def buffer(self, purpose: object, shape: tuple[int, ...], like: Array) -> Array:
        if (purpose, shape) not in self._buffers:
            self._buffers[purpose, shape] = _empty(shape, like)
        return self._buffers[purpose, shape]

    def shapes(self, frame: Size) -> list[tuple[int, ...]]:
        return [plane.size(frame) + (plane.channels,) * (plane.channels > 1) for plane in self.format.planes]

    def check(self, name: str, planes: Sequence[Array], frame: Size) -> None:
        if (shapes := [plane.shape for plane in planes]) != self.shapes(frame):
            raise ValueError(f"{name} must have planes of shapes {self.shapes(frame)}, got {shapes}")
        for plane in planes:
            if plane.dtype != self.format.dtype:
                raise TypeError(f"{name} must have planes of {self.format.dtype}, got {plane.dtype}")

    def split(self, name: str, stacked: Array, frame: Size) -> list[Array]:
        """Views of the planes of a frame that is one array."""
        if len(self.format.planes) == 1:
            return [stacked]
        if self.format.planes[1].channels == 2:  # rows of any pitch
            return [stacked[: frame[0]], stacked[frame[0] :].reshape(-1, frame[1] // 2, 2)]
        if not stacked.flags.c_contiguous:
            raise ValueError(
                f"{name} must be contiguous if its planes are stacked, got strides {stacked.strides}"
            )
        planes, rest = [], stacked.reshape(-1)
        for shape in self.shapes(frame):
            planes.append(rest[: math.prod(shape)].reshape(shape))
            rest = rest[math.prod(shape) :]
        return planes

    def run(self, sources: Sequence[Array], targets: Sequence[Array]) -> None:
        self.check("frame", sources, self.source)
        self.check("out", targets, self.target)
        self._scaler.run(sources, targets)


class FrameScaler:
    """Scales the frames of a video, with the chroma in its right place. Not for several threads at once.

    `pixel_format` is FFmpeg's name for the frames' layout, and `siting` says where subsampled chroma sits:
    "left" (H.264, HEVC, MPEG-2), "center" (JPEG), "topleft" (BT.2020), "top", "bottomleft" or "bottom".
    The other arguments are those of `resize`. The plan and the buffers are made at the first frame, and again
    only if the frames' size or device changes.
    """

    def __init__(
        self,
        shape: Shape | None = None,
        *,
        scale: Scale | None = None,
        pixel_format: str = "yuv420p",
        siting: str = "left",
        method: str = "ddt",
        rule: str = "vote",
        backend: str = "auto",
    ) -> None:
        self._settings = Resize(shape, scale=scale, method=method, rule=rule, backend=backend)
        self._format = check_pixel_format(pixel_format)
        self._pixel_format, self._siting = pixel_format, checks.choice("siting", siting, SITINGS)
        self._planned: tuple[object, _Plan] | None = None

    def __call__(self, frame: Any, out: Any = None) -> Any:
        """Scale a sequence of planes, or one array: a packed frame, or 4:2:0 planes stacked as (H·3/2, W).

        The result has the frame's form, kind and device. Unless `out` is given it is the scaler's own buffer,
        which the next call overwrites. Device frames are read where they are, on the current stream.
        """
        if isinstance(frame, list | tuple):
            if not frame:
                raise ValueError("frame must have planes, got none")
            with kinds.working_on(frame[0]):
                return self._scale_planes(frame, out)
        with kinds.working_on(frame):
            return self._scale_array(frame, out)

    def _plan(self, size: Size, first: Array) -> _Plan:
        key = size, first.device
        if self._planned is None or self._planned[0] != key:
            self._planned = key, _Plan(self._pixel_format, size, self._settings, self._siting)
        return self._planned[1]

    def _scale_planes(self, frame: Sequence[Any], out: Any) -> Any:
        sources = [kinds.view(plane, "frame") for plane in frame]
        plan = self._plan(_size_of(sources[0]), sources[0])
        if out is not None:
            plan.run(sources, [kinds.view(plane, "out") for plane in out])
            return out
        targets = [
            plan.buffer(index, shape, sources[0]) for index, shape in enumerate(plan.shapes(plan.target))
        ]
        plan.run(sources, targets)
        return tuple(kinds.restore(target, given) for target, given in zip(targets, frame, strict=True))

    def _scale_array(self, frame: Any, out: Any) -> Any:
        source = kinds.view(frame, "frame")
        rows, width = _size_of(source)
        stacked = len(self._format.planes) > 1
        if stacked and (self._format.subsampling != (2, 2) or len(self._format.planes) > 3):
            raise TypeError(f"frame must be a sequence of planes for {self._pixel_format}, got one array")
        if stacked and (source.ndim != 2 or rows % 3 or width % 2):
            raise ValueError(f"frame must have shape (H·3/2, W), with H and W even, got {source.shape}")
        plan = self._plan((rows * 2 // 3 if stacked else rows, width), source)
        height, width = plan.target
        if stacked and (height % 2 or width % 2):
            raise ValueError(f"stacked planes must be scaled to even sides, got {width}x{height}")
        shape = (height * 3 // 2, width) if stacked else plan.shapes(plan.target)[0]
        target = plan.buffer("whole", shape, source) if out is None else kinds.view(out, "out")
        if target.shape != shape:
            raise ValueError(f"out must have shape {shape}, got {target.shape}")
        plan.run(plan.split("frame", source, plan.source), plan.split("out", target, plan.target))
        return kinds.restore(target, frame) if out is None else out


def _size_of(plane: Array) -> Size:
    if plane.ndim < 2 or not plane.size:
        raise ValueError(f"frame must have rows and columns, got shape {plane.shape}")
    return plane.shape[0], plane.shape[1]
