"""Draws a surface."""

import numpy as np

from gpumesh.backends.cpu import native
from gpumesh.backends.cpu.surface import gradients, subdivide
from gpumesh.backends.jobs import Array
from gpumesh.backends.mesh_jobs import (
    INTERPOLANTS,
    LANES,
    Shading,
    Surface,
    View,
    lattice_corners,
    lattice_size,
    wedge_bumps,
)
from gpumesh.backends.mesh_scene import HostScene
from gpumesh.backends.mesh_structs import view_struct


def prepare(surface: Surface, levels: int, shading: Shading) -> HostScene:
    return HostScene(subdivide(surface, levels), shading, gradients, draw)


def draw(surface: Surface, shading: Shading, view: View, target: Array) -> None:
    bumps = _bumps(surface, shading.interpolant == "coons", shading.divisions) if shading.divisions else None
    struct = view_struct(view, lambda array: array.ctypes.data).tobytes()
    interpolant = INTERPOLANTS.index(shading.interpolant)
    native.draw_surface(surface, interpolant, shading, bumps, struct, view.needed, target)


def _bumps(surface: Surface, is_coons: bool, divisions: int) -> Array:
    bumps = np.zeros((len(surface.triangles), lattice_size(divisions), LANES), np.float32)
    native.evaluate_bumps(surface, is_coons, divisions, bumps)
    native.weld_bumps(
        surface, wedge_bumps(surface, bumps.take(lattice_corners(divisions), 1)), divisions, bumps
    )
    return bumps
