"""Find witnesses that the checker accepts, and state what they prove."""

import math
import time
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from lmi.compile.estimates import estimated_size, terms_per_entry
from lmi.compile.numbers import Unprovable
from lmi.compile.reading import read
from lmi.conic.chordal import extension
from lmi.conic.sizes import Size
from lmi.deadlines import OutOfTime, deadline_after, finished_by
from lmi.files.sdpa import SdpaProblem, read_sdpa
from lmi.model.declaration import Declaration, Parameters
from lmi.model.expressions import nodes
from lmi.model.problem import Solvable, declaration_of
from lmi.proofs import checker
from lmi.proofs.limits import (
    DENSE_ROWS,
    MOST_COEFFICIENTS,
    MOST_ELIMINATION,
    MOST_ROWS,
    MOST_SIDE,
    require_at_most,
)
from lmi.proofs.proof import Proof
from lmi.solution import Solution, Source
from lmi.solvers.catalogue import require_solver
from lmi.strategy.configurations import Request
from lmi.verify.evidence import OPTIMALITY

if TYPE_CHECKING:
    from lmi.proofs.exact_form import ExactForm

_DIGITS = 20  # of a limit, which may have thousands before it is rounded outward
_CLAIMS = ("lower", "upper", "feasible")
_ONE_SIDED = (
    f"for a matrix of more than {MOST_SIDE} rows only the point is made exact, and not the multiplier"
)
_LATE = "the time limit came first"


def prove(
    problem: "Solvable | Solution", *, solver: str | None = None, time_limit: float | None = None
) -> Proof:
    """Enclose the optimum between two fractions, and decide feasibility, in exact arithmetic on the problem's data.

    It serves linear, second-order and semidefinite problems, real or complex. A Solution stands for the problem
    that it solved. `solver` only suggests the points, and `time_limit` is in seconds.
    """
    deadline = deadline_after(time.perf_counter(), time_limit)
    source = problem._source if isinstance(problem, Solution) else Source(problem)
    if source.problem is None:
        raise ValueError(
            "this Solution does not hold its problem, as after pickling; give the problem itself"
        )
    named = solver or source.solver
    request = Request(None if named is None else require_solver(named), {}, deadline, OPTIMALITY, True, True)
    try:
        form = finished_by(deadline, lambda: exact_form(source.problem, source.parameters))
    except (Unprovable, OutOfTime) as obstacle:
        return Proof(reasons=dict.fromkeys(_CLAIMS, str(obstacle) or _LATE))
    return _proof_of(form, request)


def exact_form(problem: "Solvable | Declaration", parameters: Parameters | None = None) -> "ExactForm":
    """At the parameters' present values, unless others are given. Raises TooLarge past the limits of a proof."""
    from lmi.proofs.exact_form import form_of_reading, form_of_sdpa
    from lmi.proofs.rounding import MOST_COUPLED, ordered

    if isinstance(problem, SdpaProblem):
        _require_size(problem.size)
        form = form_of_sdpa(problem)
    else:
        declared = declaration_of(problem)
        _require_size(estimated_size(declared))
        data = (
            node
            for _, body in declared.bodies()
            for node in nodes(body)
            if not node.args and node.is_constant()
        )
        require_at_most(
            MOST_COEFFICIENTS,
            max((own.size * terms_per_entry(own) for own in data), default=0),
            "coefficients",
        )
        parameters = declared.parameter_values() if parameters is None else parameters
        form = form_of_reading(read(declared, parameters, exact=True))
    for pattern in form.cones.sparse:
        counts = extension(pattern.graph).counts
        require_at_most(MOST_ELIMINATION, counts @ counts, "operations to eliminate a sparse matrix")
    for equations in (form.rows[: form.cones.zero], [] if form.cones.sparse else form.dual_equations[1:]):
        require_at_most(MOST_COUPLED, len(ordered(equations)[1]), "coupled unknowns or equalities")
    return form


