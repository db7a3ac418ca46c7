"""CVXPY's atoms on SciPy's sparse arrays, for matrices that are too large to write out."""

import math
from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmi.conic.inertia import ROUGH, least_eigenvalue_limit
from lmi.model.atoms import WRAPS, kind_of
from lmi.model.expressions import LARGE, dense, is_large
from lmi.solvers.memory import require_room_for_terms

_MOSTLY_ZERO = 0.05
_EXACT = 2e-14  # the relative resolution of an eigenvalue that is a function's value


def compact(value: Any) -> Any:
    """A large matrix with few entries as a sparse one, however it was stored."""
    if (
        sp.issparse(value)
        or not is_large(np.shape(value))
        or np.count_nonzero(value) > _MOSTLY_ZERO * value.size
    ):
        return value if sp.issparse(value) else np.asarray(value)
    return sp.csr_array(value)


def linear_value(kind: str, node: Any, values: list[Any]) -> Any:
    """Small sparse data stay sparse only until they meet something dense."""
    large = any(math.prod(own.shape) > LARGE for own in (node, *node.args))
    if large and kind in _SPARSE and (kind in _FROM_DENSE or any(map(sp.issparse, values))):
        if (result := _SPARSE[kind](node, *values)) is not None:
            result = result.reshape(node.shape)
            return result if math.prod(node.shape) > LARGE else dense(result)
    elif large:
        require_room_for_terms(max(own.size for own in (node, *node.args)) / 8)
    keeps_sparse = kind in ("MulExpression", "NegExpression") and all(own.ndim for own in values)
    result = node.numeric(values if keeps_sparse else [*map(dense, values)])
    return result if sp.issparse(result) else np.asarray(result).reshape(node.shape)


def function_of_sparse(kind: str, node: Any) -> Callable[[Any], Any] | None:
    """A nonlinear atom as a function of its first argument, if that may stay sparse."""
    if getattr(node, "axis", None) is not None:
        return None
    if kind == "Pnorm" and node.original_p >= 1:
        return lambda X: np.linalg.norm(X.tocoo().data, float(node.original_p))
    if kind == "quad_over_lin" and kind_of(divisor := node.args[1]) == "Constant" and divisor.value > 0:
        return lambda X: np.linalg.norm(X.tocoo().data) ** 2 / divisor.value
    return _FUNCTIONS.get(kind)


def least_of_hermitian_part(M: sp.sparray, resolution: float = ROUGH) -> float:
    M = (M + M.T.conj()) / 2
    real = sp.block_array([[M.real, -M.imag], [M.imag, M.real]]) if M.dtype.kind == "c" else M
    return least_eigenvalue_limit(real, resolution=resolution)


_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "abs": abs,
    "norm1": lambda X: abs(X).sum(),
    "lambda_max": lambda X: -least_of_hermitian_part(-X, _EXACT),
    "sigma_max": lambda X: -least_of_hermitian_part(sp.block_array([[None, X], [X.T.conj(), None]]), _EXACT),
}


def _promoted(node: Any, value: Any) -> Any:
    """A view takes no memory, and a product with a sparse matrix reads only that one's entries of it."""
    value = dense(value)
    return np.broadcast_to(value, node.shape) if value.any() or node.ndim != 2 else sp.csr_array(node.shape)


def _entrywise(node: Any, left: Any, right: Any, operation: Callable[..., Any] = np.multiply) -> Any:
    if sp.issparse(left) and sp.issparse(right) and operation is np.multiply:
        return left.multiply(right)
    if not sp.issparse(left) and operation is np.multiply:
        left, right = right, left
    if not sp.issparse(left) or left.shape != node.shape:
        return None
    left = left.tocoo()
    factors = np.broadcast_to(dense(right), node.shape)[left.coords]
    return sp.coo_array((operation(left.data, factors), left.coords), node.shape)


def _product(node: Any, left: Any, right: Any) -> Any:
    if not (left.ndim and right.ndim):
        return left * right
    if left.ndim == 2 and sp.issparse(left) and left.shape[0] > max(LARGE, left.nnz):
        # The basis of a structured variable has a row for each entry of the matrix.
        left = left.tocoo()
        if right.ndim == 1:
            return sp.coo_array((left.data * dense(right)[left.col], (left.row,)), node.shape)
    if is_large(node.shape):
        left, right = (own if sp.issparse(own) else sp.csr_array(own) for own in (left, right))
    return left @ right


def _reshaped(node: Any, X: Any) -> Any:
    return X.tocoo().reshape(node.shape, order=node.order)


def _indexed(node: Any, X: Any) -> Any:
    key = node.key if type(node).__name__ == "special_index" else node.get_data()[-1]
    try:
        return sp.csr_array(X)[key] + np.float64(0)
    except (IndexError, NotImplementedError):
        return None


def _stacked(stack: Callable[..., Any]) -> Callable[..., Any]:
    def stacked(node: Any, *parts: Any) -> Any:
        return stack(
            [sp.coo_array(own.reshape(1, -1) if own.ndim < 2 else own) for own in parts], format="csr"
        )

    return lambda node, *parts: stacked(node, *parts) if node.ndim == 2 else None


def _summed(node: Any, X: Any) -> Any:
    return np.asarray(X.sum(axis=node.axis)) if not isinstance(node.axis, tuple) else None


# Each gives None for what it does not cover.
_SPARSE: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(WRAPS, lambda node, X: X),
    **dict.fromkeys(["Promote", "broadcast_to"], _promoted),
    **dict.fromkeys(["index", "special_index"], _indexed),
    "AddExpression": lambda node, *terms: (
        reduce(add, terms) if all(own.shape == node.shape for own in terms) else None
    ),
    "NegExpression": lambda node, X: -X,
    "MulExpression": _product,
    "multiply": _entrywise,
    "DivExpression": lambda node, X, divisor: _entrywise(node, X, divisor, np.divide),
    "kron": lambda node, left, right: sp.kron(sp.coo_array(left), sp.coo_array(right), format="csr"),
    "reshape": _reshaped,
    "transpose": lambda node, X: X.T if node.axes is None or tuple(node.axes) == (1, 0) else None,
    "Hstack": _stacked(sp.hstack),
    "Vstack": _stacked(sp.vstack),
    "diag_vec": lambda node, x: sp.diags_array(dense(x).ravel(), offsets=node.k, format="csr"),
    "diag_mat": lambda node, X: X.diagonal(node.k),
    "Sum": _summed,
    "Trace": lambda node, X: np.asarray(X.trace()),
    "conj": lambda node, X: X.conj(),
    "real": lambda node, X: X.real,
    "imag": lambda node, X: X.imag,
}
_FROM_DENSE = ("Promote", "broadcast_to", "diag_vec", "kron")
