"""Answers that take several solves: the edge of a parameter's range, and extremal solutions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmi.model.problem import Solvable, declaration_of, program_of
from lmi.model.program import Program
from lmi.solution import Solution, SolveError
from lmi.solving import solve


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

    Only a rechecked solve moves the feasible end. `settings` go to each solve.
    """
    if not tolerance > 0 or not np.isfinite([feasible, infeasible]).all():
        raise ValueError("bisection needs finite ends and a positive tolerance")
    best = solve(family(feasible), **settings)
    if not best.solved:
        raise SolveError(f"the problem is {best.status} at {feasible:g}; start from a feasible value")
    solves, refuted, trial = [best], None, infeasible
    for _ in range(60):
        solves.append(solve(family(trial), **settings))
        if solves[-1].solved:
            feasible, best = trial, solves[-1]
        else:
            infeasible, refuted = trial, trial if solves[-1].status == "infeasible" else refuted
        if abs(infeasible - feasible) <= tolerance * abs(feasible):
            break
        trial = (feasible + infeasible) / 2
    return Bisection(feasible, best, refuted, tuple(solves))


def extremal(problem: Solvable, name: str, **settings: Any) -> tuple[Solution, Solution]:
    """The feasible points where the matrix variable `name` has its least and its greatest trace.

    Where the feasible set has a minimal and a maximal matrix, as Riccati inequalities do, these are they.
    """
    import cvxpy as cp

    program = program_of(problem)
    declared = declaration_of(program)
    variable = declared.variables.get(name)
    if structure := declared.structured.get(name):
        trace = (np.eye(structure.shape[0]).ravel() @ structure.basis) @ variable
    elif variable is not None and variable.ndim == 2:
        trace = cp.real(cp.trace(variable)) if variable.is_complex() else cp.trace(variable)
    else:
        raise ValueError(
            f"there is no matrix variable {name!r}; the variables are: {', '.join(declared.variables)}"
        )
    least, greatest = (solve(Program(trace, sense, program.constraints), **settings) for sense in (1, -1))
    return least, greatest
