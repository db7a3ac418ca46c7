"""Inequalities as large as a grid. Each takes its sparse Laplacian, divided by its median diagonal entry."""

import numpy as np
import scipy.sparse as sp

from lmi.model.helpers import blocks, laplacian, matrix, symmetric
from lmi.model.program import Program, maximize, minimize, nsd, psd

_LEAK, _EVERYWHERE = 0.05, 0.001  # at each bus, the rate of decay and the supply


def _driven(count: int) -> list[int]:
    return [count // 7, min(count - count // 3, count - 1)]


def _supply(count: int) -> np.ndarray:
    return _EVERYWHERE + np.bincount(_driven(count), minlength=count)


def gramian(L: sp.sparray) -> Program:
    """The least trace of a diagonal Gramian of the grid with a leak at each bus."""
    import cvxpy as cp

    count = L.shape[0]
    A, P = -L - _LEAK * sp.eye_array(count), symmetric("P", count, "diagonal")
    return minimize(
        cp.trace(P), lyapunov=nsd(A @ P + P @ A.T + sp.diags_array(_supply(count))), positive=psd(P)
    )


def least_trace(count: int) -> float:
    """The optimum of `gramian`, whatever the grid. Its multiplier is a matrix of ones."""
    return float(_supply(count).sum() / (2 * _LEAK))


def signed(L: sp.sparray) -> Program:
    """The same with a skew-symmetric coupling on each line, which leaves entries of both signs."""
    lines = sp.triu(L, 1).tocoo()
    S = sp.csr_array((3 * lines.data * np.sin(1 + lines.row + 2 * lines.col), lines.coords), L.shape)
    return gramian(L - S + S.T)


def damping(L: sp.sparray) -> Program:
    """The cheapest damping with which every mode decays at the rate 0.1."""
    import cvxpy as cp

    p = cp.Variable(count := L.shape[0], name="p")
    costs = 1.25 + 0.75 * np.cos(np.arange(count))
    return minimize(costs @ p, decay=psd(L + cp.diag(p) - 0.1 * sp.eye_array(count)), added=p >= 0)


def max_cut(L: sp.sparray) -> Program:
    """Goemans and Williamson's limit on the heaviest cut."""
    import cvxpy as cp

    p = cp.Variable(L.shape[0], name="p")
    return minimize(cp.sum(p), cut=psd(cp.diag(p) - L / 4))


def feedback(L: sp.sparray) -> Program:
    """The least H∞ gain from two buses to (x, u) that a diagonal storage shows for u = YX⁻¹x on the grid's own lines."""
    import cvxpy as cp

    identity = sp.eye_array(count := L.shape[0], format="csc")
    X, Y, gamma = symmetric("X", count, "diagonal"), matrix("Y", abs(L) + identity), cp.Variable(name="gamma")
    flow, B = Y - (L + _LEAK * identity) @ X, identity[:, _driven(count)]
    gain = blocks([[flow + flow.T, B, X, Y.T], [-gamma, 0, 0], [-gamma, 0], [-gamma]])
    return minimize(gamma, bounded_real=nsd(gain), storage=psd(X))


def connectivity(L: sp.sparray) -> Program:
    """The weights of the lines, one on average, with the greatest λ₂."""
    import cvxpy as cp

    lines, identity = sp.triu(L, 1).tocoo(), sp.eye_array(count := L.shape[0], format="csc")
    w, t = cp.Variable(lines.nnz, name="w"), cp.Variable(name="t")
    mean = cp.Constant(np.ones((count, 1))) @ np.full((1, count), 1 / count)
    spread = laplacian(identity[:, lines.row] - identity[:, lines.col], w) - t * (identity - mean)
    return maximize(t, spread=psd(spread), budget=cp.sum(w) <= lines.nnz, weights=w >= 0)
