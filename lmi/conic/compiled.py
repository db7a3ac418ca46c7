"""A conic form that remembers the names in its declaration."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmi.conic.cones import packed, unpacked
from lmi.conic.form import Conic
from lmi.conic.patterns import MOST_DENSE_SIDE

IMPLIED = "(implied)"
_COMPLETION = 1e-10  # of its largest entry: how far from semidefinite a completed multiplier may be


@dataclass(frozen=True, eq=False)
class MatrixVariable:
    """A symmetric variable, whose upper triangle is row by row in these `columns` of x."""

    name: str
    side: int
    columns: np.ndarray


@dataclass(frozen=True, eq=False)
class Judgement:
    """The declaration at a point: its `objective`, and the `rounding` of that.

    The point `holds` if it misses nothing by more than rounding could. It is `inside` if every nonlinear constraint
    is clearly met. `margins` are theirs.
    """

    objective: float
    rounding: float
    holds: bool
    inside: bool
    margins: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Compiled:
    """The declared objective is sense·(cᵀx + offset), `values` turns x into the variables, and `duals` y into the multipliers.

    `rows` has the rows of each named constraint. Rows that variable attributes and nonlinear functions add are
    under IMPLIED. `owners` numbers each row's constraint, and `variables` each column's variable.

    `judge` evaluates the declaration itself, given x and the size below which each unknown counts as small. It alone
    decides on the `lifted` rows, which state nonlinear functions.

    Until its sparse cones are `laid_out`, `duals` also needs their multipliers as matrices. Those are completed up to
    the `most_dense_side`.
    """

    conic: Conic
    offset: float
    sense: int
    rows: Mapping[str, np.ndarray]
    kinds: Mapping[str, str]
    strict: np.ndarray
    owners: np.ndarray
    variables: np.ndarray
    values: Callable[[np.ndarray], Mapping[str, Any]]
    duals: Callable[..., Mapping[str, Any]]
    lifted: np.ndarray
    matrices: tuple[MatrixVariable, ...] = ()
    judge: Callable[[np.ndarray, np.ndarray], Judgement] | None = None
    most_dense_side: float = MOST_DENSE_SIDE

    def with_implied_equalities(self) -> "Compiled":
        """A zero on a semidefinite diagonal makes its row zero. Eigenvalues show that only to second order."""
        conic = self.conic
        left, right, _ = conic.cones.layout
        filled = conic.filled
        empty = conic.cones.axis_sizes(filled) == 0
        forced = np.flatnonzero(filled & (empty[left] | empty[right]))
        if not forced.size:
            return self
        source = np.concatenate([forced, np.arange(len(conic.b))])
        kept = np.ones(len(source))
        kept[len(forced) + forced] = 0
        A = sp.csc_array(sp.diags_array(kept) @ sp.csr_array(conic.A)[source])
        A.eliminate_zeros()
        cones = replace(conic.cones, zero=conic.cones.zero + len(forced))

        def duals(y: np.ndarray) -> Mapping[str, Any]:
            declared = np.bincount(source, kept * y)
            for kind, rows, side in conic.cones.blocks():
                if kind == "psd":
                    declared[rows] = _completed(declared[rows], empty[left[rows.start] :][:side])
            for rows, pattern in conic.cones.patterns():
                own, free = declared[rows], empty[left[rows.start] :][: pattern.side]
                for table, places in zip(pattern.blocks, pattern.places, strict=True):
                    for clique in np.flatnonzero(free[table].any(axis=1)):
                        own[places[clique]] = _completed(own[places[clique]], free[table[clique]])
            return self.duals(declared)

        return replace(
            self,
            duals=duals,
            conic=Conic(A, kept * conic.b[source], conic.c, cones),
            rows={name: np.flatnonzero(np.isin(source, own)) for name, own in self.rows.items()},
            strict=self.strict[source],
            lifted=self.lifted[source],
            owners=np.concatenate([self.owners[forced] + self.owners.max() + 1, self.owners]),
        )


def _completed(multiplier: np.ndarray, free: np.ndarray) -> np.ndarray:
    """No data meet the `free` diagonal entries of a multiplier, so they are raised until it is semidefinite."""
    if not free.any() or not multiplier.any():
        return multiplier
    Z = unpacked(multiplier, len(free))
    rest, border = Z[np.ix_(~free, ~free)], Z[np.ix_(~free, free)]
    shifted = rest + _COMPLETION * np.abs(Z).max() * np.eye(len(rest))
    shortfall = border.T @ np.linalg.solve(shifted, border) - Z[np.ix_(free, free)]
    Z[free, free] += max(np.linalg.eigvalsh(shortfall)[-1], 0.0)
    return packed(Z)
