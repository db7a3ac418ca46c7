"""Estimate a problem's size before anything large is built."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from lmi.conic.cones import Cones, triangle
from lmi.conic.form import Conic
from lmi.declaration import Declaration
from lmi.expressions import Expression

_LEAST_SPLIT = 20  # a smaller cone is solved whole as quickly, and more reliably
_SPARSE = 0.3  # a fuller pattern has a clique of nearly its whole side


@dataclass(frozen=True)
class Size:
    """The counts that decide a solver's cost. `sides` are those of the semidefinite blocks, and `norms` the
    lengths of the second-order cones. `cliques` are the sides after a chordal decomposition, if that splits any.
    """

    variables: float
    equalities: float
    rows: float
    nonzeros: float
    sides: tuple[int, ...]
    norms: tuple[int, ...] = ()
    cliques: tuple[int, ...] = ()

    @property
    def free(self) -> float:
        """The unknowns that the equalities leave."""
        return max(self.variables - self.equalities, 0)

    @property
    def blocks(self) -> int:
        return len(self.sides) + len(self.norms)

    def with_pattern(self, cones: Cones, filled: np.ndarray) -> "Size":
        """With the cliques, given which rows of the `cones` hold any data."""
        blocks = (_cliques(filled[rows], side) for kind, rows, side in cones.blocks() if kind == "psd")
        cliques = tuple(side for block in blocks for side in block)
        return self if cliques == cones.psd else replace(self, cliques=cliques)

    def power(self, exponent: int) -> float:
        return sum(float(side) ** exponent for side in self.sides)

    @classmethod
    def of_conic(cls, conic: Conic) -> "Size":
        return cls(
            len(conic.c), conic.cones.zero, len(conic.b), conic.A.nnz, conic.cones.psd, conic.cones.soc
        )

    @classmethod
    def of_declaration(cls, declared: Declaration) -> "Size":
        count, sides = 0.0, []
        for variable in declared.variables.values():
            square = variable.ndim == 2 and variable.is_symmetric()
            count += (
                variable.shape[0] if variable.attributes["diag"] else variable.size / (2 if square else 1)
            )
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
        return cls(count, equalities, rows, nonzeros, tuple(sides))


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


def _cliques(filled: np.ndarray, side: int) -> list[int]:
    """The sides of the cliques of a packed matrix's pattern, once it is made chordal in a minimum-degree order."""
    if side < _LEAST_SPLIT or filled.mean() > _SPARSE:
        return [side]
    i, j, _ = triangle(side)
    pattern = sp.csc_array((np.ones(filled.sum()), (i[filled], j[filled])), shape=(side, side))
    dominant = sp.csc_array(2 * (side + 1) * sp.eye_array(side) - pattern - pattern.T)
    factor = splu(dominant, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}).L
    counts = np.diff(factor.indptr)
    return counts[np.append(True, counts[1:] != counts[:-1] - 1)].tolist()
