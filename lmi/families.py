"""Answers that take several solves: the edge of a parameter's range, and extremal solutions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmi.model.problem import Solvable, declaration_of, program_of
from lmi.model.program import Program
from lmi.solution import Solution, SolveError
from lmi.solving import solve
from lmi.verify.resolution import unresolved_share

_MOST_HALVINGS = 60


@dataclass(frozen=True, eq=False)
class Bisection:
    """`solution` shows that `value` is feasible. `refuted` is the nearest value whose certificate passed, if any."""

    value: float
    solution: Solution
    refuted: float | None
    solves: tuple[Solution, ...]


def bisect(
    family: Callable[[float], Solvable],
    feasible: float,
    infeasible: float,
    *,
    tolerance: float = 1e-4,
    **settings: Any,
) -> Bisection:
    """Push a parameter from `feasible` toward `infeasible`, to a relative `tolerance`.

    Only a rechecked solve moves the feasible end. If that solve's point is on a boundary where rounding could hide
    more than the tolerance, the value is taken back by as much.

    Parameters
    ----------
    family
        Gives the problem for a value. It must be feasible on one side of some value, and only there.
    feasible, infeasible
        The ends of the range.
    tolerance
        The relative distance of the two ends at which the bisection stops.
    settings
        Keywords of each `solve`.

    Returns
    -------
    Bisection
    """
    if not tolerance > 0 or not np.isfinite([feasible, infeasible]).all():
        raise ValueError("bisection needs finite ends and a positive tolerance")
    solves, accepted = list[Solution](), dict[float, Solution]()

    def tried(value: float) -> Solution:
        solves.append(solution := solve(family(value), **settings))
        accepted.update({value: solution} if solution.solved else {})
        return solution

    if not tried(start := feasible).solved:
        raise SolveError(f"the problem is {solves[0].status} at {feasible:g}; start from a feasible value")
    refuted, trial = None, infeasible
    for _ in range(_MOST_HALVINGS):
        if tried(trial).solved:
            feasible = trial
        else:
            infeasible, refuted = trial, trial if solves[-1].status == "infeasible" else refuted
        if abs(infeasible - feasible) <= tolerance * abs(feasible):
            break
        trial = (feasible + infeasible) / 2
    doubt = unresolved_share(accepted[feasible], accepted[start]) * (feasible - start)
    if abs(doubt) > tolerance * abs(feasible - doubt):
        tried(safe := feasible - doubt)
        feasible = max(
            (value for value in accepted if abs(value - start) <= abs(safe - start)),
            key=lambda value: abs(value - start),
        )
    return Bisection(feasible, accepted[feasible], refuted, tuple(solves))


def extremal(problem: Solvable, name: str, **settings: Any) -> tuple[Solution, Solution]:
    """The feasible points where the matrix variable `name` has its least and its greatest trace.

    Where the feasible set has a minimal and a maximal matrix, as Riccati inequalities do, these are they.
    """
    import cvxpy as cp

    program = program_of(problem)
    declared = declaration_of(program)
    variable = declared.variables.get(name)
    if variable is not None and (structure := declared.structured.get(name)):
        trace = np.bincount(structure.unknowns, structure.rows == structure.columns) @ variable
    elif variable is not None and variable.ndim == 2:
        trace = cp.real(cp.trace(variable)) if variable.is_complex() else cp.trace(variable)
    else:
        raise ValueError(
            f"there is no matrix variable {name!r}; the variables are: {', '.join(declared.variables)}"
        )
    least, greatest = (solve(Program(trace, sense, program.constraints), **settings) for sense in (1, -1))
    return least, greatest
