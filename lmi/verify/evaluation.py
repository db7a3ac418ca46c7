"""The user's own expressions at a point, in floating point. Their variables and parameters are left as they are."""

from collections.abc import Callable, Mapping
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmi.compile.linear_atoms import LINEAR
from lmi.conic.cones import Cones
from lmi.model.atoms import SPECTRAL, arguments, domain, hermitian_part, kind_of, value_of
from lmi.model.declaration import Parameters
from lmi.model.expressions import LARGE, dense, is_large
from lmi.verify.sparse_values import compact, function_of_sparse, least_of_hermitian_part, linear_value

_NUDGE = 1e-12  # of their magnitudes: the step by which a function's arguments show how they move it
_PRODUCT_SHARE = 1e-6  # of its factors' sizes: the least size that a product counts for
_LEAST_SCALE = 1e-100  # of a perspective, whose value at zero is a limit
_KEEPS_SIZES = ("NegExpression", "conj", "real", "imag")
_REARRANGEMENTS = (
    "AddExpression",
    "NegExpression",
    "Hstack",
    "Vstack",
    "Concatenate",
    "transpose",
    "reshape",
)
EVALUATED_CONES = ("SOC", "ExpCone", "PowCone3D", "PowConeND")


class Evaluation:
    """`values` has each variable's value by its id. `floors` gives the size below which its entries count as small.

    An argument that lies outside a function's domain is moved into it. `outside` then has its relative margin.
    """

    def __init__(
        self,
        parameters: Parameters,
        values: Mapping[int, np.ndarray],
        floors: Callable[[int], np.ndarray | float] = lambda number: 0.0,
    ) -> None:
        self._parameters, self._point, self._floors = parameters, values, floors
        self._values: dict[int, tuple[Any, Any]] = {}  # holds each node, so that its id stays its own
        self._magnitudes: dict[int, Any] = {}
        self._arguments: dict[int, tuple[list[Any], list[np.ndarray]]] = {}
        self.outside = 0.0
        self.matrices: list[Any] = []  # the arguments of functions that need a symmetric one

    def value(self, node: Any) -> np.ndarray:
        return dense(self._value(node))

    def magnitude(self, node: Any) -> np.ndarray:
        """The sum of the sizes of each entry's terms. Rounding moves the entry by a small multiple of ε times this."""
        return dense(self._magnitude(node))

    def matrix(self, node: Any) -> Any:
        """The value, which is a sparse array if it is large and mostly zero."""
        value = self._value(node)
        return value if is_large(node.shape) else dense(value)

    def matrix_magnitude(self, node: Any) -> Any:
        value = self._magnitude(node)
        return value if is_large(node.shape) else dense(value)

    def term_size(self, node: Any) -> float:
        """The largest term of a sum, so that terms that cancel still set the scale."""
        kind = kind_of(node)
        if kind in _REARRANGEMENTS:
            return max(map(self.term_size, node.args))
        if kind in ("index", "special_index", "conj"):
            return self.term_size(node.args[0])
        size = frobenius(self._value(node))
        if kind == "MulExpression":  # a product can cancel to rounding noise too
            return max(size, _PRODUCT_SHARE * self.term_size(node.args[0]) * self.term_size(node.args[1]))
        return size

    def slack(self, constraint: Any) -> np.ndarray:
        """By how much each part of a CVXPY constraint is met. It is negative where the constraint is violated."""
        kind = kind_of(constraint)
        if kind == "PSD":
            return least_eigenvalue(self.value(constraint.args[0]))
        if kind not in EVALUATED_CONES:
            if kind in ("Equality", "Inequality"):
                value = np.subtract(*self._sides(constraint, self._value))
            elif kind in ("Zero", "NonPos", "NonNeg"):
                value = self.value(constraint.args[0])
            else:
                raise ValueError(f"a {kind} has no value at a point; only a solver can recheck it")
            return (
                -np.abs(value)
                if kind in ("Equality", "Zero")
                else value.real * (1 if kind == "NonNeg" else -1)
            )
        parts = [*map(self.value, arguments(constraint))]
        if kind == "SOC":
            return parts[0].real - np.linalg.norm(np.atleast_1d(parts[1]), axis=constraint.axis)
        if kind == "PowConeND":
            W, z, exponents = parts
            means = np.prod(np.maximum(W, 0) ** exponents, axis=constraint.axis)
            return np.minimum(means - np.abs(z), W.min(axis=constraint.axis))
        cones = Cones(exp=parts[0].size) if kind == "ExpCone" else Cones(power=tuple(parts[3].ravel()))
        return cones.depths(np.stack(parts[:3], axis=-1).ravel().astype(float))[::3]

    def margin(self, constraint: Any) -> float:
        """The least slack over the magnitude of its terms."""
        if kind_of(constraint) in ("Equality", "Inequality"):
            return relative(self.slack(constraint), sum(self._sides(constraint, self._magnitude)))
        slack, sizes = self.slack(constraint), [*map(self.magnitude, constraint.args)]
        entrywise = kind_of(constraint) not in (*EVALUATED_CONES, "PSD")
        return relative(slack, sum(sizes) if entrywise else sum(map(np.linalg.norm, sizes)))

    def _sides(self, constraint: Any, of: Callable[[Any], Any]) -> list[np.ndarray]:
        """The values or the magnitudes of a comparison's sides. Of sparse ones, a zero stands for all without terms."""
        sides = [of(own) for own in constraint.args]
        if not all(sp.issparse(own) or np.size(own) == 1 for own in sides) or not is_large(constraint.shape):
            return [*map(dense, sides)]
        places = reduce(add, (self._magnitude(own) for own in constraint.args if own.size > 1)).nonzero()
        return [
            np.append(dense(sp.csr_array(own)[places]) if len(places[0]) else [], 0.0)
            if sp.issparse(own)
            else np.ravel(own)
            for own in sides
        ]

    def _value(self, node: Any) -> Any:
        if id(node) not in self._values:
            self._values[id(node)] = node, self._computed(node)
        return self._values[id(node)][1]

    def _computed(self, node: Any) -> Any:
        kind = kind_of(node)
        if kind == "indicator":
            self.outside = min([self.outside, *map(self.margin, node.args)])
            return np.zeros(())
        if not node.args:
            if not node.is_constant():
                return self._point[node.id]
            return compact(self._parameters[node.id] if node.parameters() else node.value)
        if kind in LINEAR:
            return linear_value(kind, node, [*map(self._value, node.args)])
        if kind == "SuppFuncAtom":
            raise ValueError("a support function has no value at a point; only a solver can recheck it")
        inner = node.args if kind == "perspective" else arguments(node)
        self.matrices += inner[-1:] * (kind in SPECTRAL)
        if function := self._on_sparse(kind, node):
            return compact(function(self._value(inner[0])))
        values = [*map(self.value, inner)]
        for place, least in domain(node, values).items():
            slack = least_eigenvalue(values[place]) if least is None else values[place].real - least
            if np.any(slack < 0):
                sizes = self.magnitude(inner[place])
                self.outside = min(
                    self.outside, relative(slack, np.linalg.norm(sizes) if least is None else sizes)
                )
        self._arguments[id(node)] = inner, values
        return self._function(node, values)

    def _on_sparse(self, kind: str, node: Any) -> Callable[[Any], Any] | None:
        large = node.args[0].size > LARGE and sp.issparse(self._value(node.args[0]))
        return function_of_sparse(kind, node) if large else None

    def _function(self, node: Any, values: list[np.ndarray]) -> np.ndarray:
        if kind_of(node) != "perspective":
            limits = domain(node, values)
            inside = [
                v if (least := limits.get(k)) is None else np.maximum(v.real, least)
                for k, v in enumerate(values)
            ]
            return value_of(node, inside)
        scale, function = max(values[0].item(), _LEAST_SCALE), node.f
        if values[0].item() <= 0 and node.f_recession is not None:
            scale, function = 1.0, node.f_recession
        point = {own.id: value / scale for own, value in zip(node.args[1:], values[1:], strict=True)}
        inner = Evaluation(self._parameters, point, lambda number: self._floors(number) / scale)
        value = scale * inner.value(function).reshape(node.shape)
        self.outside = min(self.outside, inner.outside)
        return value

    def _magnitude(self, node: Any) -> Any:
        if id(node) not in self._magnitudes:
            self._magnitudes[id(node)] = self._computed_magnitude(node, self._value(node))
        return self._magnitudes[id(node)]

    def _computed_magnitude(self, node: Any, value: Any) -> Any:
        kind = kind_of(node)
        if kind == "Variable":
            floors = self._floors(node.id)
            return abs(value).maximum(floors) if sp.issparse(value) else np.maximum(np.abs(value), floors)
        if not node.args or kind == "indicator":
            return abs(value)
        if kind in _KEEPS_SIZES:
            return self._magnitude(node.args[0])
        if kind == "DivExpression":
            divisor = self._value(node.args[1])
            divisor = np.abs(divisor.flat[0]) if _is_uniform(divisor) else abs(divisor)
            return linear_value(kind, node, [self._magnitude(node.args[0]), divisor])
        if kind in LINEAR:
            return linear_value(kind, node, [*map(self._magnitude, node.args)])
        if function := self._on_sparse(kind, node):
            sizes = self._magnitude(node.args[0])
            return np.array(frobenius(sizes)) if kind.endswith("_max") else compact(function(sizes))
        inner, values = self._arguments[id(node)]
        sizes = [*map(self.magnitude, inner)]
        if kind == "QuadForm":
            x, size = np.abs(values[0]).ravel(), sizes[0].ravel()
            along = np.abs(values[1] @ values[0].ravel()) + _NUDGE * sizes[1] @ size
            return (x @ sizes[1] @ x + 2 * along @ size).reshape(node.shape)
        if kind in SPECTRAL:  # the identity moves every eigenvalue, and each state keeps its own unit
            roots = np.sqrt(np.diagonal(sizes[-1], axis1=-2, axis2=-1)) if kind in SPECTRAL[2:] else 1.0
            sizes[-1] = np.eye(sizes[-1].shape[-1]) * (
                np.square(roots) if kind in SPECTRAL[2:] else np.linalg.norm(sizes[-1])
            )
        total, before = np.abs(value), self.outside
        for place, own in enumerate(inner):
            if not own.is_constant():
                nudged = [*values[:place], values[place] + _NUDGE * sizes[place], *values[place + 1 :]]
                total = total + np.abs(self._function(node, nudged) - value) / _NUDGE
        self.outside = before
        return total


def frobenius(value: Any) -> float:
    if sp.issparse(value):
        return float(np.linalg.norm(value.tocoo().data))
    value = np.asarray(value)
    return float(abs(value.flat[0]) * value.size**0.5 if _is_uniform(value) else np.linalg.norm(value))


def _is_uniform(value: Any) -> bool:
    """Whether it is a scalar that was spread over a shape."""
    return isinstance(value, np.ndarray) and value.size > 1 and not any(value.strides)


def least_eigenvalue(M: Any) -> np.ndarray:
    """Of the Hermitian part. For a sparse matrix it is a limit from below, which factorisations have shown."""
    if sp.issparse(M):
        return np.array(least_of_hermitian_part(M))
    return np.linalg.eigvalsh(hermitian_part(M))[..., 0] if np.isfinite(M).all() else np.array(-np.inf)


def relative(slack: np.ndarray, sizes: Any) -> float:
    """The least of slack over size, in which what is not a number counts as violated."""
    ratios = slack / np.where(sizes > 0, sizes, 1.0)
    return float(np.where(np.isnan(ratios), -np.inf, ratios).min())
