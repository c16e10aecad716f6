"""From one video file to another. Decoding, scaling and encoding each have a thread."""

import contextlib
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import av
from av.container import InputContainer
from av.stream import Stream
from tqdm import tqdm

from gpumesh._base.atomic import atomic_write, path_of
from gpumesh._base.prefetch import map_ahead, read_ahead
from gpumesh._files.errors import cause, naming, warn_about
from gpumesh._resample.transform import Resize
from gpumesh._video import matroska, output
from gpumesh._video.design import Design, design_for
from gpumesh._video.encoding import Encoding, container_for
from gpumesh._video.frames import Converter
from gpumesh._video.source import Deinterlacer, Reader, Track, open_video, probe, video_tracks

_AHEAD = 4  # frames and packets between two stages


def _expected_frames(source: InputContainer, track: Track) -> int | None:
    seconds = (source.duration or 0) / av.time_base
    return source.streams[track.index].frames or round(seconds * track.rate) or None


def _scaled(items: Iterator[Any], convert: Converter, bar: "tqdm[Any]") -> Generator[Any, None, None]:
    """Scaled frames among untouched packets, in their order."""

    def scale(item: Any) -> Any:
        return convert(item) if isinstance(item, av.VideoFrame) else item

    with (
        contextlib.closing(read_ahead(items, _AHEAD)) as decoded,
        contextlib.closing(map_ahead(scale, decoded, workers=1, ahead=_AHEAD)) as scaled,
    ):
        for item in scaled:
            yield item
            bar.update(isinstance(item, av.VideoFrame))


def _write(
    file: BinaryIO,
    source: InputContainer,
    track: Track,
    design: Design,
    copied: list[Stream],
    items: Iterator[Any],
) -> int:
    options = output.container_options(design, [source.streams[track.index], *copied])
    # By path, not as a Python file: FFmpeg can then report a full disk, and move MP4's index forward.
    path = path_of(file)
    try:
        with av.open(path, "w", design.container, container_options=options) as muxer:
            count = output.Writer(muxer, source, track, design, copied).write(items)
    except OSError as error:
        if error.filename == path:
            raise OSError(error.errno, error.strerror) from error  # atomic_write adds the real name
        raise
    if design.pixel_aspect and design.amends_aspect:
        matroska.state_pixel_aspect(file, design.size, design.pixel_aspect)
    return count


@contextlib.contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except av.FFmpegError as error:
        if isinstance(error, OSError | MemoryError):
            raise
        raise ValueError(f"FFmpeg failed: {cause(error)}") from error


def transcode(
    source: Path,
    target: Path,
    settings: Resize,
    wishes: Encoding,
    *,
    track: int,
    audio: bool,
    deinterlace: bool,
    progress: bool,
) -> int:
    container, report = container_for(target), warn_about(source)
    with naming(source), _plain_errors(), open_video(source) as opened:
        video = probe(source, track)
        design = design_for(video, container, settings, wishes, report)
        copied = output.streams_to_copy(opened, video, container, audio, report)
        decoded = Reader(opened, video_tracks(opened)[track], report).frames_and_packets(copied)
        decoded = Deinterlacer(report).apply(decoded) if deinterlace else decoded
        with (
            atomic_write(target) as file,
            tqdm(total=_expected_frames(opened, video), unit=" frames", disable=not progress) as bar,
            contextlib.closing(_scaled(decoded, Converter(video, design, settings), bar)) as scaled,
        ):
            return _write(file, opened, video, design, copied, scaled)
