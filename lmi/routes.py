"""Run a structured route, and recheck its answer."""

import math
from collections.abc import Mapping

from lmi.conic.evidence import FEASIBILITY, ROUNDING
from lmi.expressions import dense
from lmi.lookup import Lookup
from lmi.problem import Route, Solvable, declaration_of
from lmi.recheck import margins_at
from lmi.solution import Solution


def run_route(problem: Solvable, name: str, route: Route) -> Solution:
    """A point that was substituted into the declaration, and meets it, limits the optimum on one side."""
    answer = route()
    values, margins, kinds, limits = answer.values, answer.margins, {}, {}
    if margins is None:
        declared = declaration_of(problem)
        margins, kinds = margins_at(declared, values), declared.kinds
        values = Lookup(values, declared.variable_names)
        if _within(margins, kinds, ROUNDING):
            with declared.at(values):
                limits["upper" if declared.sense > 0 else "lower"] = dense(declared.objective.value).item()
    passed = not math.isnan(answer.objective) and _within(margins, kinds, FEASIBILITY)
    return Solution(
        type(problem).__name__,
        name,
        "solved" if passed else "unverified",
        0.0,
        values,
        answer.objective,
        margins,
        answer.history,
        answer.steps,
        kinds=kinds,
        **limits,
    )


def _within(margins: Mapping[str, float], kinds: Mapping[str, str], violation: float) -> bool:
    return all(
        margin > ROUNDING if kinds.get(name) == "definite" else margin >= -violation
        for name, margin in margins.items()
    )
