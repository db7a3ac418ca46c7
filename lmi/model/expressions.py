"""What a declaration is made of. The types are named in quotes, so that CVXPY is imported only when used."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import scipy.sparse as sp

if TYPE_CHECKING:
    import cvxpy as cp

Expression: TypeAlias = "cp.Expression"
Term: TypeAlias = "cp.Expression | sp.sparray | np.ndarray | complex"

_PRODUCT_SHARE = 1e-6  # of its factors' sizes: the least size that a product counts for
_REARRANGEMENTS = (
    "AddExpression",
    "NegExpression",
    "Hstack",
    "Vstack",
    "Concatenate",
    "transpose",
    "reshape",
)


def dense(value: Any) -> np.ndarray:
    return value.toarray() if sp.issparse(value) else np.asarray(value)


def nodes(root: Any) -> Iterator[Any]:
    """An expression or a constraint and all that it is made of, once each, from left to right."""
    pending, seen = [root], set()
    while pending:
        node = pending.pop()
        if id(node) not in seen:
            seen.add(id(node))
            yield node
            pending += node.args[::-1]


def term_size(expression: Expression) -> float:
    """The largest term of a sum, so that terms that cancel still set the scale."""
    kind = type(expression).__name__
    if kind in _REARRANGEMENTS:
        return max(term_size(term) for term in expression.args)
    if kind in ("index", "special_index", "conj"):
        return term_size(expression.args[0])
    size = float(np.linalg.norm(dense(expression.value)))
    if kind == "MulExpression":  # a product can cancel to rounding noise too
        return max(size, _PRODUCT_SHARE * term_size(expression.args[0]) * term_size(expression.args[1]))
    return size
