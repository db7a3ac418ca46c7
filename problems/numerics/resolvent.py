"""Sparse solves with sI − A for a network's dynamics A, which need not be symmetric, at any complex s."""

from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, bicgstab, gcrotmk, splu

from problems.numerics.factors import Solver, fill_reducing_order, without_pivoting
from problems.numerics.graph import laplacian
from problems.numerics.shifted import choose_solver, compressed
from problems.numerics.thin import ByColumns

_MOST_ITERATIONS = 3000
# As good as a factorisation, so that the certificate does not depend on the route.
_ITERATIVE_TOLERANCE = 1e-13
_STABLE_PIVOTS = 1e-11  # a larger backward error means that the factorisation needs pivoting
_FIRST_PASS = 1e-6  # enough to learn the size of the solution
_RESIDUAL_ROUNDING = 1e-15  # of |A||x|: no residual can be computed more finely


class Resolvent:
    """Factorises in one fill-reducing order for every s, or iterates where no order would do.

    `node_of_state` tells the iteration which states to precondition together.
    """

    def __init__(self, A: sp.sparray, node_of_state: np.ndarray | None = None) -> None:
        self.A, self._node_of_state = sp.csr_array(A), node_of_state
        self._positions, self._velocities = _kinematic_pairs(self.A)
        self._kept = np.delete(np.arange(A.shape[0]), self._velocities)
        # A position's unknown goes with its velocity's equation, which is the one that has the couplings.
        equations = np.arange(A.shape[0])
        equations[self._positions] = self._velocities
        self._equations = equations[self._kept]
        links = abs(self.A[self._equations]) @ abs(self._spread(1.0)) != 0
        pattern = laplacian(links + links.T) + sp.eye_array(len(self._kept))
        kind = choose_solver(pattern)
        self.iterative = kind == "multigrid"
        if pattern.nnz and not self.iterative:
            order = fill_reducing_order(compressed(pattern), kind == "supernodal")
            self._kept, self._equations = self._kept[order], self._equations[order]

    def at(self, s: complex) -> Solver:
        """Multiplication by (sI − A)⁻¹."""
        return self.both_ways(s)[0]

    def both_ways(self, s: complex) -> tuple[Solver, Solver]:
        """That, and multiplication by its transpose, from one factorisation."""
        matrix = sp.csr_array(s * sp.eye_array(self.A.shape[0]) - self.A)
        if not matrix.shape[0]:
            return np.copy, np.copy
        if self.iterative:
            inverse = self._local_inverse(matrix)
            return partial(_iterate, matrix, inverse), partial(_iterate, matrix.T, inverse.T)
        # With x = spread·y − known·b, the positions' equations hold, and the others are reduced·y = gather·b.
        rows, spread, known = matrix[self._equations], self._spread(s), self._known
        gather = sp.eye_array(matrix.shape[0], format="csr")[self._equations] + rows @ known
        factors = _factorise(sp.csc_array(rows @ spread))
        spreading, gathering, knowing = map(ByColumns, (spread, gather, known))

        def forward(block: np.ndarray) -> np.ndarray:
            solved = spreading @ factors.solve(gathering @ block)
            return solved - knowing @ block if known.nnz else solved

        def backward(block: np.ndarray) -> np.ndarray:
            return gather.T @ factors.solve(spread.T @ block, "T") - known.T @ block

        return forward, backward

    @cached_property
    def _known(self) -> sp.csr_array:
        rates = self.A.data[self.A.indptr[self._positions]]
        return sp.csr_array((1 / rates, (self._velocities, self._positions)), self.A.shape)

    def _spread(self, s: complex) -> sp.csr_array:
        return sp.csr_array(sp.csc_array(sp.eye_array(self.A.shape[0]) + s * self._known)[:, self._kept])

    def _local_inverse(self, matrix: sp.csr_array) -> sp.sparray:
        """The inverse of the entries that lie within one node."""
        node = self._node_of_state
        if node is None:
            return sp.diags_array(1 / matrix.diagonal())
        order, sizes = np.argsort(node, kind="stable"), np.bincount(node)
        place = np.argsort(order) - (np.cumsum(sizes) - sizes)[node]
        entries, width = matrix.tocoo(), int(sizes.max())
        own = node[entries.row] == node[entries.col]
        blocks = np.tile(np.eye(width, dtype=matrix.dtype), (len(sizes), 1, 1))
        blocks[node[entries.row[own]], place[entries.row[own]], place[entries.col[own]]] = entries.data[own]
        padded = sp.bsr_array(
            (np.linalg.inv(blocks), np.arange(len(sizes)), np.arange(len(sizes) + 1))
        ).tocsr()
        return padded[node * width + place][:, node * width + place]


def _kinematic_pairs(A: sp.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """States whose rate is a multiple of one other state, and those others. Each such velocity needs no unknown."""
    rows = np.flatnonzero(np.diff(A.indptr) == 1)
    columns, first = np.unique(A.indices[A.indptr[rows]], return_index=True)
    usable = ~np.isin(columns, rows) & (A.data[A.indptr[rows[first]]] != 0)
    return rows[first][usable], columns[usable]


def _factorise(matrix: sp.csc_array) -> SuperLU:
    """Diagonal pivots keep the order, and the small entries of an M-matrix's solutions. A probe tests them."""
    probe = np.random.default_rng(0).standard_normal(matrix.shape[0]).astype(matrix.dtype)
    try:
        factors = without_pivoting(matrix, "NATURAL")
        x = factors.solve(probe)
        if np.linalg.norm(matrix @ x - probe) <= _STABLE_PIVOTS * np.linalg.norm(abs(matrix) @ abs(x)):
            return factors
        return splu(matrix)
    except RuntimeError as error:
        raise ArithmeticError("the network's equations are singular to working precision") from error


def _iterate(matrix: sp.sparray, preconditioner: sp.sparray, block: np.ndarray) -> np.ndarray:
    """BiCGSTAB is quick but may break down, so GCROT checks its answer and finishes the work."""
    columns = block.reshape(len(block), -1).T.astype(matrix.dtype, order="C")
    for column in columns:
        scale, x = np.linalg.norm(column), np.zeros_like(column)
        # Each pass solves for what is left. The second knows x, and so the residual that rounding leaves.
        for relative in (_FIRST_PASS, _ITERATIVE_TOLERANCE):
            enough = max(relative * scale, _RESIDUAL_ROUNDING * np.linalg.norm(abs(matrix) @ abs(x)))
            if (size := np.linalg.norm(residual := column - matrix @ x)) <= enough:
                continue
            settings = {"A": matrix, "b": residual / size, "rtol": enough / size, "M": preconditioner}
            with np.errstate(all="ignore"):
                step = bicgstab(**settings, maxiter=_MOST_ITERATIONS)[0]
                step = step if np.linalg.norm(matrix @ step - settings["b"]) < 1 else None
            step, failed = gcrotmk(**settings, x0=step, maxiter=_MOST_ITERATIONS // 15, m=15)
            if failed:
                raise ArithmeticError(
                    "the iterative solver did not converge, and a factorisation would not fit"
                )
            x += size * step
        column[:] = x
    return columns.T.reshape(block.shape)
