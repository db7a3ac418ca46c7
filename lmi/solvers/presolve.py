"""Remove equalities and dependent variables, for the solvers that take neither."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import wraps
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lmi.conic.form import Conic

Reply = tuple[str, np.ndarray, np.ndarray]
Adapter = Callable[[Conic, Mapping[str, Any]], Reply]
_INCONSISTENT = 1e-9  # equalities, scaled to size one, that their best solution misses by more have none
_RANK_ROUNDING = 1e-12  # of the first pivot: a smaller one belongs to a dependent equality
_FILL_ROUNDING = 1e-15  # a smaller entry of the null basis is rounding, and would only fill the matrix
_UNUSED_COLUMN = 1e-14  # a shorter column of the scaled data belongs to a variable that was eliminated


def in_inequality_form(adapter: Adapter) -> Adapter:
    @wraps(adapter)
    def run(conic: Conic, options: Mapping[str, Any]) -> Reply:
        if not conic.cones.zero and len(_independent_columns(conic.A)) == len(conic.c):
            return adapter(conic, options)
        zero = conic.cones.zero
        equalities, rest = conic.A[:zero].toarray(), conic.A[zero:]
        start, basis = _solution_set(equalities, conic.b[:zero])
        if np.abs(miss := equalities @ start - conic.b[:zero]).max(initial=0.0) > _INCONSISTENT:
            return "presolved", start, np.concatenate([miss, np.zeros(rest.shape[0])])
        A = sp.csc_array(rest.toarray() @ basis if is_filled(rest) else rest @ basis)
        used = _independent_columns(A)
        status, x, y = "presolved", start, np.zeros(rest.shape[0])
        if used.size:
            basis, cones = basis[:, used], replace(conic.cones, zero=0)
            status, x, y = adapter(
                Conic(A[:, used], conic.b[zero:] - rest @ start, conic.c @ basis, cones), options
            )
            x = start + basis @ x
        if zero and np.isfinite(y).all():
            y = np.concatenate(
                [scipy.linalg.lstsq(equalities.T, -conic.c - y @ rest, lapack_driver="gelsy")[0], y]
            )
        return status, x, y

    return run


def is_filled(A: sp.sparray) -> bool:
    """Whether dense arithmetic is the faster."""
    return A.shape[0] * A.shape[1] < max(1e5, 20 * A.nnz)


def _solution_set(A: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, sp.csc_array]:
    """A least-squares solution of Ax = b, and a basis of the null space that keeps sparsity."""
    count = A.shape[1]
    start = np.zeros(count)
    if not A.any():
        return start, sp.eye_array(count, format="csc")
    Q, R, order = scipy.linalg.qr(A, mode="economic", pivoting=True)
    rank = int(np.sum(np.abs(np.diag(R)) > _RANK_ROUNDING * abs(R[0, 0])))
    solved = scipy.linalg.solve_triangular(
        R[:rank, :rank], np.column_stack([b @ Q[:, :rank], R[:rank, rank:]])
    )
    start[order[:rank]] = solved[:, 0]
    coupling = sp.csr_array(np.where(np.abs(solved[:, 1:]) > _FILL_ROUNDING, -solved[:, 1:], 0.0))
    return start, sp.csc_array(
        sp.vstack([coupling, sp.eye_array(count - rank)], format="csr")[np.argsort(order)]
    )


def _independent_columns(A: sp.csr_array) -> np.ndarray:
    gram = (full := A.toarray()).T @ full if is_filled(A) else (A.T @ A).toarray()
    lengths = np.sqrt(np.diag(gram))
    used = np.flatnonzero(lengths > _UNUSED_COLUMN)
    if not used.size:
        return used
    if used.size < len(gram):
        gram, lengths = gram[np.ix_(used, used)], lengths[used]
    _, order, rank, _ = scipy.linalg.lapack.dpstrf(gram / lengths / lengths[:, None])
    return np.sort(used[order[:rank] - 1])
