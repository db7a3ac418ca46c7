"""What every method is given, and what it returns."""

import inspect
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import lmi
from reduction.analysis.modal.modes import Modes, find_modes
from reduction.analysis.norms import require_synchronization
from reduction.errors import NotApplicable
from reduction.networks.network import Network
from reduction.networks.partition import Partition


@dataclass(eq=False)
class Job:
    """One reduction's network and settings, and the record of its solves and notes."""

    network: Network
    weights: str = "projection"
    agent_order: int | None = None
    solver: str | None = None
    time_limit: float | None = None
    seed: int = 0
    progress: Callable[[str], None] = lambda stage: None
    solves: list[lmi.Solution] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    started: float = field(default_factory=time.perf_counter)

    @cached_property
    def modes(self) -> Modes:
        self.progress("Gramian")
        return require_synchronization(find_modes(self.network, self.solve, self.seed, self.progress))

    @property
    def time_left(self) -> float | None:
        if self.time_limit is None:
            return None
        return max(self.time_limit - (time.perf_counter() - self.started), 1e-3)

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

    def clustered(self, cells: Any) -> "Outcome":
        """The clustering projection, given any cell name for each node."""
        partition = Partition(cells, self.network.labels)
        return Outcome(self.network.project(partition.assignment), partition)


def _has_routes(problem: lmi.Problem | lmi.Program) -> bool:
    return isinstance(problem, lmi.Problem) and bool(problem.routes())


@dataclass(frozen=True, eq=False)
class Outcome:
    """A reduced network, with the method's own bounds and any further figures as plain data."""

    network: Network
    partition: Partition | None = None
    h2_bound: float | None = None
    hinf_bound: float | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    tuned: bool = False


@dataclass(frozen=True)
class Method:
    """`run(job, nodes, *, option=default)` gives an Outcome. `nodes` may be None unless `needs_nodes`.

    The pipeline tunes the weights and adds the projection bound when the method `clusters`.
    """

    run: Callable[..., Outcome]
    summary: str
    needs_nodes: bool = True
    clusters: bool = True
    classes: bool = False  # served by reduction.classes

    @property
    def options(self) -> list[str]:
        parameters = inspect.signature(self.run).parameters.values()
        return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
