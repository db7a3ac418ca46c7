"""The clustering of least true H2 error, and its relaxation to rows on the simplex (survey, §3.5)."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

import lmi
from lmi.model.problem import Point
from problems.numerics.dense import Matrix, dense, square_root
from problems.numerics.partitions import cells_of, partition_margins

_SHORTEST_STEP = 1e-6  # entries lie between 0 and 1, and a shorter step changes no cell
_LEAST_GAIN = 1e-4  # a step that gains a smaller share ends the descent
_ROUNDING = 1e-12  # of the squared norm: a move that gains less could be undone for ever
_MOST_STEPS = 200
_NEAR_CELLS = 4


@dataclass(frozen=True, eq=False)
class MixedBinaryClustering(lmi.Nonconvex):
    """The least squared H2 error of the projection, over binary Π with Π1 = 1 and Πᵀ1 ≥ 1.

    The network is a connected one of single integrators, given with its modes. Π is the variable `Pi`, and the
    descent starts from the `first` cell of each node.
    """

    L: Matrix
    masses: np.ndarray
    F: Matrix
    H: Matrix
    eigenvalues: np.ndarray
    basis: np.ndarray
    norm_squared: float
    first: np.ndarray
    time_limit: float | None = None

    def start(self) -> Point:
        return {"Pi": np.eye(self.first.max() + 1)[self.first]}

    def cost(self, point: Point) -> float:
        return self.error_and_gradient(point["Pi"], with_gradient=False)[0]

    def margins(self, point: Point) -> Mapping[str, float]:
        return partition_margins(point["Pi"], int(self.first.max()) + 1)

    def step(self, point: Point) -> Point:
        """Give each node in turn the best of its neighbours' cells and of those whose centres are nearest."""
        deadline = time.perf_counter() + (self.time_limit or np.inf)
        cells, error, identity = cells_of(point["Pi"]), self.cost(point), np.eye(point["Pi"].shape[1])
        centres = point["Pi"].T @ self._points / point["Pi"].sum(axis=0)[:, None]
        for node, neighbours in enumerate(sp.lil_array(self.L).rows):
            if np.sum(cells == cells[node]) == 1 or time.perf_counter() > deadline:
                continue
            near = np.argsort(np.linalg.norm(centres - self._points[node], axis=1))[:_NEAR_CELLS]
            for target in np.setdiff1d(np.r_[near, cells[neighbours]], cells[node]):
                moved = np.where(np.arange(len(cells)) == node, target, cells)
                if (lower := self.cost({"Pi": identity[moved]})) < error - _ROUNDING * self.norm_squared:
                    cells, error = moved, lower
        return {"Pi": identity[cells]}

    def settings(self) -> Mapping[str, Any]:
        return {"time_limit": self.time_limit}

    def on_simplex(self, Pi: np.ndarray, penalty: float) -> "RelaxedClustering":
        """The relaxation that has Π ≥ 0 and a penalty in place of a binary Π, from this start."""
        return RelaxedClustering(self, Pi, penalty)

    @cached_property
    def _ports(self) -> tuple[np.ndarray, np.ndarray]:
        """The modal inputs f and outputs h."""
        return dense(self.F.T @ self.basis).T, dense(self.H @ self.basis)

    @cached_property
    def _points(self) -> np.ndarray:
        """Rows whose distances are those of the nodes' responses, in H2."""
        f = self._ports[0]
        return self.basis @ square_root(f @ f.T / (self.eigenvalues[:, None] + self.eigenvalues))

    def error_and_gradient(self, Pi: np.ndarray, with_gradient: bool = True) -> tuple[float, np.ndarray]:
        """For any Π with Π1 = 1."""
        M = self.masses[:, None]
        try:
            mu, U = scipy.linalg.eigh(Pi.T @ (self.L @ Pi), Pi.T @ (M * Pi))
        except np.linalg.LinAlgError:  # two cells have become one
            return np.inf, np.zeros(Pi.shape)
        mu, U, (f, h) = mu[1:], U[:, 1:], self._ports
        V = Pi @ U
        g, c, cross, own = (self.F.T @ V).T, self.H @ V, self.eigenvalues[:, None] + mu, mu[:, None] + mu
        P12, P22, Q12, Q22 = f @ g.T / cross, g @ g.T / own, h.T @ c / cross, c.T @ c / own
        error = float(self.norm_squared - 2 * np.sum(Q12 * P12 * cross) + np.sum(Q22 * P22 * own))
        if not with_gradient:
            return error, np.zeros(Pi.shape)
        by_c, by_g, by_L = 2 * (c @ P22 - h @ P12), 2 * (Q22 @ g - Q12.T @ f), -2 * (Q22 @ P22 - Q12.T @ P12)
        by_M = -by_L * mu - by_g @ g.T
        by_V = self.H.T @ by_c + self.F @ by_g.T + self.L @ V @ (by_L + by_L.T) + M * V @ (by_M + by_M.T)
        by_V -= M * by_V.sum(axis=0) / M.sum()
        return error, by_V @ U.T


