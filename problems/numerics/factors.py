"""Sparse factorisations of positive definite matrices that share one pattern."""

from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from problems.numerics import cholmod
from problems.numerics.threads import Solver, in_background, shared

Factoriser = Callable[[sp.csc_matrix], Solver]
_WORTH_A_THREAD = 100_000  # entries of a matrix


def by_columns(one: Solver, helper: Executor | None = None) -> Solver:
    def solve(block: np.ndarray) -> np.ndarray:
        if block.ndim == 1:
            return one(block)
        solved = np.empty(block.shape, order="F")

        def fill(k: int) -> None:
            solved[:, k] = one(np.ascontiguousarray(block[:, k]))

        shared(fill, block.shape[1], helper)
        return solved

    return solve


class Qdldl:
    """Fastest where there is little fill. It orders once, and each new factor overwrites the one before."""

    def __init__(self) -> None:
        self._factor: Any = None
        self._worker = ThreadPoolExecutor(1)  # a single one, so that the factors come in order

    def __call__(self, matrix: sp.csc_matrix) -> Solver:
        """As with `in_background`, the first solve waits for the factor."""
        if matrix.nnz < _WORTH_A_THREAD:
            return self._factorised(matrix)
        ready = self._worker.submit(self._factorised, matrix)
        return lambda block: ready.result()(block)

    def _factorised(self, matrix: sp.csc_matrix) -> Solver:
        if self._factor is None:
            upper = matrix.indices <= np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
            self._kept, starts = np.flatnonzero(upper), np.r_[0, np.cumsum(upper)][matrix.indptr]
            self._upper = sp.csc_matrix(
                (matrix.data[self._kept], matrix.indices[self._kept], starts), matrix.shape
            )
            self._factor = qdldl.Solver(self._upper, upper=True)
        else:
            self._upper.data = matrix.data[self._kept]
            self._factor.update(self._upper, upper=True)
        # A solve only reads the factor.
        return by_columns(self._factor.solve, self._worker if matrix.nnz >= _WORTH_A_THREAD else None)


def without_pivoting(matrix: sp.sparray, order: str = "MMD_AT_PLUS_A") -> SuperLU:
    options = {"SymmetricMode": True, "Equil": False}
    return splu(matrix, order, diag_pivot_thresh=0, relax=1, panel_size=2, options=options)


def fill_reducing_order(matrix: sp.csc_matrix, mesh: bool) -> np.ndarray:
    """Without CHOLMOD it takes a whole factorisation."""
    if cholmod.library():
        return cholmod.minimum_degree_order(matrix)
    # SuperLU's ordering takes quadratic time on hubs, which a mesh has not.
    return np.argsort(without_pivoting(matrix).perm_c) if mesh else qdldl.Solver(matrix).factors()[2]


class Supernodal:
    """CHOLMOD if it is installed, and else SuperLU, which also bears a pivot that rounding has made negative."""

    def __init__(self) -> None:
        self._cholesky = cholmod.Cholesky() if cholmod.library() else None

    def __call__(self, matrix: sp.csc_matrix) -> Solver:
        cholesky = self._cholesky
        return in_background(
            lambda: ((cholesky and cholesky.factor(matrix)) or without_pivoting(matrix)).solve
        )