def problem_in_file(path: str) -> checker.Problem:
    """An SDPA file as the checker would read it from a proof."""
    try:
        return checker.read_problem(exact_form(read_sdpa(path)).stated())
    except Unprovable as obstacle:
        raise ValueError(f"no proof can be about {path}: {obstacle}") from None


def _require_size(size: Size) -> None:
    require_at_most(MOST_SIDE, max(size.sides, default=0), DENSE_ROWS)
    require_at_most(MOST_ROWS, max(size.rows, size.variables), "unknowns or entries of constraints")
    require_at_most(MOST_COEFFICIENTS, size.nonzeros, "coefficients")


def _proof_of(form: "ExactForm", request: Request) -> Proof:
    from lmi.proofs.witnesses import Witnesses

    stated, found = form.stated(), Witnesses(form, request)
    problem, status = checker.read_problem(stated), found.record.status
    witnesses: dict[str, list[str]] = {"point": [], "multipliers": [], "refutation": []}

    def accepted(
        name: str, judge: Callable[[checker.Problem, list[int]], Any], candidates: Iterable[list[int]]
    ) -> Any:
        for candidate in candidates:
            try:
                value = judge(problem, candidate)
            except checker.Rejected:
                if time.perf_counter() > request.deadline:
                    break
                continue
            witnesses[name] = [*map(hex, candidate)]
            return value
        return None

    reached = bound = None
    with np.errstate(all="ignore"):
        accepted("refutation", checker.refute, found.refutations())
        if not witnesses["refutation"]:
            reached = accepted("point", checker.objective_at, found.points())
        if reached is not None or (any(form.objective) and status != "infeasible"):
            bound = accepted("multipliers", checker.limit_from, found.multipliers())
    lower, upper = (bound, reached)[:: form.sense]
    lower, upper = _shortened(lower, -1), _shortened(upper, 1)
    feasible = False if witnesses["refutation"] else True if witnesses["point"] else None
    claims = dict(zip(_CLAIMS, (lower, upper, feasible), strict=True))
    no_point, no_bound = _reasons(status, feasible, late=time.perf_counter() > request.deadline)
    no_bound = _ONE_SIDED if form.cones.sparse else no_bound
    texts = (*(no_bound, no_point)[:: form.sense], no_point)
    reasons = {name: text for name, text in zip(_CLAIMS, texts, strict=True) if claims[name] is None}
    if len(reasons) == len(claims):
        return Proof(reasons=reasons)
    document = {
        "format": checker.FORMAT,
        "version": checker.VERSION if form.cones.sparse else 2,  # which an older checker reads too
        "claims": {
            name: str(claim) if isinstance(claim, Fraction) else claim for name, claim in claims.items()
        },
        "declaration": form.declaration,
        "problem": stated,
        "witnesses": witnesses,
    }
    return Proof(lower, upper, feasible, reasons, document, checker.check(document))


def _shortened(limit: Fraction | None, direction: int) -> Fraction | None:
    if limit is None or math.log10(limit.denominator) <= _DIGITS:
        return limit
    return Fraction(checker.outward(limit, direction, _DIGITS))


def _reasons(status: str, feasible: bool | None, late: bool) -> tuple[str, str]:
    """Why there is no point, and why there are no multipliers."""
    if feasible is False:
        return ("an infeasible problem has no optimum",) * 2
    if late or status == "timeout":
        return _LATE, _LATE
    if status == "infeasible":
        return ("it is infeasible to rounding, but no certificate in rational numbers was found",) * 2
    cause = (
        "may have no interior" if status == "solved" else f"were not found by the solve, which ended {status}"
    )
    return (
        f"no point meets the constraints exactly; the feasible points {cause}",
        "the problem is unbounded to rounding"
        if status == "unbounded"
        else f"no multipliers meet their equations exactly; the dual points {cause}",
    )
