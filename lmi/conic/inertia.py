"""The least eigenvalue of a sparse symmetric matrix S, from below. S − tI is definite if its pivots are positive."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from lmi.conic.chordal import elimination_order, with_short_indices
from lmi.deadlines import check_deadline

_MOST_DENSE = 300  # rows, up to which all eigenvalues cost about as much as a few factorisations
ROUGH = 0.12  # a relative resolution that serves for a margin
_ZERO = 1e-17  # of the norm
_INVERSE_STEPS = 8


def least_eigenvalue_limit(
    S: sp.sparray, order: np.ndarray | None = None, resolution: float = ROUGH
) -> float:
    """A number that is below it by at most the relative `resolution`, or by rounding. `order` is that of the elimination."""
    S = sp.csr_array(S)
    if not np.isfinite(S.data).all():
        return -np.inf
    if S.shape[0] <= _MOST_DENSE:
        return float(np.linalg.eigvalsh(S.toarray())[0])
    sums, order = abs(S).sum(axis=1), elimination_order(S) if order is None else order
    used = order[sums[order] > 0]
    if not used.size:
        return 0.0
    limit = float(sums.max()) * _bisected(S[used][:, used] / sums.max(), resolution)
    return limit if len(used) == len(order) else min(limit, 0.0)


def _bisected(S: sp.csr_array, resolution: float) -> float:
    """For a norm of at most one. The scale of the search is logarithmic on both sides of zero."""
    low, high = np.arcsinh(np.array([-1.0, 1.0]) / _ZERO)
    if (factor := definite_factor(S, 0.0)) is None:
        trial, high = low / 2, 0.0
    else:
        low, high = 0.0, np.arcsinh(_inverse_iteration(factor) / _ZERO)
        trial = high - 0.9 * resolution
    while high - low > resolution:
        definite = definite_factor(S, _ZERO * np.sinh(trial)) is not None
        low, high = (trial, high) if definite else (low, trial)
        trial = (low + high) / 2
    return float(_ZERO * np.sinh(low))


def definite_factor(S: sp.csr_array, shift: float = 0.0) -> SuperLU | None:
    """Of S − shift·I in its given order, or None if that is not positive definite."""
    check_deadline()
    shifted = with_short_indices(S - shift * sp.eye_array(S.shape[0]))
    # SuperLU may crash on a matrix whose pattern alone makes it singular.
    if not np.all(shifted.diagonal() > 0):
        return None
    try:
        factor = splu(shifted, "NATURAL", 0, 1, 2, {"SymmetricMode": True, "Equil": False})
    except RuntimeError:  # a pivot is zero
        return None
    return (
        factor if np.array_equal(factor.perm_r, factor.perm_c) and np.all(factor.U.diagonal() > 0) else None
    )


def _inverse_iteration(factor: SuperLU) -> float:
    """An estimate of the least eigenvalue of a definite matrix, from above."""
    vector = np.random.default_rng(0).standard_normal(factor.shape[0])
    for _ in range(_INVERSE_STEPS):
        vector = factor.solve(vector / np.linalg.norm(vector))
    return float(np.nan_to_num(1 / np.linalg.norm(vector)))
