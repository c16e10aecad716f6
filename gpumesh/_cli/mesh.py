"""gpumesh mesh fit, render and show"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

import gpumesh
from gpumesh._base.atomic import refuse_overwriting
from gpumesh._cli import options
from gpumesh._files.adapt import adapted, check_size
from gpumesh._files.document import Document, Page
from gpumesh._files.errors import naming, one_line, warn_about
from gpumesh._files.formats import format_named, format_of_name
from gpumesh._files.images import output_format, read_image, write_image
from gpumesh._files.resizing import samples_of
from gpumesh._geometry import sizes
from gpumesh._geometry.maps import MOST_SUPERSAMPLING
from gpumesh._mesh.array_checks import MAX_SUBDIVISIONS
from gpumesh._mesh.fit import DENSITY, PRESETS
from gpumesh._mesh.model import Mesh
from gpumesh._mesh.wireframe import draw_wireframe
from gpumesh.backends.mesh_jobs import INTERPOLANTS

_LEVELS = click.IntRange(0, MAX_SUBDIVISIONS)
_PICTURE_SIDE = 1600  # small meshes are shown about this large


@click.group("mesh")
def command() -> None:
    """Fit a mesh to an image, draw it at any size, or look at it."""


@command.command("fit")
@click.argument("source", metavar="IMAGE", type=options.PATH)
@click.argument("target", metavar="MESH", type=options.PATH)
@click.option(
    "--density",
    type=click.FloatRange(0, 1, min_open=True),
    metavar="SHARE",
    help=f"Vertices as a share of the pixels.  [default: {DENSITY}]",
)
@click.option("--vertices", type=click.IntRange(min=4), metavar="N", help="Vertices as a number.")
@click.option(
    "--edges/--no-edges", default=True, help="Tear the mesh along edges, or keep it plain Delaunay."
)
@click.option(
    "--preset", type=click.Choice(PRESETS), default="default", help="Sub-pixel edges, or the paper's method."
)
@options.max_pixels
@options.threads
@options.quiet
def fit(
    source: Path, target: Path, density: float | None, max_pixels: int, quiet: bool, **given: Any
) -> None:
    """Fit a mesh to an image, and save it as .npz.

    \b
      gpumesh mesh fit logo.png logo.npz
      gpumesh mesh fit photo.jpg plain.npz --no-edges --vertices 20000
    """
    if density is not None and given["vertices"] is not None:
        raise click.UsageError("Give --density or --vertices, not both.")
    target = target / f"{source.stem}.npz" if target.is_dir() else target
    if format_of_name(target) or target.suffix.lower() in (".svg", ".ply"):
        raise click.UsageError(
            "MESH should end in .npz. 'gpumesh mesh render' and 'show' make other files of it."
        )
    refuse_overwriting(source, target)
    page = _read_page(source, max_pixels)
    samples = samples_of(page, "erd")
    with naming(source):
        mesh = gpumesh.fit_mesh(
            samples[..., 0] if samples.shape[2] == 1 else samples,
            density=DENSITY if density is None else density,
            alpha=page.alpha == "straight",
            **given,
        )
    (mesh.replace(alpha=True) if page.alpha == "premultiplied" else mesh).save(target)
    if not quiet:
        click.echo(one_line(f"{target}: {_counts(mesh)}"))


def _read_page(source: Path, max_pixels: int) -> Page:
    """The file's first page, with a warning for each thing that a mesh cannot hold."""
    report = warn_about(source)
    pages = read_image(source, max_pixels=max_pixels, report=report).pages
    page = pages[0]
    if len(pages) > 1:
        report(f"a mesh holds one image: only the first of {len(pages)} was fitted")
    if page.colour == "cmyk":
        report("a mesh cannot hold CMYK: it was converted to 8-bit RGB")
        page = adapted(Document([page]), format_named("png"), lambda _: None).pages[0]
    if page.metadata.icc or page.metadata.cicp:
        report("a mesh drops the colour profile")
    return page


def _counts(mesh: Mesh) -> str:
    return f"{len(mesh.points):,} vertices, {len(mesh.triangles):,} triangles, {len(mesh.tears):,} tears"


