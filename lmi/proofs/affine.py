"""Affine functions with exact coefficients, which NumPy can hold in arrays, and CVXPY's linear atoms on them."""

from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp
from flint import fmpq

Row = dict[int, fmpq]  # the coefficient of each real unknown, counted from 1, and under 0 the constant


class Unprovable(Exception):
    """The declaration has no exact conic form. The message says why."""


class Affine:
    """real + i·imag."""

    __slots__ = ("imag", "real")

    def __init__(self, real: Row | None = None, imag: Row | None = None) -> None:
        self.real, self.imag = real or {}, imag or {}

    @classmethod
    def of(cls, number: complex) -> "Affine":
        parts = (float(number.real), float(number.imag))
        return cls(*({0: fmpq(*part.as_integer_ratio())} if part else {} for part in parts))

    def __add__(self, other: "Affine") -> "Affine":
        return Affine(_added(dict(self.real), other.real), _added(dict(self.imag), other.imag))

    def __neg__(self) -> "Affine":
        return self * Affine({0: fmpq(-1)})

    def __mul__(self, other: "Affine") -> "Affine":
        return combination([(other, self) if any(self.real) or any(self.imag) else (self, other)])

    def __truediv__(self, other: "Affine") -> "Affine":
        if not (square := (other * other.conjugate()).real):
            raise Unprovable("the declaration divides by zero")
        return self * (other.conjugate() * Affine({0: 1 / square[0]}))

    def conjugate(self) -> "Affine":
        return Affine(self.real, {k: -a for k, a in self.imag.items()})


def combination(terms: Iterable[tuple[Affine, Affine]]) -> Affine:
    """Σ constant·function."""
    total = Affine()
    for constant, function in terms:
        if any(constant.real) or any(constant.imag):
            raise Unprovable("the declaration multiplies two variables")
        if constant.real:
            _added(total.real, function.real, constant.real[0])
            _added(total.imag, function.imag, constant.real[0])
        if constant.imag:
            _added(total.real, function.imag, -constant.imag[0])
            _added(total.imag, function.real, constant.imag[0])
    return total


def _added(total: Row, row: Row, factor: fmpq | int = 1) -> Row:
    for k, a in row.items():
        if entry := total.pop(k, 0) + factor * a:
            total[k] = entry
    return total


def each(function: Callable[[Any], Affine], array: Any) -> np.ndarray:
    return np.asarray(np.frompyfunc(function, 1, 1)(array), dtype=object)


def left_product(data: sp.coo_array, array: np.ndarray) -> np.ndarray:
    """data @ array, for a matrix or a vector. It skips the zeros of the data, and sums in place."""
    columns = array.reshape(len(array), -1).T
    rows: list[list[tuple[Affine, int]]] = [[] for _ in range(data.shape[0])]
    for i, j, number in zip(*data.coords, data.data, strict=True):
        rows[i].append((Affine.of(number), j))
    return np.array([[combination((a, column[j]) for a, j in row) for column in columns] for row in rows])


def _moved(node: Any, *arrays: np.ndarray) -> np.ndarray:
    """An atom that only moves entries is run on their numbers, to learn where each one goes."""
    entries = np.concatenate([[Affine()], *(array.ravel() for array in arrays)])
    starts = np.cumsum([1.0, *(array.size for array in arrays)])
    numbers = [start + np.arange(a.size).reshape(a.shape) for start, a in zip(starts, arrays, strict=False)]
    return entries[np.asarray(node.numeric(numbers)).astype(int)]


_MOVES = """index special_index reshape transpose Hstack Vstack Concatenate Promote broadcast_to diag_vec diag_mat
upper_tri nonneg_wrap nonpos_wrap psd_wrap nsd_wrap symmetric_wrap hermitian_wrap skew_symmetric_wrap"""

LINEAR: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(_MOVES.split(), _moved),
    "AddExpression": lambda node, *terms: reduce(np.add, terms),
    "NegExpression": lambda node, a: -a,
    "MulExpression": lambda node, a, b: a @ b if a.ndim and b.ndim else a * b,
    "multiply": lambda node, a, b: a * b,
    "DivExpression": lambda node, a, b: a / b,
    "kron": lambda node, a, b: np.kron(a, b),
    "conv": lambda node, a, b: np.convolve(a.ravel(), b.ravel()),
    "convolve": lambda node, a, b: np.convolve(a.ravel(), b.ravel()),
    "Sum": lambda node, a: np.sum(a, axis=node.axis),
    "cumsum": lambda node, a: np.cumsum(a, axis=node.axis),
    "Trace": lambda node, a: np.trace(a, axis1=-2, axis2=-1),
    "conj": lambda node, a: each(Affine.conjugate, a),
    "real": lambda node, a: each(lambda entry: Affine(entry.real), a),
    "imag": lambda node, a: each(lambda entry: Affine(entry.imag), a),
}
