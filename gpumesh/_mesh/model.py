"""The mesh model of an image."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from gpumesh import backends
from gpumesh._images import kinds
from gpumesh._mesh import array_checks, export, render, scattered, storage, surface
from gpumesh._mesh.data import MeshData
from gpumesh._mesh.request import check_request
from gpumesh._mesh.streams import File


class Mesh(MeshData):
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

    __module__ = "gpumesh"  # what pickles name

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
        out: Any = None,
    ) -> Any:
        """Draw the mesh as an (H, W) or (H, W, C) image, by default at the source's size.

        Args:
            shape: (height, width). None for one of them keeps the aspect ratio.
            scale: A factor, or (y, x), in place of `shape`.
            inverse_map: From target to source, in any form that `warp` takes for one image.
            interpolant: "linear", "zienkiewicz", "bezier", "coons" or "hybrid".
            subdivisions: Levels of Loop subdivision, from 0 to 6. None: the mesh's own number.
            supersample: Average this many samples along each axis of a pixel, from 1 to 16.
            backend: "numpy", "cpu", "cuda" or "auto". All give the same bytes.
            align_corners: Match the outer pixels' centres instead of their outer edges.
            border: What `inverse_map` finds outside the source: "constant", "edge", "reflect" or "wrap".
            fill: The value wherever there is no triangle: a number, or one for each channel.
            dtype: The result's type, if not the mesh's. Values keep their units; floats are not rounded.
            out: An array of the result's shape and dtype to write to, with any strides. One on a GPU is
                drawn there, in its current stream, and the call does not wait.

        Returns:
            `out`, or else a new NumPy array.
        """
        with kinds.working_on(out if kinds.is_on_device(out) else inverse_map):
            request = check_request(
                self,
                shape,
                scale,
                inverse_map,
                subdivisions,
                supersample,
                align_corners,
                border,
                backend,
                out,
            )
            return request.run(lambda on: render.render(self, on, interpolant, fill, dtype, out))

    def save(self, path: File) -> None:
        """Write an .npz file for `load_mesh`, to a path exactly as it is given, or to a binary file."""
        storage.save_mesh(self, path)

    def save_ply(self, path: File) -> None:
        """Write a binary PLY relief: intensity is height, vertices are coloured, and tears are open."""
        export.save_ply(self, path)

    def save_svg(self, path: File) -> None:
        """Write an SVG wireframe with the tears drawn thick. `subdivide` first to see them as curves."""
        export.save_svg(self, path)


def load_mesh(path: File, *, max_bytes: int = storage.MAX_BYTES) -> Mesh:
    """Read a mesh that `Mesh.save` wrote, from a path or a binary file.

    Nothing is unpickled and everything is checked. A damaged file raises ValueError, and so does one
    whose arrays would unpack to more than `max_bytes`.
    """
    return storage.load(Mesh, path, max_bytes)
