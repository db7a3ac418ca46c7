"""The couplings of a reduced network of any linear class that minimize the H2 error."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp

import lmi
from problems.numerics.descent import descend_on_logarithms
from problems.numerics.pattern_error import PatternDynamics

_STEPS_PER_ROUND = 50
_LOG_RANGE = 7.0  # more would gain little, and leave the model too stiff to simulate or to check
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
        change = cp.reshape(self.patterns @ (ratio - 1), (self._dynamics.nodes,) * 2, order="C")
        K = scipy.linalg.solve_continuous_lyapunov(self.A.T, -np.eye(len(self.A)))
        flow = K @ (self.A - self.B @ cp.kron(change, np.eye(self._dynamics.ports)) @ self.C)
        return lmi.minimize(
            value + gradient @ (ratio - 1),
            decay=lmi.nsd(flow + flow.T, strict=True),
            near=cp.abs(ratio - 1) <= 0.5,
        )

    def routes(self) -> Mapping[str, lmi.Route]:
        return {"gradient": self._by_gradient}

    @cached_property
    def _dynamics(self) -> PatternDynamics:
        return PatternDynamics(self.A, self.B, self.C, self.patterns, self.T)

    def value_and_gradient(self, ratio: np.ndarray) -> tuple[float, np.ndarray]:
        """The squared error, infinite if the reduced model decays too slowly, and its adjoint gradient."""
        if (pair := self._dynamics.at(ratio)) is None:
            return np.inf, np.zeros_like(ratio)
        P, X = pair.gramians("inputs", self.input_gram, self.cross_inputs)
        Q, Y = pair.gramians("outputs", self.output_gram, self.cross_outputs)
        own, cross = pair.C.T @ self.output_gram @ pair.C, pair.C.T @ self.cross_outputs
        return float(self.norm_squared - 2 * np.sum(cross * X) + np.sum(own * P)), pair.pattern_slope(
            P, X, Q, Y
        )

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
