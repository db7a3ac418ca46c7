"""Choose a route or a solver, run it, and recheck what it returns."""

import time
import warnings

import numpy as np

from lmi.problem import Problem, RouteNotApplicable
from lmi.program import Program, Semidefinite
from lmi.recheck import TOLERANCE, check, variables
from lmi.solution import Solution

_TIME_OPTION = {"clarabel": "time_limit", "scs": "time_limit_secs"}


def solve(
    problem: Problem | Program,
    *,
    solver: str | None = None,
    route: str | None = None,
    time_limit: float | None = None,
) -> Solution:
    """Solve and recheck. `route` names a structured route; `solver` forces the generic one."""
    started = time.perf_counter()
    name = type(problem).__name__
    routes = problem.routes() if isinstance(problem, Problem) and solver is None else {}
    if route is not None and route not in routes:
        raise ValueError(f"{name} has no route {route!r}; it has: {', '.join(routes) or 'none'}")
    for tried in [route] if route else routes:
        try:
            answer = routes[tried]()
        except RouteNotApplicable:
            if route:
                raise
            continue
        margins = check(problem, answer.values) if answer.margins is None else answer.margins
        passed = all(margin >= -TOLERANCE for margin in margins.values())
        if passed or route:
            status, seconds = "solved" if passed else "unverified", time.perf_counter() - started
            return Solution(
                name,
                tried,
                status,
                seconds,
                answer.values,
                answer.objective,
                margins,
                answer.history,
                answer.steps,
            )
    program = problem.declare() if isinstance(problem, Problem) else problem
    return _solve_generic(name, program, solver or "clarabel", time_limit, started)


def _solve_generic(name: str, program: Program, solver: str, limit: float | None, started: float) -> Solution:
    import cvxpy as cp

    if solver not in _TIME_OPTION:
        raise ValueError(f"unknown solver {solver!r}; choose from {', '.join(_TIME_OPTION)}")
    constraints = [
        c.matrix >> 1e-7 * c.strict * np.eye(c.matrix.shape[0]) if isinstance(c, Semidefinite) else c
        for c in program.constraints.values()
    ]
    compiled = cp.Problem(cp.Minimize(program.sense * program.objective), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            compiled.solve(solver=solver.upper(), **({_TIME_OPTION[solver]: limit} if limit else {}))
        except cp.SolverError:
            return Solution(name, solver, "unverified", time.perf_counter() - started)
    values = {key: variable.value for key, variable in variables(program).items()}
    if any(value is None for value in values.values()):
        return Solution(name, solver, "unverified", time.perf_counter() - started)
    margins = check(program, values)
    passed = compiled.status == "optimal" and min(margins.values(), default=0) >= -TOLERANCE
    status, seconds = "solved" if passed else "unverified", time.perf_counter() - started
    return Solution(name, solver, status, seconds, values, program.sense * compiled.value, margins)
