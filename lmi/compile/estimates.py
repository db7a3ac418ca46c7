"""Estimate a declaration's size before anything large is built."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmi.conic.patterns import MOST_DENSITY
from lmi.conic.sizes import Size
from lmi.model.atoms import kind_of
from lmi.model.declaration import Declaration
from lmi.model.expressions import is_large

_FULL = 2  # terms in an entry, on average: a matrix with more has no zeros by which its cone could split


def estimated_size(declared: Declaration) -> Size:
    """Its `cliques` are the sides of the cones that are too full to split. Large sparse ones have no side here."""
    count, sides, full = 0.0, [], []
    for variable in declared.variables.values():
        square = variable.ndim == 2 and variable.is_symmetric()
        count += (
            variable.size
            * terms_per_entry(variable)
            / (2 if square and not variable.attributes["diag"] else 1)
        )
        if variable.attributes["PSD"] or variable.attributes["NSD"]:
            sides.append(variable.shape[0])
    equalities = rows = nonzeros = 0.0
    known: dict[int, float] = {}
    for constraint in declared.constraints.values():
        share = 1.0 if constraint.matrix is None else 0.5
        before = nonzeros
        for part in constraint.other.args if constraint.matrix is None else [constraint.matrix]:
            terms = 0.0 if part.is_constant() else _terms_per_entry(part, count, known)
            nonzeros += share * part.size * terms
        if is_large(constraint.body.shape) and nonzeros - before < MOST_DENSITY * share * constraint.size:
            rows += nonzeros - before
            continue
        rows += share * constraint.size
        equalities += constraint.size * (constraint.kind == "equality")
        if constraint.matrix is not None:
            sides.append(constraint.matrix.shape[0])
            full += sides[-1:] if terms > _FULL else []
    return Size(count, equalities, rows, nonzeros, tuple(sides), cliques=tuple(full))


def terms_per_entry(node: Any) -> float:
    return _terms_per_entry(node, math.inf, {})


def _terms_per_entry(node: Any, unknowns: float, known: dict[int, float]) -> float:
    """On average, how many unknowns an entry depends on. For data, it is the share of entries that are not zero."""
    if id(node) in known or not getattr(node, "size", 0):
        return known.get(id(node), 0.0)
    kind, constant = kind_of(node), node.is_constant() if hasattr(node, "is_constant") else False
    if kind == "Constant":
        return (node.value.nnz if sp.issparse(node.value) else np.count_nonzero(node.value)) / node.size
    if kind in ("Variable", "Parameter"):
        if node.sparse_idx is not None:
            return len(node.sparse_idx[0]) / node.size
        return 1 / node.shape[-1] if node.attributes["diag"] else 1.0
    terms = [_terms_per_entry(argument, unknowns, known) for argument in node.args]
    if kind in ("MulExpression", "multiply", "kron", "DivExpression"):
        first = node.args[0]
        found = math.prod(terms) * (first.shape[-1] if kind == "MulExpression" and first.ndim else 1)
    elif kind in ("index", "special_index", "Promote", "broadcast_to"):
        found = terms[0]
    else:
        pairs = zip(terms, node.args, strict=True)
        found = sum(n * own.size for n, own in pairs if n and (constant or own.variables())) / node.size
    known[id(node)] = min(found, 1.0 if constant else unknowns)
    return known[id(node)]
