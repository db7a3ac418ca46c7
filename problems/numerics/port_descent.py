"""The H2 error in a reduced model's weights and the ports of one side, with those of the other at their best."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse as sp

from lmi.deadlines import check_deadline
from problems.numerics.curvature import gauss_newton, quadrature
from problems.numerics.dense import fewer_rows
from problems.numerics.ports import Dynamics, Pair, Ports, Side, squared_error

SQUARE_ROUNDING = 1e-14  # of the squared norm: the squared error is a difference of squares
_MOST_JACOBIAN_ENTRIES = 30_000_000
_OVERHEAD = 2e6  # operations that take as long as the calls of one step
_LOG_RANGE = 6.0  # a weight that has moved by e⁶ costs as much as ports that have changed by their own size
_STALLED = 1e-5  # a step that gains a smaller share ends its run
_FIRST_DAMPING, _LEAST_DAMPING = 1e-1, 1e-9  # relative to the squared error, for steps of unit length


class State(NamedTuple):
    """One point, with the penalised squared error, its gradient, and the squared error alone.

    `x` holds the logarithms of the weights' ratios, then the moved side's changes in units of its own size.
    """

    x: np.ndarray
    value: float
    gradient: np.ndarray
    error: float
    pair: Pair
    moved: np.ndarray
    solved: np.ndarray
    damping: float = _FIRST_DAMPING


@dataclass(eq=False)
class PortDescent:
    """Steps on the squared error plus a ridge on all changes. `spent` counts their operations, roughly."""

    dynamics: Dynamics
    norm_squared: float
    inputs: Ports
    outputs: Ports
    spent: float = 0.0

    @cached_property
    def sides(self) -> tuple[Side, Side]:
        """The side that the descent moves, and the one that is solved for."""
        flipped = self.inputs.reduced.shape[1] > self.outputs.reduced.shape[1]
        return ("outputs", "inputs") if flipped else ("inputs", "outputs")

    @cached_property
    def _ports(self) -> tuple[Ports, Ports]:
        return getattr(self, self.sides[0]), getattr(self, self.sides[1])

    @property
    def weights(self) -> int:
        return self.dynamics.patterns.shape[1]

    def state(self, x: np.ndarray, ridge: float) -> State | None:
        """None where the reduced model does not settle."""
        self.spent += self._operations
        (moving, solving), (logarithms, changes) = self._ports, np.split(x, [self.weights])
        if np.abs(logarithms).max(initial=0.0) > 2 * _LOG_RANGE or not (
            pair := self.dynamics.at(np.exp(logarithms))
        ):
            return None
        moved = moving.reduced + self._moves @ changes.reshape(self._moves.shape[1], moving.reduced.shape[1])
        first = pair.signals(self.sides[0], moving.full, moved)
        solved = solving.best(first, ridge / solving.size)
        second = pair.signals(self.sides[1], solving.full, solved)
        error = squared_error(self.norm_squared, first, solving.full, solved)
        penalty = np.sum((solved - solving.reduced) ** 2) / solving.size + self._stiffness @ x**2
        by_weight = pair.slope(*((first, second) if self.sides[0] == "inputs" else (second, first)))
        by_port = 2 * self._moves.T @ (second.own @ moved - second.cross.T @ moving.full)
        gradient = np.r_[by_weight * np.exp(logarithms), by_port.ravel()] + 2 * ridge * self._stiffness * x
        value = max(error, 0.0) + ridge * penalty + SQUARE_ROUNDING * self.norm_squared
        return State(x, value, gradient, error, pair, moved, solved)

    @cached_property
    def _moves(self) -> np.ndarray:
        return self._ports[0].free * np.sqrt(self._ports[0].size)

    @cached_property
    def _stiffness(self) -> np.ndarray:
        """Of the penalty on each entry of x."""
        changes = self._moves.shape[1] * self._ports[0].reduced.shape[1]
        return np.r_[np.full(self.weights, _LOG_RANGE**-2), np.ones(changes)]

    @property
    def _operations(self) -> float:
        """Of one `state`."""
        return (
            _OVERHEAD
            + self.dynamics.operations
            + sum(6.0 * side.full.size * len(side.reduced) for side in self._ports)
        )

    def curvature(self, state: State, ridge: float) -> np.ndarray:
        """Gauss and Newton's approximation of half the Hessian."""
        r, flipped = len(state.moved), self.sides[0] == "outputs"
        frequencies, weights = quadrature(state.pair.poles)
        responses, entries = state.pair.responses(frequencies), self.dynamics.patterns.tocoo()
        rows, columns = np.divmod(entries.row, r)[:: -1 if flipped else 1]
        patterns = sp.csr_array(
            (entries.data * np.exp(state.x[entries.col]), (entries.col * r + rows, columns)),
            (self.weights * r, r),
        )
        solving = self._ports[1]
        curvature = gauss_newton(
            responses.transpose(0, 2, 1) if flipped else responses,
            weights,
            patterns,
            state.moved,
            self._moves,
            fewer_rows(state.solved.T),
            solving.free,
            ridge / solving.size,
        )
        return curvature + np.diag(ridge * self._stiffness)

    @property
    def unknowns(self) -> int:
        return len(self._stiffness)

    def newton_cost(self, state: State) -> float:
        """The operations of one step. Infinite if its Jacobian is too large to form."""
        frequencies = quadrature(state.pair.poles)[0]
        ports = state.pair.responses(frequencies[:1]).shape[1] // len(state.moved)
        entries = self.unknowns * 2 * len(frequencies) * ports**2 * state.moved.size
        if entries > _MOST_JACOBIAN_ENTRIES:
            return np.inf
        responses = 8 * len(frequencies) * len(state.pair.poles) ** 3
        return 10 * _OVERHEAD + responses + entries * (self.unknowns / 2 + 4 * len(state.moved) + 100)

    def newton(self, start: State, ridge: float, steps: int) -> State:
        """Levenberg and Marquardt's method. It needs far fewer steps than L-BFGS once the error is small."""
        state, damping = self.state(start.x, ridge) or start, start.damping
        self.spent += steps * self.newton_cost(state)
        for _ in range(steps):
            check_deadline()
            sizes, directions = scipy.linalg.eigh(self.curvature(state, ridge), driver="evd")
            slopes, growth = directions.T @ state.gradient / 2, 2.0
            while True:
                step = -slopes / (np.abs(sizes) + damping * state.value)
                if (trial := self.state(state.x + directions @ step, ridge)) and trial.value < state.value:
                    break
                if (damping := damping * growth) > 1 / _LEAST_DAMPING:
                    return state
                growth *= 2
            # Nielsen's rule: the better the model foretold the fall, the less it is damped.
            fall, state = state.value - trial.value, trial
            foretold = -2 * slopes @ step - np.abs(sizes) @ step**2
            damping = max(damping * max(1 / 3, 1 - (2 * fall / foretold - 1) ** 3), _LEAST_DAMPING)
            if fall <= _STALLED * state.value:
                break
        return state._replace(damping=min(damping, _FIRST_DAMPING))

    def quasi_newton(self, start: State, ridge: float, steps: int) -> State:
        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            if state := self.state(x, ridge):
                return np.log(state.value / start.value), state.gradient / state.value
            # A finite wall, where synchronization is lost, sends the line search back.
            return 10.0, np.zeros_like(x)

        options = {"maxiter": steps, "maxfun": 2 * steps, "maxcor": 30, "ftol": _STALLED / 100}
        x = scipy.optimize.minimize(objective, start.x, jac=True, method="L-BFGS-B", options=options).x
        return self.state(x, ridge) or start

    def affordable_steps(self, state: State, budget: float) -> tuple[int, int]:
        """Of `newton` and of `quasi_newton`."""
        return int(budget / (self.newton_cost(state) + 2 * self._operations)), int(budget / self._operations)
