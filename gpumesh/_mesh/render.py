"""Images and normal maps of a mesh, through the stages of a backend."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gpumesh import backends
from gpumesh._base import checks, memory
from gpumesh._images import kinds, picture, samples
from gpumesh._mesh import array_checks, normals, shades
from gpumesh._mesh.array_checks import MAX_VALUE
from gpumesh._mesh.data import MeshData
from gpumesh._mesh.request import Request, check_request
from gpumesh._mesh.surface import check_size
from gpumesh.backends.jobs import Array, Field, is_host
from gpumesh.backends.mesh_jobs import INTERPOLANTS, LANES, Scene, Shading, Surface, lattice_size, padded
from gpumesh.backends.numpy import values as stored

__all__ = ["INTERPOLANTS", "check_request", "draw", "normal_map", "render"]

_TRIANGLES_AT_ONCE = 1 << 22  # a resize subdivides a larger mesh band by band
_MORE_ON_A_GPU = 4  # where a mesh that is whole can stay for the next call
_NORMALS = "normals"  # what a normal map draws, in place of an interpolant


def render(
    mesh: MeshData, request: Request, interpolant: object, fill: object, dtype: Any, out: Any = None
) -> Any:
    interpolant = checks.choice("interpolant", interpolant, INTERPOLANTS)
    dtype = mesh.dtype if dtype is None else array_checks.image_dtype(dtype)
    opaque = samples.opaque(mesh.dtype) if mesh.alpha else 0.0
    fills = padded(_check_fill(fill, dtype, mesh.values[0].size, opaque))
    request = request._replace(view=request.view._replace(fill=fills))
    shape, geometry = request.size + mesh.values.shape[1:], request.view.geometry
    field = geometry.positions if isinstance(geometry, Field) else None
    wanted = np.empty(shape, dtype) if out is None else _check_out(out, shape, dtype, field)

    target = wanted
    if not is_host(wanted) and request.backend.name != "cuda":
        target = np.empty(shape, dtype)
    elif field is not None and kinds.may_overlap(field, wanted):
        target = np.empty(shape, dtype) if is_host(wanted) else request.backend.empty(shape, dtype)
    draw(mesh, request, target if target.ndim == 3 else target[..., None], interpolant, opaque)
    if target is not wanted:
        kinds.assign(wanted, target)
    kinds.finish_out(out)
    return wanted if out is None else out


def _check_out(out: Any, shape: tuple[int, ...], dtype: np.dtype, field: Array) -> Array:
    if not hasattr(out, "__dlpack__") or samples.is_masked(out):
        raise TypeError(f"out must be a plain array, got {type(out).__name__} {checks.describe(out)}")
    array = kinds.view(out, "out")
    if array.dtype != dtype:
        raise TypeError(
            f"out must have the mesh's dtype, or the one that dtype= names: {dtype}, got {array.dtype}"
        )
    picture.check_room(array, shape)
    if field is not None and not is_host(field) and not is_host(array) and field.device != array.device:
        raise ValueError(f"inverse_map must be on out's device, {array.device.id}, got {field.device.id}")
    return array


def draw(
    mesh: MeshData, request: Request, target: Array, interpolant: str = "linear", opaque: float = 0.0
) -> None:
    """Fill `target`, (H, W, C), from the request's view. With the cuda backend it may be on the device."""
    if request.backend.name != "cuda":
        return _draw_bands(mesh, request, target, interpolant, opaque, _TRIANGLES_AT_ONCE)
    from gpumesh.backends.cuda.mesh_scene import CACHE

    try:
        return _draw_bands(mesh, request, target, interpolant, opaque, _MORE_ON_A_GPU * _TRIANGLES_AT_ONCE)
    except MemoryError:
        request.scenes.clear()
        CACHE.clear()
    finally:
        CACHE.trim()
    _draw_bands(mesh, request, target, interpolant, opaque, _TRIANGLES_AT_ONCE)
    CACHE.trim()


def _draw_bands(
    mesh: MeshData, request: Request, target: Array, purpose: str, opaque: float, triangles_at_once: int
) -> None:
    for rows, surface, view in request.bands(triangles_at_once):
        prepare = partial(_prepare, mesh, request, surface, purpose)
        scene = _kept(mesh, request, purpose, prepare) if surface is request.surface else prepare()
        scene.draw(view, target[rows], opaque)
        del scene  # before the next band's is made


def _kept(mesh: MeshData, request: Request, purpose: str, prepare: Callable[[], Scene]) -> Scene:
    """The scene of the whole mesh. A GPU keeps it for later calls, and the host for this request."""
    if (key := (request.backend.name, purpose)) not in request.scenes:
        if request.backend.name == "cuda":
            from gpumesh.backends.cuda.mesh_scene import CACHE

            prepare = partial(CACHE.get, mesh, (request.levels, purpose), prepare)
        request.scenes[key] = prepare()
    return request.scenes[key]


def _prepare(mesh: MeshData, request: Request, surface: Surface, purpose: str) -> Scene:
    backend, levels = request.backend, request.levels
    check_size(surface, levels)
    shading = Shading() if purpose == _NORMALS else _shading(mesh, request, surface, purpose)
    if purpose in ("hybrid", _NORMALS):  # NumPy finds the normals, for every backend
        host = "numpy" if backend.name == "numpy" or backends.unavailable_reason("cpu") else "cpu"
        surface, levels = backends.named(host).subdivide(surface, levels), 0
        tilts = normals.wedge_normals(surface, shades.eight_bit_scale(mesh), request.view.fraction_bits)
        if purpose == _NORMALS:
            surface = surface._replace(values=tilts)
        else:
            shading = shading._replace(smoothness=normals.smoothness(tilts))
    return backend.prepare(surface._replace(values=padded(surface.values)), levels, shading)


def _shading(mesh: MeshData, request: Request, surface: Surface, interpolant: str) -> Shading:
    """All but the hybrid's smoothness."""
    heights = padded(_heights(request)) if interpolant in ("zienkiewicz", "hybrid") else None
    if interpolant in ("linear", "zienkiewicz"):
        return Shading(interpolant, heights)
    # The lattice depends on the mesh alone, so that every size shows the same surface.
    count = len(mesh.triangles)
    divisions = max((16 if count <= 1 << 13 else 8 if count <= 1 << 17 else 4) >> request.levels, 2)
    nodes = lattice_size(divisions) * len(surface.triangles) << 2 * request.levels
    memory.check_fits("the table of patches", nodes * 4 * LANES)
    return Shading(interpolant, heights, divisions)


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
    draw(mesh, request, target, _NORMALS)
    return target
