"""Perron vectors, with the digits of their small entries: they may span hundreds of orders of magnitude."""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackError, eigs

from problems.numerics.dense import TINY
from problems.numerics.graph import largest_in_groups
from problems.numerics.resolvent import Resolvent

_SWEEPS, _MOST_NODA_STEPS = 30, 200
_NEGLIGIBLE = 1e-100  # of the anchor: products of smaller entries would underflow
_SETTLED = 1e-11  # sweeps end when no entry moves by a larger share of itself
_CANCELLED = 1e-6  # a diagonal below this share of its row says nothing of the row's size
_SHIFT = 1e-10  # makes the singular matrix invertible, for inverse iteration
_RESIDUAL = 1e-7  # each equation of a null vector must cancel to this share of its terms
_BRACKET = 1e-9  # the relative width to which the Perron value is enclosed
_ABOVE = 1e-13  # keeps the shift above the Perron value in spite of rounding


def solve_positive(K: sp.sparray, b: np.ndarray) -> np.ndarray:
    """K⁻¹b for an invertible M-matrix K and a vector b ≥ 0."""
    resolvent = Resolvent(-K)
    x = resolvent.at(0.0)(b)
    if resolvent.iterative:
        # An iteration leaves noise in the small entries. Jacobi sweeps, which never subtract, mend them.
        inflow, x = sp.csr_array(sp.diags_array(K.diagonal()) - K), np.maximum(x, 0)
        for _ in range(100 * _SWEEPS):
            x, before = (b + inflow @ x) / K.diagonal(), x
            if np.all(np.abs(x - before) <= _SETTLED * x):
                break
    return x


def anchored_vector(K: sp.sparray, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """x that is 1 at an anchor in each part and has Kx = 0 elsewhere, and the anchors.

    K has an irreducible diagonal block for each of the `parts`, and no positive entry off its diagonal.
    """
    K, x = sp.csr_array(K), np.ones(len(parts))
    size = np.maximum(K.diagonal(), _CANCELLED * np.maximum(abs(K).sum(axis=1), TINY))
    # The equations without the anchor are well conditioned where the right and left vectors are both large.
    nearly = Resolvent(-K / size[:, None])
    anchors = largest_in_groups(np.prod(_rough_vectors(nearly, parts), axis=0), parts)
    rest = np.delete(np.arange(len(x)), anchors)
    x[anchors], x[rest] = 1.0, solve_positive(K[rest][:, rest], -K[rest][:, anchors].sum(axis=1))
    return x, anchors


def _rough_vectors(resolvent: Resolvent, parts: np.ndarray) -> list[np.ndarray]:
    """The right one and the left one."""
    A, vectors = resolvent.A, []
    sweeps = (lambda x: x + A @ x / 2), (lambda x: x + x @ A / 2)
    for step in sweeps if resolvent.iterative else resolvent.both_ways(_SHIFT):
        x = np.ones(len(parts))
        for _ in range(_SWEEPS if resolvent.iterative else 3):
            x = np.abs(step(x))
            x /= np.bincount(parts, x)[parts]
        vectors.append(x)
    return vectors


def null_vector(K: sp.sparray, parts: np.ndarray | None = None) -> np.ndarray:
    """x > 0 with Kx = 0 and sum 1 on each part, for singular blocks such as a Laplacian's."""
    parts = np.zeros(K.shape[0], int) if parts is None else parts
    x = anchored_vector(K, parts)[0]
    # Entries that would underflow weigh nothing beside the others, but must stay positive.
    resolved = x > _NEGLIGIBLE
    if not (x.min() > -_NEGLIGIBLE and np.all((np.abs(K @ x) <= _RESIDUAL * (abs(K) @ x))[resolved])):
        raise ArithmeticError("the stationary vector spans too many orders of magnitude to be computed")
    x[~resolved] = _NEGLIGIBLE
    return x / np.bincount(parts, x)[parts]


def perron_pair(W: sp.sparray) -> tuple[float, np.ndarray]:
    """The largest eigenvalue of an irreducible W ≥ 0, and its vector x > 0 with sum 1.

    The value lies between the least and the largest ratio (Wx)ᵢ/xᵢ. Inverse iteration with the largest for its
    shift closes them in (Noda, 1971), whatever an eigensolver made of a matrix far from normal.
    """
    x = np.ones(W.shape[0])
    with suppress(ArithmeticError, ArpackError):
        values = np.linalg.eigvals(W.toarray()) if len(x) <= 300 else eigs(W, 1, which="LR", v0=x, ncv=60)[0]
        guess = anchored_vector(values.real.max() * sp.eye_array(len(x)) - W, np.zeros(len(x), int))[0]
        x = guess if guess.min() > 0 else x
    for _ in range(_MOST_NODA_STEPS):
        if not x.min() > 0:
            break
        ratios = W @ x / x
        if np.ptp(ratios) <= _BRACKET * ratios.max():
            return float(ratios @ x / x.sum()), x / x.sum()
        x = solve_positive(ratios.max() * (1 + _ABOVE) * sp.eye_array(len(x)) - W, x)
        x /= x.max()
    raise ArithmeticError("the Perron vector spans too many orders of magnitude to be computed")
