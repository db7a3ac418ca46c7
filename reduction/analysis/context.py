"""The settings of one reduction, and the record of its solves and notes."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import lmi
from lmi.iteration import SETTLED, STEP_LIMIT
from lmi.model.problem import Point
from reduction.errors import CheckFailed, NotApplicable

Solve: TypeAlias = Callable[..., lmi.Solution]
Progress: TypeAlias = Callable[[str], None]

_LEAST_TIME = 1e-3  # seconds; a limit of 0 would read as no limit


@dataclass(eq=False)
class Context:
    """`weights` is the route that tunes the reduced edges. The rest are as in `reduce`."""

    weights: str = "projection"
    agent_order: int | None = None
    solver: str | None = None
    time_limit: float | None = None
    seed: int = 0
    progress: Progress = lambda stage: None
    solves: list[lmi.Solution] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    started: float = field(default_factory=time.perf_counter)
    fit: str = "weights"

    @property
    def time_left(self) -> float | None:
        if self.time_limit is None:
            return None
        return max(self.time_limit - (time.perf_counter() - self.started), _LEAST_TIME)

    def solve(self, problem: lmi.Problem | lmi.Program, route: str | None = None) -> lmi.Solution:
        """Solve and record. Unless a route is named, the user's solver and time limit apply."""
        if route:
            return self._recorded(problem, route=route)
        limit = self.time_left if self.solver or not _has_routes(problem) else None
        return self._recorded(problem, solver=self.solver, time_limit=limit)

    def descend(self, problem: lmi.Nonconvex, route: str | None = None) -> Point:
        """The best point, with a note if the descent was cut short. Without a route it takes its own steps."""
        solution = self._recorded(problem, route=route)
        if solution.upper is None:
            raise CheckFailed(f"the answer to {solution.problem} failed its recheck; try another method")
        return solution.candidate

    def _recorded(self, problem: lmi.Problem | lmi.Program, **settings: Any) -> lmi.Solution:
        try:
            solution = lmi.solve(problem, progress=self.progress, **settings)
        except lmi.RouteNotApplicable as error:
            raise NotApplicable(str(error)) from error
        self.solves += [*solution.steps, solution]
        if solution.stopped and solution.stopped not in (*SETTLED, STEP_LIMIT):
            kept = "the best point so far" if len(solution.history) > 1 else "its start, with no improvement,"
            self.notes.append(f"{solution.problem} was cut short ({solution.stopped}), and {kept} is kept.")
        return solution

    def note_unused_solver(self) -> None:
        if self.solver is None:
            return
        name = lmi.require_solver(self.solver).name
        if not any(
            attempt.solver in (name, "compilation")
            for solution in self.solves
            for attempt in solution.attempts
        ):
            self.notes.append(f"The solver {name} was not used: this run had no problem to give to a solver.")

    @property
    def out_of_time(self) -> bool:
        return self.time_left == _LEAST_TIME

    def tuning_progress(self, step: int, squared_error: float, stage: str = "weights") -> None:
        self.progress(f"{stage}, round {step}: error {max(squared_error, 0) ** 0.5:.4g}")


def _has_routes(problem: lmi.Problem | lmi.Program) -> bool:
    return isinstance(problem, lmi.Problem) and bool(problem.routes())
