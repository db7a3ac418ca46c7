"""Perron vectors, with the digits of their small entries: they may span hundreds of orders of magnitude."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import eigs

from problems.numerics.graph import largest_in_groups
from problems.numerics.resolvent import Resolvent

_SWEEPS = 30


def solve_positive(K: Any, b: np.ndarray) -> np.ndarray:
    """K⁻¹b for an invertible M-matrix K and a vector b ≥ 0."""
    resolvent = Resolvent(-K)
    x = resolvent.at(0.0)(b)
    if resolvent.iterative:
        # An iteration leaves noise in the small entries. Jacobi sweeps, which never subtract, mend them.
        inflow, x = sp.csr_array(sp.diags_array(K.diagonal()) - K), np.maximum(x, 0)
        for _ in range(100 * _SWEEPS):
            x, before = (b + inflow @ x) / K.diagonal(), x
            if np.all(np.abs(x - before) <= 1e-11 * x):
                break
    return x


def anchored_vector(K: Any, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """x that is 1 at an anchor in each part and has Kx = 0 elsewhere, and the anchors.

    K has an irreducible diagonal block for each of the `parts`, and no positive entry off its diagonal.
    """
    K, x = sp.csr_array(K), np.ones(len(parts))
    size = np.where(K.diagonal() > 0, K.diagonal(), 1.0)
    # Small entries keep their digits only when a large one is held fixed.
    nearly = Resolvent(-K / size[:, None])
    step = (lambda x: x + nearly.A @ x / 2) if nearly.iterative else nearly.at(1e-10)
    for _ in range(_SWEEPS if nearly.iterative else 3):
        x = np.abs(step(x))
        x /= np.bincount(parts, x)[parts]
    anchors = largest_in_groups(x, parts)
    rest = np.delete(np.arange(len(x)), anchors)
    x[anchors], x[rest] = 1.0, solve_positive(K[rest][:, rest], -K[rest][:, anchors].sum(axis=1))
    return x, anchors


def null_vector(K: Any, parts: np.ndarray | None = None) -> np.ndarray:
    """x > 0 with Kx = 0 and sum 1 on each part, for singular blocks such as a Laplacian's."""
    parts = np.zeros(K.shape[0], int) if parts is None else parts
    x = anchored_vector(K, parts)[0]
    if not (x.min() > 0 and np.all(np.abs(K @ x) <= 1e-7 * (abs(K) @ x))):
        raise ArithmeticError("the stationary vector spans too many orders of magnitude to be computed")
    return x / np.bincount(parts, x)[parts]


def perron_value(W: Any) -> float:
    """The largest eigenvalue of an irreducible matrix without negative entries."""
    if W.shape[0] <= 300:
        return float(np.linalg.eigvals(W.toarray()).real.max())
    return float(eigs(W, 1, which="LR", v0=np.ones(W.shape[0]), ncv=60, return_eigenvectors=False)[0].real)
