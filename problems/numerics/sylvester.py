"""Sylvester equations in Schur form, by recursive blocks (Jonsson and Kågström, 2002)."""

import numpy as np
from scipy.linalg.lapack import dtrsyl


def schur_sylvester(S: np.ndarray, T: np.ndarray, R: np.ndarray) -> np.ndarray:
    """X with SX + XTᵀ + R = 0, for S and T in real Schur form. LAPACK's own routine is unblocked."""
    if not R.size:
        return np.zeros(R.shape)
    if max(R.shape) <= 64:
        X, scale, _ = dtrsyl(S, T, -R, tranb="T")
        return X / scale
    if len(T) > len(S):
        return schur_sylvester(T, S, R.T).T
    k = len(S) // 2
    k += S[k, k - 1] != 0
    lower = schur_sylvester(S[k:, k:], T, R[k:])
    return np.vstack([schur_sylvester(S[:k, :k], T, R[:k] + S[:k, k:] @ lower), lower])


def dual_schur_sylvester(S: np.ndarray, T: np.ndarray, R: np.ndarray) -> np.ndarray:
    """X with SᵀX + XT + R = 0. Reversing the order of the states makes a transpose upper triangular again."""
    S, T, R = (np.ascontiguousarray(matrix[::-1, ::-1]) for matrix in (S.T, T.T, R))
    return np.ascontiguousarray(schur_sylvester(S, T, R)[::-1, ::-1])
