"""Estimate a declaration's size before anything large is built."""

import numpy as np
import scipy.sparse as sp

from lmi.conic.sizes import Size
from lmi.model.declaration import Declaration
from lmi.model.expressions import Expression


def estimated_size(declared: Declaration) -> Size:
    count, sides = 0.0, []
    for variable in declared.variables.values():
        square = variable.ndim == 2 and variable.is_symmetric()
        count += variable.shape[0] if variable.attributes["diag"] else variable.size / (2 if square else 1)
        if variable.attributes["PSD"] or variable.attributes["NSD"]:
            sides.append(variable.shape[0])
    equalities = rows = nonzeros = 0.0
    for constraint in declared.constraints.values():
        share = 1.0 if constraint.matrix is None else 0.5
        rows += share * constraint.size
        equalities += constraint.size * (constraint.kind == "equality")
        if constraint.matrix is not None:
            sides.append(constraint.matrix.shape[0])
        for part in constraint.other.args if constraint.matrix is None else [constraint.matrix]:
            nonzeros += share * part.size * _terms_per_entry(part, count)
    return Size(count, equalities, rows, nonzeros, tuple(sides))


def _terms_per_entry(expression: Expression, variables: float) -> float:
    """On average, how many scalar variables an entry of the expression depends on."""
    if expression.is_constant() or not expression.size:
        return 0.0
    if not expression.args:
        return 1 / expression.shape[0] if expression.attributes["diag"] else 1.0
    kind = type(expression).__name__
    terms = [_terms_per_entry(argument, variables) for argument in expression.args]
    if kind in ("MulExpression", "multiply", "kron"):
        first, second = expression.args
        value = (first if first.is_constant() else second).value
        filled = 1.0 if value is None else (value.nnz if sp.issparse(value) else np.count_nonzero(value))
        density = filled / max(np.prod(np.shape(value)), 1)
        inner = first.shape[-1] if kind == "MulExpression" and first.ndim else 1
        return min(max(terms) * density * inner, variables)
    if kind in ("index", "special_index", "Promote", "broadcast_to"):
        return terms[0]
    total = sum(count * argument.size for count, argument in zip(terms, expression.args, strict=True))
    return min(total / expression.size, variables)
