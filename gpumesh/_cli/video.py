"""gpumesh video"""

import re
import sys
import time
from fractions import Fraction
from pathlib import Path
from typing import Any

import click

from gpumesh._cli import options
from gpumesh._cli.messages import complain
from gpumesh._files.errors import describe, one_line
from gpumesh._files.formats import ending_of
from gpumesh._geometry.placement import FITS
from gpumesh._video import places
from gpumesh._video.file import resize_video
from gpumesh._video.folder import resize_videos


def _parse_bitrate(ctx: click.Context, param: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    if not (found := re.fullmatch(r"([0-9]{1,12}(?:\.[0-9]+)?)([km]?)", text.lower())):
        raise click.BadParameter(f"expected bits a second, such as 800k or 12M, got {text!r}")
    return round(float(found[1]) * {"": 1, "k": 10**3, "m": 10**6}[found[2]])


def _parse_pairs(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    for text in texts:
        if "=" not in text:
            raise click.BadParameter(f"expected NAME=VALUE, got {text!r}")
    return dict(text.split("=", 1) for text in texts)


def _parse_time(ctx: click.Context, param: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    if not re.fullmatch(r"([0-9]{1,9}:){0,2}([0-9]{1,9}(\.[0-9]*)?|\.[0-9]+)", text):
        raise click.BadParameter(
            f"expected seconds or [hours:]minutes:seconds, such as 90 or 1:30, got {text!r}"
        )
    return float(sum(float(part) * 60**place for place, part in enumerate(reversed(text.split(":")))))


def _parse_rate(ctx: click.Context, param: click.Parameter, text: str | None) -> float | Fraction | None:
    try:
        return None if text is None else Fraction(text) if "/" in text else float(text)
    except (ValueError, ZeroDivisionError):
        raise click.BadParameter(
            f"expected frames a second, such as 25, 29.97 or 30000/1001, got {text!r}"
        ) from None


@click.command("video")
@click.argument("source", metavar="INPUT", type=click.Path(readable=False))
@click.argument("target", metavar="OUTPUT", type=click.Path(readable=False))
@options.scale
@options.size
@click.option(
    "--fit",
    type=options.Words(FITS),
    default="stretch",
    is_eager=True,  # --size needs to know
    help="For a --size of another shape. contain: add black bars (letterbox). cover: crop. inside, outside: "
    "the largest size within it, or the smallest around it. stretch: change the pixels' shape.",
)
@click.option(
    "--square-pixels", is_flag=True, help="Resample anamorphic video, as from a DVD, to square pixels."
)
@options.method
@options.rule
@click.option(
    "--start", metavar="TIME", default="0", callback=_parse_time, help="Begin here: 90, 1:30 or 0:01:30.5."
)
@click.option(
    "--duration", metavar="TIME", callback=_parse_time, help="Scale only this much, as for a preview."
)
@click.option(
    "--fps",
    metavar="RATE",
    callback=_parse_rate,
    help="Frames a second of numbered input frames; other video is brought to this constant rate.  "
    "[default: 25, or the input's own times]",
)
@click.option(
    "--format",
    type=options.Words([ending[1:] for ending in places.CONTAINERS]),
    help="For folders: the outputs' container.  [default: the input's if it is one of these, else mp4]",
)
@click.option(
    "--codec",
    metavar="NAME",
    help="h264, hevc, av1, vp9, prores, ffv1 or an encoder of FFmpeg.  "
    "[default: h264, or hevc over 8 bits; in WebM vp9, or av1]",
)
@click.option(
    "--crf", type=float, help="Quality; lower is better.  [default: h264 18, hevc 20, vp9 24, av1 26]"
)
@click.option("--bitrate", metavar="RATE", callback=_parse_bitrate, help="In place of --crf: 800k, 12M.")
@click.option("--preset", help="The encoder's speed: ultrafast to veryslow, or a number for av1 and vp9.")
@click.option("--pixel-format", metavar="NAME", help="Such as yuv420p.  [default: the input's]")
@click.option(
    "--codec-option",
    "codec_options",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_parse_pairs,
    help="Any other option of the encoder. May be repeated.",
)
@click.option("--track", type=click.IntRange(min=0), default=0, help="Which of several video tracks.")
@click.option("--audio/--no-audio", default=True, help="Keep the audio.")
@click.option(
    "--audio-codec",
    metavar="NAME",
    help="copy, aac, opus, mp3, flac or an encoder of FFmpeg.  [default: copy if the container takes it]",
)
@click.option(
    "--deinterlace/--no-deinterlace", default=True, help="Deinterlace frames that are marked as interlaced."
)
@options.backend
@options.threads
@options.quiet
def command(source: str, target: str, format: str | None, quiet: bool, **given: Any) -> None:
    """Scale a video with its sound, or every video under a folder.

    INPUT and OUTPUT may also be numbered frames, or - for YUV4MPEG2 through a pipe. Run the same command on a
    folder again to resume.

    \b
      gpumesh video clip.mp4 big.mp4 --scale 2
      gpumesh video dvd.vob hd.mkv --size 1920x1080 --fit contain --method refined
      gpumesh video clips/ big/ --scale 2 --duration 5
      gpumesh video frames/%05d.png big.mp4 --scale 2 --fps 30
      ffmpeg -i clip.mp4 -f yuv4mpegpipe - | gpumesh video - - --scale 2 | ffmpeg -i - big.mp4
    """
    if not given["square_pixels"] or given["shape"] or given["scale"]:
        options.require_size_or_scale(given["shape"], given["scale"])
    given["progress"] = not quiet and sys.stderr.isatty()
    is_folder = Path(source).is_dir() and not places.is_standard_stream(source)
    if format and not is_folder:
        raise click.UsageError("--format needs a folder as INPUT; a file's container goes by its name.")
    if is_folder and (
        places.is_standard_stream(target)
        or (ending_of(target) in places.CONTAINERS and not Path(target).is_dir())
    ):
        raise click.UsageError(
            "A folder as INPUT needs one as OUTPUT. Name numbered frames as frames/%05d.png."
        )
    start = time.perf_counter()
    try:
        if is_folder:
            sys.exit(_scale_folder(Path(source), Path(target), format, quiet, given))
        frames = resize_video(source, target, **given)
    except BrokenPipeError as error:  # of which click would say nothing
        raise click.ClickException(describe(error)) from error
    except KeyboardInterrupt:
        raise click.Abort from None  # click would add an empty line
    if not quiet:
        _announce(target, frames, time.perf_counter() - start)


def _announce(target: str, frames: int, seconds: float) -> None:
    is_piped = places.is_standard_stream(target)
    speed = f"{frames:,} frames in {seconds:,.1f} s ({frames / seconds:,.1f} frames/s)"
    click.echo(one_line(f"{'standard output' if is_piped else target}: {speed}"), err=is_piped)


def _scale_folder(source: Path, target: Path, format: str | None, quiet: bool, given: dict[str, Any]) -> int:
    """Returns the exit code."""
    counts, start = dict.fromkeys(("written", "already done", "skipped", "failed"), 0), time.perf_counter()
    for result, frames, error, is_foreign in resize_videos(source, target, format, given):
        unwritten = "skipped" if is_foreign else "already done"
        counts["failed" if error else "written" if frames else unwritten] += 1
        if error:
            complain(error)
        elif frames and not quiet:
            _announce(str(result), frames, time.perf_counter() - start)
        start = time.perf_counter()
    if not quiet:
        click.echo(
            ", ".join(f"{count:,} {what}" for what, count in counts.items() if count or what == "written")
        )
    return int(counts["failed"] > 0)
