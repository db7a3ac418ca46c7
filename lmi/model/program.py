"""The vocabulary of a declaration."""

from collections.abc import Mapping
from dataclasses import dataclass

from lmi.model import statement
from lmi.model.declaration import Declaration, Semidefinite
from lmi.model.expressions import Term


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """An objective and named constraints, each one or a list. `sense` is 1 to minimize and -1 to maximize."""

    objective: Term
    sense: int
    constraints: Mapping[str, object]

    def __repr__(self) -> str:
        try:
            return statement.as_text(self._declaration())
        except ValueError as fault:  # a debugger or a test report must be able to show any program
            return f"a malformed Program: {fault}"

    def _repr_latex_(self) -> str:
        return f"$${statement.as_latex(self._declaration())}$$"

    def _repr_html_(self) -> str:
        return statement.as_html(self._declaration())

    def _declaration(self) -> Declaration:
        return Declaration(self.objective, self.sense, self.constraints)


def psd(matrix: Term, strict: bool = False) -> Semidefinite:
    """Require a symmetric or Hermitian matrix to be positive semidefinite, or definite if `strict`."""
    return Semidefinite(matrix, strict)


def nsd(matrix: Term, strict: bool = False) -> Semidefinite:
    """Require a symmetric or Hermitian matrix to be negative semidefinite, or definite if `strict`."""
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
