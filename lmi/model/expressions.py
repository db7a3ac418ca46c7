"""What a declaration is made of. The types are named in quotes, so that CVXPY is imported only when used."""

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from lmi.conic.patterns import MOST_DENSE_SIDE
from lmi.model.atoms import arguments

if TYPE_CHECKING:
    import cvxpy as cp

Expression: TypeAlias = "cp.Expression"
Term: TypeAlias = "cp.Expression | sp.sparray | np.ndarray | complex"
LARGE = 300**2  # entries of a matrix


def is_large(shape: tuple[int, ...]) -> bool:
    """Whether a matrix of this shape is worth holding sparsely."""
    return len(shape) == 2 and shape[0] * shape[1] > LARGE


def for_user(value: Any) -> Any:
    """A sparse value stays so only if it is very large."""
    return dense(value) if math.prod(value.shape) <= MOST_DENSE_SIDE**2 else value


def dense(value: Any) -> np.ndarray:
    return value.toarray() if sp.issparse(value) else np.asarray(value)


def nodes(root: Any) -> Iterator[Any]:
    """An expression or a constraint and all that it is made of, once each, from left to right."""
    pending, seen = [root], {}  # holds each node, so that its id stays its own
    while pending:
        node = pending.pop()
        if id(node) not in seen:
            seen[id(node)] = node
            yield node
            pending += arguments(node)[::-1]


def plain_names(leaves: Iterable[Any]) -> dict[int, str]:
    """Names by id for the variables and parameters that have none. CVXPY's own change from one run to the next."""
    unnamed = [leaf for leaf in leaves if leaf.name() in (f"var{leaf.id}", f"param{leaf.id}")]
    return {leaf.id: f"{leaf.name().rstrip('0123456789')}#{number}" for number, leaf in enumerate(unnamed, 1)}
