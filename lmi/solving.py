"""Choose a route or a solver, run it, and recheck what it returns."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

from lmi.deadlines import OutOfTime, deadline_after, finished_by
from lmi.iteration import Iteration, descend
from lmi.model.problem import Nonconvex, Point, Problem, RouteNotApplicable, Solvable
from lmi.preparing import alternatives, source_of
from lmi.progress import shown
from lmi.solution import Attempt, Solution, Source
from lmi.solvers.catalogue import require_solver
from lmi.strategy.configurations import Request
from lmi.strategy.findings import findings
from lmi.strategy.schedule import search_in_turn
from lmi.strategy.splitting import Alternative
from lmi.strategy.strategy import Strategy
from lmi.verify.evidence import OPTIMALITY
from lmi.verify.routes import HOMOGENEOUS, rechecked, violations

_FINEST = 1e-12  # floating point cannot confirm a smaller gap
_ROUGHEST_STEP = 1e-4
_ROUTE_GRACE = 0.25  # seconds past the limit, so that a route that stops itself there can hand in its answer
_USUAL = Strategy()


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
    strategy: Strategy | None = None,
    progress: Callable[[str], object] | bool = True,
) -> Solution:
    """Solve a Problem, a Program or a `cvxpy.Problem`, and recheck the answer.

    Unless a route or a solver is named, routes and then solvers are tried until an answer passes.

    Parameters
    ----------
    problem
        Its variables and parameters are left as they are. The parameters count with the values that they have now.
        The solvers of a `Nonconvex` problem get its convex steps, one after another.
    solver, options
        The one solver to use, and its own options.
    route
        The one structured route to use.
    time_limit
        Seconds for routes, compilation and solvers together.
    retry
        If false, the first solver's first answer is rechecked and returned.
    tolerance
        The relative gap that must close.
    reformulate
        If false, solvers get the problem in the form in which it was declared.
    strategy
        The forms and remedies that are tried, and their budget of work.
    progress
        A function that gets a line of text as a long run of a solver goes on. By default the line goes to the
        standard error, and with False nowhere.

    Returns
    -------
    Solution
        Its `status` is the verdict of the recheck.
    """
    started = time.perf_counter()
    deadline = deadline_after(started, time_limit)
    if not (isinstance(tolerance, Real) and _FINEST <= tolerance < 1):
        raise ValueError(f"the tolerance is a relative gap, from {_FINEST:g} to below 1, not {tolerance!r}")
    if not isinstance(strategy, Strategy | None):
        raise ValueError(f"the strategy must be an lmi.Strategy, not {type(strategy).__name__}")
    if not (isinstance(progress, bool) or callable(progress)):
        raise ValueError(f"progress must be True, False or a function of one line of text, not {progress!r}")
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

    def prepared() -> tuple[Source, list[Alternative]]:
        stated = source_of(problem, solver)
        return stated, alternatives(stated, named, (strategy or _USUAL).splittings * reformulate, reformulate)

    def by_route(tried: str) -> Solution:
        with shown(progress):
            return rechecked(problem, tried, routes[tried]())

    def concluded(solution: Solution) -> Solution:
        seconds = time.perf_counter() - started
        return replace(solution, seconds=seconds, attempts=tuple(attempts), _source=source)

    for tried in [route] if route else routes:
        begun = time.perf_counter()
        try:
            solution = finished_by(deadline + _ROUTE_GRACE, partial(by_route, tried))
        except OutOfTime:
            return timed_out(tried, begun)
        except RouteNotApplicable as error:
            if route:
                raise
            attempts.append(Attempt(tried, "", "", "not applicable", time.perf_counter() - begun, str(error)))
            continue
        attempts.append(_attempt(solution, begun))
        if solution.solved or solution.status == "timeout" or route:
            return concluded(solution)

    begun = time.perf_counter()
    if isinstance(problem, Nonconvex):
        each = {
            "options": options,
            "retry": retry,
            "tolerance": tolerance,
            "reformulate": reformulate,
            "strategy": strategy,
            "progress": progress,
        }
        run = _iterated(problem, solver, deadline, each)
        solution = rechecked(problem, named.name if named else "steps", run.answer)
        attempts.append(_attempt(solution, begun))
        return concluded(solution)
    try:
        source, ways = finished_by(deadline, prepared)
        compiled = finished_by(deadline, ways[0].compiled)
    except OutOfTime:
        return replace(timed_out("compilation", begun), compile_seconds=time.perf_counter() - begun)
    compile_seconds = time.perf_counter() - begun
    request = Request(named, options or {}, deadline, tolerance, retry, reformulate)
    with shown(progress):
        record = search_in_turn(compiled, ways[1:], request, strategy or _USUAL)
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
    advance: Callable[[Point, Point], Point] | None = None,
) -> Iteration:
    """Descend on `cost` from `start`.

    `step` returns the convex problem whose variables update the point, or the updates themselves. `advance` may
    improve on a convex step, given the point and the step's variables. A step is kept only if it lowers the cost,
    so the solver's word is never needed. The iteration stops when a step gains less than `tolerance`, relative
    to the cost.
    """
    deadline = math.inf if time_limit is None else time.perf_counter() + time_limit
    by_solver = partial(solve, solver=solver, tolerance=_step_gap(tolerance))
    return descend(start, step, cost, by_solver, deadline, advance, max_steps, tolerance, progress)


def _step_gap(least_gain: float) -> float:
    """A step need not be solved more closely than the gain that would end the descent."""
    return min(max(least_gain, OPTIMALITY), _ROUGHEST_STEP)


def _iterated(problem: Nonconvex, solver: str | None, deadline: float, each: dict[str, Any]) -> Iteration:
    """The caller's solver goes before the problem's own, and the earlier time limit holds."""

    def step(point: Point) -> "Solvable | Point":
        if isinstance(found := problem.step(point), Mapping) and found and solver:
            raise RouteNotApplicable(
                f"{type(problem).__name__} takes no convex step, so {solver} has nothing to solve; drop solver="
            )
        return found

    settings = dict(problem.settings())
    deadline = min(deadline, deadline_after(time.perf_counter(), settings.pop("time_limit", None)))
    own = settings.pop("solver", None)
    if each["tolerance"] == OPTIMALITY:
        each = each | {"tolerance": _step_gap(settings.get("tolerance", 0.0))}
    by_solver = partial(solve, solver=solver or own, **each)
    return descend(problem.start(), step, problem.cost, by_solver, deadline, problem.advance, **settings)


def _attempt(solution: Solution, begun: float) -> Attempt:
    missed = violations(solution.margins, solution.kinds, HOMOGENEOUS)
    failed = ", ".join(f"{name} {margin:+.0e}" for name, margin in missed.items())
    detail = "" if solution.solved else failed or solution.stopped or ""
    return Attempt(solution.route, "", "solved", solution.status, time.perf_counter() - begun, detail)
