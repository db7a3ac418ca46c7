"""The edge weights of a quotient graph that minimize the H2 error (survey, §3.4)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import lmi
from lmi.model.problem import Point
from problems.numerics.blocks import INTEGRATOR
from problems.numerics.descent import descend_on_logarithms, search_along_steps
from problems.numerics.local_error import LocalError
from problems.numerics.weighted_error import WeightedError

_LOG_RANGE = 12.0  # a weight moves by at most e¹² either way, so that the graph stays connected in effect
_GRADIENT_STEPS = 100
_FEW_CELLS = 40  # with more, one long run of the gradient strands some weights near zero, at a higher error
_MOST_CELLS = 40
_QUICK_CELLS, _SLOW_SECONDS = (
    20,
    120.0,
)  # with more cells the rounds take many minutes, so they get a time limit
_SPLIT = 0.02  # the unit of the outputs, in effect: with δ̂ = 0.1 this took the fewest steps
_TRUST = 2.0  # the factor by which one convex step may change a weight
_REACH = 1.0  # of the slack matrix, in the unit of time of `LocalError`
_LEAST_SLACK = 1e-2  # of the largest: few outputs leave the Lyapunov matrix nearly singular
_LEAST_GAIN = 1e-3  # a round of the gradient that gains a smaller share ends the descent
_LEAST_CONVEX_GAIN = 1e-4  # convex steps are short, so they go on for smaller gains
_NOISE = 1e-12  # of the squared norm: a smaller squared error is rounding, with nothing to descend on


@dataclass(frozen=True, eq=False)
class EdgeWeighting(lmi.Nonconvex):
    """The weights `w` > 0 of least squared H2 error, each a `ratio` times that of `error.edges`.

    The squared error is the least tr BᵀQB with QA + AᵀQ + CᵀC ⪯ 0, where A is affine in the weights. `rounds` limits
    the iteration, and `solver` solves its convex steps. `delta` is the theorem's δ̂, a constant.
    """

    error: WeightedError
    input_modes: np.ndarray  # ffᵀ
    output_modes: np.ndarray  # hᵀh
    rounds: int = 20
    delta: float = 0.1
    solver: str | None = None
    time_limit: float | None = None
    progress: Callable[[int, float], None] | None = None

    def start(self) -> Point:
        return self._at(np.ones(len(self.error.edges.weights)))

    def cost(self, point: Point) -> float:
        return self.error.value(point["w"]) if np.all(point["w"] > 0) else np.inf

    def margins(self, point: Point) -> Mapping[str, float]:
        return {"positive": float((point["w"] / self.error.edges.weights).min(initial=1.0))}

    def step(self, point: Point) -> lmi.Program | Point:
        return self.convex_step(point["ratio"], self.delta) if self._tunable(point) else {}

    def advance(self, point: Point, found: Point) -> Point:
        ratio, steps = search_along_steps(
            self._value_and_gradient, point["ratio"], found["ratio"], point.get("steps", ()), _LOG_RANGE
        )
        return {**found, **self._at(ratio), "steps": steps}

    def settings(self) -> Mapping[str, Any]:
        return {
            "max_steps": self.rounds,
            "tolerance": _LEAST_CONVEX_GAIN,
            "solver": self.solver,
            "time_limit": self._convex_time_limit,
            "progress": self.progress,
        }

    def routes(self) -> Mapping[str, lmi.Route]:
        return {
            "gradient": lambda: self._iterate(
                self._gradient_step, tolerance=_LEAST_GAIN, time_limit=self.time_limit or None
            ),
            "convex-concave": lambda: self._iterate(self.step),
            "cross-iteration": self._by_cross_iteration,
        }

    def convex_step(self, ratio: np.ndarray, delta: float) -> lmi.Program:
        """Algorithm 2's step from the weights that are `ratio` times their start.

        The survey linearises in the weights alone, which leaves a bias of the order of δ̂. This linearises about the
        present Q too, so that the steps end where the true error is stationary.
        """
        local = self._local(ratio)
        return _step(local, ratio, _SPLIT / delta * np.eye(len(local.rates)))

    def cross_step(self, ratio: np.ndarray, slack: np.ndarray | None, reach: float) -> lmi.Program:
        """Without a `slack`, the reduced network's Lyapunov matrix G at fixed weights. With it, the weights.

        Were Q simply fixed at G, the inequality would be tight, and the weights could not move. So G fixes the
        multiplier of Finsler's lemma instead, and Q stays free.
        """
        import cvxpy as cp

        local = self._local(ratio)
        if slack is None:
            G, A = lmi.symmetric("G", len(local.rates)), -np.diag(local.rates)
            return lmi.minimize(cp.trace(G), gramian=lmi.nsd(G @ A + A.T @ G + local.output_gram))
        floor = _LEAST_SLACK * np.linalg.norm(slack, 2) or 1.0
        return _step(local, ratio, reach * (slack + floor * np.eye(len(slack))))

    @property
    def _convex_time_limit(self) -> float | None:
        return self.time_limit or (_SLOW_SECONDS if self.error.edges.nodes > _QUICK_CELLS else None)

    def _local(self, ratio: np.ndarray) -> LocalError:
        if self.error.agent is not INTEGRATOR:
            raise lmi.RouteNotApplicable("the convex step is for single integrators; use the gradient route")
        if (cells := self.error.edges.nodes) > _MOST_CELLS:
            raise lmi.RouteNotApplicable(
                f"a convex step for {cells} cells would take minutes (the limit is {_MOST_CELLS}); "
                "use the gradient route"
            )
        return LocalError.of(self.error, self.input_modes, ratio)

    def _by_cross_iteration(self) -> lmi.Answer:
        slack_solves = []

        def step(point: Point) -> lmi.Program | Point:
            if not self._tunable(point):
                return {}
            first = self.cross_step(point["ratio"], None, _REACH)
            slack_solves.append(
                found := lmi.solve(first, solver=self.solver, time_limit=self._convex_time_limit)
            )
            if not found.candidate:  # G only shapes the step, so the identity will do
                return self.step(point)
            return self.cross_step(point["ratio"], found.candidate["G"], _REACH)

        answer = self._iterate(step)
        return replace(answer, steps=(*answer.steps, *slack_solves))

    def _gradient_step(self, point: Point) -> Point:
        if not self._tunable(point):
            return {}
        many = self.error.edges.nodes > _FEW_CELLS
        return self._at(
            descend_on_logarithms(self._value_and_gradient, point["ratio"], _GRADIENT_STEPS, _LOG_RANGE, many)
        )

    def _iterate(self, step: Callable[[Point], lmi.Program | Point], **changed: float | None) -> lmi.Answer:
        settings = {**self.settings(), **changed}
        return lmi.iterate(self.start(), step, self.cost, advance=self.advance, **settings).answer

    def _at(self, ratio: np.ndarray) -> Point:
        return {"ratio": ratio, "w": self.error.edges.weights * ratio}

    def _tunable(self, point: Point) -> bool:
        return bool(point["w"].size) and _NOISE * self.error.norm_squared < self.cost(point) < np.inf

    def _value_and_gradient(self, ratio: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.error.value_and_gradient(self.error.edges.weights * ratio)
        return value, gradient * self.error.edges.weights


def _step(local: LocalError, ratio: np.ndarray, N: np.ndarray) -> lmi.Program:
    """The H2 inequality in the changes Q of the Lyapunov matrix and Δ of the reduced dynamics.

    Their product QEΔEᵀ + EΔEᵀQ is (QE + EΔN/2)N⁻¹(·)ᵀ less (QE − EΔN/2)N⁻¹(·)ᵀ, for any N ≻ 0. The second term is
    concave, and its linearisation at the present point is zero.
    """
    import cvxpy as cp

    A, E, edges = local.A, local.E, local.edge_vectors
    Q, w = lmi.symmetric("Q", len(A)), cp.Variable(len(ratio), name="ratio")
    Delta = -edges @ cp.diag(w - ratio) @ edges.T
    flow, factor = Q @ A + local.gramian @ Delta @ E.T, cp.multiply(w, 1 / ratio)
    return lmi.minimize(
        local.cost + cp.sum(cp.multiply(local.input_gram, Q)),
        gramian=lmi.nsd(lmi.blocks([[flow + flow.T, Q @ E + E @ Delta @ N / 2], [-N]])),
        positive=factor >= 1 / _TRUST,
        near=factor <= _TRUST,
    )
