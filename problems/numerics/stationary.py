"""Stationary distributions with a small relative error in every entry, however rare the state.

A linear solve cannot give that when the chain has deep wells: the rounding of a diagonal entry is then larger than
the rate of escape. So a solve is kept only with a bound on its error, and the other routes never subtract.
"""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from problems.numerics.dense import EPS, TINY, Matrix
from problems.numerics.graph import laplacian
from problems.numerics.logarithms import log_shares
from problems.numerics.multilevel_chain import aggregated
from problems.numerics.perron import anchored_vector
from problems.numerics.shifted import choose_solver
from problems.numerics.state_elimination import DENSE_STATES, eliminated

# Of the largest logarithm: what rounding leaves of detailed balance. A far larger one may hide a true drift.
_REVERSIBLE, _MOST_ROUNDING = 20 * EPS, 1e-11
# The bound of a solve grows with the time that the chain takes to find one state, and so with their number.
_SOLVE_ERROR, _SOLVE_ERROR_PER_STATE = 1e-10, 2e-13
_STIFF = 12.0  # an iterative solve is not worth a try where the log rates differ by more
_CLEARLY_BETTER = 100  # sums that miss by this much less are the ones that were meant to be exact


def log_stationary(rates: Matrix, parts: np.ndarray | None = None) -> np.ndarray:
    """log p for the chain that steps from i to j at rates[i, j], whose diagonal is ignored.

    Each of the `parts`, numbered from 0, is an irreducible chain of its own, and p sums to 1 on each.
    """
    n = rates.shape[0]
    parts = np.zeros(n, int) if parts is None else parts
    if n == parts.max() + 1:
        return np.zeros(n)
    L = laplacian(rates)
    steps = _log_steps(L, parts)
    logs, drift = _along_a_tree(steps)
    if drift > min(_REVERSIBLE * (1 + np.abs(logs).max() + np.abs(steps.data).max()), _MOST_ROUNDING):
        logs = _irreversible(L, parts, steps, logs if drift < 1 else np.zeros(n))
    return log_shares(logs, parts)


def sums_by_columns(matrix: sp.sparray, total: float) -> bool:
    """Whether the columns come clearly closer to this sum than the rows. With rare steps, both come close."""
    rows, columns = (
        np.max(np.abs(side.sum(axis=1) - total) / np.maximum(abs(side).sum(axis=1), total or TINY))
        for side in (matrix, matrix.T)
    )
    return bool(rows > _CLEARLY_BETTER * max(columns, EPS / 10))


def _log_steps(L: sp.csr_array, parts: np.ndarray) -> sp.coo_array:
    """One chain, in which the parts hang on the first by bridges. No net flow crosses a bridge, so none matters."""
    entries, firsts = L.tocoo(), np.unique(parts, return_index=True)[1]
    steps, hub = entries.data < 0, np.full(len(firsts) - 1, firsts[0])
    tails, heads = np.r_[entries.row[steps], hub, firsts[1:]], np.r_[entries.col[steps], firsts[1:], hub]
    logs = np.r_[np.log(-entries.data[steps]), np.zeros(2 * len(hub))]
    return sp.coo_array((logs, (tails, heads)), shape=L.shape)


def _along_a_tree(steps: sp.coo_array) -> tuple[np.ndarray, float]:
    """log p by detailed balance on a spanning tree, and the most by which any step then misses that balance."""
    numbered = sp.csr_array((np.arange(1.0, steps.nnz + 1), steps.coords), shape=steps.shape)
    opposite = numbered[steps.col, steps.row].astype(int) - 1
    if opposite.min() < 0:
        return np.zeros(steps.shape[0]), np.inf
    rises, parents = steps.data - steps.data[opposite], breadth_first_order(numbered, 0)[1]
    parents[0] = 0
    logs = np.r_[0.0, rises][numbered[parents, np.arange(len(parents))].astype(int)]
    while parents.any():
        logs, parents = logs + logs[parents], parents[parents]
    return logs, float(np.abs(logs[steps.row] + rises - logs[steps.col]).max())


def _irreversible(L: sp.csr_array, parts: np.ndarray, steps: sp.coo_array, guess: np.ndarray) -> np.ndarray:
    if len(parts) <= DENSE_STATES:
        return eliminated(steps)
    fills_in = choose_solver(abs(L) + abs(L.T) + sp.eye_array(len(parts))) == "multigrid"
    if not (fills_in and np.ptp(steps.data) > _STIFF) and (solved := _solved(L, parts)) is not None:
        return solved
    return aggregated(steps, guess) if fills_in else eliminated(steps)


def _solved(L: sp.csr_array, parts: np.ndarray) -> np.ndarray | None:
    """By a linear solve, if its error is proved small."""
    with suppress(ArithmeticError), np.errstate(all="ignore"):
        x, _, errors = anchored_vector(L.T, parts)
        if np.all(errors <= max(_SOLVE_ERROR, _SOLVE_ERROR_PER_STATE * len(x))):
            return np.log(x)
    return None
