"""Diagonal generalized Gramians of a tree's edge systems (survey, §3.2)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp

import lmi
from problems.numerics.least_diagonal import least_diagonal

_INSET = 1e-12  # keeps the point feasible in spite of rounding
_WIDEST_GAP = 1e-3  # x only ranks the edges and sizes a bound, so this much will do on a stiff tree


@dataclass(frozen=True, eq=False)
class EdgeGramian(lmi.Problem):
    """The least cost·x with AX + XAᵀ + BBᵀ ⪯ 0 and X = diag(x). `interior` makes AX + XAᵀ negative definite.

    The "primal-dual" route takes n³ operations a step, where a solver takes n⁴. It also returns its relative `gap`.
    """

    A: np.ndarray
    B: np.ndarray
    cost: np.ndarray
    interior: np.ndarray

    def declare(self) -> lmi.Program:
        import cvxpy as cp

        x = cp.Variable(len(self.A), name="x")
        flow = sp.csr_array(self.A) @ cp.diag(x)
        return lmi.minimize(self.cost @ x, lyapunov=lmi.nsd(flow + flow.T + self.B @ self.B.T))

    def declared_entries(self) -> int:
        supply = np.sum(np.count_nonzero(self.B, axis=0) ** 2)
        return int(min(np.count_nonzero(self.A) + supply, self.A.size))

    def routes(self) -> Mapping[str, lmi.Route]:
        return {"primal-dual": self._by_primal_dual}

    def _by_primal_dual(self) -> lmi.Answer:
        BB, x, gap = self.B @ self.B.T, np.zeros(len(self.A)), 0.0
        if BB.any():
            x, gap = least_diagonal(self.A, BB, self.cost, 2 * self.repaired(x))
        if gap > _WIDEST_GAP:
            raise lmi.RouteNotApplicable(f"rounding stopped the descent at a gap of {gap:.1g}")
        flow = self.A * x
        margin = lmi.semidefinite_margin(-flow - flow.T - BB, float(np.linalg.norm(flow)))
        return lmi.Answer({"x": x, "gap": gap}, float(self.cost @ x), {"lyapunov": margin})

    def repaired(self, x: np.ndarray) -> np.ndarray:
        """x, moved just far enough toward the interior to satisfy the inequality."""
        flow, inward = self.A * x, -self.A * self.interior
        excess = scipy.linalg.eigvalsh(flow + flow.T + self.B @ self.B.T, inward + inward.T)[-1]
        return x + (1.001 * max(excess, 0.0) + _INSET * np.max(np.abs(x) / self.interior)) * self.interior
