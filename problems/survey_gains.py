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
        K, gamma = lmi.symmetric("K", len(A)), cp.Variable(name="gamma")

        def at(value: float) -> object:
            flow = K @ (A - value * B @ C)
            return lmi.nsd(lmi.blocks([[flow + flow.T, value * K @ B, -C.T], [-gamma, 1], [-gamma]]))

        return lmi.minimize(gamma, slowest=at(0.0), fastest=at(self.largest), positive=lmi.psd(K))


@dataclass(frozen=True, eq=False)
class IntegratorGain(lmi.Problem):
    """The γₛ with ‖y − ŷ‖ ≤ γₛ‖(I − ΠΠ†)η‖ for a connected network of single integrators."""

    L: np.ndarray
    masses: np.ndarray
    H: np.ndarray

    def declare(self) -> lmi.Program:
        import cvxpy as cp

        L, H, n = self.L, self.H, len(self.L)
        U = scipy.linalg.null_space(np.ones((1, n)))
        seen = H @ (np.eye(n) - np.outer(np.ones(n), self.masses) / self.masses.sum()) @ U
        alpha, gamma = cp.Variable(name="alpha"), cp.Variable(name="gamma")
        inequality = lmi.blocks(
            [[-2 * alpha * (U.T @ L @ U), -alpha * (U.T @ L), seen.T], [-gamma, H.T], [-gamma]]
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
            return lmi.nsd(lmi.blocks([[-2 * a, -a, 1], [-gamma, 1], [-gamma]]))

        return lmi.minimize(
            gamma, slowest=at(self.spread**-0.5), fastest=at(self.spread**0.5), consensus=gamma >= 1
        )
