"""Passivity of an agent."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import lmi
from problems.numerics.dense import norm2

_ROUNDING = 1e-14  # of ‖A‖: what the eigenvalues of a lossless A + Aᵀ may show


@dataclass(frozen=True, eq=False)
class Passivity(lmi.Problem):
    """Find a storage matrix K ≻ 0 with AᵀK + KA ⪯ 0 and KB = Cᵀ (survey, §3, corrected)."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray

    def declare(self) -> lmi.Program:
        K = lmi.symmetric("K", len(self.A))
        return lmi.feasible(storage=lmi.psd(K, strict=True), **self.balance(K))

    def balance(self, K: Any) -> dict[str, Any]:
        """The stored energy xᵀKx/2 grows by no more than the ports supply."""
        return {"dissipation": lmi.nsd(self.A.T @ K + K @ self.A), "ports": K @ self.B == self.C.T}

    def routes(self) -> Mapping[str, lmi.Route]:
        return {"identity": self._by_identity}

    def _by_identity(self) -> lmi.Answer:
        A, B, C = self.A, self.B, self.C
        dissipation = lmi.semidefinite_margin(-A - A.T, norm2(A))
        if not np.array_equal(B, C.T) or dissipation < -_ROUNDING:
            raise lmi.RouteNotApplicable("K = I is not a storage matrix of this agent")
        return lmi.Answer(
            {"K": np.eye(len(A))}, 0.0, {"storage": 1.0, "dissipation": dissipation, "ports": 0.0}
        )
