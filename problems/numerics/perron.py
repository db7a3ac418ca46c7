"""Perron values, and the positive null vectors of irreducible singular M-matrices such as Laplacians."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import eigs, splu


def null_vector(K: Any) -> np.ndarray:
    """x > 0 with Kx = 0 and sum 1."""
    K, x = sp.csc_array(K), np.ones(K.shape[0])
    if len(x) > 1:
        # Small entries keep their digits only when the largest is held fixed; inverse iteration finds it.
        nearly = _factors(K + sp.diags_array(1e-10 * K.diagonal()))
        for _ in range(3):
            x = nearly.solve(K.diagonal() * x / x.max())
        anchor = int(np.argmax(x))
        rest = np.arange(len(x)) != anchor
        x[anchor], x[rest] = 1.0, _factors(K[rest][:, rest]).solve(-K[:, [anchor]].toarray()[rest, 0])
    if not (x.min() > 0 and np.all(np.abs(K @ x) <= 1e-7 * (abs(K) @ x))):
        raise ArithmeticError("the stationary vector spans too many orders of magnitude to be computed")
    return x / x.sum()


def perron_value(W: Any) -> float:
    """The largest eigenvalue of an irreducible matrix without negative entries."""
    if W.shape[0] <= 300:
        return float(np.linalg.eigvals(W.toarray()).real.max())
    return float(eigs(W, 1, which="LR", v0=np.ones(W.shape[0]), ncv=60, return_eigenvectors=False)[0].real)


def _factors(K: Any) -> Any:
    return splu(sp.csc_array(K), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
