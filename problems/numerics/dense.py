"""Small dense helpers."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

EPS = float(np.finfo(float).eps)


def dense(matrix: Any) -> np.ndarray:
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def norm2(matrix: np.ndarray) -> float:
    return float(np.linalg.norm(matrix, 2)) if matrix.size else 0.0


def norm_bound(matrix: Any) -> float:
    """An upper bound on the spectral norm of a sparse matrix; exact for a scaled selection of rows."""
    size = abs(matrix)
    return float(np.sqrt((size.T @ (size @ np.ones(size.shape[1]))).max(initial=0.0)))


def square_root(gram: np.ndarray, cut: float = 0.0) -> np.ndarray:
    """X with XXᵀ = gram, strongest column first, without eigenvalues below `cut` times the largest."""
    values, vectors = np.linalg.eigh(gram)
    keep = np.flatnonzero(values > cut * values.max(initial=0.0))[::-1]
    return vectors[:, keep] * np.sqrt(values[keep])


def fewer_rows(matrix: np.ndarray) -> np.ndarray:
    """A matrix R with RᵀR = matrixᵀmatrix and no more rows than columns."""
    return np.asarray(np.linalg.qr(matrix, mode="r")) if matrix.shape[0] > matrix.shape[1] else matrix


class StableSplit(NamedTuple):
    """A = V·stable·Wᵀ + V0·rest·W0ᵀ, where [W, W0]ᵀ is the inverse of [V, V0]."""

    stable: np.ndarray
    V: np.ndarray
    W: np.ndarray
    rest: np.ndarray
    V0: np.ndarray
    W0: np.ndarray


def stability_margin(A: np.ndarray) -> float:
    """Real parts above minus this are zero, as far as rounding lets one tell."""
    return 100 * EPS * max(len(A), 1) * float(np.abs(A).max(initial=0.0))


def split_stable(A: np.ndarray, margin: float | None = None) -> StableSplit:
    """Separate the eigenvalues left of −margin from the others."""
    edge = stability_margin(A) if margin is None else margin
    T, U, k = scipy.linalg.schur(A, sort=lambda real, imaginary: real < -edge)
    coupling = np.zeros((k, len(A) - k))
    if coupling.size:
        coupling = scipy.linalg.solve_sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:])
    V, W0 = U[:, :k], U[:, k:]
    return StableSplit(T[:k, :k], V, V - W0 @ coupling.T, T[k:, k:], W0 + V @ coupling, W0)


def is_hurwitz(A: np.ndarray) -> bool:
    return bool(np.all(np.linalg.eigvals(A).real < -stability_margin(A)))


def is_semistable(A: Any) -> bool:
    """Whether e^{At} has a limit: zero eigenvalues are semisimple and all others lie in the left half plane."""
    A = dense(A).astype(float)
    return norm2(split_stable(A).rest) <= 100 * stability_margin(A)
