"""The linear relaxation of k-means with cuts, on merged points, in the dual form that gives a floor."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import cdist

import lmi
from lmi.deadlines import check_deadline
from problems.numerics.cutting_planes import CuttingPlanes, Multipliers, triangle_shares

_PATIENCE = 4  # rounds over which a gain is judged
_LEAST_GAIN = 5e-3  # of the gap that is left: so many rounds that gain less end the search
_CLOSED = 1e-5  # a closer floor would not show in the printed percentage


@dataclass(frozen=True, eq=False)
class ClusteringCuts(lmi.Problem):
    """A floor under the k-means cost of weighted `points` in at most so many `cells`.

    A partition has zᵢⱼ = 1/(weight of the cell) where i and j share a cell, and costs ½Σ wᵢwⱼzᵢⱼ‖xᵢ − xⱼ‖². The
    variables are the multipliers of what every such z meets:

        levels     Σⱼ wⱼzᵢⱼ = 1          pairs[i, j]            zᵢⱼ ≤ zᵢᵢ
        price      Σ wᵢzᵢᵢ ≤ cells       triangles[i, j·m + h]  zᵢⱼ + zᵢₕ ≤ zᵢᵢ + zⱼₕ

    The points may be the centres of small groups of others, whose own cost has the root `residual`; `floor` then
    holds for those others. `start` is any good partition. The route stops after about so many `operations`.
    """

    points: np.ndarray
    weights: np.ndarray
    cells: int
    start: np.ndarray
    residual: float = 0.0
    operations: float = np.inf
    time_limit: float | None = None
    progress: Callable[[float], None] | None = None

    @cached_property
    def _distances(self) -> np.ndarray:
        return cdist(self.points, self.points, "sqeuclidean")

    def declare(self) -> lmi.Program:
        import cvxpy as cp

        w, m = self.weights, len(self.weights)
        levels, price = cp.Variable(m, name="levels"), cp.Variable(name="price")
        pairs, triangles = cp.Variable((m, m), name="pairs"), cp.Variable((m, m * m), name="triangles")
        sides = sp.kron(sp.eye_array(m), np.ones((m, 1))) + sp.kron(np.ones((m, 1)), sp.eye_array(m))
        costs = (
            cp.multiply(np.outer(w, w), self._distances / 2 - cp.outer(levels, np.ones(m)))
            + pairs
            + triangles @ sides
            - cp.reshape(cp.sum(triangles, axis=0), (m, m), order="C")
            + cp.diag(price * w - cp.sum(pairs, axis=1) - cp.sum(triangles, axis=1))
        )
        return lmi.maximize(
            w @ levels - self.cells * price,
            signs=[price >= 0, pairs >= 0, triangles >= 0],
            costs=costs + costs.T >= 0,
        )

    def declared_entries(self) -> int:
        return len(self.weights) ** 3

    def routes(self) -> Mapping[str, lmi.Route]:
        return {"cutting-planes": self._by_cutting_planes}

    def floor(self, objective: float) -> float:
        """Under the root of the unmerged points' cost. Moving each to its centre changes that by at most `residual`."""
        return max(0.0, float(np.sqrt(max(objective, 0.0))) - self.residual)

    def _by_cutting_planes(self) -> lmi.Answer:
        deadline, m = time.perf_counter() + (self.time_limit or np.inf), len(self.weights)
        search = CuttingPlanes(self._distances, self.weights, self.cells, self.start)
        best = search.multipliers()
        history, seconds = [best.floor], 0.0
        while search.spent < self.operations and (begun := time.perf_counter()) + seconds < deadline:
            check_deadline()
            # Merged points can never show the last `residual`, so finer ones are then the better use of time.
            gap = search.cost - best.floor + 2 * self.residual * np.sqrt(search.cost)
            stalled = len(history) > _PATIENCE and best.floor - history[-1 - _PATIENCE] < _LEAST_GAIN * gap
            if (
                best.floor >= (1 - _CLOSED) * search.cost
                or not search.cost
                or (stalled and search.settled(best))
            ):
                break
            search.round()
            best = max(best, search.multipliers(), key=lambda found: found.floor)
            history.append(best.floor)
            seconds = time.perf_counter() - begun
            if self.progress:
                self.progress(self.floor(best.floor))
        i, j, h = best.corners.T
        triangles = sp.csr_array((best.triangles, (i, j * m + h)), (m, m * m))
        point = {"levels": best.levels, "price": best.price, "pairs": best.pairs, "triangles": triangles}
        return lmi.Answer(point, best.floor, self._margins(best), tuple(history))

    def _margins(self, found: Multipliers) -> dict[str, float]:
        """The declaration's two constraints, each entry against the size of its own terms."""
        w, pairs = self.weights, found.pairs.toarray()
        shares, own = triangle_shares(found.corners, found.triangles, len(w))
        levels = np.outer(w * found.levels, w)
        terms = [np.outer(w, w) * self._distances / 2, -levels, pairs + shares]
        terms += [np.diag(found.price * w), -np.diag(pairs.sum(axis=1) + own)]
        costs, sizes = sum(terms[1:], terms[0]), sum(map(abs, terms[1:]), terms[0])
        return {
            "signs": float(np.sign(min(found.price, pairs.min(), found.triangles.min(initial=0.0)))),
            "costs": float(np.min((costs + costs.T) / np.where(sizes + sizes.T > 0, sizes + sizes.T, 1.0))),
        }