def _target_size(mesh: Mesh, shape: Any, scale: Any, default_scale: int) -> tuple[int, int]:
    if shape is not None and scale is not None:
        raise click.UsageError("Give --scale or --size, not both.")
    return sizes.target_size(mesh.shape, shape, scale or (None if shape else default_scale))


@command.command("render")
@click.argument("source", metavar="MESH", type=options.PATH)
@click.argument("target", metavar="IMAGE", type=options.PATH)
@options.scale
@options.size
@click.option(
    "--interpolant", type=click.Choice(INTERPOLANTS), default="linear", help="How to fill triangles."
)
@click.option(
    "--subdivisions", type=_LEVELS, help="Levels of smoothing.  [default: 3, or 0 after --no-edges]"
)
@click.option(
    "--supersample",
    type=click.IntRange(1, MOST_SUPERSAMPLING),
    default=3,
    help="Average this many samples a side in each pixel.",
)
@options.image_format
@options.quality
@options.backend
@options.threads
@options.quiet
def render(
    source: Path, target: Path, format: str | None, quality: int | None, quiet: bool, **given: Any
) -> None:
    """Draw a mesh as an image, at any size.

    Without --scale or --size, it has the size that it was fitted to.

    \b
      gpumesh mesh render logo.npz big.png --scale 8
      gpumesh mesh render plain.npz smooth.png --interpolant zienkiewicz
    """
    refuse_overwriting(source, target)
    mesh = gpumesh.load_mesh(source)
    size = _target_size(mesh, given.pop("shape"), given.pop("scale"), 1)
    target = target / f"{source.stem}.{format or 'png'}" if target.is_dir() else target
    check_size(size, output_format(target, format))
    page = Page.from_array(mesh.render(size, **given))
    colours = page.pixels.shape[2] - mesh.alpha
    page = replace(page, colour="rgb" if colours >= 3 else "grey", alpha="straight" if mesh.alpha else None)
    write_image(target, page, format=format, quality=quality)
    if not quiet:
        click.echo(one_line(f"{target}: {mesh.shape[1]}x{mesh.shape[0]} -> {size[1]}x{size[0]}"))


@command.command("show")
@click.argument("source", metavar="MESH", type=options.PATH)
@click.argument("target", metavar="[OUTPUT]", type=options.PATH, required=False)
@click.option("--subdivisions", type=_LEVELS, default=0, help="Subdivide this many times first.")
@options.scale
@options.size
def show(source: Path, target: Path | None, subdivisions: int, shape: Any, scale: Any) -> None:
    """Describe a mesh, and export it to OUTPUT if that is given.

    OUTPUT may be an .svg wireframe, a .ply relief, or an image, which shows the wireframe over the
    picture. Tears are drawn thick. --scale and --size are for an image.

    \b
      gpumesh mesh show logo.npz
      gpumesh mesh show logo.npz wires.svg --subdivisions 2
    """
    mesh = gpumesh.load_mesh(source)
    mesh = mesh.subdivide(subdivisions) if subdivisions else mesh
    if target is not None:
        refuse_overwriting(source, target)
        _export(mesh, target, shape, scale)
    (height, width), channels = mesh.shape, mesh.values[0].size
    kind = f"{channels} channel{'s' * (channels > 1)} of {mesh.dtype}{', the last alpha' * mesh.alpha}"
    click.echo(f"Image:        {width}x{height}, {kind}")
    click.echo(f"Mesh:         {_counts(mesh)}, {len(mesh.values):,} wedges")
    click.echo(f"Density:      {len(mesh.points) / (height * width):.2%} of the pixels")
    click.echo(f"Subdivisions: {mesh.subdivisions} when rendered")


def _export(mesh: Mesh, target: Path, shape: Any, scale: Any) -> None:
    if save := {".svg": mesh.save_svg, ".ply": mesh.save_ply}.get(target.suffix.lower()):
        save(target)
    elif image_format := format_of_name(target):
        size = _target_size(mesh, shape, scale, max(1, _PICTURE_SIDE // max(mesh.shape)))
        check_size(size, image_format)
        write_image(target, draw_wireframe(mesh, size))
    else:
        raise click.UsageError("OUTPUT must end in .svg, .ply, or an image's ending such as .png.")
