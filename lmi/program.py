"""The vocabulary of a declaration."""

from collections.abc import Mapping
from dataclasses import dataclass

from lmi.declaration import Declaration, Semidefinite
from lmi.expressions import Term
from lmi.tables import html_table


@dataclass(frozen=True, eq=False)
class Program:
    """An objective and named constraints. `sense` is 1 to minimize and -1 to maximize."""

    objective: Term
    sense: int
    constraints: Mapping[str, object]

    def _repr_html_(self) -> str:
        declared = checked(self)
        goal = "minimize" if self.sense > 0 else "maximize"
        names = ", ".join(
            f"{name} {variable.shape or ''}".strip() for name, variable in declared.variables.items()
        )
        rows = [["find a point" if declared.objective.is_constant() else goal, "over", names]]
        rows += [
            [name, c.kind, " × ".join(map(str, c.body.shape))] for name, c in declared.constraints.items()
        ]
        return html_table(rows)


def checked(program: object) -> Declaration:
    if not isinstance(program, Program):
        raise ValueError(
            f"expected lmi.minimize(...), lmi.maximize(...) or lmi.feasible(...), not {type(program).__name__}"
        )
    return Declaration(program.objective, program.sense, program.constraints)


def psd(matrix: Term, strict: bool = False) -> Semidefinite:
    """Require a symmetric matrix to be positive semidefinite, or definite if `strict`."""
    return Semidefinite(matrix, strict)


def nsd(matrix: Term, strict: bool = False) -> Semidefinite:
    """Require a symmetric matrix to be negative semidefinite, or definite if `strict`."""
    return Semidefinite(-matrix, strict)


def minimize(objective: Term, /, **constraints: object) -> Program:
    """Minimize a CVXPY expression under named constraints."""
    return Program(objective, 1, constraints)


def maximize(objective: Term, /, **constraints: object) -> Program:
    """Maximize a CVXPY expression under named constraints."""
    return Program(objective, -1, constraints)


def feasible(**constraints: object) -> Program:
    """Find any point that meets the named constraints."""
    return Program(0.0, 1, constraints)
