"""How mirroring and transposing an image permute a table, so that fitted tables favour no direction."""

import numpy as np

from gpumesh.backends import filters

_SHAPE = (filters.ROWS, 4, 16)


def permutations(kinds: int) -> np.ndarray:
    """(8, kinds · ROWS, 4, 16): where each flip or turn takes each weight, as an index into the table."""
    flip, transposition = _permutation(transpose=False), _permutation(transpose=True)
    starts = np.arange(kinds)[:, None] * flip.size
    # A cell in an odd column becomes one in an odd row.
    generators = (starts + flip).ravel(), (starts[[0, 2, 1, 3][:kinds]] + transposition).ravel()
    found = [np.arange(kinds * flip.size)]
    for step in range(7):  # taking turns, two reflections of a square visit all of its symmetries
        found.append(generators[step % 2][found[-1]])
    return np.reshape(found, (8, -1, 4, 16))


def _permutation(transpose: bool) -> np.ndarray:
    """For a transposition, or else for a mirroring of left and right."""
    corners = [0, 2, 1, 3] if transpose else [1, 0, 3, 2]
    bend = np.arange(np.prod(filters.BEND_DIGITS)).reshape(filters.BEND_DIGITS).transpose(corners).ravel()
    slope = _reflect_direction(filters.SLOPE_DIGITS, 0 if transpose else 4)
    edge = _reflect_direction(filters.EDGE_DIGITS, 0 if transpose else 8)
    swapped = (
        {filters.EDGE_WIDE: filters.EDGE_TALL, filters.EDGE_TALL: filters.EDGE_WIDE} if transpose else {}
    )
    places = []
    for part, classes in zip(filters.PARTS, [slope, bend, edge, edge], strict=True):
        other = swapped.get(part, part)
        moved = [(x, y) if transpose else (y, 2 * filters.REACH - 1 - x) for y, x in part.window]
        taps = [other.window.index(tap) for tap in moved]
        places.append(np.ravel_multi_index(np.ix_(other.rows.start + classes, corners, taps), _SHAPE))
    return np.concatenate(places).ravel()


def _reflect_direction(digits: tuple[int, ...], sum_of_sectors: int) -> np.ndarray:
    sectors = np.append((sum_of_sectors - np.arange(16)) % 16, 16)
    return np.arange(np.prod(digits)).reshape(digits)[sectors].ravel()
