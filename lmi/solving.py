"""Choose a route or a solver, run it, and recheck what it returns."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from lmi.compiling import compile_declaration
from lmi.conic.compiled import Compiled
from lmi.conic.evidence import FEASIBILITY, ROUNDING
from lmi.declaration import Declaration
from lmi.problem import Answer, Problem, RouteNotApplicable
from lmi.program import Program, checked
from lmi.recheck import margins_at
from lmi.sdpa import SdpaProblem
from lmi.search import Search, search
from lmi.sizes import Size, available_memory
from lmi.solution import Attempt, Solution, TooLarge
from lmi.solvers.catalogue import Solver, known_solvers, require_solver

_COMPILE_BYTES = 400  # per nonzero of the conic form, at CVXPY's peak
_SMALL_BYTES = 1e8


def solve(
    problem: Problem | Program,
    *,
    solver: str | None = None,
    route: str | None = None,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    retry: bool = True,
) -> Solution:
    """Solve and recheck.

    `route` names a structured route. `solver` forces the generic one with that solver alone, and `options` are
    that solver's own. With neither, routes and then solvers are tried until one passes. `time_limit` is in
    seconds; it stops any solver, but does not interrupt a structured route. Without `retry`, the first
    solver's first answer is rechecked and returned as it is.
    """
    started = time.perf_counter()
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit >= 0):
        raise ValueError(f"the time limit must be a number of seconds, not {time_limit!r}")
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
    for tried in [route] if route else routes:
        begun = time.perf_counter()
        try:
            solution = _rechecked(problem, tried, routes[tried]())
        except RouteNotApplicable as error:
            if route:
                raise
            attempts.append(Attempt(tried, "", "", "not applicable", time.perf_counter() - begun, str(error)))
            continue
        attempts.append(Attempt(tried, "", "solved", solution.status, time.perf_counter() - begun))
        if solution.solved or route:
            return replace(solution, seconds=time.perf_counter() - started, attempts=tuple(attempts))

    begun = time.perf_counter()
    compiled = compile_problem(problem, named).with_implied_equalities()
    compile_seconds = time.perf_counter() - begun
    deadline = None if time_limit is None or math.isinf(time_limit) else started + time_limit
    candidates = _candidates(Size.of_conic(compiled.conic), compiled.conic.cones.kinds, named)
    found = search(compiled, candidates, options or {}, deadline, retry)
    return Solution(
        name,
        found.source,
        found.status,
        attempts=(*attempts, *found.attempts),
        kinds=compiled.kinds,
        compile_seconds=compile_seconds,
        **_findings(found),
        seconds=time.perf_counter() - started,
    )


def compile_problem(problem: Problem | Program, named: Solver | None = None) -> Compiled:
    """The conic form, unless it could be neither built nor solved in memory."""
    if isinstance(problem, SdpaProblem):
        _candidates(problem.size, set(), named)
        return problem.compiled()
    declared = _declaration(problem)
    size = Size.of_declaration(declared)
    _candidates(size, set(), named)
    if (
        needed := _COMPILE_BYTES * (size.nonzeros + size.rows)
    ) > _SMALL_BYTES and needed > available_memory():
        raise _too_large(size, {"compiling": needed}, [])
    declared.require_symmetry()
    return compile_declaration(declared)


def _declaration(problem: Problem | Program) -> Declaration:
    return checked(problem.declare() if isinstance(problem, Problem) else problem)


def _rechecked(problem: Problem | Program, route: str, answer: Answer) -> Solution:
    margins, kinds = answer.margins, {}
    if margins is None:
        declared = _declaration(problem)
        margins = margins_at(declared, answer.values)
        kinds = {name: constraint.kind for name, constraint in declared.constraints.items()}
    passed = not math.isnan(answer.objective) and all(
        margin > ROUNDING if kinds.get(name) == "definite" else margin >= -FEASIBILITY
        for name, margin in margins.items()
    )
    status = "solved" if passed else "unverified"
    return Solution(
        type(problem).__name__,
        route,
        status,
        0.0,
        answer.values,
        answer.objective,
        margins,
        answer.history,
        answer.steps,
        kinds=kinds,
    )


def _candidates(size: Size, cones: set[str], named: Solver | None) -> list[Solver]:
    """The solvers that take these cones and fit in memory, the fastest first."""
    if named and not cones <= named.cones:
        raise ValueError(f"{named.name} is not given exponential or power cones; use clarabel or scs")
    able = (
        [named] if named else [s for s in known_solvers().values() if cones <= s.cones and s.obstacle is None]
    )
    needs = {solver.name: solver.memory(size) for solver in able}
    free = available_memory() if max(needs.values()) > _SMALL_BYTES else math.inf
    if min(needs.values()) > free:
        others = [s.name for s in known_solvers().values() if s.memory(size) <= free and s.obstacle is None]
        raise _too_large(size, needs, others)
    return sorted((solver for solver in able if needs[solver.name] <= free), key=lambda s: s.seconds(size))


def _too_large(size: Size, needs: Mapping[str, float], others: list[str]) -> TooLarge:
    least = min(needs, key=needs.__getitem__)
    return TooLarge(
        f"with about {size.variables:,.0f} variables and blocks of side up to {max(size.sides, default=0)}, "
        f"{least} needs about {needs[least] / 1e9:,.1f} GB of memory, and {available_memory() / 1e9:.1f} GB are free. Try "
        + (f"the solver {' or '.join(others)}, " if others else "")
        + "a structured route, diagonal or block-diagonal variables, or a smaller subspace"
    )


def _findings(found: Search) -> dict[str, Any]:
    """The fields of a Solution that come from the best point or from the certificate."""
    compiled, best = found.compiled, found.best
    if found.certificate is not None and found.status != "solved":
        return {"residuals": {"certificate": found.certificate}}
    if best is None:
        return {}
    x = found.units.primal(best.x)
    return {
        "candidate": compiled.values(x),
        "candidate_objective": compiled.sense * float(compiled.conic.c @ x + compiled.offset) + 0.0,
        "margins": {name: float(best.depths[rows].min()) for name, rows in compiled.rows.items()},
        "residuals": {"primal": best.violation, "dual": best.dual_residual, "gap": best.gap},
        "accuracy": best.error * found.objective_unit,
    }
