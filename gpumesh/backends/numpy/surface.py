"""Loop subdivision and vertex gradients. Sums are float64, in the order of the half-edges."""

import numpy as np

from gpumesh.backends.jobs import Array
from gpumesh.backends.mesh_jobs import SMOOTH, TEAR, Surface, loop_weights

NEXT, PREVIOUS = [1, 2, 0], [2, 0, 1]


def subdivide(surface: Surface, levels: int) -> Surface:
    for _ in range(levels):
        surface = _next_level(surface)
    return surface


def _next_level(surface: Surface) -> Surface:
    """Old rows keep their numbers; child i of a triangle holds its corner i, child 3 none."""
    twins, sharp = surface.twins, surface.sharp
    names_a_vertex = twins < np.arange(len(twins))
    points, triangles = _split(surface, surface.points, surface.triangles, names_a_vertex)
    values, wedges = _split(surface, surface.values, surface.wedges, names_a_vertex | sharp)
    kinds = np.concatenate([surface.kinds, np.where(sharp[names_a_vertex], TEAR, SMOOTH)]).astype(np.uint8)
    points, values = np.rint(points).astype(np.int32), values.astype(np.float32)
    return Surface(points, kinds, values, triangles, wedges, *_split_half_edges(twins, sharp))


def _split(surface: Surface, data: Array, corners: Array, names_a_row: Array) -> tuple[Array, Array]:
    """Positions or values after subdivision, and the table of their rows at the children's corners."""
    data = data.astype(np.float64)
    tail, head, apex = corners.ravel(), corners[:, NEXT].ravel(), corners[:, PREVIOUS].ravel()
    ends = data[tail] + data[head]
    wings = data[apex] + data[apex[surface.twins]]
    middles = np.where(surface.sharp[:, None], ends / 2, ends * (3 / 8) + wings / 8)

    own_row = len(data) + np.cumsum(names_a_row) - 1
    middle = np.where(names_a_row, own_row, own_row[surface.twins]).reshape(-1, 3)
    outer = np.stack([corners, middle, middle[:, PREVIOUS]], axis=2)
    children = np.concatenate([outer, middle[:, None]], axis=1).reshape(-1, 3).astype(np.int32)
    return np.concatenate([_relax(surface, data, corners), middles[names_a_row]]), children


def _relax(surface: Surface, data: Array, corners: Array) -> Array:
    """Move a smooth row towards all its neighbours, and one on a tear towards those along the tear."""
    rows = np.stack([corners, corners[:, NEXT]], axis=2).reshape(-1, 2)  # both ends of each half-edge
    kinds = surface.kinds[np.stack([surface.triangles, surface.triangles[:, NEXT]], axis=2).reshape(-1, 2)]
    moves = (kinds == TEAR) & surface.sharp[:, None]
    on_tear = np.bincount(rows[moves], minlength=len(data)) > 0
    moves[:, 0] |= kinds[:, 0] == SMOOTH
    moved, neighbour = rows[moves], rows[:, ::-1][moves]

    count = np.bincount(moved, minlength=len(data))
    weight = np.where(on_tear, 0.25 / np.maximum(count, 1), loop_weights(surface)[count * ~on_tear])
    return data + _sums(moved, data[neighbour] - data[moved], len(data)) * weight[:, None]


def _sums(rows: Array, terms: Array, count: int) -> Array:
    return np.stack([np.bincount(rows, column, count) for column in terms.T], axis=1)


def _split_half_edges(twins: Array, sharp: Array) -> tuple[Array, Array]:
    triangle, side = np.divmod(np.arange(len(twins)), 3)
    first_half, second_half = 12 * triangle + 3 * side, 12 * triangle + 3 * ((side + 1) % 3) + 2
    inner, central = first_half + 1, 12 * triangle + 9 + (side + 2) % 3
    new_twins, new_sharp = np.empty(4 * len(twins), np.int32), np.zeros(4 * len(twins), bool)
    new_twins[first_half] = np.where(twins < 0, -1, second_half[twins])
    new_twins[second_half] = np.where(twins < 0, -1, first_half[twins])
    new_twins[inner], new_twins[central] = central, inner
    new_sharp[first_half] = new_sharp[second_half] = sharp
    return new_twins, new_sharp


def gradients(surface: Surface, heights: Array) -> Array:
    """(K, 2, C): the slopes of the area-weighted mean of the unit normals around each wedge.

    A value of 1 in channel c stands `heights[c]` fixed-point units high. Folded triangles do not count.
    """
    corners, values = surface.points[surface.triangles].astype(np.int64), surface.values[surface.wedges]
    (x1, y1), (x2, y2) = (corners[:, 1:] - corners[:, :1]).transpose(1, 2, 0)[..., None]
    rise1, rise2 = (values[:, 1:].astype(np.float64) - values[:, :1]).transpose(1, 0, 2)
    area = (x1 * y2 - y1 * x2).astype(np.float64)
    faces = area[:, 0] > 0
    area, along_x, along_y = area[faces], (rise1 * y2 - rise2 * y1)[faces], (rise2 * x1 - rise1 * x2)[faces]
    share = area / np.sqrt(area * area + (along_x * along_x + along_y * along_y) * (heights * heights))

    rows, count = surface.wedges[faces].ravel(), len(surface.values)
    x, y, up = (_sums(rows, np.repeat(part * share, 3, axis=0), count) for part in (along_x, along_y, area))
    with np.errstate(over="ignore"):
        return (np.stack([x, y], axis=1) / np.where(up > 0, up, 1)[:, None]).astype(np.float32)
