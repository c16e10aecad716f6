"""The mesh model of an image."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from gpumesh import backends
from gpumesh._base import checks
from gpumesh._images import kinds
from gpumesh._mesh import array_checks, render, scattered, surface, topology
from gpumesh._mesh.array_checks import MAX_TRIANGLES
from gpumesh._mesh.request import check_request
from gpumesh._mesh.streams import File
from gpumesh._mesh.topology import Indices


class Mesh:
    """An image as triangles with values at their corners. It is immutable, and checked when it is made.

    Attributes:
        shape: (height, width) of the source image, whose pixel [i, j] lies at x = j, y = i.
        points: (V, 2) float64 positions (x, y) of the vertices.
        triangles: (T, 3) int32 rows (a, b, c) of `points`, wound so that (b - a) × (c - a) > 0.
        values: (K,) or (K, C) float32 values of the wedges. A wedge is a fan of triangles around one
            vertex that no tear crosses.
        wedges: (T, 3) int32 row of `values` at each corner of each triangle. By default `triangles`.
        tears: (E, 2) int32 pairs of vertices: the edges across which values may jump.
        corners: (V,) bool, vertices that subdivision must not move. It also keeps the ends and junctions
            of tears, and the turns of the boundary.
        dtype: The type of rendered images.
        subdivisions: How many levels of subdivision `render` applies by default.
        alpha: Whether the last channel is alpha. The other `values` are then premultiplied by it.
    """

    shape: tuple[int, int]
    points: NDArray[np.float64]
    triangles: Indices
    values: NDArray[np.float32]
    wedges: Indices
    tears: Indices
    corners: NDArray[np.bool_]
    dtype: np.dtype[Any]
    subdivisions: int
    alpha: bool
    _twins: Indices
    _torn: NDArray[np.bool_]

    def __init__(
        self,
        *,
        shape: tuple[int, int],
        points: ArrayLike,
        triangles: ArrayLike,
        values: ArrayLike,
        wedges: ArrayLike | None = None,
        tears: ArrayLike | None = None,
        corners: ArrayLike | None = None,
        dtype: DTypeLike = np.float32,
        subdivisions: int = 0,
        alpha: bool = False,
    ) -> None:
        points, values = array_checks.points(points), array_checks.values(values)
        triangles = array_checks.indices("triangles", triangles, 3, len(points), "points")
        if not 1 <= len(triangles) <= MAX_TRIANGLES:
            raise ValueError(f"triangles must have 1 to {MAX_TRIANGLES} rows, got {len(triangles)}")
        if wedges is None and len(values) != len(points):
            raise ValueError(
                f"values must have a row for each of the {len(points)} points, got {len(values)}"
            )
        wedges = (
            triangles if wedges is None else array_checks.indices("wedges", wedges, 3, len(values), "values")
        )
        if wedges.shape != triangles.shape:
            raise ValueError(
                f"wedges must have the shape of triangles, {triangles.shape}, got {wedges.shape}"
            )
        if checks.flag("alpha", alpha) and values[0].size < 2:
            raise ValueError(f"alpha needs values of at least 2 channels, got shape {values.shape}")
        tears = array_checks.indices("tears", [] if tears is None else tears, 2, len(points), "points")
        twins, torn = topology.find_twins(triangles), topology.find_torn(triangles, tears)
        topology.check_wedges(triangles, wedges, twins, torn)
        array_checks.check_areas(points, triangles)
        vars(self).update(
            shape=array_checks.source_shape(shape),
            points=points,
            triangles=triangles,
            values=values,
            wedges=wedges,
            tears=tears,
            corners=array_checks.corners(
                np.zeros(len(points), bool) if corners is None else corners, len(points)
            ),
            dtype=array_checks.image_dtype(dtype),
            subdivisions=array_checks.levels("subdivisions", subdivisions),
            alpha=bool(alpha),
            _twins=twins,
            _torn=torn,
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Mesh is immutable; use mesh.replace({name}=...) for a changed copy")

    def __repr__(self) -> str:
        return (
            f"<Mesh of a {self.shape[1]}×{self.shape[0]} {self.dtype} image: {len(self.points)} vertices, "
            f"{len(self.triangles)} triangles, {len(self.tears)} tears>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        Mesh.__init__(self, **fields)

    def replace(self, **changes: Any) -> "Mesh":
        """A copy with some attributes changed, checked like any new mesh."""
        return Mesh(**self.__getstate__() | changes)

    @classmethod
    def from_points(cls, points: ArrayLike, values: ArrayLike, shape: tuple[int, int]) -> "Mesh":
        """The Delaunay mesh of scattered samples. It covers their convex hull.

        Args:
            points: (N, 2) finite positions (x, y), not all on one line. They may lie outside the image.
                Points that coincide become one vertex, with the mean of their values.
            values: (N,) or (N, C). Images keep their dtype where a mesh can have it, else are float64.
            shape: (height, width) of the image that the positions refer to.
        """
        return cls(**scattered.mesh_fields(points, values, shape))

    def subdivide(self, levels: int = 1, *, backend: str = "auto") -> "Mesh":
        """The mesh after Loop subdivision. Its own `subdivisions` are fewer by `levels`, down to 0."""
        levels = array_checks.levels("levels", levels)
        coarse, bits = surface.to_surface(self)
        fields = surface.mesh_fields(surface.subdivide(coarse, levels, backends.choose(backend)), bits)
        fields["values"] = fields["values"].reshape(-1, *self.values.shape[1:])
        return self.replace(**fields, subdivisions=max(self.subdivisions - levels, 0))

    def render(
        self,
        shape: Sequence[int | None] | None = None,
        *,
        scale: float | Sequence[float] | None = None,
        inverse_map: Any = None,
        interpolant: str = "linear",
        subdivisions: int | None = None,
        supersample: int = 3,
        backend: str = "auto",
        align_corners: bool = False,
        border: str = "constant",
        fill: float | Sequence[float] = 0,
        dtype: DTypeLike | None = None,
    ) -> NDArray[Any]:
        """Draw the mesh as an (H, W) or (H, W, C) NumPy array, by default at the source's size.

        Args:
            shape: (height, width). None for one of them keeps the aspect ratio.
            scale: A factor, or (y, x), in place of `shape`.
            inverse_map: From target to source, in any form that `warp` takes for one image.
            interpolant: "linear", "zienkiewicz", "bezier", "coons" or "hybrid".
            subdivisions: Levels of Loop subdivision, from 0 to 6. None: the mesh's own number.
            supersample: Average this many samples along each axis of a pixel, from 1 to 16.
            backend: "numpy", "cpu", "cuda" or "auto". All give the same bytes.
            align_corners: Match the outer pixels' centres instead of their outer edges.
            border: What `inverse_map` finds outside the source: "constant", "edge" or "reflect".
            fill: The value wherever there is no triangle: a number, or one for each channel.
            dtype: The result's type, if not the mesh's. Values keep their units; floats are not rounded.
        """
        with kinds.working_on(inverse_map):
            request = check_request(
                self, shape, scale, inverse_map, subdivisions, supersample, align_corners, border, backend
            )
            image: NDArray[Any] = request.run(lambda on: render.render(self, on, interpolant, fill, dtype))
        return image

    def save(self, path: File) -> None:
        """Write an .npz file for `load_mesh`, to a path exactly as it is given, or to a binary file."""
        from gpumesh._mesh import storage

        storage.save_mesh(self, path)

    def save_ply(self, path: File) -> None:
        """Write a binary PLY relief: intensity is height, vertices are coloured, and tears are open."""
        from gpumesh._mesh import export

        export.save_ply(self, path)

    def save_svg(self, path: File) -> None:
        """Write an SVG wireframe with the tears drawn thick. `subdivide` first to see them as curves."""
        from gpumesh._mesh import export

        export.save_svg(self, path)
