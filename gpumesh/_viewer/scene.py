"""An image or a saved mesh as the arrays that OpenGL is given."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpumesh import diagonals
from gpumesh._files.adapt import full_scale, to_unit
from gpumesh._files.document import Page
from gpumesh._mesh.model import Mesh
from gpumesh.backends.jobs import Size

Colours = NDArray[np.float16]  # (..., 4): RGB from 0 to 1, multiplied by the alpha that follows it


class Wires(NamedTuple):
    points: NDArray[np.float32]  # (V, 2) of (x, y)
    triangles: NDArray[np.uint32]  # (T, 3)
    tears: NDArray[np.uint32]  # (E, 2)


class Scene(NamedTuple):
    shape: Size
    points: NDArray[np.float32]  # (V, 2) of (x, y)
    colours: Colours  # (V, 4)
    triangles: NDArray[np.uint32]  # (T, 3)
    pixels: Colours  # (H, W, 4), for the bilinear comparison
    wires: Wires | None = None  # of a saved mesh, before subdivision; None if `triangles` are the wires


def _colours(samples: NDArray[Any], has_alpha: bool) -> Colours:
    """From (..., C) on a scale of 0 to 1, premultiplied. Anything but RGB is shown as grey."""
    colours = np.ones((*samples.shape[:-1], 4), np.float16)
    if has_alpha:
        samples, colours[..., 3] = samples[..., :-1], samples[..., -1]
    colours[..., :3] = samples if samples.shape[-1] == 3 else samples.mean(axis=-1, keepdims=True)
    return colours


def scene_of_image(page: Page, rule: str) -> Scene:
    """A vertex at every pixel, and a rim of half a pixel that repeats the outer ones, as `warp` does."""
    (height, width, _), has_alpha = page.pixels.shape, page.alpha is not None
    samples = to_unit(page.pixels)
    if has_alpha:
        samples[..., :-1] *= samples[..., -1:]
    pixels = _colours(samples, has_alpha)

    points = np.empty((height + 2, width + 2, 2), np.float32)
    points[..., 0] = np.arange(-1, width + 1).clip(-0.5, width - 0.5)
    points[..., 1] = np.arange(-1, height + 1).clip(-0.5, height - 0.5)[:, None]
    colours = np.pad(pixels, ((1, 1), (1, 1), (0, 0)), "edge")

    p, q, r, z = 0, 1, width + 2, width + 3  # a cell's corners, counted from its first
    halves = np.array([[p, q, r, q, z, r], [p, q, z, p, z, r]], np.uint32)  # cut NE-SW, and NW-SE
    triangles = halves[np.pad(diagonals(page.pixels, rule=rule, alpha=has_alpha), 1).view(np.uint8)]
    triangles += np.arange(points.size // 2, dtype=np.uint32).reshape(height + 2, -1)[:-1, :-1, None]
    return Scene(
        (height, width), points.reshape(-1, 2), colours.reshape(-1, 4), triangles.reshape(-1, 3), pixels
    )


def scene_of_mesh(mesh: Mesh, subdivisions: int | None) -> Scene:
    """A vertex for every wedge, so that colours can jump across tears."""
    black, white = _black_and_white(mesh)
    colours = _colours((mesh.values.reshape(len(mesh.values), -1) - black) / (white - black), mesh.alpha)
    levels = mesh.subdivisions if subdivisions is None else subdivisions
    coarse = mesh.replace(
        values=colours.astype(np.float32), dtype=np.float32, alpha=False, subdivisions=levels
    )
    fine = coarse.subdivide(levels, backend="cpu")
    points = np.zeros((len(fine.values), 2), np.float32)
    points[fine.wedges] = fine.points[fine.triangles]
    return Scene(
        mesh.shape,
        points,
        fine.values.astype(np.float16),
        fine.wedges.astype(np.uint32),
        coarse.render(backend="cpu").astype(np.float16),
        Wires(mesh.points.astype(np.float32), mesh.triangles.astype(np.uint32), mesh.tears.astype(np.uint32)),
    )


def _black_and_white(mesh: Mesh) -> tuple[float, float]:
    """Values that are no colours, such as heights, are shown over their own range."""
    low, high = float(mesh.values.min()), float(mesh.values.max())
    overshoots_at_most = mesh.dtype.kind == "f" and low >= -0.5 and high <= 1.5
    if overshoots_at_most or mesh.dtype.kind == "u" or mesh.alpha or low == high:
        return 0, full_scale(mesh.dtype)
    return low, high
