"""A problem with sparse cones, as its dual with small dense ones.

A multiplier has a semidefinite completion exactly when each clique's block is semidefinite (Grone, Johnson, Sá and
Wolkowicz, 1984). So the solver's unknowns are the multiplier's entries, and the blocks need no equations between
them. Its own multipliers are the point, and a decomposition of the slack into a sum of blocks.
"""

from collections import Counter

import numpy as np
import scipy.sparse as sp

from lmi.conic.cones import Cones
from lmi.conic.form import Conic
from lmi.conic.sizes import Size
from lmi.forms.dual import MIRRORED

_PAIR = np.array([[1, 0, 1], [1, 0, -1], [0, 2**0.5, 0]]) / 2**0.5  # a 2 × 2 matrix as a second-order cone
_DUAL_EXPONENTIAL = np.array([[1.0, -1, 0], [-1, 0, 0], [0, 0, 1]])  # maps that cone onto the exponential one
_NEAR = 1e-6  # a bound that is this near an unknown is active
_EDGE_FILL = 6  # times the factor of the graph: that of a solver's equations for its edges


class Split:
    """`conic` minimizes bᵀy with Aᵀy + c = 0. `unused` marks the rows that had no data as they were declared."""

    def __init__(self, original: Conic, unused: np.ndarray) -> None:
        self._original, cones, count = original, original.cones, len(original.b)
        identity, start = sp.eye_array(count, format="csr"), cones.linear + sum(cones.soc)
        tables = [
            (table.shape[1], rows.start + places)
            for rows, pattern in cones.patterns()
            for table, places in zip(pattern.blocks, pattern.places, strict=True)
        ]
        singles, pairs, larger = (
            np.concatenate([[], *(places.ravel() for side, places in tables if min(side, 3) == k)]).astype(
                int
            )
            for k in (1, 2, 3)
        )
        triples = [_DUAL_EXPONENTIAL] * cones.exp + [np.diag([1 / a, 1 / (1 - a), 1]) for a in cones.power]
        end = count - 3 * cones.triples
        blocks = sp.vstack(
            [
                identity[cones.zero : cones.linear],
                identity[singles],
                identity[cones.linear : start],
                sp.kron(sp.eye_array(len(pairs) // 3), sp.csr_array(_PAIR), "csr") @ identity[pairs],
                identity[start : next(cones.patterns())[0].start],
                identity[larger],
                sp.block_diag(triples) @ identity[end:] if triples else identity[:0],
            ]
        )
        A = sp.vstack([original.A.T, -blocks], format="csc")
        A.eliminate_zeros()
        costs = original.b.copy()
        for rows, pattern in cones.patterns():  # nothing else would hold the multiplier of an empty row
            costs[(diagonal := rows.start + pattern.diagonal)[unused[diagonal]]] = 1.0
        self.conic = Conic(A, np.append(-original.c, np.zeros(blocks.shape[0])), costs, split_cones(original))

    def restored(
        self, y: np.ndarray, multipliers: np.ndarray, claimed: str
    ) -> tuple[np.ndarray, np.ndarray, str]:
        """The original x, y and claim."""
        conic, claimed = self._original, MIRRORED.get(claimed, claimed)
        x = -multipliers[: len(conic.c)]
        if any(pattern.signs is not None for pattern in conic.cones.sparse):
            y = _absorbed(conic, x, conic.cones.moved_inside(y, dual=True), claimed != "infeasible")
        return x, y, claimed


def split_cones(conic: Conic) -> Cones:
    cones, sides = conic.cones, _block_sides(conic.cones)
    counts = Counter(sides)
    return Cones(
        len(conic.c),
        cones.nonneg + counts[1],
        cones.soc + (3,) * counts[2],
        cones.psd + tuple(side for side in sides if side > 2),
        cones.exp,
        cones.power,
    )


def _block_sides(cones: Cones) -> list[int]:
    return [table.shape[1] for pattern in cones.sparse for table in pattern.blocks for _ in range(len(table))]


def split_size(conic: Conic) -> Size:
    """Of the solver's problem."""
    cones = split_cones(conic)
    entries = np.array([side * (side + 1) / 2 for side in cones.psd])
    rows = cones.nonneg + sum(cones.soc) + entries.sum() + 3 * cones.triples
    graphs = [own.extension.counts for own in conic.cones.sparse if own.extension and own.signs is not None]
    counts = np.concatenate([[], *graphs])
    return Size(
        len(conic.b),
        cones.zero,
        cones.zero + rows,
        conic.A.nnz + rows,
        cones.psd,
        cones.soc,
        factor=(
            entries @ entries + _EDGE_FILL * counts.sum(),
            np.sum(entries**3) + _EDGE_FILL * counts @ counts,
        ),
    )


def _absorbed(conic: Conic, x: np.ndarray, y: np.ndarray, with_costs: bool) -> np.ndarray:
    """The multiplier xxᵀ has larger entries than those of the edges. The bounds that gave the signs make up for that."""
    A, cones = conic.A, conic.cones
    alone = conic.lone_entries & (A.indices >= cones.zero) & (A.indices < cones.linear)
    rows, columns, entries = A.indices[alone], conic.entry_columns[alone], A.data[alone]
    raised = y[rows] - (conic.column_sums(y)[0] + with_costs * conic.c)[columns] / entries
    distances = np.abs(conic.b[rows] / entries - x[columns])
    # A distant bound would charge more for the residual than the recheck does.
    usable = np.flatnonzero(
        (raised >= 0) & ((distances <= 2 * np.abs(x[columns]) + _NEAR) | (not with_costs))
    )
    usable = usable[np.argsort(distances[usable], kind="stable")]
    nearest = usable[np.unique(columns[usable], return_index=True)[1]]
    y[rows[nearest]] = raised[nearest]
    return y
