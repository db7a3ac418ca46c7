"""Hold the answer of a route, or of a descent, to its problem."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

from lmi.compile.estimates import terms_per_entry
from lmi.compile.sparsifying import MOST_WRITTEN_OUT, sparsified
from lmi.conic.patterns import MOST_DENSITY
from lmi.iteration import FAILED_STEP, SETTLED, TIME_LIMIT
from lmi.lookup import Lookup
from lmi.model.declaration import Declaration
from lmi.model.expressions import Expression
from lmi.model.problem import Answer, Nonconvex, Problem, Solvable, declaration_of, likely_entries
from lmi.solution import Solution
from lmi.verify.evaluation import Evaluation, frobenius
from lmi.verify.evidence import FEASIBILITY, OPTIMALITY, ROUNDING
from lmi.verify.recheck import margins_at

_MOST_ENTRIES = 500**2  # substituting into a larger declaration would take about as long as a route does
HOMOGENEOUS = 1e-10  # of the terms: in a stiff system a larger violation is a slow mode that grows
_SUMS = ("AddExpression", "NegExpression", "Sum", "Trace")


def rechecked(problem: Solvable, route: str, answer: Answer) -> Solution:
    claim = Solution(
        type(problem).__name__,
        route,
        "unverified",
        0.0,
        answer.values,
        answer.objective,
        answer.margins or {},
        answer.history,
        answer.steps,
        stopped=answer.stopped,
    )
    if isinstance(problem, Nonconvex):
        return _held_to_cost(problem, claim)
    declared = declaration_of(problem) if answer.margins is None else _declaration_for(problem, answer)
    if isinstance(declared, str):
        return _judged(replace(claim, checked=f"the route's own margins, as {declared}"))
    return _held_to_declaration(declared, claim)


def violations(
    margins: Mapping[str, float], kinds: Mapping[str, str], allowed: float = FEASIBILITY
) -> dict[str, float]:
    return {
        name: margin
        for name, margin in margins.items()
        if not (margin > ROUNDING if kinds.get(name) == "definite" else margin >= -allowed)
    }


def _declaration_for(problem: Solvable, answer: Answer) -> Declaration | str:
    """The declaration, or why the answer cannot be substituted into it."""
    if answer.approximation:
        return f"it gives {answer.approximation}"
    if isinstance(problem, Problem) and likely_entries(problem) > _MOST_ENTRIES:
        return "the declaration is too large to build"
    try:
        declared = declaration_of(problem)
        parameters = declared.parameter_values()
        if _large_matrices(declared):
            declared = sparsified(declared, parameters)[0]
    except (NotImplementedError, ValueError) as fault:
        return f"the declaration cannot be built: {fault}"
    if any(terms_per_entry(M) > MOST_DENSITY for M in _large_matrices(declared)):
        return "the declaration is too large to build"
    given = set(map(Lookup({}, declared.variable_names).name_of, answer.values))
    missing = [name for name in declared.variables if name not in given]
    return f"it gives no value of {', '.join(missing)}" if missing else declared


def _large_matrices(declared: Declaration) -> list[Expression]:
    matrices = (own.matrix for own in declared.constraints.values() if own.matrix is not None)
    return [M for M in matrices if M.shape[0] > MOST_WRITTEN_OUT]


def _held_to_declaration(declared: Declaration, claim: Solution) -> Solution:
    """A point that meets the declaration limits the optimum on one side."""
    values = Lookup(claim.candidate, declared.variable_names)
    margins, at = margins_at(declared, declared.parameter_values(), values)
    worth, size = float(at.value(declared.objective).real.item()), _size_of_terms(declared.objective, at)
    limit = None if violations(margins, declared.kinds, ROUNDING) else worth
    found = replace(claim, candidate=values, kinds=declared.kinds, checked="the declaration")
    found = replace(found, upper=limit) if declared.sense > 0 else replace(found, lower=limit)
    found = _judged(_with_recomputed(found, margins, worth, size, declared.sense))
    doubtful = violations(margins, {}, HOMOGENEOUS)
    if doubtful and _any_homogeneous(declared, doubtful, at):
        return replace(found, status="unverified")
    return found


def _any_homogeneous(declared: Declaration, names: Iterable[str], at: Evaluation) -> bool:
    """A matrix without a constant has nothing but its own terms to measure a violation against."""
    zeros = {variable.id: 0 * at.matrix(variable) for variable in declared.variables.values()}
    origin = Evaluation(declared.parameter_values(), zeros)
    matrices = [declared.constraints[name].matrix for name in names if name in declared.constraints]
    return any(matrix is not None and not frobenius(origin.matrix(matrix)) for matrix in matrices)


def _held_to_cost(problem: Nonconvex, claim: Solution) -> Solution:
    point, stopped = claim.candidate, claim.stopped or ""
    worth = float(problem.cost(point))
    found = replace(claim, checked="the true cost and constraints")
    found = _judged(_with_recomputed(found, problem.margins(point), worth, abs(worth), 1))
    if not found.solved or not math.isfinite(worth):
        return replace(found, status="unverified")
    stuck = stopped.startswith(FAILED_STEP) and len(claim.history) < 2
    status = "timeout" if stopped == TIME_LIMIT else "unverified" if stuck else "solved"
    return replace(found, status=status, upper=worth, optimality="local" if stopped in SETTLED else None)


def _with_recomputed(
    claim: Solution, margins: Mapping[str, float], worth: float, size: float, sense: int
) -> Solution:
    """Of two figures that agree the less favourable stands, since a route may have allowed for its rounding."""
    both = {**claim.margins, **margins}
    both |= {name: own for name, own in claim.margins.items() if not own >= both[name]}
    claimed = float(claim.candidate_objective)
    if claimed == worth or abs(claimed - worth) <= OPTIMALITY * size < math.inf:
        worth = sense * max(sense * claimed, sense * worth)
    else:
        both["(objective)"] = -abs(claimed - worth) / (size or abs(claimed))
    return replace(claim, margins=both, candidate_objective=worth)


def _judged(found: Solution) -> Solution:
    failed = math.isnan(found.candidate_objective) or violations(found.margins, found.kinds)
    return replace(found, status="unverified" if failed else "solved")


def _size_of_terms(objective: Expression, at: Evaluation) -> float:
    if type(objective).__name__ in _SUMS:
        inner = (_size_of_terms(term, at) for term in objective.args)
        return max(abs(at.matrix(objective)).max() if objective.size else 0.0, *inner)
    return at.term_size(objective)
