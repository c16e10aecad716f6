"""From a decoded frame to one for the encoder.

gpumesh takes each plane straight to its new size, subsampling and siting, in the frame's own memory. FFmpeg
only unpacks before that, and changes the depth, matrix or packing after it.
"""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any

import av
import numpy as np

from gpumesh._files.errors import Report
from gpumesh._resample.transform import Resize
from gpumesh._video import encoding, filters
from gpumesh._video.colours import BT709, FULL, HDR_TRANSFERS, LIMITED, UNSPECIFIED, matrix_of
from gpumesh._video.design import Design, picture_of, visible
from gpumesh._video.encoding import has_alpha, is_grey, is_rgb, subsampling_of
from gpumesh._video.looks import Look
from gpumesh._video.pixel_formats import Plane, check_pixel_format
from gpumesh._video.planes import Lattice, PlaneScaler, lattice_of
from gpumesh._video.timing import Timed


def planes_of(frame: av.VideoFrame) -> list[Any]:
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


def _scaled_format(unpacked: str, final: av.VideoFormat) -> str:
    """With the source's depth and kind of colour, and if it is YUV, the output's subsampling."""
    if not unpacked.startswith("yuv"):
        return unpacked
    alpha, depth = "a" * ("yuva" in unpacked and has_alpha(final)), unpacked.partition("p")[2]
    chroma = {(1, 2): 422, (2, 2): 420, (2, 1): 440, (1, 4): 411, (4, 4): 410}.get(subsampling_of(final), 444)
    with contextlib.suppress(ValueError):
        return av.VideoFormat(f"yuv{alpha}{chroma}p{depth}").name
    return f"yuv{alpha}444p{depth}"


class _Route:
    """For the frames of one look."""

    def __init__(self, look: Look, matrix: int, design: Design, settings: Resize) -> None:
        """`matrix` is the one that the frames are in."""
        self._design, self._matrix = design, matrix
        self._unpacked = encoding.working_format(av.VideoFormat(look.pixel_format))
        final = av.VideoFormat(design.pixel_format)
        # FFmpeg takes all grey for full range. Other grey becomes the luma of YUV, with the same values.
        self._unpacked_range = None
        if self._unpacked.startswith("gray") and look.colours.color_range == LIMITED and not is_grey(final):
            self._unpacked, self._unpacked_range = self._unpacked.replace("gray", "yuv420p"), FULL
        self._scaled = av.VideoFormat(_scaled_format(self._unpacked, final))
        is_full = look.colours.color_range == FULL or look.pixel_format.startswith("yuvj")
        self._is_full = (
            is_full or is_rgb(self._scaled) or (is_grey(self._scaled) and not look.colours.color_range)
        )
        keeps_colours = not self._scaled.name.startswith("yuv") or (
            is_full == (design.colours.color_range == FULL)
            and matrix == matrix_of(design.colours, design.canvas.size)
        )
        # The j only repeats the tag for full range.
        self._is_final = keeps_colours and self._scaled.name == final.name.replace("yuvj", "yuv")
        self._finisher: av.filter.Graph | None = None

        self._pixels = check_pixel_format(self._scaled.name)
        picture = picture_of(look, design.crop, design.turn)
        multiple = np.maximum(self._pixels.subsampling, subsampling_of(final)).tolist()
        _, box, self._window = design.canvas.place(picture, multiple)
        size = self._window[3] - self._window[1], self._window[2] - self._window[0]
        planes = check_pixel_format(self._unpacked).planes[: len(self._pixels.planes)]
        self._crops, sources = zip(*(self._shown(plane, look) for plane in planes), strict=True)
        targets = [lattice_of(plane, size, design.siting) for plane in self._pixels.planes]
        self._scaler = PlaneScaler(self._pixels, sources, targets, box, size, settings)

    def _shown(self, plane: Plane, look: Look) -> tuple[tuple[slice, slice], Lattice]:
        """The part of a plane that the crop leaves, and where its samples lie once it is turned."""
        left, top, right, bottom = visible(look.size, self._design.crop)
        y, x = lattice_of(plane, look.size, look.siting)
        (rows, y), (columns, x) = y.within(top, bottom), x.within(left, right)
        axes, turn = [(y, bottom - top), (x, right - left)], self._design.turn
        y, x = (
            samples.flipped(length) if flips else samples
            for (samples, length), flips in zip(
                axes[:: -1 if turn.transposes else 1], turn.flips, strict=True
            )
        )
        return (rows, columns), (y, x)

    def _turned(self, plane: Any) -> Any:
        transposes, flips = self._design.turn
        if not (transposes or any(flips)):
            return plane
        plane = plane.swapaxes(0, 1) if transposes else plane
        return np.ascontiguousarray(plane[:: -1 if flips[0] else 1, :: -1 if flips[1] else 1])

    def _black(self, index: int) -> Any:
        pixels, plane = self._pixels, self._pixels.planes[index]
        if plane.channels == 4:
            return 0, 0, 0, 255
        if index == 3:
            return 2**pixels.bits - 1
        return (128 if plane.is_chroma else 0 if self._is_full else 16) << pixels.bits - 8

    def _windows(self, frame: av.VideoFrame) -> list[Any]:
        """The parts of its planes that the picture lands on. The rest is made black."""
        planes, (left, top, right, bottom) = planes_of(frame), self._window
        if (right - left, bottom - top) == (frame.width, frame.height):
            return planes
        for index, (array, plane) in enumerate(zip(planes, self._pixels.planes, strict=True)):
            (y0, x0), (y1, x1) = plane.size((top, left)), plane.size((bottom, right))
            array[:y0] = array[y1:] = array[:, :x0] = array[:, x1:] = self._black(index)
            planes[index] = array[y0:y1, x0:x1]
        return planes

    def _finish(self, scaled: av.VideoFrame) -> av.VideoFrame:
        design = self._design
        if self._finisher is None:
            source, target = self._matrix, matrix_of(design.colours, design.canvas.size)
            if (
                source == target
                and self._scaled.name.startswith("yuv")
                and not is_rgb(av.VideoFormat(design.pixel_format))
            ):
                source = target = BT709  # any will do, and FFmpeg knows not all
            arguments = (
                f"in_color_matrix={source}:in_range={FULL if self._is_full else LIMITED}"
                f":out_color_matrix={target}:out_range={design.colours.color_range or LIMITED}"
                f":in_chroma_loc={design.siting}:out_chroma_loc={design.siting}"
                ":flags=bicubic+accurate_rnd+full_chroma_inp+full_chroma_int"
            )
            self._finisher = filters.graph_for(scaled, ("scale", arguments), ("format", design.pixel_format))
        return filters.through(self._finisher, scaled)

    def __call__(self, frame: av.VideoFrame) -> av.VideoFrame:
        design = self._design
        source = frame
        if frame.format.name != self._unpacked:
            source = frame.reformat(format=self._unpacked, dst_color_range=self._unpacked_range)
        planes = [
            self._turned(plane[crop]) for plane, crop in zip(planes_of(source), self._crops, strict=False)
        ]
        # A new frame each time: the encoder may keep those that it is given.
        scaled = av.VideoFrame(
            *design.canvas.size[::-1], design.pixel_format if self._is_final else self._scaled.name
        )
        self._scaler.run(planes, self._windows(scaled))
        scaled = scaled if self._is_final else self._finish(scaled)
        for name, code in design.colours._asdict().items():
            setattr(scaled, name, code)
        return scaled


