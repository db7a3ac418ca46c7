"""State a large inequality without the dense terms of low rank that would ruin its pattern.

A constant −BBᵀ becomes a few more rows, by a Schur complement. Any other such term, as the 11ᵀ/n of a consensus, is
gathered in a few rows by an orthogonal change of basis. An inequality on a subspace gets a sparse basis of it.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lmi.compile.builder import Block
from lmi.compile.dense_terms import Term, data_of, factors_of, peeled, product, summands
from lmi.compile.estimates import terms_per_entry
from lmi.compile.low_rank import MOST_RANK
from lmi.compile.numbers import rounded
from lmi.compile.reading import read_expression
from lmi.compile.wavelets import complement_basis
from lmi.conic.form import largest
from lmi.conic.patterns import MOST_DENSITY
from lmi.model.declaration import Constraint, Declaration, Parameters
from lmi.model.expressions import Expression, dense, for_user
from lmi.solution import TooLarge

MOST_WRITTEN_OUT = 2000  # rows of a dense matrix that a recheck still forms
_LEAST_SIDE = 50
_MOST_TURNED, _MOST_TURNED_RANK = 4000, 4  # rows and dense vectors; the cliques grow with both
_ROUNDING = 1e-13  # of the terms


@dataclass(frozen=True, eq=False)
class Restated:
    """An equivalent `matrix`, and the map from its multiplier to that of the declared one, which may need it `whole`.

    It is equivalent only where each of the `doubts`, a scalar, is rounding beside the sparse `rest`.
    """

    matrix: Expression
    multiplier: Callable[[Any], Any]
    whole: bool
    rest: "Expression | None" = None
    doubts: Sequence[Any] = ()


def sparsified(declared: Declaration, parameters: Parameters) -> tuple[Declaration, Mapping[str, Restated]]:
    """The declaration with the same variables, and the constraints that were restated in it."""
    found = {}
    for name, own in declared.constraints.items():
        if own.matrix is not None and own.matrix.shape[0] >= _LEAST_SIDE and not own.matrix.is_complex():
            restater = _Restater(declared, parameters, name, own.strict)
            if restated := restater.on_subspace(own.matrix) or restater.without_dense_terms(own.matrix):
                found[name] = restated
    if found:
        declared = copy.copy(declared)
        declared.constraints = declared.constraints | {
            name: Constraint(own.matrix, declared.constraints[name].strict) for name, own in found.items()
        }
    return declared, found


def without_rounding(block: Block) -> Block:
    """In the new basis many terms cancel. What floats leave of them would fill the pattern and mislead the units."""
    X = block.rows
    return replace(block, rows=X.terms(np.abs(rounded(X.coefficient)) > _ROUNDING / 10 * X.magnitude))


@dataclass(frozen=True, eq=False)
class _Restater:
    declared: Declaration
    parameters: Parameters
    name: str
    strict: bool

    def without_dense_terms(self, matrix: Expression) -> Restated | None:
        import cvxpy as cp

        (rest, terms), side = peeled(matrix), matrix.shape[0]
        if not terms or terms_per_entry(rest) > MOST_DENSITY:
            return None
        parts = _signed_parts([own for own in terms if own.is_constant], side)
        if parts is None or parts[0].shape[1] > MOST_RANK:
            return None
        doubts = [cp.Constant(own.doubt) * own.scale for own in terms if own.doubt]
        (positive, border), T, restated = parts, sp.eye_array(side, format="csc"), rest
        terms = [own for own in terms if not own.is_constant]
        terms += [Term(1.0, [positive, positive.T])] if positive.size else []
        if terms:
            U = _orthonormal(np.hstack([vectors for own in terms for vectors in own.vectors]))
            if side > _MOST_TURNED:
                raise TooLarge(
                    f"constraint {self.name!r} has {side:,} rows and a dense term of rank {U.shape[1]}. Beyond {_MOST_TURNED:,} "
                    "rows only a constant −BBᵀ can be kept out of a sparse pattern; ground a node, or reduce the network first"
                )
            if U.shape[1] > _MOST_TURNED_RANK:
                return None
            restated, T = self._turned(rest, terms, U, keep_all=self.strict or bool(border.size))
        if border.size:
            restated = cp.bmat([[restated, T.T @ border], [border.T @ T, np.eye(border.shape[1])]])

        def multiplier(Y: Any) -> Any:
            Y = Y[: T.shape[1], : T.shape[1]]
            return T @ Y @ T.T if terms else for_user(Y)

        return Restated(restated, multiplier, bool(terms), rest, doubts)

    def on_subspace(self, matrix: Expression) -> Restated | None:
        """For a sum of terms VᵀMV and of multiples of VᵀV, where V lacks only a few columns."""
        if (found := _compression(matrix)) is None or terms_per_entry(found[1]) > MOST_DENSITY:
            return None
        V, M = found
        try:
            gram = scipy.linalg.cho_factor(dense(V.T @ V))
        except np.linalg.LinAlgError:
            return None
        U = np.random.default_rng(0).standard_normal((V.shape[0], V.shape[0] - V.shape[1]))
        for _ in range(3):
            U = np.linalg.qr(U - V @ scipy.linalg.cho_solve(gram, V.T @ U))[0]
        if np.abs(V.T @ U).max() > _ROUNDING * abs(V).max():
            return None
        T = complement_basis(_cleaned(U), self._graph(M))

        def multiplier(Y: np.ndarray) -> np.ndarray:
            back = scipy.linalg.cho_solve(gram, dense(V.T @ T))
            return back @ Y @ back.T

        return Restated(T.T @ M @ T, multiplier, whole=True)

    def _turned(
        self, rest: Expression, terms: list[Term], U: np.ndarray, keep_all: bool
    ) -> tuple[Expression, sp.csc_array]:
        """TᵀMT and T. Where MU vanishes whatever the variables are, no point is inside, so T then leaves U out."""
        import cvxpy as cp

        T = complement_basis(U, self._graph(rest))
        along = rest @ U
        for own in terms:
            along = along + own.scale * reduce(lambda right, left: left @ right, reversed(own.factors), U)
        X = read_expression(self.declared, self.parameters, along)
        sizes = largest(X.unknown, X.magnitude, X.unknown.max(initial=0) + 1)[X.unknown]
        if not keep_all and np.all(np.abs(X.coefficient) <= _ROUNDING * sizes):
            U = U[:, :0]
        T = sp.hstack([T, sp.csc_array(U)], format="csc")

        def turned(end: Any) -> Any:
            if not isinstance(end, np.ndarray) or end.shape[1] > MOST_RANK:
                return T.T @ end
            return sp.vstack(
                [sp.csc_array((T.shape[1] - U.shape[1], end.shape[1])), sp.csc_array(U.T @ end)], format="csc"
            )

        matrix = T.T @ rest @ T
        for own in terms:
            first, last = turned(own.factors[0]), turned(own.factors[-1].T).T
            matrix = matrix + own.scale * product(
                [cp.Constant(first) if sp.issparse(first) else first, *own.factors[1:-1], last]
            )
        return matrix, T

    def _graph(self, M: Expression) -> sp.csr_array:
        X = read_expression(self.declared, self.parameters, M)
        graph = sp.csr_array((np.ones(len(X.entry)), X.coordinates), X.shape)
        return graph + graph.T


def _signed_parts(terms: list[Term], side: int) -> tuple[np.ndarray, np.ndarray] | None:
    """P and N such that the constant terms sum to PPᵀ − NNᵀ, or None if that sum is not symmetric."""
    if all(len(own.factors) == 2 and np.array_equal(own.factors[0], own.factors[1].T) for own in terms):
        # Factors that were written out keep their signs, by which the edges may split.
        positive, negative = (
            [abs(own.scale) ** 0.5 * own.factors[0] for own in terms if sign * own.scale > 0]
            for sign in (1, -1)
        )
        return np.hstack([np.zeros((side, 0)), *positive]), np.hstack([np.zeros((side, 0)), *negative])
    pairs = [(own.scale * product(own.factors[:-1]), own.factors[-1].T) for own in terms]
    Q = _orthonormal(np.hstack([end for pair in pairs for end in pair]))
    parts = [(Q.T @ left) @ (right.T @ Q) for left, right in pairs]
    core, noise = np.sum(parts, axis=0), _ROUNDING * sum(np.linalg.norm(own) for own in parts)
    if np.linalg.norm(core - core.T) > 10 * noise:
        return None
    sizes, directions = np.linalg.eigh(core + core.T)
    roots = _cleaned(Q @ directions) * np.sqrt(np.abs(sizes) / 2)
    return roots[:, sizes > noise], roots[:, sizes < -noise]


def _orthonormal(vectors: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(vectors, axis=0)
    return _cleaned(scipy.linalg.orth(vectors[:, lengths > 0] / lengths[lengths > 0], _ROUNDING))


def _cleaned(U: np.ndarray) -> np.ndarray:
    """Rows of orthonormal columns that hold only rounding are zero."""
    return U * (np.linalg.norm(U, axis=1, keepdims=True) > _ROUNDING / 100)


def _compression(matrix: Expression) -> tuple[Any, Expression] | None:
    """V and M with matrix = VᵀMV."""
    terms = [(scale, factors_of(node)) for scale, node in summands(matrix)]
    V = next((data_of(factors[-1]) for _, factors in terms if len(factors) > 2), None)
    if V is None or not 0 < V.shape[0] - V.shape[1] <= _MOST_TURNED_RANK or V.shape[0] > _MOST_TURNED:
        return None
    parts = []
    for scale, factors in terms:
        first, last = data_of(factors[0]), data_of(factors[-1])
        if first is None or last is None:
            return None
        if len(factors) > 2 and _multiple(first.T, V) == _multiple(last, V) == 1:
            parts.append(scale * product(factors[1:-1]))
        elif len(factors) == 1 and (multiple := _multiple(first, V.T @ V)) is not None:
            parts.append(scale * (multiple * sp.eye_array(V.shape[0], format="csc")))
        else:
            return None
    return V, sum(parts[1:], parts[0])


def _multiple(M: Any, base: Any) -> float | None:
    """The number by which `base` gives M, to rounding."""
    if M.shape != base.shape:
        return None
    if sp.issparse(M) != sp.issparse(base):
        M, base = dense(M), dense(base)
    factor = float((M * base).sum() / (base * base).sum())
    factor = 1.0 if abs(factor - 1) <= _ROUNDING else factor
    return factor if abs(M - factor * base).max() <= _ROUNDING * abs(M).max() else None
