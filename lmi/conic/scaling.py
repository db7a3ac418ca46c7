"""Choose units in which a problem's data and its answer are of size one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from lmi.conic.compiled import MatrixVariable
from lmi.conic.cones import Cones, triangle
from lmi.conic.form import Conic, largest

_SMALLEST_UNIT = 1e-6  # a smaller size is more likely a solver's zero than a scale
_SMALLEST_ROW = 1e-8  # scaling up a smaller row would magnify its rounding
_SMALLEST_ENTRY = 1e-3  # of its variable's unit: an entry that is zero now may not stay so
_SMALLEST_OBJECTIVE = 1e-9  # a smaller objective is zero, and sets no unit
_MOST_REMEMBERED = 100_000  # nonzeros; a larger problem does not feel the time of finding its blocks
_FREE_UNIT = 1e-11  # the fit leaves some combinations of units open; they stay at 1
_MIXED = 100  # solvers bear a smaller spread of units


@dataclass(frozen=True, eq=False)
class Scaling:
    """A becomes diag(rows)·A·diag(columns); b and c are also multiplied by `constant` and `objective`."""

    rows: np.ndarray
    columns: np.ndarray
    constant: float = 1.0
    objective: float = 1.0

    def apply(self, conic: Conic) -> Conic:
        return conic.scaled(self.rows, self.columns, self.constant, self.objective)

    def primal(self, x: np.ndarray | float) -> np.ndarray:
        return x * self.columns / self.constant

    def dual(self, y: np.ndarray | float) -> np.ndarray:
        return y * self.rows / self.objective


def from_data(conic: Conic, owners: np.ndarray, variables: np.ndarray) -> Scaling:
    """Units for each variable and each block row, given each row's constraint and each column's variable.

    The scaled problem does not depend on the units in which the declared one came.
    """
    cones, entry_rows = conic.cones, conic.A.indices
    if not entry_rows.size:
        return Scaling(np.ones(len(conic.b)), np.ones(len(conic.c)), _inverse(conic.b), _inverse(conic.c))
    rows, columns, constant = block_units(conic, owners, variables)
    entries = np.abs(conic.A.data) * rows[entry_rows] * columns[conic.entry_columns]
    reach = cones.axis_sizes(largest(entry_rows, entries, len(rows)))
    b = conic.b * rows * constant
    # What x must overcome sets its size. A generous upper limit says nothing about it.
    demand = cones.axis_sizes(np.where(cones.centre > 0, -b, np.abs(b)))
    if cones.sparse:
        demand = demand + _schur_demand(cones, b, reach == 0)
    demand = demand[reach > 0] / reach[reach > 0]
    # The blocks of a split cone are each solved to an absolute accuracy, so there it is the typical row that counts.
    needed = demand[demand > 0].mean() if cones.sparse and demand.any() else demand.max(initial=0.0)
    if needed > _SMALLEST_UNIT:
        constant, b = constant / needed, b / needed
    sizes = np.maximum(reach, cones.axis_sizes(np.abs(b)))
    sizes = sizes / _shares(cones) if cones.sparse else sizes
    rows = rows * cones.row_factors(np.where(sizes > 0, np.maximum(sizes, _SMALLEST_ROW), 1.0))
    return Scaling(rows, columns, constant, _inverse(conic.c * columns))


def _schur_demand(cones: Cones, b: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """What the constants beside a `fixed` axis ask of the other diagonals, if those are to be dominant."""
    left, right, _ = cones.layout
    ends, others, sizes = (
        np.append(left, right),
        np.append(right, left),
        np.tile(np.abs(b) * (left != right), 2),
    )
    corners = cones.axis_sizes(b)
    weights = np.bincount(ends, sizes) / np.where(fixed & (corners > 0), corners, np.inf)
    return np.bincount(others, sizes * weights[ends]) / 2


def _shares(cones: Cones) -> np.ndarray:
    """For each axis of a hub, the number of blocks among which its diagonal is shared. For any other axis it is one."""
    left = cones.layout[0]
    shares = np.ones(left[-1] + 1)
    for rows, pattern in cones.patterns():
        counts = sum(np.bincount(table.ravel(), minlength=pattern.side) for table in pattern.blocks)
        shares[left[rows.start] :][: pattern.side] = np.where(counts > pattern.side / 4, counts, 1)
    return shares


def from_entries(conic: Conic, matrices: Sequence[MatrixVariable]) -> Scaling:
    """A unit for every axis, of the cones and of the matrix variables, for states that come in mixed units."""
    left, right, _ = conic.cones.layout
    data = sp.block_array(
        [[conic.A, sp.csc_array(conic.b[:, None])], [sp.csc_array(conic.c[None]), None]]
    ).tocoo()
    axes, count = left[-1] + 2, data.nnz
    left, right = np.append(left, axes - 1), np.append(right, axes - 1)
    first, second = (axes + np.append(own, len(conic.c)) for own in _column_axes(len(conic.c), matrices))
    unknowns = np.concatenate([left[data.row], right[data.row], first[data.col], second[data.col]])
    design = sp.csr_array(
        (np.ones(4 * count), (np.tile(np.arange(count), 4), unknowns)), (count, axes + data.shape[1])
    )
    normal, target = design.T @ design, -np.log(np.abs(data.data)) @ design
    weights = sp.diags_array(np.maximum(normal.diagonal(), 1) ** -0.5)
    units = np.exp(weights @ lsqr(weights @ normal @ weights, weights @ target, iter_lim=300)[0])
    rows, columns = (units[left] * units[right])[:-1], units[first] * units[second]
    return Scaling(rows, columns[:-1], float(columns[-1]), _inverse(conic.c * columns[:-1]))


def _column_axes(count: int, matrices: Sequence[MatrixVariable]) -> tuple[np.ndarray, np.ndarray]:
    """For each column, the columns of the diagonal entries in its row and in its column. A scalar is its own."""
    first, second = np.arange(count), np.arange(count)
    for matrix in matrices:
        i, j, _ = triangle(matrix.side)
        diagonal = matrix.columns[i == j]
        first[matrix.columns], second[matrix.columns] = diagonal[i], diagonal[j]
    return first, second


def looks_mixed(conic: Conic, matrices: Sequence[MatrixVariable]) -> bool:
    """Whether the diagonal entries of one matrix variable have coefficients of very different sizes."""
    for matrix in matrices:
        i, j, _ = triangle(matrix.side)
        starts, ends = (conic.A.indptr[matrix.columns[i == j] + step] for step in (0, 1))
        sizes = [
            np.abs(conic.A.data[start:end]).sum()
            for start, end in zip(starts, ends, strict=True)
            if end > start
        ]
        if sizes and max(sizes) > _MIXED * min(sizes):
            return True
    return False


def from_point(conic: Conic, x: np.ndarray, variables: np.ndarray) -> Scaling:
    """Units in which a rough answer, its terms and its objective are of size one."""
    columns = np.clip(largest(variables, np.abs(x), len(x))[variables], _SMALLEST_UNIT, 1e12)
    sizes = conic.cones.axis_sizes(
        conic.row_terms(np.maximum(np.abs(x), _SMALLEST_ENTRY * columns)) + np.abs(conic.b)
    )
    rows = conic.cones.row_factors(np.where(sizes > 0, sizes, 1.0))
    return Scaling(rows, columns, 1.0, 1 / max(abs(float(conic.c @ x)), _SMALLEST_OBJECTIVE))


class _Blocks(NamedTuple):
    """Each entry's `block`, and the three `unknowns` whose logarithms, with these `weights`, add up to a block's.

    The rest says where those unknowns are used.
    """

    block: np.ndarray
    unknowns: np.ndarray
    weights: np.ndarray
    normal: np.ndarray
    first: np.ndarray
    second: np.ndarray
    of_columns: np.ndarray


_LATEST: dict[object, _Blocks] = {}  # a sweep comes with the same one or two patterns again and again


def block_units(
    conic: Conic, owners: np.ndarray, variables: np.ndarray, shares: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, float]:
    """Least squares on logarithms (Curtis and Reid), over whole blocks so that rounding noise has no vote.

    A row's unit is the geometric mean of those of its two axes. `shares` gives the first another weight than a half.
    """
    filled, shares = np.flatnonzero(conic.b), np.full(len(conic.b), 0.5) if shares is None else shares
    pattern = conic.A.indices, conic.A.indptr, filled, owners, variables, shares
    key = (conic.cones, *(part.tobytes() for part in pattern)) if conic.A.nnz < _MOST_REMEMBERED else None
    if key is None or (found := _LATEST.get(key)) is None:
        found = _blocks(conic, owners, variables, filled, shares)
        if len(_LATEST) > 1:
            _LATEST.clear()
        _LATEST.update({key: found} if key else {})
    size = np.abs(np.concatenate([conic.A.data, conic.b[filled]]))
    logarithms = np.log(largest(found.block, size, found.unknowns.shape[1]))
    target = np.bincount(found.unknowns.ravel(), (found.weights * logarithms).ravel(), len(found.normal))
    units = np.exp(-np.linalg.lstsq(found.normal, target, rcond=_FREE_UNIT)[0])
    return units[found.first] * units[found.second], units[found.of_columns], float(units[-1])


def _blocks(
    conic: Conic, owners: np.ndarray, variables: np.ndarray, filled: np.ndarray, shares: np.ndarray
) -> _Blocks:
    left, right, _ = conic.cones.layout
    constant = int(variables.max()) + 1
    row = np.concatenate([conic.A.indices, filled])
    term = np.concatenate([variables[conic.entry_columns], np.full(len(filled), constant)])

    # Axes form one block row when they belong to one constraint and have the same variables on the diagonal.
    diagonal = (left[row] == right[row]) & (term < constant)
    signature = np.zeros(left[-1] + 1, dtype=np.int64)
    np.bitwise_or.at(signature, left[row[diagonal]], 1 << (term[diagonal] % 32))
    signature[left] |= owners.astype(np.int64) << 32
    distinct, group = np.unique(signature, return_inverse=True)
    groups, terms = len(distinct), constant + 1

    blocks, block = np.unique(
        (group[left[row]] * groups + group[right[row]]) * terms + term, return_inverse=True
    )
    unknowns = np.stack([blocks // terms // groups, blocks // terms % groups, groups + blocks % terms])
    share = largest(block, shares[row], len(blocks))
    weights, normal = (
        np.stack([2 * share, 2 - 2 * share, np.ones(len(share))]),
        np.zeros((groups + terms,) * 2),
    )
    np.add.at(normal, (unknowns[:, None], unknowns[None]), weights[:, None] * weights[None])
    return _Blocks(block, unknowns, weights, normal, group[left], group[right], groups + variables)


def _inverse(vector: np.ndarray) -> float:
    return 1 / (float(np.abs(vector).max(initial=0.0)) or 1.0)
