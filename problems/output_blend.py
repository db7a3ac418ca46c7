"""Each node's output as the best convex combination of nearby cells."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

import lmi
from problems.numerics.dense import square_root
from problems.numerics.graph import indicator
from problems.numerics.simplex import least_on_simplex

_NODES_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class OutputBlend(lmi.Problem):
    """The `shares` S ≥ 0, with rows that sum to 1, of least Σᵢ ‖ηᵢ − Σ Sᵢₖη̂ₖ‖² in H2, less the constant Σ ‖ηᵢ‖².

    Node i may use the cells in row cells[i] of the matrix `near`, which has its own. `own` holds the inner products
    of the cells' responses, and nodes·cross those of the nodes' with them. The route's shares are sparse.
    """

    own: np.ndarray
    nodes: np.ndarray
    cross: np.ndarray
    cells: np.ndarray
    near: np.ndarray

    def declare(self) -> lmi.Program:
        import cvxpy as cp

        S, far = (
            cp.Variable((len(self.cells), len(self.own)), name="shares"),
            np.nonzero(~self.near[self.cells]),
        )
        error = cp.sum_squares(S @ square_root(self.own)) - 2 * cp.sum(
            cp.multiply(self.nodes @ self.cross, S)
        )
        local = {"local": S[far] == 0} if far[0].size else {}
        return lmi.minimize(error, positive=S >= 0, convex=cp.sum(S, axis=1) == 1, **local)

    def declared_entries(self) -> int:
        return len(self.cells) * len(self.own)

    def routes(self) -> Mapping[str, lmi.Route]:
        return {"active-set": self._by_active_set}

    def _by_active_set(self) -> lmi.Answer:
        members, parts, value = sp.csc_array(indicator(self.cells)), [], 0.0
        for cell, rows in enumerate(np.split(members.indices, members.indptr[1:-1])):
            near = np.flatnonzero(self.near[cell])
            gram = self.own[np.ix_(near, near)]
            for first in range(0, len(rows), _NODES_AT_ONCE):
                some = rows[first : first + _NODES_AT_ONCE]
                pull = self.nodes[some] @ self.cross[:, near]
                shares = least_on_simplex(gram, pull, int(np.searchsorted(near, cell)))
                value += np.sum(shares * (shares @ gram - 2 * pull))
                i, k = np.nonzero(shares)
                parts.append((shares[i, k], some[i], near[k]))
        entries, i, k = map(np.concatenate, zip(*parts, strict=True))
        S = sp.csr_array((entries, (i, k)), shape=(len(self.cells), len(self.own)))
        margins = {"positive": float(entries.min()), "convex": -float(np.abs(S.sum(axis=1) - 1).max())}
        return lmi.Answer({"shares": S}, float(value), margins)
