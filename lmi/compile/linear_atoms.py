"""CVXPY's linear atoms, on sparse affine functions. Each takes the atom and its arguments as they were read."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lmi.compile.affine import Affine, concatenate, total
from lmi.model.atoms import WRAPS, axes_of


def _sliced(node: Any, X: Affine) -> Affine:
    key = node.get_data()[-1]
    keys = [own for own in (key if isinstance(key, tuple) else (key,)) if own is not None]
    gap = next((place for place, own in enumerate(keys) if own is Ellipsis), len(keys))
    before, after = keys[:gap], keys[gap + 1 :]
    keys = before + [slice(None)] * (len(X.shape) - len(before) - len(after)) + after
    shape, coordinates, kept = [], [], np.ones(len(X.entry), bool)
    for own, length, old in zip(keys, X.shape, X.coordinates, strict=True):
        chosen = range(length)[own]
        chosen = chosen if isinstance(chosen, range) else range(chosen, chosen + 1)
        new, rest = np.divmod(old - chosen.start, chosen.step)
        kept &= (rest == 0) & (new >= 0) & (new < len(chosen))
        shape.append(len(chosen))
        coordinates.append(new)
    return X.terms(kept).moved(tuple(shape), [new[kept] for new in coordinates])


def _picked(node: Any, X: Affine) -> Affine:
    """Each axis's coordinates are indexed as a view, so that only the result takes memory."""
    entries = np.zeros(node.shape, np.int64)
    for own, length in zip(np.indices(X.shape, sparse=True), X.shape, strict=True):
        entries = entries * length + np.broadcast_to(own, X.shape)[node.key]
    return X.take(np.asarray(entries))


def _reshaped(node: Any, X: Affine) -> Affine:
    return X if node.order == "C" else X.T.reshape(node.shape[::-1]).T


def _joined(node: Any, *parts: Affine) -> Affine:
    if node.axis is None:
        return concatenate([part.flat for part in parts])
    return concatenate(parts, node.axis % len(node.shape))


def _side_by_side(node: Any, *parts: Affine) -> Affine:
    return concatenate(parts, 1) if len(node.shape) > 1 else concatenate([part.flat for part in parts])


def _stacked(node: Any, *parts: Affine) -> Affine:
    return concatenate([part.reshape((1, part.size)) if len(part.shape) < 2 else part for part in parts])


def _matrix_product(node: Any, left: Affine, right: Affine) -> Affine:
    if not (left.shape and right.shape):
        return left * right
    return (left.reshape((1, left.size)) if len(left.shape) == 1 else left) @ (
        right.column if len(right.shape) == 1 else right
    )


def _quotient(node: Any, X: Affine, divisor: Affine) -> Affine:
    divisor = divisor.merged()
    if np.count_nonzero(divisor.coefficient) < divisor.size:
        raise ValueError("it divides by zero")
    inverse = 1 / divisor.coefficient
    squares = np.abs(divisor.at(np.ones(1)).ravel()) ** 2
    return (X * divisor.with_coefficients(inverse, divisor.magnitude / squares)).broadcast(node.shape)


def _kronecker(node: Any, left: Affine, right: Affine) -> Affine:
    pairs = left.column @ right.reshape((1, right.size))
    return pairs.reshape(left.shape + right.shape).transpose((0, 2, 1, 3))


def _convolution(node: Any, kernel: Affine, X: Affine) -> Affine:
    pairs = kernel.column @ X.reshape((1, X.size))
    return pairs.moved((node.size,), [np.add(*pairs.coordinates)])


def _cumulative(node: Any, X: Affine) -> Affine:
    X, axis = (X.flat, 0) if node.axis is None or not X.shape else (X, node.axis % len(X.shape))
    order = [axis, *(other for other in range(len(X.shape)) if other != axis)]
    first, length = X.transpose(order), X.shape[axis]
    sums = Affine.constant(np.tri(length), X.exact)
    summed = sums @ first.reshape((length, X.size // length))
    return summed.reshape(first.shape).transpose(np.argsort(order).tolist())


def _above_diagonal(node: Any, X: Affine) -> Affine:
    above, side = X.terms(np.less(*X.coordinates[-2:])), X.shape[-1]
    *batch, i, j = above.coordinates
    return above.moved((*X.shape[:-2], side * (side - 1) // 2), [*batch, i * side - i * (i + 3) // 2 + j - 1])


# The result may have any shape with the atom's entries in C's order.
LINEAR: dict[str, Callable[..., Affine]] = {
    **dict.fromkeys(WRAPS, lambda node, X: X),
    **dict.fromkeys(["Promote", "broadcast_to"], lambda node, X: X.broadcast(node.shape)),
    **dict.fromkeys(["conv", "convolve"], _convolution),
    "AddExpression": lambda node, *terms: total(terms),
    "NegExpression": lambda node, X: -X,
    "MulExpression": _matrix_product,
    "multiply": lambda node, left, right: (left * right).broadcast(node.shape),
    "DivExpression": _quotient,
    "kron": _kronecker,
    "index": _sliced,
    "special_index": _picked,
    "reshape": _reshaped,
    "transpose": lambda node, X: X.T if node.axes is None else X.transpose(node.axes),
    "Concatenate": _joined,
    "Hstack": _side_by_side,
    "Vstack": _stacked,
    "diag_vec": lambda node, X: X.as_diagonal(node.k),
    "diag_mat": lambda node, X: X.diagonal(node.k),
    "upper_tri": _above_diagonal,
    "Sum": lambda node, X: X.sum(axes_of(node)),
    "cumsum": _cumulative,
    "Trace": lambda node, X: X.diagonal().sum([len(X.shape) - 2]),
    "conj": lambda node, X: X.conj(),
    "real": lambda node, X: X.real,
    "imag": lambda node, X: X.imag,
}
