"""Passivity of an agent."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import lmi
from problems.numerics.dense import norm2

_ROUNDING = 1e-14  # of ‖A‖: what the eigenvalues of a lossless A + Aᵀ may show
_ROUNDED_DATA = 1e-9  # of the terms: what matrices with ten digits may miss an exact storage by
_MOST_LOSSLESS = 30  # states; the equations are solved densely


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
        return {"identity": self._by_identity, "lossless": self._by_equations}

    def _by_identity(self) -> lmi.Answer:
        A, B, C = self.A, self.B, self.C
        dissipation = lmi.semidefinite_margin(-A - A.T, norm2(A))
        if not np.array_equal(B, C.T) or dissipation < -_ROUNDING:
            raise lmi.RouteNotApplicable("K = I is not a storage matrix of this agent")
        return lmi.Answer(
            {"K": np.eye(len(A))}, 0.0, {"storage": 1.0, "dissipation": dissipation, "ports": 0.0}
        )

    def _by_equations(self) -> lmi.Answer:
        """A lossless agent leaves the inequality no interior. Its K has AᵀK + KA = 0, KB = Cᵀ and BᵀK = C."""
        A, B, C = self.A, self.B, self.C
        if len(A) > _MOST_LOSSLESS or np.abs(np.linalg.eigvals(A).real).max() > _ROUNDED_DATA * norm2(A):
            raise lmi.RouteNotApplicable("the agent is not a small lossless one")
        identity, size = np.eye(len(A)), norm2(B) or 1.0
        ports = np.vstack([np.kron(identity, B.T), np.kron(B.T, identity)]) / size
        flow = (np.kron(A.T, identity) + np.kron(identity, A.T)) / (norm2(A) or 1.0)
        target = np.concatenate([C.T.ravel() / size, C.ravel() / size, np.zeros(len(flow))])
        K = np.linalg.lstsq(np.vstack([ports, flow]), target)[0].reshape(A.shape)
        return lmi.Answer({"K": (K + K.T) / 2}, 0.0)


def storage_matrix(solution: lmi.Solution) -> np.ndarray | None:
    """The K of a solution of `Passivity`, or None if the agent is not passive to within the rounding of its data.

    Most physical agents dissipate nothing at some frequency, so rounding alone may leave them no exact K.
    """
    margins = solution.margins
    nearly = solution.status == "unverified" and margins.get("storage", 0.0) > _ROUNDED_DATA
    if solution.solved or (nearly and min(margins.values()) >= -_ROUNDED_DATA):
        return solution.candidate["K"]
    return None
