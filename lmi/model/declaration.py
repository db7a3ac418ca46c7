"""Validate a Program, so that a mistake is reported under its constraint's name."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from lmi.lookup import Lookup
from lmi.model.expressions import Expression, Term, dense, for_user, is_large, nodes

if TYPE_CHECKING:
    import cvxpy as cp

Parameters: TypeAlias = Mapping[int, Any]  # values by CVXPY's ids
NOT_AFFINE = "is not affine in the variables; fix one factor and use lmi.iterate"
NOT_CONVEX = "is not convex by CVXPY's rules; linearize it and use lmi.iterate"
NOT_CONVEX_OBJECTIVE = "the objective must be convex to minimize, or concave to maximize"
_KINDS = dict.fromkeys(["Equality", "Zero"], "equality") | dict.fromkeys(
    ["Inequality", "NonNeg", "NonPos"], "entrywise"
)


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
        self.variables: dict[str, cp.Variable] = {}
        self.parameters: dict[int, tuple[cp.Parameter, str]] = {}  # each with where it first occurs
        self.structured: dict[str, Any] = {}
        self.variable_names: dict[int, str] = {}
        self.has_quadratic_forms = False
        for where, body in self.bodies():
            self._collect(where, body)
        # CVXPY judges a quadratic form by absolute tolerances, so those are judged when they are read.
        if not self.has_quadratic_forms:
            self._require_convexity()

    def bodies(self) -> Iterator[tuple[str, Any]]:
        """The objective and each constraint, with the words by which a message calls it."""
        yield "the objective", self.objective
        for name, constraint in self.constraints.items():
            yield f"constraint {name!r}", constraint.body

    def parameter_values(self) -> Parameters:
        """A copy of the present values, so that what is done to the parameters later changes nothing."""
        values = {}
        for number, (parameter, where) in self.parameters.items():
            value = parameter.value if parameter.sparse_idx is None else parameter.value_sparse
            if value is None:
                raise ValueError(f"{where} has the parameter {parameter.name()!r}, which has no value")
            values[number] = value.copy() if sp.issparse(value) else np.array(value)
            _require_finite(where, values[number])
        return values

    @property
    def kinds(self) -> dict[str, str]:
        return {name: constraint.kind for name, constraint in self.constraints.items()}

    def point(self, values: Mapping[Any, Any]) -> dict[int, Any]:
        """Each variable's value by its id, from `values` by name or by variable."""
        names = Lookup({}, self.variable_names)
        values = {names.name_of(key): value for key, value in values.items()}
        given = {}
        for name, variable in self.variables.items():
            if name not in values:
                raise ValueError(f"no value is given for the variable {name!r}")
            value = values[name]
            value = sp.csr_array(value) if sp.issparse(value) and is_large(value.shape) else dense(value)
            if not variable.is_complex() and np.any(np.imag(value.data if sp.issparse(value) else value)):
                raise ValueError(f"the value of {name!r} is complex, and the variable is real")
            value = value.astype(complex) if variable.is_complex() else value.real.astype(float)
            if name in self.structured and value.shape != variable.shape:
                value = self.structured[name].coordinates(value)
            if math.prod(value.shape) != variable.size:
                raise ValueError(f"the value of {name!r} has shape {value.shape}, not {variable.shape}")
            given[variable.id] = value.reshape(variable.shape)
        return given

    def named_values(self, values: Mapping[str, Any]) -> Lookup:
        """The variables' values as the user declared them: a structured variable is its whole matrix."""
        whole = {}
        for name, value in values.items():
            value = self.structured[name].matrix(value) if name in self.structured else for_user(value)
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

        for node in nodes(body):
            if isinstance(node, cp.Variable):
                if node.id not in self.variable_names:
                    self._add_variable(where, node)
            elif isinstance(node, cp.Parameter):
                self.parameters.setdefault(node.id, (node, where))
            elif isinstance(node, cp.Constant):
                _require_finite(where, node.value)
            elif type(node).__name__ == "PartialProblem":
                raise ValueError(
                    f"{where} has a partial_optimize; declare its variables and constraints directly"
                )
            self.has_quadratic_forms |= type(node).__name__ == "QuadForm"

    def _require_convexity(self) -> None:
        for name, constraint in self.constraints.items():
            if constraint.matrix is not None and not constraint.matrix.is_affine():
                raise ValueError(f"constraint {name!r} {NOT_AFFINE}")
            if constraint.matrix is None and not constraint.other.is_dcp():
                raise ValueError(f"constraint {name!r} {NOT_CONVEX}")
        if not (self.objective.is_convex() if self.sense > 0 else self.objective.is_concave()):
            raise ValueError(NOT_CONVEX_OBJECTIVE)

    def _add_variable(self, where: str, variable: "cp.Variable") -> None:
        name = variable.name()
        if name in self.variables and not self._rename:
            raise ValueError(f"{where} has a second variable named {name!r}; give each its own name")
        while name in self.variables:
            name = f"{name}#{len(self.variables) + 1}"
        if variable.attributes["boolean"] or variable.attributes["integer"]:
            raise ValueError(f"{where} has the variable {name!r}, which is not continuous")
        self.variables[name], self.variable_names[variable.id] = variable, name
        for bound in variable.attributes["bounds"] or ():
            if hasattr(bound, "args"):
                self._collect(where, bound)
        if hasattr(variable, "structure"):
            self.structured[name] = variable.structure


def _require_finite(where: str, value: Any) -> None:
    if not np.isfinite(value.tocoo().data if sp.issparse(value) else value).all():
        raise ValueError(f"{where} has data that are infinite or NaN; use finite numbers")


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
        return Constraint(matrix, given.strict)
    if not isinstance(given, cp.Constraint):
        raise ValueError(
            f"{where} is a {type(given).__name__}; use lmi.psd(...), lmi.nsd(...), a CVXPY constraint or a list"
        )
    return Constraint(other=given)
