"""Ridge regression for a table whose four parts add up, and its rounding to int8."""

from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from symmetry import permutations

from gpumesh.backends import filters

RIDGE = 1500.0  # in squared levels, against samples of mean weight 1
ROUNDS, STEPS = 2, 6
STEEPEST = 127  # times 255, it must fit the 16-bit partial sums of the cpu backend


class Samples(NamedTuple):
    """n cells. Values are relative to each vertex's anchor, as the filters' sums are."""

    rows: np.ndarray  # (n, 4): the cell's row in each part of the table
    taps: np.ndarray  # (n, 4, 16) uint8: each part's window
    wanted: np.ndarray  # (n, 4)
    lower: np.ndarray  # (n, 4): the limits on overshoot
    upper: np.ndarray
    weight: np.ndarray  # (n,)


class _Part:
    """One part's samples, sorted by class so that each class is one matrix."""

    def __init__(self, rows: np.ndarray, taps: np.ndarray) -> None:
        self.order = np.argsort(rows, kind="stable")
        self.unsort = np.argsort(self.order)
        sorted_taps = taps[self.order].astype(np.float32)
        sorted_taps -= sorted_taps.mean(axis=1, keepdims=True)  # so the weights sum to zero
        spans = enumerate(pairwise(np.searchsorted(rows[self.order], np.arange(rows.max() + 2))))
        self.classes = [(row, slice(a, b), sorted_taps[a:b]) for row, (a, b) in spans if b > a]

    def apply(self, table: np.ndarray) -> np.ndarray:
        sums = np.concatenate([taps @ table[row].T.astype(np.float32) for row, _, taps in self.classes])
        return sums.take(self.unsort, axis=0)

    def correlate(self, errors: np.ndarray, total: np.ndarray) -> None:
        errors = errors.take(self.order, axis=0)
        for row, span, taps in self.classes:
            total[row] += errors[span].T @ taps

    def add_gram(self, weight: np.ndarray, total: np.ndarray) -> None:
        weight = weight[self.order, None]
        for row, span, taps in self.classes:
            total[row] += (taps * weight[span]).T @ taps


