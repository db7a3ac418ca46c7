"""The couplings of a reduced network of any linear class that minimize the H2 error."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp

import lmi
from problems.numerics.descent import descend_on_logarithms
from problems.numerics.sylvester import dual_schur_sylvester, schur_sylvester

_STEPS_PER_ROUND = 50
_LOG_RANGE = 7.0  # more would gain little, and leave the model too stiff to simulate or to check
_LEAST_RATE = 1e-7  # of |A|: a slower mode would cost the error its digits
_LEAST_GAIN = 3e-3  # a round that gains a smaller share ends the descent


@dataclass(frozen=True, eq=False)
class CouplingWeights(lmi.Problem):
    """Scale patterns of couplings, each by a positive `ratio`. The objective is the true squared H2 error.

    The reduced model is ẋ = (A − B(Δ ⊗ I)C)x + BF̂u, y = ĤCx, where Δ adds up the columns of `patterns`, each
    a flattened square matrix, times its ratio less 1. The full model is ż = Tz + fu, y = hz, with T in real
    Schur form. The problem is not convex: `declare` gives its convex step at the start, and the route descends
    on the error itself.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    patterns: sp.csc_array
    T: np.ndarray
    norm_squared: float
    cross_inputs: np.ndarray  # F̂fᵀ
    cross_outputs: np.ndarray  # Ĥᵀh
    input_gram: np.ndarray  # F̂F̂ᵀ
    output_gram: np.ndarray  # ĤᵀĤ
    steps: int = 200
    time_limit: float | None = None
    progress: Callable[[int, float], None] | None = None

    def declare(self) -> lmi.Program:
        """The error's linearisation, where the reduced model keeps the Lyapunov function that it starts with."""
        import cvxpy as cp

        ratio = cp.Variable(self.patterns.shape[1], name="ratio")
        value, gradient = self.value_and_gradient(np.ones(ratio.size))
        change = cp.reshape(self.patterns @ (ratio - 1), (self._nodes,) * 2, order="C")
        K = scipy.linalg.solve_continuous_lyapunov(self.A.T, -np.eye(len(self.A)))
        flow = K @ (self.A - self.B @ cp.kron(change, np.eye(self._ports)) @ self.C)
        return lmi.minimize(
            value + gradient @ (ratio - 1),
            decay=lmi.nsd(flow + flow.T, strict=True),
            near=cp.abs(ratio - 1) <= 0.5,
        )

    def routes(self) -> Mapping[str, lmi.Route]:
        return {"gradient": self._by_gradient}

    @property
    def _nodes(self) -> int:
        return round(self.patterns.shape[0] ** 0.5)

    @property
    def _ports(self) -> int:
        return len(self.C) // self._nodes

    @cached_property
    def _least_rate(self) -> float:
        """Of the slowest mode, relative to A. A stiffer model would cost its error's digits."""
        return float(min(_LEAST_RATE, -np.linalg.eigvals(self.A).real.max() / np.abs(self.A).max() / 10))

    def _change(self, ratio: np.ndarray) -> np.ndarray:
        """Δ."""
        return (self.patterns @ (ratio - 1)).reshape(self._nodes, -1)

    def value_and_gradient(self, ratio: np.ndarray) -> tuple[float, np.ndarray]:
        """The squared error, infinite if the reduced model decays too slowly, and its adjoint gradient."""
        A = self.A - self.B @ np.kron(self._change(ratio), np.eye(self._ports)) @ self.C
        S, U = scipy.linalg.schur(A)
        if S.diagonal().max() >= -self._least_rate * np.abs(A).max():
            return np.inf, np.zeros_like(ratio)
        B, C = U.T @ self.B, self.C @ U
        own, cross = C.T @ self.output_gram @ C, C.T @ self.cross_outputs
        P, X = (
            schur_sylvester(S, S, B @ self.input_gram @ B.T),
            schur_sylvester(S, self.T, B @ self.cross_inputs),
        )
        Q, Y = dual_schur_sylvester(S, S, own), dual_schur_sylvester(S, self.T, cross)
        by_port = (2 * B.T @ (Y @ X.T - Q @ P) @ C.T).reshape(
            self._nodes, self._ports, self._nodes, self._ports
        )
        value = self.norm_squared - 2 * np.sum(cross * X) + np.sum(own * P)
        return float(value), self.patterns.T @ np.einsum("ikjk->ij", by_port).ravel()

    def _by_gradient(self) -> lmi.Answer:
        steps = min(self.steps, _STEPS_PER_ROUND)
        start = {"ratio": np.ones(self.patterns.shape[1])}
        run = lmi.iterate(
            start,
            lambda point: {
                "ratio": descend_on_logarithms(self.value_and_gradient, point["ratio"], steps, _LOG_RANGE)
            },
            lambda point: self.value_and_gradient(point["ratio"])[0],
            max_steps=self.steps // steps,
            tolerance=_LEAST_GAIN,
            time_limit=self.time_limit,
            progress=self.progress,
        )
        return lmi.Answer(
            run.point, run.history[-1], {"positive": float(run.point["ratio"].min())}, run.history
        )
