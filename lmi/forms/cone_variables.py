"""Dualize where variables are themselves the entries of a cone, as in X ⪰ 0 with a few equalities."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lmi.conic.compiled import MatrixVariable
from lmi.conic.form import Conic
from lmi.conic.sizes import Size
from lmi.forms.dual import Elimination, Form


@dataclass(frozen=True)
class Dualization(Form):
    """Eliminate each variable that has a row of a cone to itself."""

    name = "dualized"

    def applies(self, conic: Conic, matrices: Sequence[MatrixVariable]) -> Elimination | None:
        A, cones = conic.A, conic.cones
        alone = conic.lone_entries & (A.indices >= cones.zero)
        # Of several such rows take the last, since semidefinite rows come after the scalar ones.
        entries = np.flatnonzero(alone)
        entries = entries[np.argsort(-A.indices[entries], kind="stable")]
        columns, first = np.unique(conic.entry_columns[entries], return_index=True)
        if not columns.size:
            return None
        pivots = _LoneEntries(A, columns, A.indices[entries[first]], A.data[entries[first]])
        unknowns = len(conic.b) - len(columns)
        filled = np.ones(len(conic.b), bool)
        filled[pivots.rows] = (np.diff(A.indptr)[columns] > 1) | (conic.c[columns] != 0)
        size = Size(
            variables=unknowns,
            equalities=len(conic.c) - len(columns),
            rows=len(conic.b) - cones.zero + len(conic.c) - len(columns),
            nonzeros=A.nnz - len(columns) + unknowns,
            sides=cones.psd,
            norms=cones.soc,
        ).with_pattern(cones, filled)
        return Elimination("dualized", columns, np.ones(len(conic.b), bool), cones, size, 0.0, lambda: pivots)


@dataclass(frozen=True, eq=False)
class _LoneEntries:
    A: sp.csc_array
    columns: np.ndarray
    rows: np.ndarray
    entries: np.ndarray

    def null_basis(self) -> sp.csc_array:
        identity = sp.eye_array(self.A.shape[0], format="csc")
        free = identity[:, np.setdiff1d(np.arange(self.A.shape[0]), self.rows)]
        solved = identity[:, self.rows] @ sp.diags_array(1 / self.entries)
        return sp.csc_array(free - solved @ (self.A[:, self.columns].T @ free))

    def multiplier(self, target: np.ndarray) -> np.ndarray:
        return np.bincount(self.rows, target / self.entries, self.A.shape[0])

    def variables(self, target: np.ndarray) -> np.ndarray:
        return target[self.rows] / self.entries
