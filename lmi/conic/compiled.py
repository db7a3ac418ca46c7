"""A conic form that remembers the names in its declaration."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmi.conic.form import Conic

IMPLIED = "(implied)"


@dataclass(frozen=True, eq=False)
class Compiled:
    """The declared objective is sense·(cᵀx + offset), and `values` turns x into the named variables.

    `rows` has the rows of each named constraint. Rows that variable attributes and nonlinear functions add are
    under IMPLIED. `owners` numbers each row's constraint, and `variables` each column's variable.
    """

    conic: Conic
    offset: float
    sense: int
    rows: Mapping[str, np.ndarray]
    kinds: Mapping[str, str]
    strict: np.ndarray
    owners: np.ndarray
    variables: np.ndarray
    values: Callable[[np.ndarray], dict[str, Any]]

    def with_implied_equalities(self) -> "Compiled":
        """A zero on a semidefinite diagonal makes its row zero. Eigenvalues show that only to second order."""
        conic = self.conic
        left, right, _ = conic.cones.layout
        filled = (np.bincount(conic.A.indices, minlength=len(conic.b)) > 0) | (conic.b != 0)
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
        return replace(
            self,
            conic=Conic(A, kept * conic.b[source], conic.c, cones),
            rows={name: np.flatnonzero(np.isin(source, own)) for name, own in self.rows.items()},
            strict=self.strict[source],
            owners=np.concatenate([self.owners[forced] + self.owners.max() + 1, self.owners]),
        )
