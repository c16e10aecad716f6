"""gpumesh view"""

from pathlib import Path

import click

import gpumesh
from gpumesh._base.extras import require
from gpumesh._cli import options
from gpumesh._files.document import Reading
from gpumesh._files.errors import one_line, warn_about
from gpumesh._files.plain import read_plain
from gpumesh._mesh.array_checks import MAX_SUBDIVISIONS

_MOST_PIXELS = 25_000_000  # each takes 48 bytes on the card
_KEYS = """\
  Drag, arrows      pan           w   wireframe
  Wheel, + -        zoom          b   bilinear instead of the mesh
  Right drag, r R   rotate        s   split: mesh left, bilinear right
  Right drag, t T   tilt          0   fit;  1  actual size;  q  quit"""


@click.command("view", epilog=f"\b\n{_KEYS}")
@click.argument("source", metavar="IMAGE", type=options.PATH)
@options.rule
@click.option(
    "--subdivisions", type=click.IntRange(0, MAX_SUBDIVISIONS), help="For a mesh.  [default: the mesh's own]"
)
@click.option(
    "--max-pixels",
    type=click.IntRange(1, 2**28),
    metavar="N",
    default=_MOST_PIXELS,
    help="Refuse a larger image. Each pixel takes 48 bytes on the card.",
)
def command(source: Path, rule: str, subdivisions: int | None, max_pixels: int) -> None:
    """Zoom, turn and tilt an image's mesh live, with OpenGL.

    IMAGE may also be a mesh that 'gpumesh mesh fit' saved.
    """
    for module in ("moderngl", "glfw"):
        require(module, "view")
    from gpumesh._viewer import scene, window

    if _is_archive(source):
        mesh = gpumesh.load_mesh(source)
        Reading(warn_about(source), max_pixels).admit(*mesh.shape[::-1])
        shown = scene.scene_of_mesh(mesh, subdivisions)
    else:
        shown = scene.scene_of_image(read_plain(source, max_pixels), rule)
    click.echo(f"{one_line(str(source))}: {len(shown.triangles):,} triangles\n\n{_KEYS}")
    window.show(shown, one_line(source.name))


def _is_archive(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"PK"
