"""gpumesh resize"""

import sys
from pathlib import Path
from typing import Any

import click

from gpumesh._cli import images, options
from gpumesh._cli.messages import complain
from gpumesh._datasets.folder import FolderSummary, resize_folder
from gpumesh._files.convert import FileOptions, resize_one
from gpumesh._resample.transform import Resize


@click.command("resize")
@click.argument("source", metavar="INPUT", type=options.PATH)
@click.argument("target", metavar="OUTPUT", type=click.Path(readable=False))
@options.scale
@options.size
@options.method
@options.rule
@click.option(
    "--align-corners", is_flag=True, help="Line up the corner pixels' centres, not the outer edges."
)
@click.option(
    "--antialias/--no-antialias", default=True, help="Average over areas along an axis that shrinks."
)
@options.image_format
@options.quality
@options.max_pixels
@click.option(
    "--overwrite",
    is_flag=True,
    help="For folders: replace files that are in the way, and delete results made with other settings.",
)
@click.option(
    "--ray",
    is_flag=False,
    flag_value="local",
    metavar="[ADDRESS]",
    help="For folders: run on Ray Data, on this machine or on the cluster at ADDRESS.",
)
@options.backend
@options.threads
@options.quiet
def command(source: Path, target: str, overwrite: bool, ray: str | None, quiet: bool, **given: Any) -> None:
    """Resize an image, or every image under a folder.

    A folder's tree is mirrored in OUTPUT. Run the same command again to resume.

    \b
      gpumesh resize photo.jpg big.png --scale 2.5
      gpumesh resize photos/ big/ --size 1920x --format webp
    """
    options.require_size_or_scale(given["shape"], given["scale"])
    if source.is_dir():
        summary = resize_folder(
            source,
            target,
            overwrite=overwrite,
            ray=ray,
            progress=not quiet and sys.stderr.isatty(),
            on_error=lambda path, cause: complain(f"{path}: {cause}"),
            **given,
        )
        if not quiet:
            _print_summary(summary)
        sys.exit(1 if summary.failed else 0)
    if ray is not None and source.exists():
        raise click.UsageError("--ray needs a folder as INPUT.")
    files = FileOptions(given.pop("format"), given.pop("quality"), given.pop("max_pixels"))
    path = images.target_file(source, target, files.format)
    before, after = resize_one(source, path, Resize(**given), files)
    if not quiet:
        images.announce(path, before, after)


def _print_summary(summary: FolderSummary) -> None:
    counts = {
        "already done": summary.already_done,
        "failed": summary.failed,
        "not images": summary.not_images,
    }
    parts = [
        f"{summary.written:,} written",
        *(f"{count:,} {what}" for what, count in counts.items() if count),
    ]
    rate = f" ({summary.written / summary.seconds:,.1f} images/s)" if summary.written else ""
    click.echo(f"{', '.join(parts)} in {summary.seconds:,.1f} s{rate}")
    for loss, count in summary.losses.items():
        click.echo(f"  {count:,} with a loss: {loss}")
