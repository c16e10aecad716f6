"""Fit the tables of method="refined":

python tools/refined/fit.py PHOTOGRAPHS gpumesh/_resample/refined/tables.npz
"""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pairs
from solve import Problem, Samples

from gpumesh import backends
from gpumesh.backends import filters
from gpumesh.backends.jobs import Job, Sampler
from gpumesh.backends.numpy import cells, refine
from gpumesh.backends.numpy.rules import luminance

SEED = 0
KEPT = 0.1  # about this share of the cells is used, the busy ones more often


def fit_doubling(photographs: Sequence[Path]) -> dict[str, np.ndarray]:
    random = np.random.default_rng(SEED)
    halves = list(pairs.make(photographs, 2, random))
    first = fit(halves, random)
    sampled = fit((pair._replace(sharp=emphasise(pair.sharp)) for pair in halves), random)
    quarters = pairs.make(photographs, 4, random)
    second = fit((pair._replace(small=double(pair.small, first)) for pair in quarters), random)
    return {"first": first, "sampled": sampled, "second": second, "gentle": fit_gentle(halves)}


def fit_triple(photographs: Sequence[Path], first: np.ndarray) -> np.ndarray:
    random = np.random.default_rng(SEED)
    thirds = pairs.make(photographs, 3, random)
    return fit((pair._replace(small=double(pair.small, first)) for pair in thirds), random, filters.HALF_MORE)


def fit_gentle(halves: Iterable[pairs.Pair]) -> np.ndarray:
    """For maps that hardly enlarge: the small picture as it would be between its pixels, and no sharper."""
    clean = (pair for pair in halves if pair.recipe.shrink == pairs.BICUBIC and not pair.recipe.jpeg)
    return fit(
        (pair._replace(sharp=emphasise(blur(pair.sharp))) for pair in clean), np.random.default_rng(SEED)
    )


def fit(
    examples: Iterable[pairs.Pair],
    random: np.random.Generator,
    lattice: filters.Lattice = filters.DOUBLE,
) -> np.ndarray:
    samples = Samples(
        *map(np.concatenate, zip(*(sample(pair, random, lattice) for pair in examples), strict=True))
    )
    return Problem(samples, lattice).solve()


def blur(sharp: np.ndarray) -> np.ndarray:
    """As a bicubic shrink to half the size does, but keeping every pixel."""
    blurred = np.pad(sharp.astype(np.float32), ((3, 3), (3, 3), (0, 0)), "edge")
    for _ in range(2):
        near, far = blurred[2:-4] + blurred[4:-2], blurred[:-6] + blurred[6:]
        blurred = ((16 * blurred[3:-3] + 9 * near - far) / 32).swapaxes(0, 1)
    return blurred


def emphasise(sharp: np.ndarray) -> np.ndarray:
    """Undo in advance the blur of linear sampling, whose variance is 1/6 along each axis on average."""
    padded = np.pad(sharp.astype(np.float32), ((1, 1), (1, 1), (0, 0)), "edge")
    neighbours = padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]
    return sharp + (4 * padded[1:-1, 1:-1] - neighbours) / 12


def double(small: np.ndarray, table: np.ndarray) -> np.ndarray:
    doubled = np.empty(np.multiply(small.shape, (2, 2, 1)), small.dtype)
    stage = backends.choose("auto")
    stage.refine([Job(small[None], doubled[None])], filters.fold(table), Sampler())
    return doubled


def sample(pair: pairs.Pair, random: np.random.Generator, lattice: filters.Lattice) -> Samples:
    """A random choice of the cells whose taps lie within the picture."""
    small, sharp = pair.small.astype(np.float32), pair.sharp.astype(np.float32)
    light = refine.guide(small, pair.small.dtype, Sampler())
    if pair.recipe.channel is None:
        plane, truth = light, luminance(sharp, Sampler())
    else:
        plane, truth = small[..., pair.recipe.channel], sharp[..., pair.recipe.channel]
    lower, upper = cells.limits(refine.inset(plane, 4))
    busy = np.where(upper > lower, upper - lower + 2, 0)
    chance = np.minimum(1, busy * (KEPT / busy.mean()))
    y, x = np.nonzero(random.random(chance.shape) < chance)

    row, column = y + filters.REACH, x + filters.REACH  # as the lattice counts cells
    corners = np.stack([corner[y, x] for corner in cells.corners(refine.inset(plane, 2))])
    own = cells.anchors(corners, *(np.take(lattice.insets, cell % 2) for cell in (row, column))).T
    vertices = [truth[lattice.vertex(row, v // 2), lattice.vertex(column, v % 2)] for v in range(4)]
    classes = np.stack([rows[y, x] for rows in refine.table_rows(light)], axis=-1)
    taps = np.array([part.window for part in filters.PARTS])
    return Samples(
        rows=(lattice.first_row(row, column)[:, None] + classes).astype(np.int16),
        taps=plane.astype(np.uint8)[y[:, None, None] + taps[..., 0], x[:, None, None] + taps[..., 1]],
        wanted=np.stack(vertices, axis=-1) - own,
        lower=lower[y, x, None] - own,
        upper=upper[y, x, None] - own,
        weight=pair.weight / chance[y, x],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photographs", type=Path, help="a folder of sharp PNG photographs")
    parser.add_argument("output", type=Path, help="the .npz file to write")
    arguments = parser.parse_args()
    photographs = sorted(arguments.photographs.glob("*.png"))
    if not photographs:
        parser.error(f"no PNG files in {arguments.photographs}")
    tables = fit_doubling(photographs)
    tables["triple"] = fit_triple(photographs, tables["first"])
    np.savez_compressed(arguments.output, **tables)


if __name__ == "__main__":
    main()
