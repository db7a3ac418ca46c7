"""The one driver for nonconvex problems."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from lmi.problem import Solvable
from lmi.solution import Solution
from lmi.solving import solve

Point = Mapping[str, Any]
_NEARLY_FEASIBLE = 1e-4  # the cost judges a step, so a first answer with this violation will do


@dataclass(frozen=True, eq=False)
class Iteration:
    """The best point, the cost after each accepted step, why it stopped, and the solves made."""

    point: Point
    history: tuple[float, ...]
    stopped: str
    solves: tuple[Solution, ...]


def iterate(
    start: Point,
    step: Callable[[Point], "Solvable | Point"],
    cost: Callable[[Point], float],
    *,
    max_steps: int = 100,
    tolerance: float = 1e-6,
    solver: str | None = None,
    time_limit: float | None = None,
    progress: Callable[[int, float], None] | None = None,
) -> Iteration:
    """Descend on `cost` from `start`.

    `step` returns the convex problem whose variables update the point, or the updates themselves. A step is
    kept only if it lowers the cost, so the solver's word is never needed. The iteration stops when a step
    gains less than `tolerance`, relative to the cost.
    """
    deadline = None if time_limit is None else time.perf_counter() + time_limit
    point, history, stopped = dict(start), [cost(start)], "step limit"
    solves = []
    for count in range(1, max_steps + 1):
        left = None if deadline is None else deadline - time.perf_counter()
        if left is not None and left <= 0:
            stopped = "time limit"
            break
        update = step(point)
        if not isinstance(update, Mapping):
            solves.append(solve(update, solver=solver, time_limit=left, retry=False))
            if (
                solves[-1].status == "unverified"
                and solves[-1].residuals.get("primal", 1.0) > _NEARLY_FEASIBLE
            ):
                left = None if deadline is None else max(deadline - time.perf_counter(), 0.0)
                solves.append(solve(update, solver=solver, time_limit=left))
            update = solves[-1].candidate
            if not update:
                stopped = f"a step ended {solves[-1].status}"
                break
        trial = {**point, **update}
        value = cost(trial)
        if not value < history[-1]:
            stopped = "no descent"
            break
        point = trial
        history.append(value)
        if progress:
            progress(count, value)
        if history[-2] - value <= tolerance * abs(value):
            stopped = "converged"
            break
    return Iteration(point, tuple(history), stopped, tuple(solves))
