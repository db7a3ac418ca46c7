"""Validate a Program, so that a mistake is reported under its constraint's name."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmi.expressions import Expression, Term

_KINDS = {"Equality": "equality", "Zero": "equality", "Inequality": "entrywise", "NonNeg": "entrywise"}
_SYMMETRIC = 1e-9  # of the largest entry: data computed as symmetric differ from their transpose by less
_SUM_ROUNDING = 1e-13  # of the terms: what rounding leaves when they cancel
_PRODUCT_SHARE = 1e-6  # of its factors' sizes: the least size that a product counts for


@dataclass(frozen=True, eq=False)
class Semidefinite:
    """The constraint `matrix ⪰ 0`, or `matrix ≻ 0` when strict."""

    matrix: Term
    strict: bool


@dataclass(frozen=True, eq=False)
class Constraint:
    """A named constraint: `matrix ⪰ 0`, or else the CVXPY constraint `other`."""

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

    def for_cvxpy(self) -> Any:
        import cvxpy as cp

        return self.other if self.matrix is None else cp.constraints.PSD(self.matrix)


class Declaration:
    """A Program that is known to be well formed."""

    def __init__(self, objective: object, sense: int, constraints: Mapping[str, object]) -> None:
        import cvxpy as cp

        self.sense = sense
        self.constraints = {name: _constraint(name, given) for name, given in constraints.items()}
        self.objective = _expression("the objective", objective)
        if self.objective.size != 1 or self.objective.is_complex():
            raise ValueError(f"the objective has shape {self.objective.shape}; it must be a real scalar")
        if not (self.objective.is_convex() if self.sense > 0 else self.objective.is_concave()):
            raise ValueError("the objective must be convex to minimize, or concave to maximize")
        self.variables: dict[str, cp.Variable] = {}
        self.structured: dict[str, Any] = {}
        self._collect("the objective", self.objective)
        for name, constraint in self.constraints.items():
            self._collect(f"constraint {name!r}", constraint.body)

    def require_symmetry(self) -> None:
        """An affine matrix is symmetric if it is so at zero and at one random point."""
        matrices = {
            name: c.matrix for name, c in self.constraints.items() if c.matrix is not None and c.size > 1
        }
        random = np.random.default_rng(0)
        point = {}
        for name, variable in self.variables.items():
            value = random.standard_normal(variable.shape)
            if variable.attributes["diag"]:
                value = np.diag(np.diag(value))
            point[name] = value + value.T if variable.ndim == 2 and variable.is_symmetric() else value
        with self.at({name: 0 * value for name, value in point.items()}):
            constants = {name: dense(matrix.value) for name, matrix in matrices.items()}
        with self.at(point):
            for name, matrix in matrices.items():
                constant, whole = constants[name], dense(matrix.value)
                for part, noise in ((constant, 0.0), (whole - constant, np.abs(constant).max())):
                    skew = np.abs(part - part.T)
                    if skew.max() <= _SYMMETRIC * np.abs(part).max():
                        continue
                    if skew.max() > _SUM_ROUNDING * max(
                        noise, 0.0 if part is constant else term_size(matrix)
                    ):
                        row, column = np.unravel_index(skew.argmax(), skew.shape)
                        raise ValueError(
                            f"constraint {name!r} is not symmetric: entries ({row}, {column}) and ({column}, {row}) "
                            "differ. Check the transposes, declare variables with symmetric=True, or use lmi.blocks"
                        )

    @contextmanager
    def at(self, values: Mapping[str, Any]) -> Iterator[None]:
        """Evaluate expressions at `values`, and leave the user's variables as they were."""
        before = {name: variable.value for name, variable in self.variables.items()}
        try:
            for name, variable in self.variables.items():
                if name not in values:
                    raise ValueError(f"no value is given for the variable {name!r}")
                value = np.asarray(dense(values[name]), dtype=float)
                if name in self.structured and value.shape != variable.shape:
                    value = self.structured[name].coordinates(value)
                if value.size != variable.size:
                    raise ValueError(f"the value of {name!r} has shape {value.shape}, not {variable.shape}")
                variable.save_value(value.reshape(variable.shape))
            yield
        finally:
            for name, variable in self.variables.items():
                variable.save_value(before[name])

    def named_values(self, by_id: Mapping[int, Any]) -> dict[str, Any]:
        values = {}
        for name, variable in self.variables.items():
            value = dense(by_id.get(variable.id, np.zeros(variable.shape))).reshape(variable.shape)
            if name in self.structured:
                value = self.structured[name].matrix(value)
            values[name] = value if value.ndim else float(value)
        return values

    def _collect(self, where: str, body: Any) -> None:
        for variable in body.variables():
            name = variable.name()
            if self.variables.setdefault(name, variable) is not variable:
                raise ValueError(f"{where} has a second variable named {name!r}; give each its own name")
            if variable.attributes["boolean"] or variable.attributes["integer"] or variable.is_complex():
                raise ValueError(f"{where} has the variable {name!r}, which is not real and continuous")
            if hasattr(variable, "structure"):
                self.structured[name] = variable.structure
        for leaf in body.constants() + body.parameters():
            if leaf.value is None:
                raise ValueError(f"{where} has the parameter {leaf.name()!r}, which has no value")
            entries = leaf.value.data if sp.issparse(leaf.value) else leaf.value
            if np.iscomplexobj(entries) or not np.isfinite(entries).all():
                raise ValueError(
                    f"{where} has data that are complex, infinite or NaN; use finite real numbers"
                )


def dense(value: Any) -> np.ndarray:
    return value.toarray() if sp.issparse(value) else np.asarray(value)


def term_size(expression: Expression) -> float:
    """The largest term of a sum, so that terms that cancel still set the scale."""
    kind = type(expression).__name__
    if kind in ("AddExpression", "NegExpression", "Hstack", "Vstack", "Concatenate", "transpose", "reshape"):
        return max(term_size(term) for term in expression.args)
    if kind in ("index", "special_index"):
        return term_size(expression.args[0])
    size = float(np.linalg.norm(dense(expression.value)))
    if kind == "MulExpression":  # a product can cancel to rounding noise too
        return max(size, _PRODUCT_SHARE * term_size(expression.args[0]) * term_size(expression.args[1]))
    return size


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
            f"{where} is a {type(given).__name__}; use lmi.psd(...), lmi.nsd(...) or one CVXPY constraint"
        )
    if not given.is_dcp():
        raise ValueError(f"{where} is not convex by CVXPY's rules; linearize it and use lmi.iterate")
    return Constraint(other=given)
