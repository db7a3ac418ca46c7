"""Choose a route or a solver, run it, and recheck what it returns."""

import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

from lmi.conic.compiled import Compiled
from lmi.conic.evidence import OPTIMALITY
from lmi.deadlines import OutOfTime, deadline_after, finished_by
from lmi.preparing import compile_problem, source_of
from lmi.problem import Problem, RouteNotApplicable, Solvable
from lmi.routes import run_route
from lmi.search.findings import findings
from lmi.search.schedule import search
from lmi.search.ways import Request
from lmi.solution import Attempt, Solution, Source
from lmi.solvers.catalogue import require_solver

_FINEST = 1e-12  # floating point cannot confirm a smaller gap
_ROUTE_GRACE = 0.25  # seconds past the limit, so that a route that stops itself there can hand in its answer


def solve(
    problem: Solvable,
    *,
    solver: str | None = None,
    route: str | None = None,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    retry: bool = True,
    tolerance: float = OPTIMALITY,
    reformulate: bool = True,
) -> Solution:
    """Solve a Problem, a Program or a `cvxpy.Problem`, and recheck the answer.

    `route` names a structured route. `solver` forces the generic one with that solver alone, and `options` are
    that solver's own. With neither, routes and then solvers are tried until one passes. Without `retry`, the first
    solver's first answer is rechecked and returned as it is.

    `time_limit` is in seconds, and covers routes, compilation and solvers. `tolerance` is the relative gap that a
    solver must close. Without `reformulate`, solvers get the problem in the form in which it was declared.
    """
    started = time.perf_counter()
    deadline = deadline_after(started, time_limit)
    if not (isinstance(tolerance, Real) and _FINEST <= tolerance < 1):
        raise ValueError(f"the tolerance is a relative gap, from {_FINEST:g} to below 1, not {tolerance!r}")
    if solver is not None and route is not None:
        raise ValueError("name a solver or a route, not both")
    if options and solver is None:
        raise ValueError("options belong to one solver; name it with solver=")
    named = None if solver is None else require_solver(solver)
    if named and options:
        named.require_options(options)
    name = type(problem).__name__
    routes = problem.routes() if isinstance(problem, Problem) and named is None else {}
    if route is not None and route not in routes:
        raise ValueError(f"{name} has no route {route!r}; it has: {', '.join(routes) or 'none'}")
    attempts: list[Attempt] = []
    source = Source(problem, solver)

    def timed_out(stage: str, begun: float) -> Solution:
        stopped = Attempt(stage, "", "", "timeout", time.perf_counter() - begun, "stopped at the time limit")
        seconds = time.perf_counter() - started
        return Solution(name, stage, "timeout", seconds, attempts=(*attempts, stopped), _source=source)

    def prepared() -> tuple[Source, Compiled]:
        stated = source_of(problem, solver)
        return stated, compile_problem(stated.problem, named, reformulate).with_implied_equalities()

    for tried in [route] if route else routes:
        begun = time.perf_counter()
        try:
            solution = finished_by(deadline + _ROUTE_GRACE, partial(run_route, problem, tried, routes[tried]))
        except OutOfTime:
            return timed_out(tried, begun)
        except RouteNotApplicable as error:
            if route:
                raise
            attempts.append(Attempt(tried, "", "", "not applicable", time.perf_counter() - begun, str(error)))
            continue
        attempts.append(Attempt(tried, "", "solved", solution.status, time.perf_counter() - begun))
        if solution.solved or route:
            return replace(
                solution, seconds=time.perf_counter() - started, attempts=tuple(attempts), _source=source
            )

    begun = time.perf_counter()
    try:
        source, compiled = finished_by(deadline, prepared)
    except OutOfTime:
        return replace(timed_out("compilation", begun), compile_seconds=time.perf_counter() - begun)
    compile_seconds = time.perf_counter() - begun
    record = search(compiled, Request(named, options or {}, deadline, tolerance, retry, reformulate))
    if not record.attempts:
        return replace(timed_out("compilation", begun), compile_seconds=compile_seconds)
    return Solution(
        name,
        status=record.status,
        attempts=(*attempts, *record.attempts),
        kinds=compiled.kinds,
        compile_seconds=compile_seconds,
        **findings(record),
        _source=source,
        seconds=time.perf_counter() - started,
    )
