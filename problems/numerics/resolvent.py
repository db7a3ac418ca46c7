"""Sparse solves with sI − A for a network's dynamics A, which need not be symmetric, at any complex s."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, bicgstab, gcrotmk, splu

from problems.numerics.graph import laplacian
from problems.numerics.shifted import choose_solver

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
        self._pattern = laplacian((self.A != 0) + (self.A != 0).T) + sp.eye_array(A.shape[0])
        self._kind = choose_solver(self._pattern)
        self.iterative = self._kind == "multigrid"

    def at(self, s: complex, transposed: bool = False) -> Callable[[np.ndarray], np.ndarray]:
        """Multiplication by (sI − A)⁻¹, or by its transpose."""
        matrix = sp.csr_array(s * sp.eye_array(self.A.shape[0]) - (self.A.T if transposed else self.A))
        if not matrix.shape[0]:
            return np.copy
        if self.iterative:
            return partial(_iterate, matrix, self._local_inverse(matrix))
        order = self._order
        factors, back = _factorise(sp.csc_array(matrix[order][:, order])), np.argsort(order)
        return lambda block: factors.solve(block[order].astype(matrix.dtype))[back]

    @cached_property
    def _order(self) -> np.ndarray:
        pattern = sp.csc_matrix(self._pattern)
        if self._kind == "supernodal":
            return np.argsort(_without_pivoting(pattern, "MMD_AT_PLUS_A").perm_c)
        # SuperLU's own ordering takes quadratic time on hubs.
        pattern.indices, pattern.indptr = pattern.indices.astype(np.int32), pattern.indptr.astype(np.int32)
        return qdldl.Solver(pattern).factors()[2]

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


def _without_pivoting(matrix: sp.sparray, order: str) -> SuperLU:
    return splu(matrix, order, diag_pivot_thresh=0, panel_size=6, options={"SymmetricMode": True})


def _factorise(matrix: sp.csc_array) -> SuperLU:
    """Diagonal pivots keep the order, and the small entries of an M-matrix's solutions. A probe tests them."""
    probe = np.random.default_rng(0).standard_normal(matrix.shape[0]).astype(matrix.dtype)
    try:
        factors = _without_pivoting(matrix, "NATURAL")
        x = factors.solve(probe)
        if np.linalg.norm(matrix @ x - probe) <= _STABLE_PIVOTS * np.linalg.norm(abs(matrix) @ abs(x)):
            return factors
        return splu(matrix)
    except RuntimeError as error:
        raise ArithmeticError("the network's equations are singular to working precision") from error


def _iterate(matrix: sp.csr_array, preconditioner: sp.sparray, block: np.ndarray) -> np.ndarray:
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
