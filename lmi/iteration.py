"""The one driver for nonconvex problems."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from lmi.deadlines import check_deadline, seconds_left
from lmi.model.problem import Answer, Point, Solvable
from lmi.solution import Solution

SETTLED = ("converged", "no descent")
STEP_LIMIT, TIME_LIMIT = "step limit", "time limit"
FAILED_STEP = "a step ended"


@dataclass(frozen=True, eq=False)
class Iteration:
    """The best point, the cost after each accepted step, why it stopped, and the solves made."""

    point: Point
    history: tuple[float, ...]
    stopped: str
    solves: tuple[Solution, ...]

    @property
    def answer(self) -> Answer:
        """The same, as a route returns it."""
        return Answer(self.point, self.history[-1], None, self.history, self.solves, self.stopped)


def descend(
    start: Point,
    step: Callable[[Point], "Solvable | Point"],
    cost: Callable[[Point], float],
    solve: Callable[..., Solution],
    deadline: float,
    advance: Callable[[Point, Point], Point] | None,
    max_steps: int = 100,
    tolerance: float = 1e-6,
    progress: Callable[[int, float], None] | None = None,
) -> Iteration:
    """`lmi.iterate`, given the function that solves a convex step."""
    point, history, stopped = dict(start), [cost(start)], STEP_LIMIT
    solves: list[Solution] = []
    for count in range(1, max_steps + 1):
        if seconds_left(deadline) <= 0:
            stopped = TIME_LIMIT
            break
        check_deadline()
        update, failure = step(point), None
        if not isinstance(update, Mapping):
            left = None if deadline == math.inf else max(seconds_left(deadline), 0.0)
            solves.append(solution := solve(update, time_limit=left))
            if not solution.solved:
                failure = TIME_LIMIT if solution.status == "timeout" else f"{FAILED_STEP} {solution.status}"
                if not solution.candidate:
                    stopped = failure
                    break
            update = advance(point, solution.candidate) if advance else solution.candidate
        trial = {**point, **update}
        value = cost(trial) if update else history[-1]
        # A step that failed its recheck, or ran out of time, may still descend, but it cannot show that none would.
        failure = failure or (TIME_LIMIT if seconds_left(deadline) <= 0 else None)
        if not value < history[-1]:
            stopped = failure or "no descent"
            break
        point = trial
        history.append(value)
        if progress:
            progress(count, value)
        if history[-2] - value <= tolerance * abs(value):
            stopped = failure or "converged"
            break
    return Iteration(point, tuple(history), stopped, tuple(solves))
