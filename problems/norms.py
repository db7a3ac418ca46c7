"""The H2 and bounded-real inequalities, for stable systems and for semistable ones with CJB = 0."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

import lmi
from problems.gramians import lyapunov_answer, stable_part
from problems.numerics.blocks import Matrices
from problems.numerics.dense import norm2
from problems.numerics.peak_gain import hamiltonian, peak_gain

# The Riccati equation is singular at the norm, so levels above it are tried.
_SLACKS = (1e-7, 1e-5, 1e-3, 1e-1)
_ZERO_GAIN = 1e-14  # of the data's sizes: keeps the Hamiltonian finite when the transfer function is zero
_LEAST_GAIN = 1e-150  # the same when B or C is zero; its square does not underflow
_ACCEPTED = 1e-9  # well inside the recheck, so that a level is raised before its K is doubtful


@dataclass(frozen=True, eq=False)
class H2Norm(lmi.Problem):
    """The squared H2 norm: the least tr CPCᵀ with AP + PAᵀ + BBᵀ ⪯ 0, on the stable subspace."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray

    def declare(self) -> lmi.Program:
        import cvxpy as cp

        A, B, C = stable_part(self.A, self.B, self.C)
        P = lmi.symmetric("P", len(A))
        return lmi.minimize(
            cp.trace(C @ P @ C.T), lyapunov=lmi.nsd(A @ P + P @ A.T + B @ B.T), positive=lmi.psd(P)
        )

    def routes(self) -> Mapping[str, lmi.Route]:
        return {"lyapunov": self._by_lyapunov}

    def _by_lyapunov(self) -> lmi.Answer:
        A, B, C = stable_part(self.A, self.B, self.C)
        gramian = lyapunov_answer(A, B)
        return lmi.Answer(gramian.values, float(np.sum(C @ gramian.values["P"] * C)), gramian.margins)


@dataclass(frozen=True, eq=False)
class BoundedReal(lmi.Problem):
    """The H∞ norm: the least `gamma` of the bounded-real inequality, on the stable subspace."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray | None = None

    @cached_property
    def _system(self) -> tuple[*Matrices, np.ndarray]:
        D = np.zeros((self.C.shape[0], self.B.shape[1])) if self.D is None else self.D
        return *stable_part(self.A, self.B, self.C), D

    def declare(self) -> lmi.Program:
        import cvxpy as cp

        A, B, C, D = self._system
        K = lmi.symmetric("K", len(A))
        gamma = cp.Variable(name="gamma")
        inequality = lmi.blocks([[A.T @ K + K @ A, K @ B, C.T], [-gamma, D.T], [-gamma]])
        return lmi.minimize(gamma, bounded_real=lmi.nsd(inequality), positive=lmi.psd(K))

    def declared_entries(self) -> int:
        return (len(self.A) + self.B.shape[1] + len(self.C)) ** 2

    def routes(self) -> Mapping[str, lmi.Route]:
        return {"riccati": self._by_riccati}

    def _by_riccati(self) -> lmi.Answer:
        """The norm by level sets, then a K that proves a level just above it."""
        A, B, C, D = self._system
        n, norm = len(A), peak_gain(A, B, C, D)
        norm = max(norm, _ZERO_GAIN * norm2(B) * norm2(C) / (norm2(A) or 1.0), _LEAST_GAIN)
        for slack in _SLACKS:
            gamma = norm * (1 + slack)
            balanced, _, _, scale, _ = scipy.linalg.lapack.dgebal(hamiltonian(A, B, C, D, gamma), scale=1)
            try:
                _, U, stable = scipy.linalg.schur(balanced, sort="lhp")
                U = scale[:, None] * U
                K = np.linalg.solve(U[:n, :n].T, U[n:, :n].T)
            except np.linalg.LinAlgError:  # eigenvalues too near the axis to be sorted
                continue
            if stable != n:
                continue
            K = (K + K.T) / 2
            margins = self._margins(K, gamma)
            if min(margins.values()) >= -_ACCEPTED:
                return lmi.Answer({"K": K, "gamma": gamma}, gamma, margins)
        raise lmi.RouteNotApplicable("the Riccati equation is too ill-conditioned")

    def _margins(self, K: np.ndarray, gamma: float) -> dict[str, float]:
        """The inequality after a Schur complement, so that its scale is not set by `gamma`."""
        A, B, C, D = self._system
        coupling = K @ B + C.T @ D / gamma
        supply = C.T @ C / gamma
        supply += coupling @ np.linalg.solve(gamma * np.eye(B.shape[1]) - D.T @ D / gamma, coupling.T)
        return {
            "bounded_real": lmi.semidefinite_margin(-(A.T @ K + K @ A + supply), norm2(supply)),
            "positive": lmi.semidefinite_margin(K, norm2(K)),
        }
