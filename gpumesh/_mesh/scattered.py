"""The Delaunay mesh of a user's own samples."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpumesh._images import samples
from gpumesh._mesh import array_checks, surface, topology
from gpumesh._mesh.triangulate import triangulate


def mesh_fields(given_points: ArrayLike, given_values: ArrayLike, given_shape: object) -> dict[str, Any]:
    points, values, shape = (
        array_checks.points(given_points),
        array_checks.values(given_values),
        array_checks.source_shape(given_shape),
    )
    if len(values) != len(points):
        raise ValueError(f"values must have a row for each of the {len(points)} points, got {len(values)}")
    snapped = surface.snap(points, surface.fraction_bits(points, shape))

    _, first, group = np.unique(snapped.view(np.int64).ravel(), return_index=True, return_inverse=True)
    sums = np.zeros((len(first), *values.shape[1:]))
    np.add.at(sums, group, values.astype(np.float64))
    order = np.argsort(first)
    means, kept = (sums.T / np.bincount(group)).T[order], first[order]

    triangles = triangulate(snapped[kept]).triangles
    # Snapping leaves points of a slanted line up to a unit off it, and slivers between them.
    if topology.doubled_areas(snapped[kept].astype(np.float64), triangles).sum() <= 8 * float(
        np.ptp(snapped, axis=0).max()
    ):
        raise ValueError(f"points must not all lie on one line, as these {len(kept)} distinct ones do")
    dtype = np.asarray(given_values).dtype.name
    return {
        "shape": shape,
        "points": points[kept],
        "triangles": triangles,
        "values": means,
        "dtype": dtype if dtype in samples.NAMES else "float64",
    }
