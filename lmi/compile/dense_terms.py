"""Take the dense terms of low rank out of a matrix expression."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from operator import add, matmul
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmi.compile.estimates import terms_per_entry
from lmi.compile.low_rank import MOST_RANK, sparse_and_low_rank
from lmi.model.atoms import WRAPS, kind_of
from lmi.model.expressions import Expression, dense

_DENSE = 0.1  # of its entries: a fuller term would ruin a pattern


@dataclass(frozen=True, eq=False)
class Term:
    """The `scale` times the product of the `factors`. The first or the last of those is a thin NumPy array.

    If they were found in a matrix of numbers, their product misses that by a matrix of the norm `doubt`.
    """

    scale: Any
    factors: list[Any]
    doubt: float = 0.0

    @property
    def is_constant(self) -> bool:
        return isinstance(self.scale, float) and all(isinstance(own, np.ndarray) for own in self.factors)

    @property
    def vectors(self) -> list[np.ndarray]:
        """The dense columns at its ends."""
        ends = self.factors[0], self.factors[-1].T
        return [own for own in ends if isinstance(own, np.ndarray) and own.shape[1] <= MOST_RANK]


@dataclass(frozen=True)
class _Place:
    """A node is multiplied by `scale`, perhaps `transposed`, and then starts at this `row` and `column`."""

    side: int
    scale: Any = 1.0
    row: int = 0
    column: int = 0
    transposed: bool = False

    def moved(self, axis: int, by: int) -> "_Place":
        return (
            replace(self, column=self.column + by)
            if axis != self.transposed
            else replace(self, row=self.row + by)
        )

    def term(self, factors: list[Any]) -> Term:
        factors = [own.T for own in reversed(factors)] if self.transposed else factors
        first, last = (
            _padded(factors[0], self.row, self.side),
            _padded(factors[-1].T, self.column, self.side).T,
        )
        return Term(self.scale, [first, *factors[1:-1], last])


def _padded(M: Any, start: int, side: int) -> Any:
    return M if M.shape[0] == side else sp.eye_array(side, M.shape[0], k=-start, format="csr") @ M


def peeled(matrix: Expression) -> tuple[Expression, list[Term]]:
    """What remains of a real square matrix, and the terms that were taken out of it."""
    terms: list[Term] = []
    return _peeled(matrix, _Place(matrix.shape[0]), terms), terms


def _peeled(node: Any, place: _Place, terms: list[Term]) -> Expression:
    import cvxpy as cp

    kind, nothing = kind_of(node), cp.Constant(sp.csc_array(node.shape if node.ndim == 2 else (1, 1)))
    if node.ndim != 2 or min(node.shape) <= 2 * MOST_RANK:
        return node
    if kind == "AddExpression" or kind in WRAPS:
        return reduce(add, (_peeled(own, place, terms) for own in node.args))
    if scaled := _scaled(node):
        return scaled[0] * _peeled(scaled[1], replace(place, scale=place.scale * scaled[0]), terms)
    if kind == "transpose" and node.axes is None:
        return _peeled(node.args[0], replace(place, transposed=not place.transposed), terms).T
    if kind in ("Vstack", "Hstack") and all(own.ndim == 2 for own in node.args):
        axis = int(kind == "Hstack")
        starts = np.cumsum([0, *(own.shape[axis] for own in node.args)]).tolist()
        parts = [
            _peeled(own, place.moved(axis, at), terms) for own, at in zip(node.args, starts, strict=False)
        ]
        return (cp.hstack if axis else cp.vstack)(parts)
    if kind == "Promote":
        if not isinstance(scale := _scalar(node.args[0]), float) or scale:
            ones = [np.ones((node.shape[0], 1)), np.ones((1, node.shape[1]))]
            terms.append(replace(place, scale=place.scale * scale).term(ones))
        return nothing
    if kind not in ("Constant", "MulExpression") or terms_per_entry(node) <= _DENSE:
        return node
    if kind == "Constant" and (split := sparse_and_low_rank(node.value)):
        terms.append(replace(place.term([*split[2:]]), doubt=split[1]))
        return cp.Constant(split[0])
    if (
        kind == "MulExpression"
        and len(factors := [*map(_thin, factors_of(node))]) > 1
        and Term(1.0, factors).vectors
    ):
        terms.append(place.term(factors))
        return nothing
    return node


def summands(node: Any, scale: Any = 1.0) -> Iterator[tuple[Any, Any]]:
    """The terms of a sum, each with the scalar that multiplies it. Zeros are left out."""
    if kind_of(node) == "AddExpression":
        for own in node.args:
            yield from summands(own, scale)
    elif scaled := _scaled(node):
        yield from summands(scaled[1], scale * scaled[0])
    elif not (kind_of(node) == "Promote" and isinstance(value := _scalar(node.args[0]), float) and not value):
        yield scale, node


def factors_of(node: Any) -> list[Any]:
    """Of a product of matrices."""
    if kind_of(node) == "MulExpression" and all(own.ndim == 2 for own in node.args):
        return [factor for own in node.args for factor in factors_of(own)]
    if kind_of(node) == "transpose" and node.axes is None and len(inner := factors_of(node.args[0])) > 1:
        return [own.T for own in reversed(inner)]
    return [node]


def product(factors: list[Any]) -> Any:
    return reduce(matmul, factors)


def data_of(node: Any) -> Any:
    """The numbers of a constant or of its transpose, or None."""
    if kind_of(node) == "transpose" and node.axes is None:
        return None if (inner := data_of(node.args[0])) is None else inner.T
    return node.value if kind_of(node) == "Constant" else None


def _thin(factor: Any) -> Any:
    return (
        factor
        if (data := data_of(factor)) is None or min(data.shape) > MOST_RANK
        else dense(data).astype(float)
    )


def _scalar(node: Any) -> Any:
    return float(np.ravel(dense(node.value))[0]) if node.is_constant() and not node.parameters() else node


def _scaled(node: Any) -> tuple[Any, Any] | None:
    """The scalar and the matrix, if the node is their product."""
    kind, spread = kind_of(node), [kind_of(own) == "Promote" for own in node.args]
    if kind == "NegExpression":
        return -1.0, node.args[0]
    if kind == "multiply" and any(spread) and node.args[other := 1 - spread.index(True)].shape == node.shape:
        return _scalar(node.args[1 - other].args[0]), node.args[other]
    if kind == "DivExpression" and spread[1] and node.args[0].shape == node.shape:
        return 1 / _scalar(node.args[1].args[0]), node.args[0]
    return None
