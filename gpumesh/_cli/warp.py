"""gpumesh warp"""

from fractions import Fraction
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

import gpumesh
from gpumesh._cli import images, options
from gpumesh._geometry import sizes
from gpumesh.backends.jobs import Size

Numbers = tuple[float, ...]
# 3×3 matrices of fractions. They are exact, so unlike LAPACK's the result is the same on every machine.
Matrix = NDArray[np.object_]


def _exact(rows: Any) -> Matrix:
    return np.array([[Fraction(value) for value in row] for row in rows], object)


def _inverse(matrix: Matrix) -> Matrix:
    adjugate = np.cross(matrix[[1, 2, 0]], matrix[[2, 0, 1]]).T
    determinant = matrix[0] @ adjugate[:, 0]
    if determinant == 0:
        raise ValueError("the map has no inverse: it flattens the image to a line or a point")
    return np.asarray(adjugate / determinant)


def _from_basis(corners: Any) -> Matrix:
    """The perspective that takes the three axes to the first three corners, and (1, 1, 1) to the last."""
    points = _exact([(x, y, 1) for x, y in corners]).T
    return np.asarray(points[:, :3] * (_inverse(points[:, :3]) @ points[:, 3]))


def _corner_centres(size: Size) -> list[tuple[int, int]]:
    right, bottom = max(size[1] - 1, 1), max(size[0] - 1, 1)
    return [(0, 0), (right, 0), (right, bottom), (0, bottom)]


def _parse_corners(ctx: click.Context, param: click.Parameter, numbers: Numbers | None) -> Any:
    if numbers is None:
        return None
    corners = np.reshape(numbers, (4, 2))
    x, y = (np.roll(corners, -1, axis=0) - corners).T
    turns = x * np.roll(y, -1) - y * np.roll(x, -1)
    if not ((turns > 0).all() or (turns < 0).all()):
        raise click.BadParameter("expected the corners of a convex shape, in order around it")
    return corners


def _size_of(corners: NDArray[np.float64]) -> Size:
    """The size at which the shape's longer sides keep their length."""
    top, right, bottom, left = np.hypot(*(np.roll(corners, -1, axis=0) - corners).T)
    return round(max(left, right)) + 1, round(max(top, bottom)) + 1


def _map_and_size(source: Size, given: dict[str, Any]) -> tuple[Any, Size]:
    corners, forward = given["corners"], given["forward"]
    size = source if corners is None or forward else _size_of(corners)
    if given["shape"]:
        size = sizes.target_size(size, given["shape"])
    if given["lens"]:
        x, y, radius, zoom = given["lens"]
        return gpumesh.Lens((x, y), radius, zoom), size
    if corners is None:
        matrix = _exact(np.reshape([*given["matrix"], 0.0, 0.0, 1.0][:9], (3, 3)))
    else:
        matrix = _from_basis(corners) @ _inverse(_from_basis(_corner_centres(source if forward else size)))
    return (_inverse(matrix) if forward else matrix).astype(np.float64), size


@click.command("warp")
@click.argument("source", metavar="INPUT", type=options.PATH)
@click.argument("target", metavar="OUTPUT", type=click.Path(readable=False))
@click.option(
    "--matrix",
    type=options.Numbers(6, 9),
    metavar="A,B,C,D,E,F[,G,H,I]",
    help="A 2x3 or 3x3 matrix, row by row, that takes the output's (x, y, 1) to the input.",
)
@click.option(
    "--corners",
    type=options.Numbers(8),
    metavar="'X,Y X,Y X,Y X,Y'",
    callback=_parse_corners,
    help="The points of the input that become the top left, top right, bottom right and bottom left pixels.",
)
@click.option("--lens", type=options.Numbers(4), metavar="X,Y,RADIUS,ZOOM", help="A magnifying glass.")
@click.option(
    "--forward",
    is_flag=True,
    help="The other way: --matrix takes the input to the output; --corners are where its corners land.",
)
@options.size
@images.warp_options
def command(source: Path, target: str, **given: Any) -> None:
    """Warp an image by a matrix, four corners or a lens.

    Pixel centres are at whole coordinates, from 0,0 at the top left.

    \b
      gpumesh warp photo.jpg sheared.png --matrix 1,0.2,0,0,1,0
      gpumesh warp photo.jpg page.png --corners '90,40 610,75 650,470 30,420'
      gpumesh warp photo.jpg lens.png --lens 320,240,150,2.5
    """
    if sum(given[name] is not None for name in ("matrix", "corners", "lens")) != 1:
        raise click.UsageError("Give one of --matrix, --corners and --lens.")
    if given["forward"] and given["lens"]:
        raise click.UsageError("--forward goes with --matrix or --corners.")

    def warp(pixels: NDArray[Any], **keywords: Any) -> Any:
        return gpumesh.warp(pixels, *_map_and_size(pixels.shape[:2], given), **keywords)

    images.warp_file(source, target, warp, given)
