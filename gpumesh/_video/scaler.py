"""Scaling the frames of a video, plane by plane."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from gpumesh._base import checks, memory
from gpumesh._images import kinds
from gpumesh._resample.plans import planned
from gpumesh._resample.transform import Resize, Scale, Shape
from gpumesh._video.pixel_formats import SITINGS, check_pixel_format
from gpumesh._video.planes import PlaneScaler, lattice_of
from gpumesh.backends.jobs import Array, Size, is_host

# FrameScaler's arguments as plain values, by which plans are kept.
_Request = tuple[str, str, Shape | None, Scale | None, str, str, str]


def _empty(shape: tuple[int, ...], view: Array, given: Any) -> Array:
    """Room beside the plane that was `given`."""
    if not is_host(view):
        return kinds.empty(shape, view.dtype, given)
    memory.check_fits("the frame", math.prod(shape) * view.itemsize)
    return np.empty(shape, view.dtype)


def _size_of(plane: Array) -> Size:
    if plane.ndim < 2 or not plane.size:
        raise ValueError(f"frame must have rows and columns, got shape {plane.shape}")
    return plane.shape[0], plane.shape[1]


class _Job:
    """For frames of one size and format."""

    def __init__(self, source: Size, pixel_format: str, siting: str, settings: Resize) -> None:
        self.format = check_pixel_format(pixel_format)
        self.source, self.target = source, settings.size_for(source)
        sources, targets = (
            [lattice_of(plane, size, siting) for plane in self.format.planes]
            for size in (source, self.target)
        )
        box = (0, 0, *source[::-1])
        self._scaler = PlaneScaler(self.format, sources, targets, box, self.target, settings)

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


@lru_cache(maxsize=32)
def _job_for(size: Size, request: _Request) -> _Job:
    pixel_format, siting, shape, scale, method, rule, backend = request
    return _Job(
        size, pixel_format, siting, Resize(shape, scale=scale, method=method, rule=rule, backend=backend)
    )


def _scale_planes(frame: Sequence[Any], request: _Request, out: Any) -> Any:
    sources = [kinds.view(plane, "frame") for plane in frame]
    job = _job_for(_size_of(sources[0]), request)
    if out is not None:
        job.run(sources, [kinds.view(plane, "out") for plane in out])
        return out
    targets = [_empty(shape, sources[0], frame[0]) for shape in job.shapes(job.target)]
    job.run(sources, targets)
    return [kinds.restore(target, given) for target, given in zip(targets, frame, strict=True)]


def _scale_array(frame: Any, request: _Request, out: Any) -> Any:
    source, pixels = kinds.view(frame, "frame"), check_pixel_format(request[0])
    rows, width = _size_of(source)
    stacked = len(pixels.planes) > 1
    if stacked and (pixels.subsampling != (2, 2) or len(pixels.planes) > 3):
        raise TypeError(f"frame must be a sequence of planes for {request[0]}, got one array")
    if stacked and (source.ndim != 2 or rows % 3 or width % 2):
        raise ValueError(f"frame must have shape (H·3/2, W), with H and W even, got {source.shape}")
    job = _job_for((rows * 2 // 3 if stacked else rows, width), request)
    height, width = job.target
    if stacked and (height % 2 or width % 2):
        raise ValueError(f"stacked planes must be scaled to even sides, got {width}x{height}")
    shape = (height * 3 // 2, width) if stacked else job.shapes(job.target)[0]
    target = _empty(shape, source, frame) if out is None else kinds.view(out, "out")
    if target.shape != shape:
        raise ValueError(f"out must have shape {shape}, got {target.shape}")
    job.run(job.split("frame", source, job.source), job.split("out", target, job.target))
    return kinds.restore(target, frame) if out is None else out


@planned(reuses_result=True)
def _scale(frame: Any, request: _Request, *, out: Any = None) -> Any:
    is_list = isinstance(frame, list | tuple)
    with kinds.working_on(frame[0] if is_list else frame):
        result = (_scale_planes if is_list else _scale_array)(frame, request, out)
        kinds.finish_out(out)
        return result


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
        settings = Resize(shape, scale=scale, method=method, rule=rule, backend=backend)
        check_pixel_format(pixel_format)
        shape = int(settings.shape) if isinstance(settings.shape, int) else settings.shape
        siting = checks.choice("siting", siting, SITINGS)
        self._request: _Request = pixel_format, siting, shape, settings.scale, method, rule, backend
        self._buffers: tuple[object, Any] = None, None  # for frames of this form

    def __call__(self, frame: Any, out: Any = None) -> Any:
        """Scale a sequence of planes, or one array: a packed frame, or 4:2:0 planes stacked as (H·3/2, W).

        The result has the frame's form, kind and device. Unless `out` is given it is the scaler's own buffer,
        which the next call overwrites. Device frames are read where they are, on the current stream.
        """
        is_list = isinstance(frame, list | tuple)
        if is_list and not frame:
            raise ValueError("frame must have planes, got none")
        if out is not None:
            return _scale(frame, self._request, out=out)
        first = frame[0] if is_list else frame
        form = is_list, type(first), getattr(first, "shape", None), getattr(first, "device", None)
        # Other libraries may not let their arrays be written again.
        if form == self._buffers[0] and (
            type(first).__module__ in ("numpy", "cupy") or kinds.is_torch(first)
        ):
            return _scale(frame, self._request, out=self._buffers[1])
        result = _scale(frame, self._request)
        self._buffers = form, tuple(result) if is_list else result
        return self._buffers[1]
