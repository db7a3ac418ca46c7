"""Validate a Program, so that a mistake is reported under its constraint's name."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from lmi.lookup import Lookup
from lmi.model.expressions import Expression, Term, dense, nodes

if TYPE_CHECKING:
    import cvxpy as cp

_KINDS = {"Equality": "equality", "Zero": "equality", "Inequality": "entrywise", "NonNeg": "entrywise"}


@dataclass(frozen=True, eq=False)
class Semidefinite:
    """The constraint `matrix ⪰ 0`, or `matrix ≻ 0` when strict."""

    matrix: Term
    strict: bool


@dataclass(frozen=True, eq=False)
class Constraint:
    """One constraint: `matrix ⪰ 0`, or else the CVXPY constraint `other`."""

    matrix: Any = None
    strict: bool = False
    other: Any = None

    @property
    def body(self) -> Any:
        return self.other if self.matrix is None else self.matrix

    @property
    def size(self) -> int:
        return self.body.size

    @property
    def kind(self) -> str:
        if self.matrix is not None:
            return "definite" if self.strict else "semidefinite"
        return _KINDS.get(type(self.other).__name__, "cone")


class Declaration:
    """A Program that is known to be well formed.

    `constraints` are single ones: the members of a list `name` are `name[0]`, `name[1]` and so on, and `layout`
    has the names in the shape in which they were given. CVXPY lets variables share a name; with `rename` the later
    ones are numbered, and without it they are refused.
    """

    def __init__(
        self, objective: object, sense: int, constraints: Mapping[str, object], rename: bool = False
    ) -> None:
        self.sense, self._rename = sense, rename
        self.constraints: dict[str, Constraint] = {}
        self._constraint_names: dict[int, str] = {}
        self.layout = {name: self._add(name, given) for name, given in constraints.items()}
        self.objective = _expression("the objective", objective)
        if self.objective.size != 1 or self.objective.is_complex():
            raise ValueError(
                f"the objective has shape {self.objective.shape}; it must be a real scalar"
                + ". Take cp.real of it" * self.objective.is_complex()
            )
        if not (self.objective.is_convex() if self.sense > 0 else self.objective.is_concave()):
            raise ValueError("the objective must be convex to minimize, or concave to maximize")
        self.variables: dict[str, cp.Variable] = {}
        self.parameters: dict[int, cp.Parameter] = {}
        self.structured: dict[str, Any] = {}
        self.variable_names: dict[int, str] = {}
        for where, body in self.bodies():
            self._collect(where, body)

    def bodies(self) -> Iterator[tuple[str, Any]]:
        """The objective and each constraint, with the words by which a message calls it."""
        yield "the objective", self.objective
        for name, constraint in self.constraints.items():
            yield f"constraint {name!r}", constraint.body

    @property
    def has_finite_parameters(self) -> bool:
        return all(
            p.value is not None and np.isfinite(dense(p.value)).all() for p in self.parameters.values()
        )

    @property
    def kinds(self) -> dict[str, str]:
        return {name: constraint.kind for name, constraint in self.constraints.items()}

    @contextmanager
    def at(self, values: Mapping[Any, Any]) -> Iterator[None]:
        """Evaluate expressions at `values`, by name or by variable, and leave the user's variables as they were."""
        names = Lookup({}, self.variable_names)
        values = {names.name_of(key): value for key, value in values.items()}
        given = {}
        for name, variable in self.variables.items():
            if name not in values:
                raise ValueError(f"no value is given for the variable {name!r}")
            value = dense(values[name])
            if not variable.is_complex() and np.any(np.imag(value)):
                raise ValueError(f"the value of {name!r} is complex, and the variable is real")
            value = value.astype(complex) if variable.is_complex() else np.real(value).astype(float)
            if name in self.structured and value.shape != variable.shape:
                value = self.structured[name].coordinates(value)
            if value.size != variable.size:
                raise ValueError(f"the value of {name!r} has shape {value.shape}, not {variable.shape}")
            given[variable] = value.reshape(variable.shape)
        with substituted(given):
            yield

    def named_values(self, values: Mapping[str, Any]) -> Lookup:
        """The variables' values as the user declared them: a structured variable is its whole matrix."""
        whole = {}
        for name, value in values.items():
            value = self.structured[name].matrix(value) if name in self.structured else value
            whole[name] = value if value.ndim else value.item()
        return Lookup(whole, self.variable_names)

    def named_duals(self, duals: Mapping[str, Any]) -> Lookup:
        """The multipliers of single constraints, gathered into the lists in which those were given."""

        def gathered(entry: Any) -> Any:
            return duals.get(entry) if isinstance(entry, str) else [*map(gathered, entry)]

        gathered_duals = {name: gathered(entry) for name, entry in self.layout.items()}
        return Lookup(gathered_duals, self._constraint_names, members=duals)

    def _add(self, name: str, given: object) -> Any:
        if isinstance(given, list | tuple):
            return [self._add(f"{name}[{number}]", member) for number, member in enumerate(given)]
        if name in self.constraints:
            raise ValueError(f"two constraints are named {name!r}; give each its own name")
        self.constraints[name] = _constraint(name, given)
        if hasattr(given, "id"):
            self._constraint_names.setdefault(given.id, name)
        return name

    def _collect(self, where: str, body: Any) -> None:
        import cvxpy as cp

        for leaf in (node for node in nodes(body) if not node.args):
            if isinstance(leaf, cp.Variable):
                if leaf.id not in self.variable_names:
                    self._add_variable(where, leaf)
                continue
            if isinstance(leaf, cp.Parameter):
                self.parameters[leaf.id] = leaf
            if (value := leaf.value) is None:
                raise ValueError(f"{where} has the parameter {leaf.name()!r}, which has no value")
            if not np.isfinite(value.data if sp.issparse(value) else value).all():
                raise ValueError(f"{where} has data that are infinite or NaN; use finite numbers")

    def _add_variable(self, where: str, variable: "cp.Variable") -> None:
        name = variable.name()
        if name in self.variables and not self._rename:
            raise ValueError(f"{where} has a second variable named {name!r}; give each its own name")
        while name in self.variables:
            name = f"{name}#{len(self.variables) + 1}"
        if variable.attributes["boolean"] or variable.attributes["integer"]:
            raise ValueError(f"{where} has the variable {name!r}, which is not continuous")
        self.variables[name], self.variable_names[variable.id] = variable, name
        self.parameters |= {bound.id: bound for bound in variable.parameters()}
        if hasattr(variable, "structure"):
            self.structured[name] = variable.structure


