"""gpumesh compare"""

import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import click
from tqdm import tqdm

from gpumesh import backends
from gpumesh._cli import options
from gpumesh._cli.messages import complain
from gpumesh._datasets.scan import scan
from gpumesh._files.errors import describe, one_line
from gpumesh.metrics._shrinks import SHRINKS

_MOST_SHOWN = 8  # images that the page has pictures of


@click.command("compare")
@click.argument("sources", metavar="IMAGES...", type=options.PATH, nargs=-1, required=True)
@click.option("--scale", type=options.Numbers(1), metavar="FACTOR", default="2", help="More than 1.")
@click.option(
    "--methods",
    metavar="A,B,...",
    default="bicubic,bilinear,ddt,ddt-cubic,refined",
    help="The others are tested against the first. Also ddt:basic for a rule, or a peer: pillow:bicubic.",
)
@click.option("--out", type=options.PATH, metavar="DIR", help="Write a page, JSON and CSV there.")
@click.option("--shrink", type=click.Choice(SHRINKS), default="bicubic", help="How the inputs are made.")
@click.option(
    "--sigma",
    type=click.FloatRange(0, 1000, min_open=True),
    metavar="PIXELS",
    help="The Gaussian's width.  [default: a quarter of the scale]",
)
@click.option("--luma/--rgb", default=True, help="Score BT.601 luma, or every colour channel.")
@click.option(
    "--crop", type=click.IntRange(min=0), metavar="N", help="Border that is not scored.  [default: the scale]"
)
@options.rule
@options.backend
@options.threads
@options.max_pixels
def command(
    sources: Sequence[Path], scale: tuple[float], methods: str, out: Path | None, shrink: str,
    sigma: float | None, luma: bool, crop: int | None, rule: str, backend: str, max_pixels: int,
) -> None:  # fmt: skip
    """Score methods on your images: shrink, enlarge again, and compare.

    IMAGES are files or folders. The scores are MSE, RMSE, PSNR, SSIM and PEE, with paired tests.

    \b
      gpumesh compare photos/ --scale 2 --methods bicubic,ddt,refined --out report
      gpumesh compare logo.png --scale 4 --shrink box --methods bicubic,erd
    """
    from gpumesh._studies.compare import presentation
    from gpumesh._studies.compare.protocol import Protocol, contender
    from gpumesh._studies.compare.study import Comparison
    from gpumesh._studies.report import folder

    [factor] = scale
    _check_shrink(factor, shrink, sigma)
    protocol = Protocol(factor, shrink, sigma, luma, math.ceil(factor) if crop is None else crop)
    backend = backends.choose(backend).name  # once, so that all the times are of one backend
    try:
        names = dict.fromkeys(name.strip() for name in methods.split(","))
        study = Comparison(protocol, [contender(name, protocol, backend, rule) for name in names], backend)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--methods") from None
    images = _named(sources)
    if out:
        folder.prepare_folder(out)

    for index, (name, path) in enumerate(tqdm(images.items(), unit=" images", leave=False, disable=None)):
        try:
            is_shown = bool(out) and len(study.excerpts) * len(images) <= index * _MOST_SHOWN
            study.add(name, path, max_pixels, is_shown=is_shown)
        except (ValueError, OSError, ImportError, MemoryError) as error:
            study.skipped.append({"image": name, "error": describe(error)})
            complain(describe(error))
    if study.rows:
        results = study.results()
        click.echo(presentation.as_text(results, protocol))
        if out:
            folder.write_report(
                out, results, study.rows, presentation.as_page(results, protocol, study.excerpts)
            )
            click.echo(f"\nThe report is {one_line(str(out / folder.PAGE))}")
    if study.skipped:
        raise click.exceptions.Exit(1)


def _check_shrink(factor: float, shrink: str, sigma: float | None) -> None:
    if factor <= 1:
        raise click.BadParameter(f"expected more than 1, got {factor:g}", param_hint="--scale")
    if shrink == "decimate" and not factor.is_integer():
        raise click.UsageError(f"--shrink decimate needs a whole --scale, got {factor:g}.")
    if sigma is not None and shrink != "gaussian":
        raise click.UsageError("--sigma goes with --shrink gaussian.")


def _files(source: Path) -> Iterator[Path]:
    if not source.is_dir():
        yield source
        return
    found = sorted(each.name for each in scan(source, source) if each.status or each.error)
    if not found:
        raise ValueError(f"{source}: the folder holds no images")
    yield from (source / name for name in found)


def _named(sources: Sequence[Path]) -> dict[str, Path]:
    """Each image once, under its path from the folder that holds them all."""
    paths = {os.path.abspath(path): path for source in sources for path in _files(source)}  # noqa: PTH100
    common = os.path.commonpath([Path(whole).parent for whole in paths])
    return {Path(whole).relative_to(common).as_posix(): path for whole, path in paths.items()}
