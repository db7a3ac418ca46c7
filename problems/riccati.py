"""Least solutions of the small-gain and passivity inequalities (survey, §4)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.linalg

import lmi
from problems.numerics.dense import norm2
from problems.passivity import Passivity

_LOSSLESS = 1e-9  # a port that dissipates a smaller share makes the Riccati equation singular


def _least_solution(A: np.ndarray, B: np.ndarray, Q: np.ndarray, R: np.ndarray, S: np.ndarray) -> np.ndarray:
    """The least K with AᵀK + KA + Q + (KB + S)R⁻¹(KB + S)ᵀ = 0."""
    try:
        K = scipy.linalg.solve_continuous_are(A, B, (Q + Q.T) / 2, -(R + R.T) / 2, s=S)
    except (ValueError, np.linalg.LinAlgError) as error:
        raise lmi.RouteNotApplicable(f"the Riccati equation has no stabilising solution: {error}") from error
    return (K + K.T) / 2


@dataclass(frozen=True, eq=False)
class SmallGain(lmi.Problem):
    """The least K ⪰ 0 with AᵀK + KA + CᵀC + KBBᵀK ⪯ 0, which exists if ‖C(sI − A)⁻¹B‖∞ < 1.

    The inverse of the greatest solution is the least one of the dual problem, SmallGain(Aᵀ, Cᵀ, Bᵀ).
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray

    def declare(self) -> lmi.Program:
        import cvxpy as cp

        A, B, C = self.A, self.B, self.C
        K = lmi.symmetric("K", len(A))
        inequality = lmi.blocks([[A.T @ K + K @ A + C.T @ C, K @ B], [-1]])
        return lmi.minimize(cp.trace(K), small_gain=lmi.nsd(inequality), positive=lmi.psd(K))

    def routes(self) -> Mapping[str, lmi.Route]:
        return {"riccati": self._by_riccati}

    def _by_riccati(self) -> lmi.Answer:
        A, B, C = self.A, self.B, self.C
        K = _least_solution(A, B, C.T @ C, np.eye(B.shape[1]), np.zeros(B.shape))
        supply = C.T @ C + K @ B @ B.T @ K
        margins = {
            "small_gain": lmi.semidefinite_margin(-(A.T @ K + K @ A + supply), norm2(supply)),
            "positive": lmi.semidefinite_margin(K, norm2(K)),
        }
        return lmi.Answer({"K": K}, float(np.trace(K)), margins)


@dataclass(frozen=True, eq=False)
class LeastStorage(Passivity):
    """The least storage matrix. For (Aᵀ, Cᵀ, Bᵀ) it is the inverse of the greatest."""

    def declare(self) -> lmi.Program:
        import cvxpy as cp

        K = lmi.symmetric("K", len(self.A))
        return lmi.minimize(cp.trace(K), storage=lmi.psd(K), **self.balance(K))

    def routes(self) -> Mapping[str, lmi.Route]:
        return {"riccati": self._by_riccati}

    def _by_riccati(self) -> lmi.Answer:
        """KB = Cᵀ fixes K on the ports. On the kernel of C, what is left is a regular Riccati equation."""
        A, B, C = self.A, self.B, self.C
        N, R = scipy.linalg.null_space(C), -(C @ A @ B + (C @ A @ B).T)
        if N.shape[1] != len(A) - len(C) or np.linalg.eigvalsh(R)[0] <= _LOSSLESS * norm2(A) * norm2(C @ B):
            raise lmi.RouteNotApplicable("the agent is lossless at a port")
        K = C.T @ np.linalg.solve(C @ B, C)
        if N.size:
            Z = np.linalg.inv(np.hstack([B, N]))[len(C) :]
            K += Z.T @ _least_solution(Z @ A @ N, Z @ A @ B, 0 * N.T @ N, R, (C @ A @ N).T) @ Z
        K = (K + K.T) / 2
        margins = {
            "storage": lmi.semidefinite_margin(K, norm2(K)),
            "dissipation": lmi.semidefinite_margin(-(A.T @ K + K @ A), norm2(K @ A)),
            "ports": -norm2(K @ B - C.T) / norm2(C),
        }
        return lmi.Answer({"K": K}, float(np.trace(K)), margins)
