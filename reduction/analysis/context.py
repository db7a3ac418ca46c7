"""The settings of one reduction, and the record of its solves and notes."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import lmi
from reduction.errors import NotApplicable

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
        try:
            if route:
                solution = lmi.solve(problem, route=route)
            else:
                limit = self.time_left if self.solver or not _has_routes(problem) else None
                solution = lmi.solve(problem, solver=self.solver, time_limit=limit)
        except lmi.RouteNotApplicable as error:
            raise NotApplicable(str(error)) from error
        self.solves += [*solution.steps, solution]
        return solution

    @property
    def out_of_time(self) -> bool:
        return self.time_left == _LEAST_TIME

    def tuning_progress(self, step: int, squared_error: float, stage: str = "weights") -> None:
        self.progress(f"{stage}, round {step}: error {max(squared_error, 0) ** 0.5:.4g}")


def _has_routes(problem: lmi.Problem | lmi.Program) -> bool:
    return isinstance(problem, lmi.Problem) and bool(problem.routes())
