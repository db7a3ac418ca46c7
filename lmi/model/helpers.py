"""Helpers that let a declaration read like the paper."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.typing import ArrayLike

from lmi.model.expressions import Expression, Term, dense, for_user, is_large

_STRUCTURE_ROUNDING = 1e-12  # of the largest entry: a value may miss its structure by rounding


def blocks(rows: Sequence[Sequence["Term | None"]], sizes: Sequence[int | None] | None = None) -> Expression:
    """A symmetric block matrix from its upper or its lower triangle. With complex blocks it is Hermitian.

    Leave the other triangle out, or write None in it. A scalar stands for that multiple of the identity, so 0 is
    a zero block and -gamma is −γI. Sizes are inferred from the matrices; `sizes` gives those that cannot be.
    """
    import cvxpy as cp

    count, lengths = len(rows), [len(row) for row in rows]
    if lengths not in ([count] * count, list(range(1, count + 1)), list(range(count, 0, -1))) or not count:
        raise ValueError(f"rows of lengths {lengths} are neither a square nor a triangle of blocks")
    upper = lengths[0] > lengths[-1]
    given: dict[tuple[int, int], Expression] = {
        (i, j + i * upper): entry
        if isinstance(entry, cp.Expression) or sp.issparse(entry)
        else _numbers(entry)
        for i, row in enumerate(rows)
        for j, entry in enumerate(row)
        if entry is not None
    }
    side = _block_sizes(given, list(sizes or [None] * count), count)

    def block(i: int, j: int) -> Expression:
        if (i, j) not in given:
            if (j, i) not in given:
                raise ValueError(
                    f"neither block ({i}, {j}) nor its mirror is given; write 0 for a zero block"
                )
            mirror = block(j, i).T
            if isinstance(mirror, cp.Expression):
                return cp.conj(mirror) if mirror.is_complex() else mirror
            return mirror.conj()
        entry = given[i, j]
        if entry.ndim == 2:
            return entry
        if is_large(shape := (side[i], side[j])):
            return sp.csr_array(shape) if _is_zero(entry) else entry * sp.eye_array(side[i], format="csr")
        return np.zeros(shape) if _is_zero(entry) else entry * np.eye(side[i])

    return cp.bmat([[block(i, j) for j in range(count) if side[j]] for i in range(count) if side[i]])


def _numbers(data: object) -> np.ndarray:
    array = dense(data)
    return array.astype(complex if np.iscomplexobj(array) else float)


def _is_zero(entry: object) -> bool:
    return isinstance(entry, np.ndarray) and not entry.any()


def _block_sizes(given: dict[tuple[int, int], Any], side: list[Any], count: int) -> list[int]:
    if len(side) != count:
        raise ValueError(f"there are {len(side)} sizes for {count} block rows")
    for (i, j), entry in given.items():
        if entry.ndim not in (0, 2):
            raise ValueError(f"block ({i}, {j}) has shape {entry.shape}; make it a row, a column or a scalar")
        for index, size in zip((i, j), entry.shape, strict=False):
            if side[index] not in (None, size):
                raise ValueError(
                    f"block ({i}, {j}) has shape {entry.shape}, but block row {index} has size {side[index]}"
                )
            side[index] = size
    identities = [(i, j) for (i, j), entry in given.items() if entry.ndim == 0 and not _is_zero(entry)]
    for i, j in identities * count:
        if None not in (side[i], side[j]) and side[i] != side[j]:
            raise ValueError(
                f"block ({i}, {j}) is {side[i]} × {side[j]}, so it cannot be a multiple of the identity"
            )
        side[i] = side[j] = side[j] if side[i] is None else side[i]
    if None in side and any(size is not None for size in side):
        raise ValueError(f"no matrix gives the size of block row {side.index(None)}; pass sizes=")
    return [1 if size is None else size for size in side]


@dataclass(frozen=True, eq=False)
class _Structure:
    """The entries of a structured variable that are not zero, and the unknown that each of them is."""

    shape: tuple[int, int]
    rows: np.ndarray
    columns: np.ndarray
    unknowns: np.ndarray
    always_sparse: bool

    def variable(self, name: str) -> Expression:
        import cvxpy as cp

        count = int(self.unknowns.max(initial=-1)) + 1
        if not count:
            raise ValueError(f"the pattern of {name!r} has no entry; use a constant for a matrix of zeros")
        places = self.rows * self.shape[1] + self.columns, self.unknowns
        basis = sp.csc_array((np.ones(len(self.rows)), places), (self.shape[0] * self.shape[1], count))
        free = cp.Variable(count, name=name)
        free.structure = self
        matrix = cp.reshape(basis @ free, self.shape, order="C")
        matrix.free_entries = free
        return matrix

    def matrix(self, coordinates: np.ndarray) -> Any:
        matrix = sp.csr_array((coordinates[self.unknowns], (self.rows, self.columns)), self.shape)
        return matrix if self.always_sparse else for_user(matrix)

    def coordinates(self, matrix: Any) -> np.ndarray:
        if matrix.shape != self.shape:
            raise ValueError(f"a value has the shape {matrix.shape}, and its variable {self.shape}")
        found = np.bincount(self.unknowns, matrix[self.rows, self.columns]) / np.bincount(self.unknowns)
        if abs(self.matrix(found) - matrix).max() > _STRUCTURE_ROUNDING * abs(matrix).max():
            raise ValueError("a value does not have the structure of its variable")
        return found


def symmetric(name: str, size: int, structure: Any = "full") -> Expression:
    """A symmetric matrix variable. `solution[name]` is the whole matrix.

    `structure` is "full", "diagonal", the sizes of diagonal blocks, or a matrix whose nonzeros are the free entries.
    """
    import cvxpy as cp

    if isinstance(structure, str):
        if structure == "full":
            return cp.Variable((size, size), symmetric=True, name=name)
        pattern = sp.eye_array(size if structure == "diagonal" else 0)
    elif np.ndim(structure) == 1:
        pattern = sp.block_diag([sp.coo_array(np.ones((side, side))) for side in structure])
    else:
        pattern = sp.csr_array(structure, dtype=float)
    if pattern.shape != (size, size):
        raise ValueError(
            f"the structure of {name!r} must be 'full', 'diagonal', block sizes that sum to {size}, "
            f"or a {size} × {size} pattern"
        )
    i, j = (index.astype(int) for index in sp.triu(abs(pattern) + abs(pattern.T)).nonzero())
    off, unknowns = i != j, np.arange(len(i))
    places = np.append(i, j[off]), np.append(j, i[off]), np.append(unknowns, unknowns[off])
    return _Structure((size, size), *places, always_sparse=False).variable(name)


def matrix(name: str, pattern: "sp.sparray | ArrayLike") -> Expression:
    """A matrix variable whose entries are zero outside a pattern.

    Parameters
    ----------
    name
        `solution[name]` is the matrix, as a `scipy.sparse.csr_array`.
    pattern
        An m × n matrix, sparse or dense, whose nonzeros mark the free entries. It need not be square or symmetric.

    Returns
    -------
    cvxpy.Expression
        Of shape (m, n), with one unknown for each nonzero.
    """
    if np.ndim(pattern) != 2:
        raise ValueError(f"the pattern of {name!r} must be a matrix, whose nonzeros mark the free entries")
    marks = sp.csr_array(pattern) != 0
    i, j = (index.astype(int) for index in marks.nonzero())
    return _Structure(marks.shape, i, j, np.arange(len(i)), always_sparse=True).variable(name)


def laplacian(incidence: "sp.sparray | ArrayLike", weights: Term) -> Term:
    """The Laplacian R diag(w) Rᵀ of a graph whose weights may be variables. Nothing in it is dense.

    Parameters
    ----------
    incidence
        R, of shape (nodes, edges). Each column has 1 and −1 at the ends of its edge.
    weights
        w, a CVXPY expression or numbers, of shape (edges,).

    Returns
    -------
    cvxpy.Expression or scipy.sparse.csr_array
        Of shape (nodes, nodes). It is an array if the weights are numbers.
    """
    import cvxpy as cp

    w = weights if isinstance(weights, cp.Expression) else _numbers(weights)
    if np.ndim(incidence) != 2 or w.shape != np.shape(incidence)[1:]:
        raise ValueError(
            f"the incidence matrix has the shape {np.shape(incidence)} and the weights {w.shape}; "
            "it needs a row for each node, and a column for each weight"
        )
    R = sp.csr_array(incidence, dtype=float)
    return R @ cp.diag(w) @ R.T if isinstance(w, cp.Expression) else sp.csr_array(R * w @ R.T)


def restrict(
    matrix: "Expression | np.ndarray", *, to: ArrayLike | None = None, orthogonal_to: ArrayLike | None = None
) -> Expression:
    """V*MV, where V is an orthonormal basis of the span of the columns `to`, or of their complement."""
    if (to is None) == (orthogonal_to is None):
        raise ValueError("give either to= or orthogonal_to=")
    columns = _numbers(orthogonal_to if to is None else to)
    if columns.ndim not in (1, 2) or len(columns) != matrix.shape[0]:
        raise ValueError(f"the subspace needs columns of length {matrix.shape[0]}, not shape {columns.shape}")
    columns = columns.reshape(len(columns), -1)
    V = scipy.linalg.null_space(columns.T.conj()) if to is None else scipy.linalg.orth(columns)
    return V.T.conj() @ matrix @ V
