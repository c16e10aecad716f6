"""The checked arrays of a mesh, which drawing, storing and exporting all take."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from gpumesh._base import checks
from gpumesh._mesh import array_checks, topology
from gpumesh._mesh.array_checks import MAX_TRIANGLES
from gpumesh._mesh.topology import Indices


class MeshData:
    """`Mesh` describes the attributes."""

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
