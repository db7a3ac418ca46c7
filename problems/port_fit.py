"""The weights, inputs and outputs of a quotient graph that together minimize the H2 error."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import count

import numpy as np

import lmi
from lmi.iteration import Point
from problems.numerics.port_descent import SQUARE_ROUNDING, PortDescent, State
from problems.numerics.ports import Dynamics, Ports, squared_error
from problems.read_out import ReadOut

# Budgets in operations. They depend on sizes alone, so every run gives the same answer.
_FOR_NEWTON, _FOR_QUASI_NEWTON, _FOR_RESTARTS = 2e11, 1e11, 3e10
_LEAST_NEWTON_STEPS, _NEWTON_ROUND, _QUASI_NEWTON_ROUND, _MOST_ROUNDS = 12, 12, 100, 25
_FIRST_RESTRAINT, _EASING = 100, 0.3  # a ridge that starts high and falls leads to better minima
_LEAST_GAIN = 4e-3  # a round that lowers the squared error by a smaller share ends a descent
_SAME_MINIMUM, _MOST_RETURNS = 1e-2, 3  # restarts end when so many come back to the best squared error
_NOT_SYNCHRONIZING = "the reduced network does not synchronize, so its error is infinite"


@dataclass(frozen=True, eq=False)
class PortFit(lmi.Problem):
    """The least H2 error over the `ratio` of each weight to its start, the `inputs` F̂ and the `outputs` Ĥᵀ.

    The ports keep the consensus value. Changing them by their own size must lower the squared error by the share
    `restraint`, which keeps their entries moderate. The fit ends early at the squared error `enough`.

    The problem is not convex, and `declare` gives its convex step at the start: the best read-out. The route
    eliminates the larger side in closed form, descends on the rest, and restarts from shaken weights.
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

    def declare(self) -> lmi.Program:
        if (pair := self.dynamics.at(np.ones(self.dynamics.patterns.shape[1]))) is None:
            raise ValueError(_NOT_SYNCHRONIZING)
        signals = pair.signals("inputs", self.inputs.full, self.inputs.reduced)
        error = squared_error(self.norm_squared, signals, self.outputs.full, self.outputs.reduced)
        return ReadOut(
            self.norm_squared, signals, self.outputs, self.restraint * error / self.outputs.size
        ).declare()

    def routes(self) -> Mapping[str, lmi.Route]:
        return {"descent": self._by_descent}

    def _by_descent(self) -> lmi.Answer:
        descent, rng = (
            PortDescent(self.dynamics, self.norm_squared, self.inputs, self.outputs),
            np.random.default_rng(self.seed),
        )
        deadline, ridge = (
            time.perf_counter() + (self.time_limit or np.inf),
            self.restraint * self.norm_squared,
        )
        if (start := descent.state(np.zeros(descent.unknowns), ridge)) is None:
            raise lmi.RouteNotApplicable(_NOT_SYNCHRONIZING)
        best, returns = self._descend(descent, start, _FIRST_RESTRAINT, deadline), 0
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
            if not descent.weights or not (start := descent.state(shaken, ridge)):
                returns += 1
                continue
            found = self._descend(descent, start, _FIRST_RESTRAINT**0.5, deadline)
            returns += abs(found.error - best.error) <= _SAME_MINIMUM * best.error
            if found.error < best.error:
                best = found
                history.append(best.error)
        ratio = np.exp(best.x[: descent.weights])
        ports = dict(zip(descent.sides, (best.moved, best.solved), strict=True))
        margins = {side: -getattr(self, side).violation(found) for side, found in ports.items()}
        return lmi.Answer(
            {"ratio": ratio, **{str(side): found for side, found in ports.items()}},
            max(best.error, 0.0),
            {
                "positive": float(ratio.min(initial=1.0)),
                "input_consensus": margins["inputs"],
                "output_consensus": margins["outputs"],
            },
            tuple(history),
        )

    def _done(self, state: State) -> bool:
        return state.error <= max(self.enough, SQUARE_ROUNDING * self.norm_squared)

    def _descend(self, descent: PortDescent, start: State, first: float, deadline: float) -> State:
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

        return lmi.iterate(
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
        ).point["state"]
