"""Hold a point against a declaration, without a solver."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lmi.problem import Problem
from lmi.program import Program, Semidefinite

TOLERANCE = 1e-7


def semidefinite_margin(matrix: np.ndarray, scale: float) -> float:
    """The least eigenvalue of a symmetric matrix over `scale`, the size of the terms that make it."""
    if matrix.size == 0:
        return 0.0
    return float(np.linalg.eigvalsh((matrix + matrix.T) / 2)[0] / (scale or 1.0))


def variables(program: Program) -> dict[str, Any]:
    parts = [c.matrix if isinstance(c, Semidefinite) else c for c in program.constraints.values()]
    return {
        v.name(): v for p in [program.objective, *parts] if hasattr(p, "variables") for v in p.variables()
    }


def check(problem: Problem | Program, values: Mapping[str, Any]) -> dict[str, float]:
    """The relative margin of every constraint at `values`; a negative margin is a violation."""
    program = problem.declare() if isinstance(problem, Problem) else problem
    for name, variable in variables(program).items():
        variable.save_value(np.asarray(values[name], dtype=float))
    margins = {}
    for name, constraint in program.constraints.items():
        if isinstance(constraint, Semidefinite):
            matrix = constraint.matrix
            margins[name] = semidefinite_margin(np.atleast_2d(matrix.value), _size(matrix))
        else:
            scale = max(_size(side) for side in constraint.args)
            margins[name] = -float(np.max(constraint.violation())) / (scale or 1.0)
    return margins


def _size(expression: Any) -> float:
    """The largest term of a sum, so that terms that cancel still set the scale."""
    if type(expression).__name__ in ("AddExpression", "NegExpression"):
        return max(_size(term) for term in expression.args)
    return float(np.linalg.norm(expression.value))
