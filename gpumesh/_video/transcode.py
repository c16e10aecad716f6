"""From one video to another. Decoding, scaling and encoding each have a thread."""

import contextlib
import math
import os
from collections.abc import Generator, Iterable, Iterator
from pathlib import Path
from typing import Any

import av
from tqdm import tqdm

from gpumesh._base.atomic import StrPath
from gpumesh._base.prefetch import map_ahead, read_ahead
from gpumesh._files.errors import Report, cause, naming, warn_about
from gpumesh._resample.transform import Resize
from gpumesh._video import carried, output, places, plain, sound, timing
from gpumesh._video.design import Design, design_for
from gpumesh._video.encoding import Encoding
from gpumesh._video.filters import Deinterlacer
from gpumesh._video.frames import Converter
from gpumesh._video.inputs import Input, open_input
from gpumesh._video.source import Part, Reader, choose_track
from gpumesh._video.timing import Timed

_AHEAD = 3  # frames between two stages
_MOST_PACKETS = 64  # that travel with one frame


def _expected_frames(source: Input, reader: Reader, design: Design) -> int | None:
    count = source.frame_count or source.container.streams[reader.track.index].frames
    seconds = float(count / reader.track.rate) or (source.container.duration or 0) / av.time_base or math.inf
    seconds = min(seconds - reader.part.start, reader.part.length)
    return round(seconds * design.rate) if 0 < seconds < math.inf else None


def _paced(items: Iterable[Timed], design: Design, is_asked: bool, report: Report) -> Iterable[Timed]:
    if design.is_constant:
        return timing.at_rate(items, design.rate, None if is_asked else report)
    return timing.unrounded(items, design.rate) if design.unrounds else items


def _bundles(items: Iterable[Timed]) -> Iterator[list[Timed]]:
    """Each frame with the packets before it, which would else take its place in a queue."""
    bundle = []
    for item in items:
        bundle.append(item)
        if item.is_frame or len(bundle) > _MOST_PACKETS:
            yield bundle
            bundle = []
    yield bundle


def _scaled(
    items: Iterable[Timed], convert: Converter, source: Input, bar: "tqdm[Any]"
) -> Generator[Timed, None, None]:
    """Scaled frames among untouched packets, in their order."""

    def scale(bundle: list[Timed]) -> list[Timed]:
        return [convert(item) for item in bundle]

    with (
        contextlib.closing(read_ahead(_bundles(items), _AHEAD)) as decoded,
        contextlib.closing(map_ahead(scale, decoded, workers=1, ahead=_AHEAD)) as scaled,
    ):
        try:
            for bundle in scaled:
                yield from bundle
                bar.update(sum(item.is_frame for item in bundle))
        finally:
            source.interrupt()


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
    with naming(name), _plain_errors(), open_input(source, wishes.rate, sum(part), report) as opened:
        video = choose_track(opened.container, track)
        others = carried.choose(
            opened, video, container, audio=audio, codec=wishes.audio_codec, length=part.length, report=report
        )
        reader = Reader(opened, video, [each.source for each in others], part, container, report)
        design = design_for(reader.track, container, settings, wishes, report)
        writer = (
            None
            if container in (places.Y4M, places.FRAMES)
            else output.Writer(opened.container, reader, design, others, report)
        )
        items = _paced(
            Deinterlacer(report).apply(reader) if deinterlace else reader, design, bool(wishes.rate), report
        )
        convert = Converter(reader.track.look, design, settings, report)
        with (
            tqdm(total=_expected_frames(opened, reader, design), unit=" frames", disable=not progress) as bar,
            contextlib.closing(_scaled(items, convert, opened, bar)) as scaled,
        ):
            if writer:
                return writer.write(Path(target), scaled)
            if names := places.numbered(target):
                return plain.write_images(names, opened.first_number, scaled, report)
            return plain.write_y4m(target, design, scaled)
