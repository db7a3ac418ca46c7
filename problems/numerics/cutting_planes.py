"""The route of `ClusteringCuts`: its primal problem, on the pairs of points that are near each other and the cuts
that were violated. Only the multipliers are believed, once they have been mended to hold for all pairs.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from problems.numerics.dense import EPS, TINY

_VIOLATED = 1e-3  # of zᵢᵢ: a cut that is missed by less would not move the floor
_CUTS_PER_POINT, _MOST_NEIGHBOURS = 30, 150
_RESTART, _RUNS = 100, 3  # steps between restarts, and such runs in a round
_DUAL_UNIT = 0.2  # of a multiplier at the start: about how far it has to move
_SETTLED, _MOST_ROUNDS = 1e-2, 60


class Multipliers(NamedTuple):
    """`levels` and `price` belong to the equalities. `pairs[i, j]` belongs to zᵢⱼ ≤ zᵢᵢ, and each of `triangles` to
    a row (i, j, h) of `corners`. `floor` is their dual objective.
    """

    floor: float
    levels: np.ndarray
    price: float
    pairs: sp.csr_array
    corners: np.ndarray
    triangles: np.ndarray


class CuttingPlanes:
    """Primal-dual hybrid gradient steps, in units that a known partition gives, between rounds of new cuts.

    Every zᵢⱼ is known by its place i·m + j with i ≤ j. `spent` counts operations, roughly.
    """

    def __init__(self, distances: np.ndarray, weights: np.ndarray, cells: int, start: np.ndarray) -> None:
        self.d, self.w, self.cells, self.spent = distances, weights, cells, 0.0
        m, together = len(weights), start[:, None] == start
        self._sizes = np.bincount(start, weights)[start]
        self.cost = float(weights / self._sizes @ (distances * together) @ weights / 2)
        # The cost falls about as 1/cells, which gives the price of a cell, and from it each point's level.
        self._unit_price = (self.cost or 1.0) / cells
        self._unit_levels = self._unit_price / self._sizes
        self.levels, self.price = (
            (distances * together) @ weights / self._sizes / 2 + self._unit_levels,
            self._unit_price,
        )
        self.places = np.flatnonzero(np.triu(together))
        self.z = 1 / self._sizes[self.places // m]
        self.pairs = np.zeros((2, len(self.places)))
        self.corners, self.triangles = np.zeros((0, 3), int), np.zeros(0)
        self._rounds = 0

    def round(self) -> None:
        """Take in the pairs and the cuts that matter now, and iterate."""
        self._add_cuts()
        self._add_pairs()
        self._iterate()
        self._rounds += 1
        self.spent += 60.0 * self.d.size

    def settled(self, best: Multipliers) -> bool:
        """Whether the floor has caught up with the cost of z, which is nearly feasible, or never will."""
        i, j = np.divmod(self.places, len(self.w))
        cost = float(self.w[i] * self.w[j] * self.d[i, j] @ self.z)
        return cost - best.floor <= _SETTLED * self.cost or self._rounds > _MOST_ROUNDS

    def _place(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return np.minimum(i, j) * len(self.w) + np.maximum(i, j)

    def _column(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.places, self._place(i, j))

    def _add_cuts(self) -> None:
        m = len(self.w)
        Z, (lower, higher) = np.zeros((m, m)), np.divmod(self.places, m)
        Z[lower, higher] = Z[higher, lower] = self.z
        found = [self.corners[self.triangles > 0]]
        for i, row in enumerate(Z):
            near = np.flatnonzero(row > _VIOLATED * row[i])
            near = near[near != i]
            near = near[np.argsort(-row[near] * self.w[near])[:_MOST_NEIGHBOURS]]
            if len(near) < 2:
                continue
            excess = row[near, None] + row[near] - row[i] - Z[np.ix_(near, near)]
            gain = np.where(
                excess > _VIOLATED * row[i], excess * np.minimum.outer(self.w[near], self.w[near]), 0
            )
            np.fill_diagonal(gain, 0)
            # Each neighbour's worst partner, so that the cuts differ.
            best = np.argsort(-gain.max(axis=1))[: min(_CUTS_PER_POINT, np.count_nonzero(gain.max(axis=1)))]
            ends = np.sort([near[best], near[gain.argmax(axis=1)[best]]], axis=0)
            found.append(np.column_stack([np.full(len(best), i), *ends]))
            self.spent += 2e4 + 10.0 * gain.size
        corners = np.vstack(found)
        first = np.unique(corners @ [m * m, m, 1], return_index=True)[1]
        kept = self.triangles[self.triangles > 0]
        self.corners, self.triangles = corners[first], np.r_[kept, np.zeros(len(corners) - len(kept))][first]

    def _add_pairs(self) -> None:
        """A pair that lies further apart than its two levels has no reason to share a cell."""
        i, j, h = self.corners.T
        wanted = np.flatnonzero(np.triu(self.d <= np.maximum(self.levels[:, None] + self.levels, 0)))
        used = (self.z > 0) | self.pairs.any(axis=0)
        places = np.unique(np.r_[wanted, self.places[used], self._place(np.r_[i, i, j], np.r_[j, h, h])])
        z, pairs, old = (
            np.zeros(len(places)),
            np.zeros((2, len(places))),
            np.searchsorted(places, self.places[used]),
        )
        z[old], pairs[:, old] = self.z[used], self.pairs[:, used]
        self.places, self.z, self.pairs = places, z, pairs

    def _matrix(self) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
        """K, b and a unit for each multiplier. The levels' rows come first, as Kz = b; the rest are Kz ≤ b."""
        w, m, count = self.w, len(self.w), len(self.places)
        (i, j), columns, (a, b, c) = np.divmod(self.places, m), np.arange(count), self.corners.T
        own, apart, cuts = self._column(np.arange(m), np.arange(m)), 1.0 * (i != j), np.arange(len(a))
        first_pair, first_cut = m + 1, m + 1 + 2 * count
        entries = [
            (i, columns, -w[i] * w[j]),
            (j, columns, -w[i] * w[j] * apart),
            (np.full(m, m), own, w),
            *(
                (first_pair + side * count + columns, at, sign * apart)
                for side, end in enumerate((i, j))
                for at, sign in ((columns, 1), (own[end], -1))
            ),
            *(
                (first_cut + cuts, self._column(*ends), np.full(len(a), sign))
                for ends, sign in (((a, b), 1), ((a, c), 1), ((a, a), -1), ((b, c), -1))
            ),
        ]
        rows, at, values = map(np.concatenate, zip(*entries, strict=True))
        K = sp.csr_array((values, (rows.astype(np.int32), at.astype(np.int32))), (first_cut + len(a), count))
        K.eliminate_zeros()
        levels = self._unit_levels
        shares = np.minimum(np.minimum(w[a] * w[b], w[a] * w[c]), w[b] * w[c])
        units = np.r_[
            levels, self._unit_price, w[i] * w[j] * levels[i], w[i] * w[j] * levels[j], shares * levels[a]
        ]
        return K, np.r_[-w, self.cells, np.zeros(2 * count + len(a))], _DUAL_UNIT * units

    def _iterate(self) -> None:
        """With Halpern's anchor and reflection, restarted, and the diagonal steps of Pock and Chambolle.

        Single precision halves the time, and costs the floor nothing but tightness.
        """
        (K, b, units), m = self._matrix(), len(self.w)
        i, j = np.divmod(self.places, m)
        sizes = 1 / np.maximum(self._sizes[i], self._sizes[j])
        columns = np.sqrt(sizes / np.maximum(units @ abs(K), TINY))
        rows = np.sqrt(units / np.where(np.diff(K.indptr) > 0, abs(K) @ sizes, 1.0))
        K = sp.csr_array(sp.diags_array(rows) @ K @ sp.diags_array(columns), dtype=np.float32)
        transposed, b, c = (
            sp.csr_array(K.T),
            (b * rows).astype(np.float32),
            (self.w[i] * self.w[j] * self.d[i, j] * columns).astype(np.float32),
        )
        x = (self.z / columns).astype(np.float32)
        y = (np.r_[self.levels, self.price, self.pairs.ravel(), self.triangles] / rows).astype(np.float32)
        for _ in range(_RUNS):
            x0, y0 = x, y
            for k in range(_RESTART):
                x1 = np.maximum(x - c - transposed @ y, 0)
                ahead = 2 * x1 - x
                y1 = y + K @ ahead - b
                np.maximum(y1[m:], 0, out=y1[m:])
                anchor = np.float32(1 / (k + 2))
                x, y = ahead + anchor * (x0 - ahead), (1 - anchor) * (2 * y1 - y) + anchor * y0
            x, y = x1, y1
            self.spent += _RESTART * (3e4 + 4.0 * K.nnz + 6.0 * len(y))
        self.z, (self.levels, price, pairs, self.triangles) = (
            x * columns,
            np.split(y * rows, np.cumsum([m, 1, 2 * len(x)])),
        )
        self.price, self.pairs = price.item(), pairs.reshape(2, -1)

    def multipliers(self) -> Multipliers:
        """The present ones, mended to meet the dual constraints of all pairs, near or not.

        Each pair's cost, with the triangles' share, is split between its two points. A point's level is then the least
        that any cell around it could cost for each unit of weight, and that cell is a run of its cheapest partners.
        """
        w, m = self.w, len(self.w)
        cuts, taken = triangle_shares(self.corners, self.triangles, m)
        lean, (i, j) = np.zeros((m, m)), np.divmod(self.places, m)
        lean[i, j] = self.pairs[1] - self.pairs[0]
        lean += cuts
        costs = (
            self.d + self.levels[:, None] - self.levels + (lean - lean.T + 2 * cuts.T) / w / w[:, None]
        ) / 2
        np.fill_diagonal(costs, -np.inf)
        order = np.argsort(costs, axis=1)
        ranked = np.take_along_axis(costs, order, axis=1) * w[order]
        ranked[:, 0] = self.price - taken / w
        levels = np.min(np.cumsum(ranked, axis=1) / np.cumsum(w[order], axis=1), axis=1)
        np.fill_diagonal(costs, np.inf)
        pairs = sp.csr_array(np.maximum(levels[:, None] - costs, 0) * w * w[:, None])
        rounding = 10 * m * EPS * (w @ np.abs(levels) + self.cells * self.price)
        return Multipliers(
            float(w @ levels - self.cells * self.price - rounding),
            levels,
            self.price,
            pairs,
            self.corners,
            self.triangles,
        )


def triangle_shares(corners: np.ndarray, multipliers: np.ndarray, m: int) -> tuple[np.ndarray, np.ndarray]:
    """What the triangles add to the cost of each zᵢⱼ, and what they take from each zᵢᵢ."""
    (i, j, h), u = corners.T, multipliers
    shares = sp.coo_array((np.r_[u, u, -u], (np.r_[i, i, j], np.r_[j, h, h])), (m, m))
    return shares.toarray(), np.bincount(i, u, m)