def _matrix(look: Look, first: Look) -> int:
    """Frames without a tag are taken to be like the first, whatever their size."""
    look = first if look.colours.colorspace == UNSPECIFIED else look
    return matrix_of(look.colours, look.size)


class Converter:
    """Scales frames, whatever changes in them. For one thread at a time."""

    def __init__(self, first: Look, design: Design, settings: Resize) -> None:
        self._first, self._design, self._settings = first, design, settings
        self._route: tuple[Look, _Route] | None = None
        self._latest: tuple[av.VideoFrame, av.VideoFrame] | None = None

    def __call__(self, item: Timed) -> Timed:
        if self._route is None or self._route[0] != item.look:
            matrix = _matrix(item.look, self._first)
            self._route = item.look, _Route(item.look, matrix, self._design, self._settings)
        if self._latest is None or self._latest[0] is not item.content:  # a frame may be repeated
            self._latest = item.content, self._route[1](item.content)
        return item._replace(content=self._latest[1])


def reporting_changes(items: Iterable[Timed], first: Look, design: Design, report: Report) -> Iterator[Timed]:
    """The same items. The first change of each kind is reported, with what `Converter` does about it."""
    look, reported = first, set()
    for item in items:
        if item.is_frame and item.look != look:
            look = item.look
            transfers = {first.colours.color_trc, look.colours.color_trc}
            picture, is_hdr = picture_of(look, design.crop, design.turn), bool(transfers & {*HDR_TRANSFERS})
            fitted = "cropped to fit" if design.canvas.crops else "given bars"
            for what, has_changed, remedy in (
                ("shape", design.canvas.is_unlike_first(picture), fitted),
                ("colour matrix", _matrix(look, first) != _matrix(first, first), "converted"),
                ("HDR transfer", is_hdr and len(transfers) > 1, "not converted, and will look wrong"),
            ):
                if has_changed and what not in reported:
                    reported.add(what)
                    report(f"its {what} changes at {item.time:,.2f} s: those frames were {remedy}")
        yield item
