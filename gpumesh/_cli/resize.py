"""gpumesh resize"""

import sys
from pathlib import Path
from typing import Any

import click

from gpumesh import get_num_threads
from gpumesh._base.prefetch import map_ahead
from gpumesh._cli import images, options
from gpumesh._cli.messages import complain
from gpumesh._datasets.folder import FolderSummary, resize_folder
from gpumesh._datasets.scan import identity
from gpumesh._datasets.selection import Selection
from gpumesh._datasets.worker import stopping_errno
from gpumesh._files.convert import convert_file
from gpumesh._files.errors import Advice, describe, warn_about
from gpumesh._files.formats import format_of_name, mask_name
from gpumesh._files.resizing import DIRECTIONS, Recipe
from gpumesh._resample.transform import Resize
from gpumesh.backends.jobs import FILTERS

_FOR_FOLDERS = ("overwrite", "ray", "copy_others")
_GLOBS = ("include", "exclude", "masks")


def _glob(name: str, meaning: str) -> options.Decorator:
    return click.option(f"--{name}", multiple=True, metavar="GLOB", help=f"{meaning} May be repeated.")


@click.command("resize")
@click.argument("sources", metavar="INPUT...", nargs=-1, required=True, type=options.PATH)
@click.argument("target", metavar="OUTPUT", type=click.Path(readable=False))
@options.scale
@options.size
@options.fit
@click.option(
    "--only", type=options.Words(DIRECTIONS), help="Leave at its size an image that would go the other way."
)
@options.fill("What --fit contain pads with")
@options.method
@options.rule
@click.option(
    "--align-corners", is_flag=True, help="Line up the corner pixels' centres, not the outer edges."
)
@click.option(
    "--antialias/--no-antialias", default=True, help="Filter an axis that shrinks, or only sample it."
)
@click.option(
    "--shrink-filter",
    type=options.Words(FILTERS),
    help="That filter. All but area are Pillow's.  [default: area]",
)
@options.nodata
@options.image_format
@options.quality
@options.effort
@options.max_pixels
@_glob("include", "Take only files whose relative path, or a name in it, matches.")
@_glob("exclude", "Leave out files that match.")
@_glob("masks", "Resize files that match by nearest, and keep their labels.")
@click.option(
    "--copy-others", is_flag=True, help="For folders: copy the files that are no images, such as labels."
)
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
def command(
    sources: tuple[Path, ...], target: str, shrink_filter: str | None, quiet: bool, **given: Any
) -> None:
    """Resize images, or every image under a folder.

    A folder's tree is mirrored in OUTPUT. Run the same command again to resume. Several inputs go into the
    folder OUTPUT under their own names. - is standard input or output.

    \b
      gpumesh resize photo.jpg big.png --scale 2.5
      gpumesh resize photos/ big/ --size 1920x --format webp
      gpumesh resize *.jpg small/ --size 800x800 --fit inside --only shrink
      gpumesh resize voc/ voc-512/ --size 512x512 --fit cover --masks 'Segmentation*' --copy-others
    """
    options.require_size_or_scale(given["shape"], given["scale"])
    if shrink_filter and not given["antialias"]:
        raise click.UsageError("Give either --shrink-filter or --no-antialias.")
    given["antialias"] = shrink_filter or given["antialias"]
    folders = [source for source in sources if source != Path(options.STREAM) and source.is_dir()]
    files = [source for source in sources if source not in folders]
    if given["ray"] is not None and any(file.exists() for file in files):
        raise click.UsageError("--ray needs a folder as INPUT.")
    if folders and target == options.STREAM:
        raise click.UsageError("A folder cannot go to standard output.")
    if len(sources) > 1:
        target = _folder_for(sources, target)
    failures = _resize_files(files, target, dict(given), quiet, alone=len(sources) == 1) if files else 0
    for folder in folders:
        summary = resize_folder(
            folder,
            Path(target, _name(folder)) if len(sources) > 1 else target,
            progress=not quiet and sys.stderr.isatty(),
            on_error=lambda path, cause: complain(f"{path}: {cause}"),
            **given,
        )
        failures += summary.failed
        if not quiet:
            _print_summary(summary, f"{folder}: " if len(sources) > 1 else "")
    if failures:
        sys.exit(1)


