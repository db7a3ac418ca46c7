"""The survey's two γ inequalities (§3.3), corrected. Each γ serves every partition."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

import lmi
from problems.numerics.blocks import Matrices


@dataclass(frozen=True, eq=False)
class AgentGain(lmi.Problem):
    """The γ with ‖y − ŷ‖ ≤ γ‖(I − ΠΠ†)η‖ for H = M = I and a stable agent.

    The inequality is affine in the Laplacian's eigenvalue, so 0 and the `largest` stand for them all.
    """

    agent: Matrices
    largest: float

    def declare(self) -> lmi.Program:
        import cvxpy as cp

        A, B, C = self.agent
        K, gamma, I = (
            cp.Variable(A.shape, symmetric=True, name="K"),
            cp.Variable(name="gamma"),
            np.eye(len(C)),
        )

        def at(value: float) -> object:
            flow, coupling = K @ (A - value * B @ C), value * K @ B
            return lmi.nsd(
                cp.bmat([[flow + flow.T, coupling, -C.T], [coupling.T, -gamma * I, I], [-C, I, -gamma * I]])
            )

        return lmi.minimize(gamma, slowest=at(0.0), fastest=at(self.largest), positive=lmi.psd(K))


@dataclass(frozen=True, eq=False)
class IntegratorGain(lmi.Problem):
    """The γₛ with ‖y − ŷ‖ ≤ γₛ‖(I − ΠΠ†)η‖ for a connected network of single integrators."""

    L: np.ndarray
    masses: np.ndarray
    H: np.ndarray

    def declare(self) -> lmi.Program:
        import cvxpy as cp

        L, H, (q, n) = self.L, self.H, self.H.shape
        U = scipy.linalg.null_space(np.ones((1, n)))
        seen = H @ (np.eye(n) - np.outer(np.ones(n), self.masses) / self.masses.sum()) @ U
        alpha, gamma = cp.Variable(name="alpha"), cp.Variable(name="gamma")
        inequality = cp.bmat(
            [
                [-2 * alpha * (U.T @ L @ U), -alpha * (U.T @ L), seen.T],
                [-alpha * (L @ U), -gamma * np.eye(n), H.T],
                [seen, H, -gamma * np.eye(q)],
            ]
        )
        return lmi.minimize(gamma, gain=lmi.nsd(inequality), positive=alpha >= 0)


@dataclass(frozen=True, eq=False)
class SpectralIntegratorGain(lmi.Problem):
    """γₛ for H = M = I, which depends on the `spread` λₙ/λ₂ alone."""

    spread: float

    def declare(self) -> lmi.Program:
        import cvxpy as cp

        alpha, gamma = cp.Variable(name="alpha"), cp.Variable(name="gamma")

        def at(value: float) -> object:
            a = alpha * value
            return lmi.nsd(cp.bmat([[-2 * a, -a, 1], [-a, -gamma, 1], [1, 1, -gamma]]))

        return lmi.minimize(
            gamma, slowest=at(self.spread**-0.5), fastest=at(self.spread**0.5), consensus=gamma >= 1
        )
