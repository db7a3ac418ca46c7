"""A bound on the free response of a network whose A has no negative entry off its diagonal."""

import numpy as np
import scipy.sparse as sp

from problems.numerics.dense import norm_bound
from problems.numerics.graph import laplacian
from problems.numerics.metzler import NullSpace
from problems.numerics.perron import solve_positive
from problems.numerics.shifted import gap_floor
from reduction.analysis.statespace.system import Bound

_MOST_DECADES = 30  # a storage that weighs the nodes more unevenly proves nothing


def positive_bound(A: sp.csr_array, right: NullSpace, left: NullSpace) -> Bound | None:
    """States flow from the upstream nodes through the lasting components to the rest, and never back."""
    lasting, upstream = right.parts >= 0, left.downstream
    rest = ~lasting & ~upstream
    v, w = right.own[lasting], left.own[lasting]
    if lasting.any() and np.ptp(np.log10(w) - np.log10(v)) > _MOST_DECADES:
        return None
    # With the storage Σ (w/v)x², a lasting component dissipates through a Laplacian in x/v.
    flows = A[lasting][:, lasting] * w[:, None] * v
    gap = gap_floor(laplacian(flows + flows.T), v * w) if lasting.any() else np.inf
    first, last = _stable_stage(A, upstream), _stable_stage(A, rest)
    if not (gap > 0 and first and last):
        return None
    free = np.max(v / w, initial=0.0) / gap * w / v
    spread = np.max(v / w, initial=0.0) * np.max(w / v, initial=0.0)
    fed = 2 * np.sqrt(spread) / gap * norm_bound(A[lasting][:, upstream])
    # The components' means offset what is still on its way to them.
    fed += norm_bound(right.vectors[lasting]) * norm_bound(left.vectors[upstream])
    weights = np.zeros((3, len(lasting)))
    weights[0, upstream], weights[1, lasting], weights[2, rest] = first[0], free, last[0]

    def bound(x: np.ndarray) -> float:
        before, within, after = np.sqrt(np.sum(weights @ (x * x), axis=1))
        before = np.hypot(before, within + fed * before)
        return float(np.hypot(before, after + last[1] * before))

    return bound


def _stable_stage(A: sp.csr_array, nodes: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Weights that bound these nodes' free response, and their gain from the states of all others."""
    if not nodes.any():
        return np.zeros(0), 0.0
    K, inflow = -A[nodes][:, nodes], A[nodes][:, ~nodes]
    v, w = (solve_positive(matrix, np.ones(K.shape[0])) for matrix in (K, K.T))
    least = min((K @ v).min(), (K.T @ w).min())
    if not (least > 0 and v.min() > 0 and w.min() > 0):
        return None
    v, w = v / least, w / least
    # The storage Σ (w/v)x² falls at least as fast as Σ (w/v + 1)x²/v.
    gain = v.max() * inflow.sum(axis=1).max() * np.max(w @ inflow, initial=0.0)
    return w / v * np.max(v / (w / v + 1)), float(np.sqrt(gain))
