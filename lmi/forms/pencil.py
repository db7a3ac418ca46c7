"""Recognise a linear map of a symmetric matrix as K ↦ UᵀKV + VᵀKU.

That covers AᵀK + KA with KB beside it, in any order of blocks, descriptor systems, and discrete time, where
PᵀKP − QᵀKQ has U = P + Q and V = (P − Q)/2. It is read from the numbers, however the inequality was written.
"""

import numpy as np
import scipy.sparse as sp

from lmi.conic.cones import triangle, unpacked

_MATCH = 1e-11  # of the largest entry: how well the factors must reproduce the map at a random K
_ZERO = 4e-15  # of the largest entry: a smaller one of a factor is the rounding of a zero
_RANK = 1e-9  # of the largest eigenvalue: a smaller one is rounding


def factors(E: sp.csc_array, states: int, side: int) -> tuple[np.ndarray, np.ndarray] | None:
    """U and V, or None. E maps the upper triangle of K to a packed matrix of this `side`."""
    i, j, _ = triangle(states)

    def image(K: np.ndarray) -> np.ndarray:
        return unpacked(E @ K[i, j], side)

    # The image of kkᵀ is uvᵀ + vuᵀ, with u = Uᵀk and v = Vᵀk.
    random = np.random.default_rng(0)
    k = random.standard_normal(states)
    eigenvalues, vectors = np.linalg.eigh(image(np.outer(k, k)))
    noise = _RANK * np.abs(eigenvalues).max()
    if not eigenvalues[0] < -noise < noise < eigenvalues[-1] or np.any(np.abs(eigenvalues[1:-1]) > noise):
        return None
    minus, plus = (vectors[:, end] * np.sqrt(abs(eigenvalues[end]) / 2) for end in (0, -1))
    u, v = plus + minus, plus - minus
    p, q = np.linalg.pinv(np.column_stack([u, v]))

    # The image of keᵀ + ekᵀ gives row e of both factors, up to adding tu to that of U and −tv to that of V.
    entries = np.arange(len(i))
    crosses = sp.csc_array((np.append(k[j], k[i]), (np.append(entries, entries), np.append(i, j))))
    images = (E @ crosses).T.toarray()
    U, V = np.empty((2, states, side))
    for row, packed_image in enumerate(images):
        M = unpacked(packed_image, side)
        U[row] = M @ q - (q @ M @ q) / 2 * v - (p @ M @ q) * u
        V[row] = M @ p - (p @ M @ p) / 2 * u

    # The image of I is linear in these t, away from u and v.
    miss = image(np.eye(states)) - U.T @ V - V.T @ U
    away = np.eye(side) - np.outer(u, p) - np.outer(v, q)
    t = np.linalg.lstsq(
        np.vstack([away @ V.T, -away @ U.T, k]), np.concatenate([away @ miss @ p, away @ miss @ q, [1.0]])
    )[0]
    U, V = (M * (np.abs(M) > _ZERO * np.abs(M).max()) for M in (U + np.outer(t, u), V - np.outer(t, v)))

    K = random.standard_normal((states, states))
    truth, half = image(K + K.T), U.T @ (K + K.T) @ V
    return (U, V) if np.abs(truth - half - half.T).max() <= _MATCH * np.abs(truth).max() else None
