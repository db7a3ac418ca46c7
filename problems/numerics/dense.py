"""Small dense helpers."""

from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse as sp

EPS = float(np.finfo(float).eps)
ZERO_POLE = 1e4 * EPS  # of |A|: what a Schur form leaves of a semisimple eigenvalue at 0
CANCELLING = 1e-7  # a sum this much smaller than its terms has lost half its digits
# Two lasting motions that agree at these multiples of their rate are equal, but by coincidence.
PROBING_POINTS = np.array([0.37 + 0.11j, 0.83 + 1.9j])
TINY = 1e-300  # stands in for a zero that is divided by, or whose logarithm is taken
_QUICK_EIGH = 1500  # rows
_FACTOR_ROUNDING = 100 * EPS

Matrix: TypeAlias = np.ndarray | sp.sparray | sp.spmatrix


def dense(matrix: Matrix) -> np.ndarray:
    return (
        np.asarray(matrix) if isinstance(matrix, np.ndarray) or not sp.issparse(matrix) else matrix.toarray()
    )


def norm2(matrix: np.ndarray) -> float:
    return float(np.linalg.norm(matrix, 2)) if matrix.size else 0.0


def norm_bound(matrix: Matrix) -> float:
    """An upper bound on the spectral norm of a sparse matrix; exact for a scaled selection of rows."""
    size = abs(sp.csr_array(matrix) if sp.issparse(matrix) else matrix)  # one row of COO would give a scalar
    return float(np.sqrt((size.T @ (size @ np.ones(size.shape[1]))).max(initial=0.0)))


def square_root(gram: np.ndarray, cut: float = 0.0) -> np.ndarray:
    """X with XXᵀ = gram, strongest column first, without eigenvalues below `cut` times the largest."""
    values, vectors = np.linalg.eigh(gram)
    keep = np.flatnonzero(values > cut * values.max(initial=0.0))[::-1]
    return vectors[:, keep] * np.sqrt(values[keep])


def pivoted_cholesky(gram: np.ndarray, least_pivot: float = -1.0) -> np.ndarray:
    """X with XXᵀ = gram, and as many columns as its rank. A negative `least_pivot` leaves that to LAPACK."""
    lower, order, rank, _ = scipy.linalg.lapack.dpstrf(gram, tol=least_pivot, lower=1)
    return np.tril(lower[:, :rank])[np.argsort(order)]


def gramian_factor(gramian: np.ndarray) -> np.ndarray:
    """X with XXᵀ = gramian to rounding. A large one has a low rank, which pivoted Cholesky finds far sooner than `eigh`."""
    if len(gramian) > _QUICK_EIGH:
        largest = gramian.diagonal().max()
        X = pivoted_cholesky(gramian, EPS * largest)
        # A pivot that is only rounding can spoil the factor.
        if np.abs(X @ X.T - gramian).max() <= _FACTOR_ROUNDING * largest:
            return X
    return square_root(gramian, cut=EPS)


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

    @property
    def semistable(self) -> bool:
        """Whether the rest is zero, as far as rounding lets one tell."""
        size = max(np.abs(part).max(initial=0.0) for part in (self.stable, self.rest))
        return norm2(self.rest) <= ZERO_POLE * len(self.V) * size


def stability_margin(A: np.ndarray) -> float:
    """Real parts above minus this are zero, as far as rounding lets one tell."""
    return 100 * EPS * max(len(A), 1) * float(np.abs(A).max(initial=0.0))


def split_stable(A: np.ndarray, margin: float | None = None) -> StableSplit:
    """Separate the eigenvalues left of −margin from the others."""
    edge = stability_margin(A) if margin is None else margin
    T, U = scipy.linalg.schur(A)
    # Chosen once, before they are moved: moving may take an eigenvalue that is near the edge across it.
    stable = T.diagonal() < -edge
    if not stable[: (k := int(stable.sum()))].all():
        T, U, *_, failed = scipy.linalg.lapack.dtrsen(stable, T, U, job="N")
        if failed:
            raise ArithmeticError("a decaying and a lasting mode are too close to be told apart")
    coupling = np.zeros((k, len(A) - k))
    if coupling.size:
        coupling = scipy.linalg.solve_sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:])
    V, W0 = U[:, :k], U[:, k:]
    return StableSplit(T[:k, :k], V, V - W0 @ coupling.T, T[k:, k:], W0 + V @ coupling, W0)


def scaled_split(A: np.ndarray) -> StableSplit:
    """`split_stable` after balancing the rows and columns, so that the states' units do not matter."""
    scale = scipy.linalg.lapack.dgebal(A, scale=1)[3][:, None] if len(A) else np.ones((0, 1))
    stable, V, W, rest, V0, W0 = split_stable(A / scale * scale.T)
    return StableSplit(stable, scale * V, W / scale, rest, scale * V0, W0 / scale)


def is_hurwitz(A: np.ndarray) -> bool:
    return bool(np.all(np.linalg.eigvals(A).real < -stability_margin(A)))


def is_semistable(A: Matrix) -> bool:
    """Whether e^{At} has a limit: zero eigenvalues are semisimple and all others lie in the left half plane."""
    return split_stable(dense(A).astype(float)).semistable
