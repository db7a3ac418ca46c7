"""The squared H2 error of a reduced model of any linear class, as a function of its couplings and its ports."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from problems.numerics.ports import Side, Signals
from problems.numerics.sylvester import dual_schur_sylvester, schur_sylvester

_LEAST_RATE = 1e-7  # of |A|: a slower mode would cost the error its digits


@dataclass(frozen=True, eq=False)
class PatternDynamics:
    """The reduced model is ẋ = (A − B(Δ ⊗ I)C)x + Bv, η = Cx, and the full one's T is in real Schur form.

    Δ adds up the columns of `patterns`, each a flattened square matrix, times its ratio less 1.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    patterns: sp.csc_array
    T: np.ndarray

    @property
    def operations(self) -> float:
        return 10.0 * len(self.A) * (len(self.T) ** 2 + 30 * len(self.A) ** 2)

    @property
    def nodes(self) -> int:
        return round(self.patterns.shape[0] ** 0.5)

    @property
    def ports(self) -> int:
        return len(self.C) // self.nodes

    @cached_property
    def _least_rate(self) -> float:
        """Of the slowest mode, relative to A."""
        return float(min(_LEAST_RATE, -np.linalg.eigvals(self.A).real.max() / np.abs(self.A).max() / 10))

    def at(self, ratio: np.ndarray) -> "SchurPair | None":
        if not len(self.A):
            return None
        change = (self.patterns @ (ratio - 1)).reshape(self.nodes, -1)
        A = self.A - self.B @ np.kron(change, np.eye(self.ports)) @ self.C
        S, U = scipy.linalg.schur(A)
        if S.diagonal().max() >= -self._least_rate * np.abs(A).max():
            return None
        return SchurPair(self, S, U.T @ self.B, self.C @ U)


@dataclass(frozen=True, eq=False)
class SchurPair:
    """The reduced model (S, B, C) in real Schur form. The full model's ports have a row for each port and state."""

    dynamics: PatternDynamics
    S: np.ndarray
    B: np.ndarray
    C: np.ndarray

    @property
    def poles(self) -> np.ndarray:
        return np.linalg.eigvals(self.S)

    def responses(self, frequencies: np.ndarray) -> np.ndarray:
        return self.C @ np.linalg.solve(
            1j * frequencies[:, None, None] * np.eye(len(self.S)) - self.S, self.B[None]
        )

    def gramians(self, side: Side, gram: np.ndarray, cross: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The reduced model's own, and that with the full one, from the products RRᵀ and R·fullᵀ of the ports."""
        solve, reach = (schur_sylvester, self.B) if side == "inputs" else (dual_schur_sylvester, self.C.T)
        return solve(self.S, self.S, reach @ gram @ reach.T), solve(self.S, self.dynamics.T, reach @ cross)

    def signals(self, side: Side, full: np.ndarray, reduced: np.ndarray) -> Signals:
        r, m = self.dynamics.nodes, self.dynamics.ports
        own, cross = self.gramians(
            side, np.kron(reduced @ reduced.T, np.eye(m)), (reduced @ full.T).reshape(r * m, -1)
        )
        seen = self.C if side == "inputs" else self.B.T
        by_node = np.einsum("ikjk->ij", (seen @ own @ seen.T).reshape(r, m, r, m))
        return Signals(by_node, (seen @ cross).reshape(r, -1).T, (own, cross))

    def slope(self, inputs: Signals, outputs: Signals) -> np.ndarray:
        return self.pattern_slope(*inputs.work, *outputs.work)

    def pattern_slope(self, P: np.ndarray, X: np.ndarray, Q: np.ndarray, Y: np.ndarray) -> np.ndarray:
        r, m = self.dynamics.nodes, self.dynamics.ports
        by_port = (2 * self.B.T @ (Y @ X.T - Q @ P) @ self.C.T).reshape(r, m, r, m)
        return self.dynamics.patterns.T @ np.einsum("ikjk->ij", by_port).ravel()
