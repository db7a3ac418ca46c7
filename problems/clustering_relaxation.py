"""The semidefinite relaxation of k-means (Peng and Wei, 2007), in the dual form that gives a floor."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

import lmi

_SUM_ROUNDING = 1e-12  # of the terms: taken off the floor for the rounding of its sums
_GAP = 1e-4  # a closer floor would not show in the printed percentage
_ZERO_FLOOR = 1e-10  # of the trace: the gap that counts as closed when the floor is 0
_FEASIBLE = 1e-3  # the relaxed point only tells when to stop, so it may be this rough


@dataclass(frozen=True, eq=False)
class ClusteringRelaxation(lmi.Problem):
    """A floor under tr P − tr PZ for all Z ⪰ 0 with Z ≥ 0, Z1 = 1 and tr Z = `cells`.

    Any multipliers Y ≥ 0 give a valid `floor`, however roughly they were found.
    """

    P: np.ndarray
    cells: int
    time_limit: float | None = None

    @cached_property
    def _U(self) -> np.ndarray:
        return scipy.linalg.helmert(len(self.P)).T

    def declare(self) -> lmi.Program:
        import cvxpy as cp

        P, U, n = self.P, self._U, len(self.P)
        Y, S, t = lmi.symmetric("Y", n), lmi.symmetric("S", n - 1), cp.Variable(name="t")
        return lmi.maximize(
            np.trace(P) - cp.sum(P + Y) / n - (self.cells - 1) * t - cp.trace(S),
            multipliers=Y >= 0,
            excess=lmi.psd(S),
            largest=lmi.psd(S + t * np.eye(n - 1) - U.T @ (P + Y) @ U),
        )

    def routes(self) -> Mapping[str, lmi.Route]:
        return {"admm": self._by_admm}

    def floor(self, Y: np.ndarray) -> float:
        total = self.P + np.maximum((Y + Y.T) / 2, 0)
        largest = np.linalg.eigvalsh(self._U.T @ total @ self._U)[::-1][: self.cells - 1]
        return float(
            np.trace(self.P) - total.sum() / len(total) - largest.sum() - _SUM_ROUNDING * np.abs(total).sum()
        )

    def rounding_points(self, Y: np.ndarray, X: np.ndarray) -> np.ndarray:
        """The rows of ZX, for the Z that is best against these multipliers."""
        V = self._U @ np.linalg.eigh(self._U.T @ (self.P + Y) @ self._U)[1][:, len(X) - self.cells :]
        return V @ (V.T @ X)

    def _by_admm(self) -> lmi.Answer:
        """Alternate between the spectral constraints and Z ≥ 0, whose multiplier is Y."""
        P, U, n, started = self.P, self._U, len(self.P), time.perf_counter()
        Z, Y, rho = np.full((n, n), 1 / n), np.zeros((n, n)), float(np.trace(P)) / n or 1.0
        best, best_floor = Y, self.floor(Y)
        for step in range(1, int(np.clip(4e10 / n**3, 60, 2000)) + 1):
            values, vectors = np.linalg.eigh(U.T @ (Z + (P + Y) / rho) @ U)
            low, high = values[0] - 1, values[-1]
            for _ in range(50):
                middle = (low + high) / 2
                low, high = (
                    (middle, high) if np.clip(values - middle, 0, 1).sum() > self.cells - 1 else (low, middle)
                )
            V = U @ vectors[:, values > low]
            spectral = 1 / n + V * np.minimum(values - low, 1)[values > low] @ V.T
            before, Z, Y = Z, np.maximum(spectral - Y / rho, 0), np.maximum(Y - rho * spectral, 0)
            if step % 10:
                continue
            if (value := self.floor(Y)) > best_floor:
                best, best_floor = Y, value
            primal, dual = np.linalg.norm(spectral - Z), np.linalg.norm(Z - before)
            closed = abs(np.trace(P) - np.sum(P * spectral) - best_floor) <= _GAP * abs(
                best_floor
            ) + _ZERO_FLOOR * np.trace(P)
            if (closed and primal < _FEASIBLE) or (
                self.time_limit and time.perf_counter() - started > self.time_limit
            ):
                break
            rho *= 1.5 if primal > 3 * dual else 1 / 1.5 if dual > 3 * primal else 1.0
        values, vectors = np.linalg.eigh(U.T @ (P + best) @ U)
        t = values[-max(self.cells - 1, 1)]
        point = {"Y": best, "t": t, "S": vectors * np.maximum(values - t, 0) @ vectors.T}
        return lmi.Answer(point, best_floor, {"multipliers": float(best.min() / (best.max() or 1.0))})
