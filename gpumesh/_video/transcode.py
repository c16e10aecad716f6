"""From one video to another. Decoding, scaling and encoding each have a thread."""

import contextlib
import math
import os
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import av
from tqdm import tqdm

from gpumesh._base.atomic import StrPath
from gpumesh._files.errors import Report, cause, naming, warn_about
from gpumesh._resample.transform import Resize
from gpumesh._video import carried, lanes, output, places, plain, sound, timing
from gpumesh._video.design import Design, design_for
from gpumesh._video.encoding import Encoding
from gpumesh._video.filters import Deinterlacer
from gpumesh._video.frames import Converter, reporting_changes
from gpumesh._video.inputs import Input, open_input
from gpumesh._video.source import Part, Reader, choose_track
from gpumesh._video.timing import Timed


def _expected_frames(source: Input, reader: Reader, design: Design) -> int | None:
    count = source.frame_count or source.container.streams[reader.track.index].frames
    seconds = float(count / reader.track.rate) or (source.container.duration or 0) / av.time_base or math.inf
    seconds = min(seconds - reader.part.start, reader.part.length)
    return round(seconds * design.rate) if 0 < seconds < math.inf else None


def _prepared(
    reader: Reader, design: Design, deinterlace: bool, asks_rate: bool, report: Report
) -> Iterable[Timed]:
    """The frames that are to be scaled, at their times in the output."""
    items = reporting_changes(reader, reader.track.look, design, report)
    items = Deinterlacer(report).apply(items) if deinterlace else items
    if design.is_constant:
        return timing.at_rate(items, design.rate, None if asks_rate else report)
    return timing.unrounded(items, design.rate) if design.unrounds else items


def _counted(items: Iterable[Timed], bar: "tqdm[Any]") -> Iterator[Timed]:
    for item in items:
        yield item
        bar.update(item.is_frame)


@contextlib.contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except av.FFmpegError as error:
        if isinstance(error, OSError | MemoryError):
            raise
        raise ValueError(f"FFmpeg failed: {cause(error)}") from error


def transcode(
    source: StrPath,
    target: StrPath,
    settings: Resize,
    wishes: Encoding,
    part: Part,
    *,
    track: int,
    audio: bool,
    deinterlace: bool,
    progress: bool,
) -> int:
    container = places.container_for(target)
    if wishes.audio_codec not in (None, "copy"):
        sound.encoder_named(wishes.audio_codec or "")
    name = "standard input" if places.is_standard_stream(source) else os.fspath(source)
    report = warn_about(name)
    with naming(name), _plain_errors(), open_input(source, wishes.rate, sum(part), report, audio) as opened:
        video = choose_track(opened.container, track)
        others = carried.choose(
            opened, video, container, audio=audio, codec=wishes.audio_codec, length=part.length, report=report
        )
        reader = Reader(opened, video, [each.source for each in others], part, container, report)
        design = design_for(reader.track, container, settings, wishes, report)
        if names := places.numbered(target):
            write = partial(plain.write_images, names, opened.first_number, report=report)
        elif container == places.Y4M:
            write = partial(plain.write_y4m, target, design)
        else:
            write = partial(
                output.Writer(opened.container, reader, design, others, report).write, Path(target)
            )
        items = _prepared(reader, design, deinterlace, wishes.rate is not None, report)
        new_converter = partial(Converter, reader.track.look, design, settings)
        with (
            tqdm(total=_expected_frames(opened, reader, design), unit=" frames", disable=not progress) as bar,
            contextlib.closing(
                lanes.scaled(items, new_converter, settings.backend, opened.interrupt)
            ) as scaled,
        ):
            return write(_counted(scaled, bar))