@contextmanager
def substituted(values: Mapping[Any, np.ndarray]) -> Iterator[None]:
    """Give variables or parameters these values for the length of a block."""
    before = {leaf: leaf._value for leaf in values}
    try:
        for leaf, value in values.items():
            leaf.save_value(value)
        yield
    finally:
        for leaf, value in before.items():
            leaf._value = value


def _expression(where: str, value: object) -> Expression:
    import cvxpy as cp

    if isinstance(value, cp.Expression):
        return value
    try:
        if not sp.issparse(value) and np.asarray(value).dtype.kind not in "iufc":
            raise TypeError
        return cp.Constant(value if sp.issparse(value) else np.asarray(value))
    except (TypeError, ValueError):
        raise ValueError(
            f"{where} is a {type(value).__name__}; it needs a CVXPY expression or numbers"
        ) from None


def _constraint(name: str, given: object) -> Constraint:
    import cvxpy as cp

    where = f"constraint {name!r}"
    if isinstance(given, cp.constraints.PSD):
        given = Semidefinite(given.args[0], strict=False)
    if isinstance(given, Semidefinite):
        matrix = _expression(where, given.matrix)
        if matrix.size == 1 and matrix.ndim < 2:
            matrix = cp.reshape(matrix, (1, 1), order="F")
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"{where} has shape {matrix.shape}; a semidefinite matrix must be square")
        if not matrix.is_affine():
            raise ValueError(f"{where} is not affine in the variables; fix one factor and use lmi.iterate")
        return Constraint(matrix, given.strict)
    if not isinstance(given, cp.Constraint):
        raise ValueError(
            f"{where} is a {type(given).__name__}; use lmi.psd(...), lmi.nsd(...), a CVXPY constraint or a list"
        )
    if not given.is_dcp():
        raise ValueError(f"{where} is not convex by CVXPY's rules; linearize it and use lmi.iterate")
    return Constraint(other=given)
