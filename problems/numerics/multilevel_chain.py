"""The stationary distribution of a chain too well connected to be eliminated, by multilevel aggregation.

Each state is merged along its largest flow, level upon level (Horton and Leutenegger, 1994). So a well becomes one
state before it joins another, and its balance is then judged by the flows across its rim alone, however small
those are beside the flows within. All rates and probabilities here are logarithms.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from problems.numerics.dense import EPS
from problems.numerics.graph import components, largest_in_groups
from problems.numerics.logarithms import log_sums
from problems.numerics.state_elimination import DENSE_STATES, eliminated

_MOST_CYCLES, _MEMORY, _SWEEPS = 400, 25, 3
_DAMPING = 0.85  # undamped sweeps would ring on a periodic chain
_NEAR = 1.0  # flows that are right within this logarithm show which states belong together
_IMBALANCE = 50 * EPS  # of the largest logarithm: what rounding leaves of inflow less outflow


class _Level(NamedTuple):
    """Steps from `tails` to `heads`. Those `between` two `cells` make the next level's steps `merged`."""

    tails: np.ndarray
    heads: np.ndarray
    cells: np.ndarray
    between: np.ndarray
    merged: np.ndarray


def aggregated(steps: sp.coo_array, logs: np.ndarray) -> np.ndarray:
    """log p up to a constant, from the guess `logs`. The stored entries of `steps` are the log rates.

    It returns only once inflow and outflow agree to rounding, for every state of every level.
    """
    cycles = 0
    while cycles < _MOST_CYCLES:
        logs = logs - logs.max()
        flows = logs[steps.row] + steps.data
        levels, coarsest = _hierarchy(steps, flows)
        rounding = _IMBALANCE * (1 + np.abs(flows).max())
        if _imbalance(levels, coarsest, flows) <= rounding:
            return logs
        # Anderson's acceleration: the next point mixes the earlier ones so that their changes cancel.
        change, changes, ends = np.zeros(len(logs)), [], []
        for _ in range(_MEMORY):
            cycles += 1
            step = _cycle(levels, coarsest, flows + change[steps.row])
            step -= step.mean()
            changes.append(step)
            ends.append(change := change + step)
            if not rounding / 10 < np.abs(step).max() < _NEAR:
                break
            if len(ends) > 1:
                mix = np.linalg.lstsq(np.diff(changes, axis=0).T, step)[0]
                change = change - mix @ np.diff(ends, axis=0)
        logs = logs + ends[-1]
    raise ArithmeticError(
        "the iteration for the stationary distribution did not settle, and an elimination would not fit"
    )


def _hierarchy(steps: sp.coo_array, flows: np.ndarray) -> tuple[list[_Level], sp.coo_array]:
    """The levels, and the pattern of the small chain that is left."""
    levels, tails, heads, n = [], steps.row.astype(int), steps.col.astype(int), steps.shape[0]
    while n > DENSE_STATES:
        cells = _cells(tails, heads, flows)
        n, between = cells.max() + 1, np.flatnonzero(cells[tails] != cells[heads])
        pairs, merged = np.unique(cells[tails[between]] * n + cells[heads[between]], return_inverse=True)
        levels.append(_Level(tails, heads, cells, between, merged))
        tails, heads = np.divmod(pairs, n)
        flows = log_sums(flows[between], merged) if n > 1 else flows[:0]
    return levels, sp.coo_array((flows, (tails, heads)), shape=(n, n))


def _cells(tails: np.ndarray, heads: np.ndarray, flows: np.ndarray) -> np.ndarray:
    """The largest flow at each state makes a forest, which is cut into pieces at most two steps deep."""
    partner = np.r_[heads, tails][largest_in_groups(np.r_[flows, flows], np.r_[tails, heads])]
    states = np.arange(n := len(partner))
    # Of the states that point at each other, in a pair or by ties in a ring, the first is the root.
    ahead, least = partner, states
    for _ in range(n.bit_length()):
        ahead, least = ahead[ahead], np.minimum(least, least[ahead])
    partner[least[ahead]] = least[ahead]
    ahead, depth = partner, (partner != states).astype(int)
    for _ in range(n.bit_length()):
        ahead, depth = ahead[ahead], depth + depth[ahead]
    joins = (depth % 2 == 1) | (np.bincount(partner, minlength=n) == 0)
    return components(sp.coo_array((np.ones(joins.sum()), (states[joins], partner[joins])), shape=(n, n)))


def _cycle(levels: list[_Level], coarsest: sp.coo_array, flows: np.ndarray) -> np.ndarray:
    """The factor for each state's probability that brings these flows closer to balance."""
    if not levels:
        return eliminated(sp.coo_array((flows, coarsest.coords), shape=coarsest.shape))
    level = levels[0]
    change = _swept(level, flows, np.zeros(len(level.cells)))
    if level.between.size:
        coarse = log_sums((flows + change[level.tails])[level.between], level.merged)
        change += _cycle(levels[1:], coarsest, coarse)[level.cells]
    return _swept(level, flows, change)


def _swept(level: _Level, flows: np.ndarray, change: np.ndarray) -> np.ndarray:
    leaving = log_sums(flows, level.tails)
    for _ in range(_SWEEPS):
        balanced = log_sums(flows + change[level.tails], level.heads) - leaving
        change = change + _DAMPING * (balanced - change)
    return change


def _imbalance(levels: list[_Level], coarsest: sp.coo_array, flows: np.ndarray) -> float:
    """The largest ratio of inflow and outflow on any level, or of the factors that the last one calls for."""
    worst = np.ptp(eliminated(coarsest)) / 10
    for level in levels:
        worst = max(worst, np.abs(log_sums(flows, level.heads) - log_sums(flows, level.tails)).max())
        flows = log_sums(flows[level.between], level.merged) if level.between.size else flows
    return float(worst)
