"""Diagonal generalized Gramians of a tree's edge systems (survey, §3.2)."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

import lmi

_INSET = 1e-12  # keeps the point feasible in spite of rounding


@dataclass(frozen=True, eq=False)
class EdgeGramian(lmi.Problem):
    """The least cost·x with AX + XAᵀ + BBᵀ ⪯ 0 and X = diag(x). `interior` makes AX + XAᵀ negative definite."""

    A: np.ndarray
    B: np.ndarray
    cost: np.ndarray
    interior: np.ndarray

    def declare(self) -> lmi.Program:
        import cvxpy as cp

        x = cp.Variable(len(self.A), name="x")
        flow = self.A @ cp.diag(x)
        return lmi.minimize(self.cost @ x, lyapunov=lmi.nsd(flow + flow.T + self.B @ self.B.T))

    def repaired(self, x: np.ndarray) -> np.ndarray:
        """x, moved just far enough toward the interior to satisfy the inequality."""
        flow, inward = self.A * x, -self.A * self.interior
        excess = scipy.linalg.eigvalsh(flow + flow.T + self.B @ self.B.T, inward + inward.T)[-1]
        return x + (1.001 * max(excess, 0.0) + _INSET * np.max(np.abs(x) / self.interior)) * self.interior
