"""Passivity of an agent."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

import lmi
from problems.numerics.dense import norm2


@dataclass(frozen=True, eq=False)
class Passivity(lmi.Problem):
    """Find a storage matrix K ≻ 0 with AᵀK + KA ⪯ 0 and KB = Cᵀ (survey, §3, corrected)."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray

    def declare(self) -> lmi.Program:
        import cvxpy as cp

        A, B, C = self.A, self.B, self.C
        K = cp.Variable(A.shape, symmetric=True, name="K")
        return lmi.feasible(
            storage=lmi.psd(K, strict=True), dissipation=lmi.nsd(A.T @ K + K @ A), ports=K @ B == C.T
        )

    def routes(self) -> Mapping[str, lmi.Route]:
        return {"identity": self._by_identity}

    def _by_identity(self) -> lmi.Answer:
        A, B, C = self.A, self.B, self.C
        dissipation = lmi.semidefinite_margin(-A - A.T, norm2(A))
        if not np.array_equal(B, C.T) or dissipation < -1e-14:
            raise lmi.RouteNotApplicable("K = I is not a storage matrix of this agent")
        return lmi.Answer(
            {"K": np.eye(len(A))}, 0.0, {"storage": 1.0, "dissipation": dissipation, "ports": 0.0}
        )
