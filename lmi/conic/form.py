"""The conic form that every solver receives, and the problems derived from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from lmi.conic.cones import Cones, triangle


@dataclass(frozen=True, eq=False)
class Conic:
    """Minimize cᵀx with b − Ax in `cones`. The dual maximizes −bᵀy with Aᵀy + c = 0 and y in the dual cone."""

    A: sp.csc_array
    b: np.ndarray
    c: np.ndarray
    cones: Cones

    @cached_property
    def entry_columns(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.c)), np.diff(self.A.indptr))

    @property
    def filled(self) -> np.ndarray:
        """Which rows hold any data."""
        return (np.bincount(self.A.indices, minlength=len(self.b)) > 0) | (self.b != 0)

    @property
    def lone_entries(self) -> np.ndarray:
        """Which entries of A are the only ones in their rows."""
        return (np.bincount(self.A.indices, minlength=len(self.b)) == 1)[self.A.indices]

    # On small data these two are many times quicker than SciPy's products, which first build |A| and Aᵀ.
    def row_terms(self, x: np.ndarray) -> np.ndarray:
        """|A||x|."""
        return np.bincount(self.A.indices, np.abs(self.A.data * x[self.entry_columns]), len(self.b))

    def column_sums(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Aᵀy and |A|ᵀ|y|."""
        terms, count = self.A.data * y[self.A.indices], len(self.c)
        return np.bincount(self.entry_columns, terms, count), np.bincount(
            self.entry_columns, np.abs(terms), count
        )

    def scaled(self, rows: np.ndarray, columns: np.ndarray, constant: float, objective: float) -> "Conic":
        entries = self.A.data * rows[self.A.indices] * columns[self.entry_columns]
        A = sp.csc_array((entries, self.A.indices, self.A.indptr), shape=self.A.shape)
        return Conic(A, self.b * rows * constant, self.c * columns * objective, self.cones)

    def extended(self, column: np.ndarray | None, bound: np.ndarray, limit: float) -> "Conic":
        """With one more variable, if its `column` of A is given, and the first inequality boundᵀx ≤ limit."""
        A = self.A if column is None else sp.hstack([self.A, sp.csc_array(column[:, None])])
        A, at = sp.csr_array(A), self.cones.zero
        return Conic(
            sp.vstack([A[:at], sp.csr_array(bound[None]), A[at:]], format="csc"),
            np.insert(self.b, at, limit),
            self.c if column is None else np.append(self.c, 0.0),
            replace(self.cones, nonneg=self.cones.nonneg + 1),
        )

    def semidefinite(self) -> tuple["Conic", sp.csr_array]:
        """The same problem with arrow matrices for second-order cones, and the map from old rows to new."""
        parts = [sp.eye_array(self.cones.linear)]
        for kind, rows, side in self.cones.blocks():
            if kind == "psd":
                parts.append(sp.eye_array(rows.stop - rows.start))
                continue
            i, j, weights = triangle(side)
            kept = np.flatnonzero((i == 0) | (i == j))
            source = np.where(i == j, 0, j)[kept]
            parts.append(sp.csr_array((weights[kept], (kept, source)), shape=(len(i), side)))
        parts += [sp.eye_array(len(pattern.entries)) for pattern in self.cones.sparse]
        lift = sp.csr_array(sp.block_diag(parts))
        cones = replace(self.cones, soc=(), psd=self.cones.soc + self.cones.psd)
        return Conic(sp.csc_array(lift @ self.A), lift @ self.b, self.c, cones), lift


def largest(index: np.ndarray, sizes: np.ndarray, count: int) -> np.ndarray:
    """The largest of `sizes` at each index below `count`."""
    result = np.zeros(count)
    np.maximum.at(result, index, sizes)
    return result
