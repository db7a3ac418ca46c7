"""Passivity of an agent."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import lmi
from problems.numerics.dense import norm2, split_stable

_ROUNDING = 1e-14  # of ‖A‖: what the eigenvalues of a lossless A + Aᵀ may show
_UNDAMPED = 1e-10  # of ‖A‖: rounding the data moves a pole on the axis by less
_MOST_UNDAMPED = 30  # states; their equations are solved densely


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
        return {"identity": self._by_identity, "lossless": self._by_lossless_part}

    def _by_identity(self) -> lmi.Answer:
        A, B, C = self.A, self.B, self.C
        dissipation = lmi.semidefinite_margin(-A - A.T, norm2(A))
        if not np.array_equal(B, C.T) or dissipation < -_ROUNDING:
            raise lmi.RouteNotApplicable("K = I is not a storage matrix of this agent")
        return lmi.Answer(
            {"K": np.eye(len(A))}, 0.0, {"storage": 1.0, "dissipation": dissipation, "ports": 0.0}
        )

    def _by_lossless_part(self) -> lmi.Answer:
        """Undamped modes leave the inequality no interior, and their storage follows from equations."""
        size = norm2(self.A)
        try:
            stable, V, W, rest, V0, W0 = split_stable(self.A, _UNDAMPED * size)
        except ArithmeticError as error:
            raise lmi.RouteNotApplicable(str(error)) from error
        if not 0 < len(rest) <= _MOST_UNDAMPED or rest.diagonal().max() > _UNDAMPED * size:
            raise lmi.RouteNotApplicable("the agent has no small lossless part")
        K = W0 @ _lossless_storage(rest / (size or 1.0), W0.T @ self.B, self.C @ V0) @ W0.T
        if len(stable):
            if not (damped := lmi.solve(Passivity(stable, W.T @ self.B, self.C @ V))).solved:
                raise lmi.RouteNotApplicable(f"the damped part is {damped.status}")
            K += W @ damped["K"] @ W.T
        return lmi.Answer({"K": (K + K.T) / 2}, 0.0)


def _lossless_storage(A: np.ndarray, B: np.ndarray, C: np.ndarray) -> np.ndarray:
    """The K that comes nearest to AᵀK + KA = 0, KB = Cᵀ and BᵀK = C, for an A of size one."""
    identity, size = np.eye(len(A)), norm2(B) or 1.0
    ports = np.vstack([np.kron(identity, B.T), np.kron(B.T, identity)]) / size
    flow = np.kron(A.T, identity) + np.kron(identity, A.T)
    target = np.concatenate([C.T.ravel() / size, C.ravel() / size, np.zeros(len(flow))])
    return np.linalg.lstsq(np.vstack([ports, flow]), target)[0].reshape(A.shape)
