"""H2 state feedback. For (Aᵀ, Cᵀ, Bᵀ) and the sensors' noise as the weight, it gives the Kalman filter."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.optimize

import lmi
from lmi.model.problem import Point
from problems.numerics.dense import is_hurwitz

_SHARES = (1.0, 0.3, 0.1, 0.01)


@dataclass(frozen=True, eq=False)
class Regulator(lmi.Problem):
    """The greatest P with AᵀP + PA + CᵀC − PBBᵀP/weight ⪰ 0.

    Then u = −BᵀPx/weight makes the integral of ‖Cx‖² + weight·‖u‖² least, from every start.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    weight: float

    def declare(self) -> lmi.Program:
        import cvxpy as cp

        A, B, C, P = self.A, self.B, self.C, lmi.symmetric("P", len(self.A))
        dissipation = lmi.blocks([[A.T @ P + P @ A + C.T @ C, P @ B], [self.weight]])
        return lmi.maximize(cp.trace(P), dissipation=lmi.psd(dissipation))

    def routes(self) -> Mapping[str, lmi.Route]:
        return {"riccati": self._by_riccati}

    def _by_riccati(self) -> lmi.Answer:
        A, B, Q = self.A, self.B / np.sqrt(self.weight), self.C.T @ self.C
        try:
            P = scipy.linalg.solve_continuous_are(A, B, (Q + Q.T) / 2, np.eye(B.shape[1]))
        except (ValueError, np.linalg.LinAlgError) as error:
            raise lmi.RouteNotApplicable(
                f"the Riccati equation has no stabilising solution: {error}"
            ) from error
        # Of the equation's solutions, only the greatest stabilises.
        if not is_hurwitz(A - B @ B.T @ P):
            raise lmi.RouteNotApplicable("the Riccati equation is too ill-conditioned")
        return lmi.Answer({"P": (P + P.T) / 2}, float(np.trace(P)))


@dataclass(frozen=True, eq=False)
class SparseRegulator(lmi.Nonconvex):
    """The gain K with nonzero entries only where `allowed`, for which u = −K·states·x has the least H2 cost.

    Disturbances enter as u does. The descent starts from the `dense` gain, cut to the pattern.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    weight: float
    allowed: np.ndarray
    dense: np.ndarray
    states: np.ndarray

    def start(self) -> Point:
        """A cut gain may destabilise, where a weaker one or feedback at the inputs themselves does not."""
        collocated = (self.states @ self.B).T * np.abs(self.dense).max() / np.abs(self.B).max()
        cut = (share * gain * self.allowed for gain in (self.dense, collocated) for share in _SHARES)
        return min(({"K": K} for K in cut), key=self.cost)

    def cost(self, point: Point) -> float:
        return self._cost_and_gradient(point["K"])[0]

    def margins(self, point: Point) -> Mapping[str, float]:
        return {"pattern": -float(np.any(point["K"][~self.allowed]))}

    def step(self, point: Point) -> Point:
        K, unit, before = point["K"].copy(), np.abs(point["K"]).max() or 1.0, self.cost(point) or 1.0

        def objective(entries: np.ndarray) -> tuple[float, np.ndarray]:
            K[self.allowed] = unit * entries
            cost, gradient = self._cost_and_gradient(K)
            # A finite wall, where stability is lost, sends the line search back.
            return min(cost / before, 10.0), gradient[self.allowed] * unit / before

        if self.allowed.any():
            found = scipy.optimize.minimize(objective, K[self.allowed] / unit, jac=True, method="L-BFGS-B")
            K[self.allowed] = unit * found.x
        return {"K": K}

    def _cost_and_gradient(self, K: np.ndarray) -> tuple[float, np.ndarray]:
        B, C, gain = self.B, self.C, K @ self.states
        if not is_hurwitz(closed := self.A - B @ gain):
            return np.inf, np.zeros(K.shape)
        P = scipy.linalg.solve_continuous_lyapunov(closed, -B @ B.T)
        Q = scipy.linalg.solve_continuous_lyapunov(closed.T, -C.T @ C - self.weight * gain.T @ gain)
        return float(np.vdot(B, Q @ B)), 2 * (self.weight * gain - B.T @ Q) @ P @ self.states.T
