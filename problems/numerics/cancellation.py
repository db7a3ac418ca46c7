"""H2 norms of differences that are far smaller than their terms."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from problems.numerics.dense import EPS, dense, fewer_rows, square_root
from problems.numerics.graph import gram_of_product

_ENTRIES_AT_ONCE = 4_000_000


def norm_without_squaring(T: np.ndarray, B: np.ndarray, C: np.ndarray) -> float:
    """Of a stable system with T in real Schur form, by ADI at its poles: what cancels, cancels before squaring."""
    triangular, U = scipy.linalg.rsf2csf(T, np.eye(len(T)))
    X, C, poles = U.conj().T @ fewer_rows(B.T).T, fewer_rows(C) @ U, triangular.diagonal().copy()
    reach, shifted = (
        np.linalg.norm(C, axis=0).max(initial=0.0) / np.sqrt(-poles.real),
        np.asfortranarray(-triangular),
    )
    square, first, unused = 0.0, None, np.ones(len(T), bool)
    # A shift at every pole ends exactly. With the liveliest first, few are needed.
    while unused.any():
        left = np.linalg.norm(X, axis=1) * reach
        if left.max() <= EPS * (first := first or left.max()):
            break
        pole = np.argmax(np.where(unused, left, -1.0))
        shift, unused[pole] = -poles[pole].conj(), False
        np.fill_diagonal(shifted, shift - poles)
        solved = scipy.linalg.solve_triangular(shifted, X, check_finite=False)
        X = X - 2 * shift.real * solved
        square += 2 * shift.real * np.sum(np.abs(C @ solved) ** 2)
    return float(np.sqrt(square))


def rotates_by_squaring(H: sp.csr_array, basis: np.ndarray, other: sp.csr_array) -> bool:
    """Whether `joint_outputs` takes its quick way, which resolves differences only to about 1e-7."""
    width, sparse = basis.shape[1] + other.shape[1], other.nnz <= other.shape[0] * other.shape[1] / 4
    return sparse and H.shape[0] * width > _ENTRIES_AT_ONCE and H.shape[0] > 2 * width


def joint_outputs(
    H: sp.csr_array,
    basis: np.ndarray,
    other: sp.csr_array,
    exact: bool = False,
    known_gram: Callable[[], np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """H·basis and `other`, both rotated alike to few rows. `known_gram` gives the Gram matrix of the first."""
    k, width = basis.shape[1], basis.shape[1] + other.shape[1]
    if exact or not rotates_by_squaring(H, basis, other):
        height, joint = max(_ENTRIES_AT_ONCE // max(width, 1), 2 * width), np.zeros((0, width))
        basis, other = np.ascontiguousarray(basis), sp.csr_array(other)
        for first in range(0, H.shape[0], height):
            rows = slice(first, first + height)
            joint = fewer_rows(np.vstack([joint, np.hstack([H[rows] @ basis, other[rows].toarray()])]))
    else:
        gram, cross = known_gram() if known_gram else gram_of_product(H, basis), (other.T @ H) @ basis
        gram = np.block([[gram, cross.T], [cross, dense(other.T @ other)]])
        size = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
        joint = square_root(gram / size / size[:, None], cut=EPS).T * size
    return joint[:, :k], joint[:, k:]
