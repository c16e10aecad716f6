"""Loop subdivision and vertex gradients."""

import numpy as np

from gpumesh.backends.cpu import native
from gpumesh.backends.jobs import Array
from gpumesh.backends.mesh_jobs import Surface, loop_weights


def subdivide(surface: Surface, levels: int) -> Surface:
    coarse = surface
    for done in range(levels):
        surface = _next_level(surface, loop_weights(coarse, done))
    return surface


def _next_level(surface: Surface, weights: Array) -> Surface:
    half_edges = len(surface.twins)
    vertices = len(surface.points) + (half_edges + int(np.count_nonzero(surface.twins < 0))) // 2
    wedges = len(surface.values) + (half_edges + int(np.count_nonzero(surface.sharp))) // 2
    triangles = 4 * len(surface.triangles)
    rows = (vertices, vertices, wedges, triangles, triangles, 3 * triangles, 3 * triangles)
    finer = Surface(
        *(np.empty((count, *old.shape[1:]), old.dtype) for count, old in zip(rows, surface, strict=True))
    )
    native.subdivide_surface(surface, weights, finer)
    return finer


def gradients(surface: Surface, heights: Array) -> Array:
    slopes = np.empty((len(surface.values), 2, len(heights)), np.float32)
    native.surface_gradients(surface, heights, slopes)
    return slopes