def _name(folder: Path) -> str:
    return folder.name if folder.name not in ("", "..") else folder.resolve().name


def _folder_for(sources: tuple[Path, ...], target: str) -> str:
    """The last name of a glob, where OUTPUT was forgotten, must not be taken for it."""
    if options.STREAM in (target, *map(str, sources)):
        raise click.UsageError("- goes with only one INPUT.")
    if not images.is_folder(target) and (Path(target).exists() or format_of_name(target)):
        raise click.UsageError(f"With several inputs OUTPUT must be a folder, got {target!r}.")
    names = [_name(source) for source in sources if source.is_dir()]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise click.UsageError(f"Two input folders are both named {twice!r}.")
    return f"{target}/"


def _resize_files(sources: list[Path], target: str, given: dict[str, Any], quiet: bool, alone: bool) -> int:
    """Returns how many failed. Unlike a folder's run, this keeps no record and replaces earlier outputs."""
    selection = Selection(*(given.pop(name) for name in _GLOBS))
    files, only, fill = images.file_options(given), given.pop("only"), given.pop("fill")
    recipe = Recipe(Resize(**{name: given[name] for name in given.keys() - _FOR_FOLDERS}), only, fill)
    jobs = []
    for source in dict.fromkeys(sources):
        if selection.takes(source.as_posix()):
            is_mask = selection.masks.match(source.as_posix())
            how = (recipe.for_masks(), files.for_masks()) if is_mask else (recipe, files)
            output = (
                str(Path(target, mask_name(source.name, how[1].format)))
                if is_mask and images.is_folder(target)
                else target
            )
            jobs.append((*images.places(source, output, how[1].format), *how))
    for sentence in selection.idle():
        warn_about(sources[0] if alone else "the files given")(Advice(sentence))
    if not alone:
        _check_outputs([job[:2] for job in jobs], sources)

    def convert(job: tuple[Any, ...]) -> str | Exception:
        source, output, recipe, files = job
        try:
            return images.announcement(
                output, *convert_file(source, output, recipe, recipe.settings.method, files)
            )
        except (ValueError, OSError, ImportError, MemoryError) as error:
            if alone or stopping_errno(error):
                raise
            return error.with_traceback(None)

    failures, threads = 0, get_num_threads()
    for result in (
        map(convert, jobs) if alone else map_ahead(convert, jobs, workers=threads, ahead=2 * threads)
    ):
        if isinstance(result, Exception):
            failures += 1
            complain(describe(result))
        elif not quiet and target != options.STREAM:
            click.echo(result)
    return failures


def _check_outputs(pairs: list[tuple[Any, ...]], sources: list[Path]) -> None:
    inputs = {identity(source.stat()) for source in sources if source.exists()}
    makers: dict[Path, Path] = {}
    for source, output in pairs:
        if makers.setdefault(output, source) != source:
            raise ValueError(f"{output}: it would be the output of both {makers[output]} and {source}")
        if output.exists() and identity(output.stat()) in inputs:
            raise ValueError(f"{output}: the output would overwrite an input")


def _print_summary(summary: FolderSummary, heading: str) -> None:
    counts = {
        "already done": summary.already_done,
        "failed": summary.failed,
        "not images": summary.not_images,
        "of them copied": summary.copied,
        "excluded": summary.excluded,
    }
    parts = [
        f"{summary.written:,} written",
        *(f"{count:,} {what}" for what, count in counts.items() if count),
    ]
    rate = f" ({summary.written / summary.seconds:,.1f} images/s)" if summary.written else ""
    click.echo(f"{heading}{', '.join(parts)} in {summary.seconds:,.1f} s{rate}")
    for loss, count in summary.losses.items():
        click.echo(f"  {count:,} with a loss: {loss}")
