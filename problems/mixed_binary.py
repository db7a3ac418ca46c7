"""The H2 error of a clustering whose characteristic matrix is relaxed to rows on the simplex."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

import lmi

_SHORTEST_STEP = 1e-6  # entries lie between 0 and 1, and a shorter step changes no cell
_LEAST_GAIN = 1e-4  # a step that gains a smaller share ends the descent


@dataclass(frozen=True, eq=False)
class RelaxedClustering:
    """A connected network of single integrators, with its modes. There is no convex step, only a gradient."""

    L: np.ndarray
    masses: np.ndarray
    F: np.ndarray
    H: np.ndarray
    eigenvalues: np.ndarray
    basis: np.ndarray
    norm_squared: float

    def error_and_gradient(self, Pi: np.ndarray) -> tuple[float, np.ndarray]:
        M = self.masses[:, None]
        try:
            mu, U = scipy.linalg.eigh(Pi.T @ self.L @ Pi, Pi.T @ (M * Pi))
        except np.linalg.LinAlgError:  # two cells have become one
            return np.inf, np.zeros(Pi.shape)
        mu, U = mu[1:], U[:, 1:]
        V, f, h = Pi @ U, self.basis.T @ self.F, self.H @ self.basis
        g, c, cross, own = V.T @ self.F, self.H @ V, self.eigenvalues[:, None] + mu, mu[:, None] + mu
        P12, P22, Q12, Q22 = f @ g.T / cross, g @ g.T / own, h.T @ c / cross, c.T @ c / own
        by_c, by_g, by_L = 2 * (c @ P22 - h @ P12), 2 * (Q22 @ g - Q12.T @ f), -2 * (Q22 @ P22 - Q12.T @ P12)
        by_M = -by_L * mu - by_g @ g.T
        by_V = self.H.T @ by_c + self.F @ by_g.T + self.L @ V @ (by_L + by_L.T) + M * V @ (by_M + by_M.T)
        by_V -= M * by_V.sum(axis=0) / M.sum()
        return float(self.norm_squared - 2 * np.sum(h.T @ c * P12) + np.sum(c.T @ c * P22)), by_V @ U.T

    def descend(self, Pi: np.ndarray, penalty: float, time_limit: float | None = None) -> lmi.Iteration:
        """Projected gradient on error² + penalty·Σπ(1 − π)."""

        def cost(point: lmi.iteration.Point) -> float:
            return self.error_and_gradient(point["Pi"])[0] + penalty * np.sum(point["Pi"] * (1 - point["Pi"]))

        def step(point: lmi.iteration.Point) -> lmi.iteration.Point:
            gradient = self.error_and_gradient(point["Pi"])[1] + penalty * (1 - 2 * point["Pi"])
            length, before = 2 * point["length"], cost(point)
            while True:
                moved = _onto_simplex(point["Pi"] - length * gradient / (np.abs(gradient).max() or 1.0))
                if length < _SHORTEST_STEP or cost({"Pi": moved}) < before:
                    return {"Pi": moved, "length": min(length, 2.0)}
                length /= 3

        return lmi.iterate(
            {"Pi": Pi, "length": 0.1}, step, cost, max_steps=40, tolerance=_LEAST_GAIN, time_limit=time_limit
        )


def _onto_simplex(rows: np.ndarray) -> np.ndarray:
    levels = (np.cumsum(-np.sort(-rows, axis=1), axis=1) - 1) / np.arange(1, rows.shape[1] + 1)
    return np.maximum(rows - levels.max(axis=1, keepdims=True), 0)
