"""Find the sparse part and the part of low rank in a matrix that was summed before we saw it, such as BBᵀ + εI."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lmi.deadlines import check_deadline
from lmi.model.expressions import dense

MOST_RANK = 16
_ROUNDING = 1e-13  # of the terms
_SAMPLES, _TRIES = 7, 4  # a sample that meets the sparse part is outvoted by the others
_REFITTED, _REFITS = 200, 3  # rows and columns, and rounds
_OUTLIER = 1e4  # times the usual miss
_MOST_LEFT = 0.1  # the share of its entries that the sparse part may have
_AT_ONCE = 2**21  # entries


def sparse_and_low_rank(C: Any) -> tuple[sp.csr_array, float, np.ndarray, np.ndarray] | None:
    """S, ‖E‖, X and Y with C = S + E + XY, where E is rounding, or None. A few rows and columns give X and Y, and all check them."""
    C, random = sp.csr_array(C) if sp.issparse(C) else C, np.random.default_rng(0)
    filled = C != 0
    rows, columns = (
        np.flatnonzero(counts > counts.max() / 2) for counts in (filled.sum(axis=1), filled.sum(axis=0))
    )
    for _ in range(_TRIES):
        if (rank := _rank(C, rows, columns, random)) is None:
            return None
        X, Y = _factors(C, rows, columns, rank, random)
        X, Y = _refitted(
            C, X, Y, random.permutation(rows)[:_REFITTED], random.permutation(columns)[:_REFITTED]
        )
        if remainder := _remainder(C, X, Y):
            return *remainder, X, Y
    return None


def _sample(rows: np.ndarray, columns: np.ndarray, count: int, random: Any) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns whose block misses the diagonal, where there are enough of them."""
    i = random.permutation(rows)[: min(count, len(rows) // 2)]
    others = np.setdiff1d(columns, i)
    return i, random.permutation(others if len(others) >= count else columns)[:count]


def _block(C: Any, i: Any, j: Any) -> np.ndarray:
    return (
        dense(C[i][:, j])
        if sp.issparse(C) or isinstance(j, slice)
        else C[:, j]
        if isinstance(i, slice)
        else C[np.ix_(i, j)]
    )


def _rank(C: Any, rows: np.ndarray, columns: np.ndarray, random: Any) -> int | None:
    """The first that a block of more rows than that does not exceed. Small blocks miss the sparse part most easily."""
    for count in range(2, min(MOST_RANK + 2, len(rows) // 2, len(columns) // 2) + 1):
        blocks = (_block(C, *_sample(rows, columns, count, random)) for _ in range(_SAMPLES))
        sizes = np.array([scipy.linalg.svdvals(block) for block in blocks])
        if np.sum(sizes[:, -1] <= _ROUNDING * sizes[:, 0]) > 1:
            return count - 1
    return None


def _factors(
    C: Any, rows: np.ndarray, columns: np.ndarray, rank: int, random: Any
) -> tuple[np.ndarray, np.ndarray]:
    """X is the identity in some rows."""
    base, everything = _sample(rows, columns, 3 * rank + 3, random)[0], slice(None)
    columns = np.setdiff1d(columns, base)
    sketch = _block(C, base, random.permutation(columns)[: rank + 2])
    base = base[scipy.linalg.qr(sketch.T, mode="r", pivoting=True)[1][:rank]]

    def drawn(among: np.ndarray) -> list[np.ndarray]:
        among = np.resize(random.permutation(among), _SAMPLES * (rank + 1))
        return np.split(among, _SAMPLES)

    X = np.median(
        [_block(C, everything, j) @ np.linalg.pinv(_block(C, base, j)) for j in drawn(columns)], axis=0
    )
    return X, np.median([np.linalg.pinv(X[i]) @ _block(C, i, everything) for i in drawn(rows)], axis=0)


def _refitted(
    C: Any, X: np.ndarray, Y: np.ndarray, i: np.ndarray, j: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By least squares on more rows and columns, without the entries that lie far off. X is then orthonormal."""

    def trusted(given: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        misses = np.abs(given - fitted)
        return np.where(misses <= _OUTLIER * np.quantile(misses, 0.75), given, fitted)

    columns, rows = _block(C, slice(None), j), _block(C, i, slice(None))
    for _ in range(_REFITS):
        X, R = np.linalg.qr(np.linalg.lstsq(Y[:, j].T, trusted(columns, X @ Y[:, j]).T)[0].T)
        Y = np.linalg.lstsq(X[i], trusted(rows, X[i] @ R @ Y))[0]
    return X, Y


def _remainder(C: Any, X: np.ndarray, Y: np.ndarray) -> tuple[sp.csr_array, float] | None:
    parts, left, step = [], _MOST_LEFT * len(X) * Y.shape[1], max(_AT_ONCE // Y.shape[1], 1)
    heights, widths, dropped = np.linalg.norm(X, axis=1), np.linalg.norm(Y, axis=0), 0.0
    for start in range(0, len(X), step):
        check_deadline()
        own = slice(start, start + step)
        rest = dense(C[own]) - X[own] @ Y
        noise = np.abs(rest) <= np.outer(_ROUNDING * heights[own], widths)
        dropped, rest[noise] = np.hypot(dropped, np.linalg.norm(rest[noise])), 0
        parts.append(sp.csr_array(rest))
        if (left := left - parts[-1].nnz) < 0:
            return None
    rounding = np.finfo(float).eps * np.linalg.norm(Y)  # of the subtraction
    return sp.vstack(parts, format="csr"), float(dropped + rounding)