class Problem:
    def __init__(self, samples: Samples, lattice: filters.Lattice) -> None:
        self.samples, self.lattice = samples, lattice
        self.weight = (samples.weight / samples.weight.mean()).astype(np.float32)
        self.parts = [_Part(samples.rows[:, part], samples.taps[:, part]) for part in range(4)]
        self.permutations = permutations(lattice.kinds)
        self.prior, self.ridge = _cubic(lattice), RIDGE
        gram = np.zeros((len(self.prior), 16, 16))
        for part in self.parts:
            part.add_gram(self.weight, gram)
        rows, taps = self.permutations[:, :, 0, :1, None] // 64, self.permutations[:, :, 0] % 16
        self.gram = gram[rows, taps[..., None], taps[..., None, :]].mean(axis=0) + RIDGE * np.eye(16)

    def solve(self) -> np.ndarray:
        """The int8 table, by the weakest ridge that keeps it from being too steep."""
        table = self.prior
        while True:
            for _ in range(ROUNDS):
                table = self._descend(table, np.ones(len(table), bool), STEPS)
            whole = self._to_whole(table.copy())
            if steepness(whole) <= STEEPEST:
                return whole.astype(np.int8)
            self.gram += self.ridge * np.eye(16)
            self.ridge *= 2

    def _to_whole(self, table: np.ndarray) -> np.ndarray:
        """Parts are rounded in turn, and the rest make up for each one's error."""
        free = np.ones(len(table), bool)
        for parts in [filters.EDGE_WIDE, filters.EDGE_TALL], [filters.BEND], [filters.SLOPE]:
            for part in parts:
                self._round(table, part)
                free.reshape(-1, filters.ROWS)[:, part.rows] = False
            if free.any():
                table = self._descend(table, free, STEPS // 2)
        return np.rint(table * filters.WEIGHT_ONE)

    def _apply(self, table: np.ndarray) -> np.ndarray:
        return sum(part.apply(table) for part in self.parts)

    def _correlate(self, errors: np.ndarray) -> np.ndarray:
        """Averaged over the eight flips and turns, which is to train on all of them."""
        total = np.zeros_like(self.prior)
        for part in self.parts:
            part.correlate(errors, total)
        return total.ravel()[self.permutations].mean(axis=0)

    def _descend(self, table: np.ndarray, free: np.ndarray, steps: int) -> np.ndarray:
        """Conjugate gradients on the free rows, with each class's own regression as the preconditioner."""
        _, _, wanted, lower, upper, _ = self.samples
        sums = self._apply(table)
        # A vertex that the limit already stops as near to the truth as it can get has no error to mend.
        stopped = (np.minimum(sums, wanted) >= upper) | (np.maximum(sums, wanted) <= lower)
        weight = self.weight[:, None] * ~stopped
        inverse = np.linalg.inv(self.gram) * free[:, None, None]
        residual = self._correlate(weight * (wanted - sums)) - self.ridge * (table - self.prior)
        direction, previous = np.zeros_like(table), 1.0
        for _ in range(steps):
            guess = residual @ inverse
            size = np.sum(residual * guess)
            direction, previous = guess + size / previous * direction, size
            effect = self._correlate(weight * self._apply(direction)) + self.ridge * direction
            length = size / np.sum(direction * effect)
            table, residual = table + length * direction, residual - length * effect
        return table

    def _round(self, table: np.ndarray, part: filters.Part) -> None:
        """Round one filter of each symmetric set, and copy it to the others."""
        flat = table.reshape(-1)
        corners = [part.window.index(tap) for tap in product([filters.REACH - 1, filters.REACH], repeat=2)]
        for kind, row in product(range(self.lattice.kinds), part.rows):
            row += kind * filters.ROWS
            # Some flip takes any vertex to the first, or to its twin in an odd row or column.
            twins = [vertex for vertex in range(4) if vertex & kind == vertex]
            copies = self.permutations[:, row, twins].reshape(-1, 16)
            ties = copies.min(axis=0, where=copies // 16 == row * 4, initial=flat.size) % 16
            sparest = min(ties[corners], key=lambda leader: np.count_nonzero(ties == leader))
            weights = _nearest(table[row, 0] * filters.WEIGHT_ONE, self.gram[row], ties, sparest)
            flat[copies] = weights / filters.WEIGHT_ONE


def steepness(table: np.ndarray) -> float:
    """The greatest sum of like-signed weights in either half of the folded taps, for any classes."""
    subsets = np.arange(256) >> np.arange(8)[:, None] & 1
    worst = 0.0
    for kind, sign in product(filters.fold(table).reshape(-1, filters.ROWS, 4, 2, 8), (1.0, -1.0)):
        slope, bend, near, far = (sign * kind[part.rows] for part in filters.PARTS)
        edge = near @ subsets + np.maximum(far, 0).sum(axis=-1, keepdims=True)
        # For a given subset of the square's taps, each part has its own worst class.
        worst = max(worst, np.max(sum(part.max(axis=0) for part in (slope @ subsets, bend @ subsets, edge))))
    return float(worst)


def _cubic(lattice: filters.Lattice) -> np.ndarray:
    """The table for Keys's cubic. The ridge pulls towards it, so classes with few samples stay near it."""

    def along(odd: int, far: int) -> np.ndarray:
        """The cubic's weights, and those of the anchor."""
        t = lattice.insets[odd]
        cubic = np.polyval([[-1, 3, -3, 1], [2, -5, 4, -1], [-1, 0, 1, 0], [0, 2, 0, 0]], np.full(4, t)) / 2
        both = np.array([cubic, [0, 0.5, 0.5, 0] if t == 0.5 else [0, 1, 0, 0]])
        return both[:, ::-1] if far else both

    table = np.zeros((lattice.kinds, filters.ROWS, 4, 16))
    for kind, vertex in product(range(lattice.kinds), range(4)):
        down, across = along(kind // 2, vertex // 2), along(kind % 2, vertex % 2)
        cubic, anchor = map(np.outer, across, down)
        table[kind, filters.SLOPE.rows, vertex] = (cubic - anchor).ravel()
    return table.reshape(-1, 4, 16)


def _nearest(weights: np.ndarray, gram: np.ndarray, ties: np.ndarray, balancing: int) -> np.ndarray:
    """Whole weights that sum to zero, equal where `ties` is, and filter most like these (Babai's method)."""
    leaders = np.setdiff1d(ties, balancing)
    basis = (ties[:, None] == leaders).astype(float)
    basis[ties == balancing] = -basis.sum(axis=0) / np.count_nonzero(ties == balancing)
    triangle = np.linalg.cholesky(basis.T @ gram @ basis).T
    exact, rounded = weights[leaders], weights[leaders]
    for index in reversed(range(len(leaders))):
        carried = triangle[index] @ (exact - rounded) / triangle[index, index]
        rounded[index] = np.rint(exact[index] + carried)
    return basis @ rounded
