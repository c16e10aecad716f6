"""Images and normal maps of a mesh, through the stages of a backend."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumesh._base import checks, memory
from gpumesh._images import kinds, samples
from gpumesh._mesh import array_checks, normals, shades
from gpumesh._mesh.array_checks import MAX_VALUE
from gpumesh._mesh.data import MeshData
from gpumesh._mesh.request import Request, check_request
from gpumesh.backends.jobs import Array
from gpumesh.backends.mesh_jobs import INTERPOLANTS, LANES, Shading, Surface, lattice_size
from gpumesh.backends.numpy import values as stored

__all__ = ["INTERPOLANTS", "check_request", "normal_map", "render"]


def render(mesh: MeshData, request: Request, interpolant: object, fill: object, dtype: Any) -> Array:
    interpolant = checks.choice("interpolant", interpolant, INTERPOLANTS)
    dtype = mesh.dtype if dtype is None else array_checks.image_dtype(dtype)
    channels = mesh.values[0].size
    opaque = samples.opaque(mesh.dtype) if mesh.alpha else 0.0
    fills = _padded(_check_fill(fill, dtype, channels, opaque))
    is_direct = samples.is_native(dtype) and not opaque
    target = np.empty((*request.size, channels), dtype if is_direct else np.float32)

    backend = request.backend
    heights = _padded(_heights(request))
    for rows, surface, view in request.bands():
        shading = _shading(mesh, request, surface, interpolant)
        for first in range(0, channels, LANES):
            lanes = slice(first, first + LANES)
            part = surface._replace(values=_padded(surface.values[:, lanes]))
            if interpolant in ("zienkiewicz", "hybrid"):
                shading = shading._replace(gradients=backend.gradients(part, heights[lanes]))
            backend.draw(part, shading, view._replace(fill=fills[lanes]), target[rows, :, lanes])
    if not is_direct:
        with np.errstate(all="ignore"):
            target = stored.store(target, dtype, opaque)
    return target.reshape(request.size + mesh.values.shape[1:])


def _padded(values: Array) -> Array:
    """A C-contiguous copy with zero channels added, up to a multiple of LANES."""
    channels = values.shape[-1]
    padded = np.zeros((*values.shape[:-1], channels + -channels % LANES), values.dtype)
    padded[..., :channels] = values
    return padded


def _shading(mesh: MeshData, request: Request, surface: Surface, interpolant: str) -> Shading:
    """All but the gradients, which differ from channel to channel."""
    if interpolant in ("linear", "zienkiewicz"):
        return Shading(interpolant)
    # The lattice depends on the mesh alone, so that every size shows the same surface.
    count = len(mesh.triangles)
    divisions = max((16 if count <= 1 << 13 else 8 if count <= 1 << 17 else 4) >> request.levels, 2)
    memory.check_fits("the table of patches", len(surface.triangles) * lattice_size(divisions) * 4 * LANES)
    smoothness = normals.smoothness(_normals(mesh, request, surface)) if interpolant == "hybrid" else None
    return Shading(interpolant, None, divisions, smoothness)


def _normals(mesh: MeshData, request: Request, surface: Surface) -> Array:
    return normals.wedge_normals(surface, shades.eight_bit_scale(mesh), request.view.fraction_bits)


def _heights(request: Request) -> Array:
    """For gradients, each channel's range stands twice as high as the image is long, whatever its units.

    Steep slivers then weigh little in a vertex's normal; on a flatter surface they ruin their neighbours.
    """
    spans = np.ptp(request.surface.values.astype(np.float64), axis=0)
    return (2 * max(request.view.shape) << request.view.fraction_bits) / np.where(spans > 0, spans, 1)


def _check_fill(fill: object, dtype: np.dtype, channels: int, opaque: float) -> Array:
    with np.errstate(over="ignore"):
        values = samples.check_fill(fill, dtype, channels).astype(np.float32)
    if (np.abs(values) > MAX_VALUE).any():
        raise ValueError(f"fill must be NaN or within ±{MAX_VALUE:g}, got {checks.describe(fill)}")
    return stored.load(values, opaque)


def normal_map(
    mesh: MeshData,
    shape: Sequence[int | None] | None = None,
    *,
    scale: float | Sequence[float] | None = None,
    inverse_map: Any = None,
    subdivisions: int | None = None,
    supersample: int = 3,
    backend: str = "auto",
    align_corners: bool = False,
    border: str = "constant",
) -> Array:
    """The normals of a mesh's intensity, as (H, W, 3) float32 of (x, y, intensity).

    The last component is near 1 in smooth regions and near 0 at edges and tears; a slope of 8 levels in
    255 for each source pixel gives 0.71. Each vector is a mean of unit normals, so it is shorter than 1
    where they disagree, and 0 outside the mesh. The other arguments are those of `Mesh.render`.
    """
    if not isinstance(mesh, MeshData):
        raise TypeError(f"mesh must be a Mesh, such as fit_mesh returns, got {checks.describe(mesh)}")
    with kinds.working_on(inverse_map):
        request = check_request(
            mesh, shape, scale, inverse_map, subdivisions, supersample, align_corners, border, backend
        )
        return request.run(lambda on: _draw_normals(mesh, on))


def _draw_normals(mesh: MeshData, request: Request) -> Array:
    target = np.empty((*request.size, 3), np.float32)
    for rows, surface, view in request.bands():
        tilted = surface._replace(values=_padded(_normals(mesh, request, surface)))
        request.backend.draw(tilted, Shading(), view, target[rows])
    return target
