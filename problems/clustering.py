"""The clustering problem in its binary characteristic matrix Π, from which the relaxations are derived."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import cdist

import lmi
from lmi.model.problem import Point
from problems.clustering_cuts import ClusteringCuts
from problems.clustering_relaxation import ClusteringRelaxation
from problems.numerics.graph import indicator
from problems.numerics.partitions import cells_of, partition_margins, rounded


@dataclass(frozen=True, eq=False)
class Clustering(lmi.Nonconvex):
    """The least k-means cost Σ wᵢ‖xᵢ − (ΠΠ†X)ᵢ‖² of weighted `points`, over binary Π with Π1 = 1 and Πᵀ1 ≥ 1.

    Π is the variable `Pi`, with a column for each of the `cells`. The descent starts from the `first` cell of each
    point, and no cell reaches across two `groups`. On the Gramian's points the cost is a floor under the squared H2
    error of the partition, whatever its weights.
    """

    points: np.ndarray
    weights: np.ndarray
    cells: int
    first: np.ndarray | None = None
    groups: np.ndarray | None = None

    def start(self) -> Point:
        return {
            "Pi": indicator(np.arange(len(self.points)) % self.cells if self.first is None else self.first)
        }

    def cost(self, point: Point) -> float:
        Pi = point["Pi"]
        return float(self.weights @ np.sum((self.points - Pi @ self._centres(Pi)) ** 2, axis=1))

    def margins(self, point: Point) -> Mapping[str, float]:
        margins, Pi = partition_margins(point["Pi"], self.cells), point["Pi"]
        return (
            margins
            if min(margins.values()) < 0
            else margins | {"groups": -float((Pi * self._barred(Pi)).sum())}
        )

    def step(self, point: Point) -> lmi.Program:
        """The best Π for the present centres. This linear program has binary vertices."""
        import cvxpy as cp

        costs, barred = self._costs(point["Pi"]), self._barred(point["Pi"])
        Pi = cp.Variable(costs.shape, name="Pi")
        return lmi.minimize(
            cp.sum(cp.multiply(costs, Pi)),
            shares=[Pi >= 0, Pi <= 1.0 - barred],
            one_cell=cp.sum(Pi, axis=1) == 1,
            filled=cp.sum(Pi, axis=0) >= 1,
        )

    def advance(self, point: Point, found: Point) -> Point:
        return {"Pi": indicator(rounded(np.where(self._barred(point["Pi"]), -np.inf, found["Pi"])))}

    def routes(self) -> Mapping[str, lmi.Route]:
        def nearest(point: Point) -> Point:
            return self.advance(point, {"Pi": -self._costs(point["Pi"])})

        return {"nearest-centre": lambda: lmi.iterate(self.start(), nearest, self.cost).answer}

    def semidefinite(self, time_limit: float | None = None) -> ClusteringRelaxation:
        """The relaxation that keeps, of Z = ΠΠ†, only Z ⪰ 0, Z ≥ 0, Z1 = 1 and its trace."""
        if np.ptp(self.weights):
            raise ValueError("the semidefinite relaxation needs equal weights; with_cuts serves any")
        return ClusteringRelaxation(self.weights[0] * (self.points @ self.points.T), self.cells, time_limit)

    def with_cuts(
        self,
        residual: float = 0.0,
        operations: float = np.inf,
        time_limit: float | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> ClusteringCuts:
        """The relaxation that has triangle inequalities in place of Z ⪰ 0."""
        first = cells_of(self.start()["Pi"])
        return ClusteringCuts(
            self.points, self.weights, self.cells, first, residual, operations, time_limit, progress
        )

    def _centres(self, Pi: sp.csr_array) -> np.ndarray:
        return Pi.T @ (self.weights[:, None] * self.points) / (Pi.T @ self.weights)[:, None]

    def _costs(self, Pi: sp.csr_array) -> np.ndarray:
        return self.weights[:, None] * cdist(self.points, self._centres(Pi), "sqeuclidean")

    def _barred(self, Pi: sp.csr_array) -> np.ndarray:
        """Whether each cell belongs to another group than each point."""
        groups = np.zeros(len(self.points)) if self.groups is None else self.groups
        return groups[:, None] != groups[np.unique(cells_of(Pi), return_index=True)[1]]
