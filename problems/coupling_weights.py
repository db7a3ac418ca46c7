"""The couplings of a reduced network of any linear class that minimize the H2 error."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

import lmi
from lmi.model.problem import Point
from problems.numerics.descent import descend_on_logarithms, search_along_steps
from problems.numerics.pattern_error import PatternDynamics

_STEPS_PER_ROUND = 50
_LOG_RANGE = 7.0  # more would gain little, and leave the model too stiff to simulate or to check
_LEAST_GAIN = 3e-3  # a round that gains a smaller share ends the descent
_LEAST_CONVEX_GAIN = 1e-4  # convex steps are short, so they go on for smaller gains


@dataclass(frozen=True, eq=False)
class CouplingWeights(lmi.Nonconvex):
    """Scale patterns of couplings, each by a positive `ratio`. The objective is the true squared H2 error.

    The reduced model is ẋ = (A − B(Δ ⊗ I)C)x + BF̂u, y = ĤCx, where Δ adds up the columns of `patterns`, each
    a flattened square matrix, times its ratio less 1. The full model is ż = Tz + fu, y = hz, with T in real
    Schur form.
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

    def start(self) -> Point:
        return {"ratio": np.ones(self.patterns.shape[1])}

    def cost(self, point: Point) -> float:
        return self.value_and_gradient(point["ratio"])[0]

    def margins(self, point: Point) -> Mapping[str, float]:
        return {"positive": float(point["ratio"].min(initial=1.0))}

    def step(self, point: Point) -> lmi.Program:
        """The error's linearisation near the point, where the reduced model keeps a Lyapunov function that it has."""
        import cvxpy as cp

        last, ratio = point["ratio"], cp.Variable(self.patterns.shape[1], name="ratio")
        value, gradient = self.value_and_gradient(last)

        def dynamics(ratio: Any) -> Any:
            Delta = cp.reshape(self.patterns @ (ratio - 1), (self._dynamics.nodes,) * 2, order="C")
            return self.A - self.B @ cp.kron(Delta, np.eye(self._dynamics.ports)) @ self.C

        K = scipy.linalg.solve_continuous_lyapunov(dynamics(last).value.T, -np.eye(len(self.A)))
        flow, change = K @ dynamics(ratio), cp.multiply(ratio, 1 / last) - 1
        return lmi.minimize(
            1 + gradient @ (ratio - last) / (abs(value) or 1.0) + cp.sum_squares(change),
            decay=lmi.nsd(flow + flow.T, strict=True),
            near=cp.abs(change) <= 0.5,
        )

    def advance(self, point: Point, found: Point) -> Point:
        ratio, steps = search_along_steps(
            self.value_and_gradient, point["ratio"], found["ratio"], point.get("steps", ()), _LOG_RANGE
        )
        return {"ratio": ratio, "steps": steps}

    def settings(self) -> Mapping[str, Any]:
        return {
            "max_steps": self.steps,
            "tolerance": _LEAST_CONVEX_GAIN,
            "time_limit": self.time_limit,
            "progress": self.progress,
        }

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
        return lmi.iterate(
            self.start(),
            lambda point: {
                "ratio": descend_on_logarithms(self.value_and_gradient, point["ratio"], steps, _LOG_RANGE)
            },
            self.cost,
            **{**self.settings(), "max_steps": self.steps // steps, "tolerance": _LEAST_GAIN},
        ).answer
