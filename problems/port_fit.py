"""The weights, inputs and outputs of a quotient graph that together minimize the H2 error."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

import lmi
from lmi.iteration import TIME_LIMIT
from lmi.model.problem import Point
from problems.numerics.dense import square_root
from problems.numerics.port_descent import SQUARE_ROUNDING, PortDescent, State
from problems.numerics.ports import Dynamics, Ports, squared_error

# Budgets in operations. They depend on sizes alone, so every run gives the same answer.
_FOR_NEWTON, _FOR_QUASI_NEWTON, _FOR_RESTARTS = 2e11, 1e11, 3e10
_LEAST_NEWTON_STEPS, _NEWTON_ROUND, _QUASI_NEWTON_ROUND, _MOST_ROUNDS = 12, 12, 100, 25
_FIRST_RESTRAINT, _EASING = 100, 0.3  # a ridge that starts high and falls leads to better minima
_LEAST_GAIN = 4e-3  # a round that lowers the squared error by a smaller share ends a descent
_SAME_MINIMUM, _MOST_RETURNS = 1e-2, 3  # restarts end when so many come back to the best squared error
_DAMPING, _LENGTHS = 1e-2, 2.0 ** np.arange(2, -12, -1)  # of a convex step, and those tried along it
_NOT_SYNCHRONIZING = "the reduced network does not synchronize, so its error is infinite"


@dataclass(frozen=True, eq=False)
class PortFit(lmi.Nonconvex):
    """The least H2 error over the `ratio` of each weight to its start, the `inputs` F̂ and the `outputs` Ĥᵀ.

    The ports keep the consensus value. Changing them by their own size must lower the squared error by the share
    `restraint`, which keeps their entries moderate. The fit ends early at the squared error `enough`.

    The larger side is eliminated in closed form, and `x` holds the rest, as in `PortDescent`. The route also
    restarts from shaken weights, so it may find a better minimum than the steps alone.
    """

    dynamics: Dynamics
    norm_squared: float
    inputs: Ports
    outputs: Ports
    restraint: float
    enough: float = 0.0
    seed: int = 0
    time_limit: float | None = None
    progress: Callable[[int, float], None] | None = None

    def start(self) -> Point:
        return self._point(self._first_state(self._descent))

    def cost(self, point: Point) -> float:
        if (pair := self.dynamics.at(point["ratio"])) is None:
            return np.inf
        signals = pair.signals("inputs", self.inputs.full, point["inputs"])
        return max(squared_error(self.norm_squared, signals, self.outputs.full, point["outputs"]), 0.0)

    def margins(self, point: Point) -> Mapping[str, float]:
        return {
            "positive": float(point["ratio"].min(initial=1.0)),
            "input_consensus": -self.inputs.violation(point["inputs"]),
            "output_consensus": -self.outputs.violation(point["outputs"]),
        }

    def step(self, point: Point) -> lmi.Program | Point:
        """Gauss and Newton's model of the restrained error, relative to its present value."""
        import cvxpy as cp

        descent, ridge = self._descent, self._ridge(point)
        if not descent.unknowns or (state := descent.state(point["x"], ridge)) is None or self._done(state):
            return {}
        change = cp.Variable(descent.unknowns, name="change")
        model = state.value + state.gradient @ change
        if descent.newton_cost(state) < np.inf:
            model += cp.sum_squares(square_root(descent.curvature(state, ridge)).T @ change)
        return lmi.minimize(model / state.value + _DAMPING * cp.sum_squares(change), near=cp.abs(change) <= 1)

    def advance(self, point: Point, found: Point) -> Point:
        ridge = self._ridge(point)
        states = (self._descent.state(point["x"] + length * found["change"], ridge) for length in _LENGTHS)
        best = min(filter(None, states), key=lambda state: state.value, default=None)
        return self._point(best) if best else {}

    def settings(self) -> Mapping[str, Any]:
        return {
            "tolerance": _LEAST_GAIN / _NEWTON_ROUND,
            "time_limit": self.time_limit,
            "progress": self.progress,
        }

    def routes(self) -> Mapping[str, lmi.Route]:
        return {"descent": self._by_descent}

    @cached_property
    def _descent(self) -> PortDescent:
        return PortDescent(self.dynamics, self.norm_squared, self.inputs, self.outputs)

    def _first_state(self, descent: PortDescent) -> State:
        if (state := descent.state(np.zeros(descent.unknowns), self.restraint * self.norm_squared)) is None:
            raise lmi.RouteNotApplicable(_NOT_SYNCHRONIZING)
        return state

    def _point(self, state: State) -> Point:
        ports = dict(zip(map(str, self._descent.sides), (state.moved, state.solved), strict=True))
        return {"ratio": np.exp(state.x[: self._descent.weights]), **ports, "x": state.x}

    def _ridge(self, point: Point) -> float:
        return self.restraint * max(self.cost(point), SQUARE_ROUNDING * self.norm_squared)

    def _by_descent(self) -> lmi.Answer:
        descent, rng = replace(self._descent, spent=0.0), np.random.default_rng(self.seed)
        deadline, ridge = (
            time.perf_counter() + (self.time_limit or np.inf),
            self.restraint * self.norm_squared,
        )
        start, returns = self._first_state(descent), 0
        best, stopped = self._descend(descent, start, _FIRST_RESTRAINT, deadline)
        history = [start.error, best.error]
        while (
            descent.spent < _FOR_RESTARTS
            and returns < _MOST_RETURNS
            and not self._done(best)
            and time.perf_counter() < deadline
        ):
            shaken = (
                best.x
                + np.r_[rng.standard_normal(descent.weights), np.zeros(descent.unknowns - descent.weights)]
            )
            if not descent.weights or not (restart := descent.state(shaken, ridge)):
                returns += 1
                continue
            found, why = self._descend(descent, restart, _FIRST_RESTRAINT**0.5, deadline)
            returns += abs(found.error - best.error) <= _SAME_MINIMUM * best.error
            if found.error < best.error:
                best, stopped = found, why
                history.append(best.error)
        point, stopped = self._point(best), stopped if time.perf_counter() < deadline else TIME_LIMIT
        return lmi.Answer(point, self.cost(point), history=tuple(history), stopped=stopped)

    def _done(self, state: State) -> bool:
        return state.error <= max(self.enough, SQUARE_ROUNDING * self.norm_squared)

    def _descend(
        self, descent: PortDescent, start: State, first: float, deadline: float
    ) -> tuple[State, str]:
        newton_steps = descent.affordable_steps(start, _FOR_NEWTON)[0]
        by_newton, rounds = newton_steps >= _LEAST_NEWTON_STEPS, count()
        steps = newton_steps if by_newton else descent.affordable_steps(start, _FOR_QUASI_NEWTON)[1]
        length = int(np.clip(steps // 6, 2, _NEWTON_ROUND if by_newton else _QUASI_NEWTON_ROUND))

        def one_round(point: Point) -> Point:
            if self._done(state := point["state"]) or not descent.unknowns:
                return point
            # The ridge falls with the error too, so that it never decides how low that can go.
            ridge = self.restraint * max(1.0, first * _EASING ** next(rounds)) * state.error
            return {"state": (descent.newton if by_newton else descent.quasi_newton)(state, ridge, length)}

        run = lmi.iterate(
            {
                "state": descent.state(
                    start.x, self.restraint * first * max(start.error, SQUARE_ROUNDING * self.norm_squared)
                )
                or start
            },
            one_round,
            lambda point: point["state"].value,
            max_steps=min(steps // length, _MOST_ROUNDS),
            tolerance=_LEAST_GAIN,
            time_limit=None if deadline == np.inf else max(deadline - time.perf_counter(), 0.0),
            progress=self.progress,
        )
        return run.point["state"], run.stopped
