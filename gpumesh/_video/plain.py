"""Outputs that hold only frames: YUV4MPEG2, and an image for each frame."""

import contextlib
import io
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import av
import numpy as np

from gpumesh._base.atomic import StrPath, atomic_write, temporary_name
from gpumesh._base.prefetch import map_ahead
from gpumesh._files.errors import Report
from gpumesh._files.images import write_image
from gpumesh._video import places
from gpumesh._video.colours import FULL, LIMITED
from gpumesh._video.design import Design
from gpumesh._video.frames import planes_of
from gpumesh._video.inputs import widen_pipe
from gpumesh._video.timing import Timed
from gpumesh.backends.cpu import get_num_threads

_Y4M_SITINGS = {"left": "420mpeg2", "center": "420jpeg", "topleft": "420paldv"}
_MOST_IMAGES_AT_ONCE = 8


def _y4m_header(design: Design) -> bytes:
    (height, width), aspect, name = design.canvas.size, design.canvas.pixel_aspect, design.pixel_format
    kind = name.removeprefix("yuv").removesuffix("le").removesuffix("p").replace("gray", "mono")
    kind = _Y4M_SITINGS[design.siting] if name == "yuv420p" else "444alpha" if name == "yuva444p" else kind
    words = [
        f"YUV4MPEG2 W{width} H{height} F{design.rate.numerator}:{design.rate.denominator} Ip",
        f"A{aspect.numerator}:{aspect.denominator}" if aspect else "A0:0",
        f"C{kind}",
        {FULL: "XCOLORRANGE=FULL", LIMITED: "XCOLORRANGE=LIMITED"}.get(design.colours.color_range, ""),
    ]
    return " ".join(words).rstrip().encode() + b"\n"


@contextlib.contextmanager
def _opened(target: StrPath) -> Iterator[BinaryIO]:
    is_standard = places.is_standard_stream(target)
    if not (is_standard or Path(target).is_fifo()):
        with atomic_write(target) as file:
            yield file
        return
    try:
        with contextlib.ExitStack() as stack:
            # Unbuffered: what a broken pipe left in a buffer would fail again, aloud, as Python exits.
            if is_standard:
                sys.stdout.flush()
                pipe = getattr(sys.stdout.buffer, "raw", sys.stdout.buffer)
            else:
                pipe = stack.enter_context(Path(target).open("wb", buffering=0))
            with contextlib.suppress(io.UnsupportedOperation):
                widen_pipe(pipe.fileno())
            yield pipe
    except OSError as error:
        if error.filename is not None or error.errno is None:
            raise
        raise OSError(
            error.errno, error.strerror, "standard output" if is_standard else os.fspath(target)
        ) from error


def write_y4m(target: StrPath, design: Design, items: Iterable[Timed]) -> int:
    count = 0
    with _opened(target) as file:

        def write(data: memoryview) -> None:
            while data:
                data = data[file.write(data) or 0 :]

        write(memoryview(_y4m_header(design)))
        for count, item in enumerate(items, 1):  # noqa: B007
            write(memoryview(b"FRAME\n"))
            for plane in planes_of(item.content):
                write(np.ascontiguousarray(plane).data.cast("B"))
    return count


def write_images(names: places.Numbered, first: int, items: Iterable[Timed], report: Report) -> int:
    """They get their names only once all are written."""
    staging, losses = names.folder / temporary_name(), dict[str, None]()

    def write(numbered: tuple[int, Timed]) -> None:
        name = names.name(numbered[0])
        frame: av.VideoFrame = numbered[1].content
        try:
            write_image(staging / name, frame.to_ndarray(), report=losses.setdefault)
        except OSError as error:
            raise OSError(error.errno, error.strerror, os.fspath(names.folder / name)) from error

    workers = min(get_num_threads(), _MOST_IMAGES_AT_ONCE)
    try:
        staging.mkdir(parents=True)
        with contextlib.closing(
            map_ahead(write, enumerate(items, first), workers=workers, ahead=workers)
        ) as written:
            numbers = range(first, first + sum(1 for _ in written))
        for name in map(names.name, numbers):
            (staging / name).replace(names.folder / name)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    for loss in losses:
        report(loss)
    if others := [number for number in names.numbers() if number not in numbers]:
        report(f"{names.folder} also holds {len(others):,} older frames, from {names.name(others[0])} on")
    return len(numbers)
