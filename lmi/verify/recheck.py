"""Hold a point against a declaration, without a solver."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lmi.compile.symmetry import require_symmetry
from lmi.model.declaration import Declaration
from lmi.model.expressions import dense, term_size
from lmi.model.problem import Solvable, declaration_of


def semidefinite_margin(matrix: np.ndarray, scale: float) -> float:
    """The least eigenvalue of a symmetric or Hermitian matrix over `scale`, the size of the terms that make it."""
    if matrix.size == 0:
        return 0.0
    if not np.isfinite(matrix).all():
        return -np.inf
    return float(np.linalg.eigvalsh((matrix + matrix.T.conj()) / 2)[0] / (scale or 1.0))


def check(problem: Solvable, values: Mapping[Any, Any]) -> dict[str, float]:
    """The relative margin of every constraint at `values`, given by name or by variable; a negative margin is a violation."""
    return margins_at(declaration_of(problem), values)


def margins_at(declared: Declaration, values: Mapping[Any, Any]) -> dict[str, float]:
    equated, margins = require_symmetry(declared).values(), {}
    with declared.at(values):
        if equated:
            margins["(symmetry)"] = -max(
                float(np.linalg.norm(dense((matrix - matrix.T).value))) / (term_size(matrix) or 1.0)
                for matrix in equated
            )
        for name, constraint in declared.constraints.items():
            if not constraint.size:
                margins[name] = 0.0
            elif constraint.matrix is not None:
                margins[name] = semidefinite_margin(
                    dense(constraint.matrix.value), term_size(constraint.matrix)
                )
            else:
                scale = max(term_size(side) for side in constraint.other.args)
                margins[name] = -float(np.max(constraint.other.violation())) / (scale or 1.0)
        for name, variable in declared.variables.items():
            if any(
                variable.attributes.get(key)
                for key in ("nonneg", "nonpos", "PSD", "NSD", "symmetric", "hermitian", "diag")
            ):
                value = dense(variable.value)
                if distance := np.linalg.norm(value - dense(variable.project(value))):
                    margins[f"({name})"] = -float(distance / np.linalg.norm(value))
    return margins