@dataclass(frozen=True, eq=False)
class RelaxedClustering(lmi.Nonconvex):
    """The least error² + penalty·Σπ(1 − π) of the `binary` problem, over Π ≥ 0 with Π1 = 1, from `Pi`."""

    binary: MixedBinaryClustering
    Pi: np.ndarray
    penalty: float

    def start(self) -> Point:
        return {"Pi": self.Pi, "length": 0.1}

    def cost(self, point: Point) -> float:
        return self.binary.cost(point) + self.penalty * float(np.sum(point["Pi"] * (1 - point["Pi"])))

    def margins(self, point: Point) -> Mapping[str, float]:
        Pi = point["Pi"]
        return {"shares": float(Pi.min()), "one_cell": -float(np.abs(Pi.sum(axis=1) - 1).max())}

    def step(self, point: Point) -> lmi.Program:
        """The nearest point of the simplices to a step down the gradient."""
        import cvxpy as cp

        Pi = cp.Variable(self.Pi.shape, name="Pi")
        aim = point["Pi"] - 2 * point["length"] * self._slope(point["Pi"])
        return lmi.minimize(cp.sum_squares(Pi - aim), shares=Pi >= 0, one_cell=cp.sum(Pi, axis=1) == 1)

    def advance(self, point: Point, found: Point) -> Point:
        return self._backtracked(point, (point["Pi"] - found["Pi"]) / (2 * point["length"]))

    def settings(self) -> Mapping[str, Any]:
        return {"max_steps": _MOST_STEPS, "tolerance": _LEAST_GAIN, "time_limit": self.binary.time_limit}

    def routes(self) -> Mapping[str, lmi.Route]:
        def step(point: Point) -> Point:
            return self._backtracked(point, self._slope(point["Pi"]))

        return {
            "projected-gradient": lambda: lmi.iterate(self.start(), step, self.cost, **self.settings()).answer
        }

    def _slope(self, Pi: np.ndarray) -> np.ndarray:
        gradient = self.binary.error_and_gradient(Pi)[1] + self.penalty * (1 - 2 * Pi)
        return gradient / (np.abs(gradient).max() or 1.0)

    def _backtracked(self, point: Point, slope: np.ndarray) -> Point:
        length, before = 2 * point["length"], self.cost(point)
        while True:
            moved = _onto_simplex(point["Pi"] - length * slope)
            if length < _SHORTEST_STEP or self.cost({"Pi": moved}) < before:
                return {"Pi": moved, "length": min(length, 2.0)}
            length /= 3


def _onto_simplex(rows: np.ndarray) -> np.ndarray:
    levels = (np.cumsum(-np.sort(-rows, axis=1), axis=1) - 1) / np.arange(1, rows.shape[1] + 1)
    return np.maximum(rows - levels.max(axis=1, keepdims=True), 0)
