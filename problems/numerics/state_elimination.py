"""The elimination of Grassmann, Taksar and Heyman (1985), in dense fronts of a sparse chain.

A state's rate of leaving is always summed from its steps, so nothing is ever subtracted, and every stationary
probability has a small relative error. All rates and probabilities here are logarithms.
"""

from collections import defaultdict

import numpy as np
import qdldl
import scipy.sparse as sp

from problems.numerics.graph import laplacian
from problems.numerics.logarithms import log_product, log_row_sums
from problems.numerics.shifted import compressed

_FEW_PIVOTS, _MOST_PIVOTS = 32, 512
DENSE_STATES = 200  # up to here one front is quicker than finding several


def eliminated(steps: sp.coo_array) -> np.ndarray:
    """log p up to a constant, for an irreducible chain without loops whose log rates are the stored entries."""
    n = steps.shape[0]
    front_of = np.zeros(n, int) if n <= DENSE_STATES else _fronts(steps)
    count = front_of.max() + 1
    updates: defaultdict[int, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
    substitutions, place = [], np.zeros(n, int)
    first_front = np.minimum(front_of[steps.row], front_of[steps.col])
    for own, entries in zip(_members(front_of, count), _members(first_front, count), strict=True):
        number, tails, heads = front_of[own[0]], steps.row[entries], steps.col[entries]
        children = updates.pop(number, [])
        rest = np.unique(np.concatenate([tails, heads, *(states for states, _ in children)]))
        rest = rest[front_of[rest] != number]
        if not len(rest):
            own, rest = own[:-1], own[-1:]
            if not len(own):
                break
        k, size = len(own), len(own) + len(rest)
        place[own], place[rest] = np.arange(k), np.arange(k, size)
        front = np.full((size, size), -np.inf)
        front[place[tails], place[heads]] = steps.data[entries]
        for states, update in children:
            block = np.ix_(place[states], place[states])
            front[block] = np.logaddexp(front[block], update)
        entering = log_product(front[k:, :k], _sojourns(front[:k, :k], log_row_sums(front[:k, k:])))
        censored = np.logaddexp(front[k:, k:], log_product(entering, front[:k, k:]))
        updates[front_of[rest].min()].append((rest, censored))
        substitutions.append((own, rest, entering))
    logs = np.zeros(n)
    for own, rest, entering in reversed(substitutions):
        logs[own] = log_row_sums(entering.T + logs[rest])
    return logs


def _sojourns(rates: np.ndarray, exits: np.ndarray) -> np.ndarray:
    """The time that is spent in state j from a start in i, before an exit. The diagonal of `rates` is ignored."""
    k = len(exits)
    if k <= _FEW_PIVOTS:
        table = np.column_stack([rates, exits, np.where(np.eye(k, dtype=bool), 0.0, -np.inf)])
        for pivot in range(k):
            live, through = table[:, pivot + 1 : pivot + k + 2], table[:, pivot]
            live[pivot] -= np.logaddexp.reduce(live[pivot, : k - pivot])
            through[pivot] = -np.inf
            np.logaddexp(live, through[:, None] + live[pivot], out=live)
        return table[:, k + 1 :]
    h = k // 2
    onward = np.column_stack([rates[:h, h:], exits[:h]])
    first = _sojourns(rates[:h, :h], log_row_sums(onward))
    leaving, entering = log_product(first, onward), log_product(rates[h:, :h], first)
    censored = np.logaddexp(np.column_stack([rates[h:, h:], exits[h:]]), log_product(entering, onward))
    second = _sojourns(censored[:, :-1], censored[:, -1])
    lower = np.hstack([log_product(second, entering), second])
    upper = log_product(leaving[:, :-1], lower)
    upper[:, :h] = np.logaddexp(upper[:, :h], first)
    return np.vstack([upper, lower])


def _fronts(steps: sp.coo_array) -> np.ndarray:
    """Each state's front, in the order of elimination: small subtrees and runs of the elimination tree."""
    n = steps.shape[0]
    links = sp.csr_array((np.ones(steps.nnz), steps.coords), steps.shape)
    factor, _, order = qdldl.Solver(compressed(laplacian(links + links.T) + sp.eye_array(n))).factors()
    parents = np.minimum.reduceat(factor.indices, factor.indptr[: n - 1]).tolist()
    room = np.clip(np.diff(factor.indptr), _FEW_PIVOTS, _MOST_PIVOTS).tolist()
    sizes, heaviest = [1] * n, [-1] * n
    for state, parent in enumerate(parents):
        sizes[parent] += sizes[state]
        if heaviest[parent] < 0 or sizes[state] > sizes[heaviest[parent]]:
            heaviest[parent] = state
    fronts, members = [0] * n, [1]
    for state, parent in reversed(list(enumerate(parents))):
        front = fronts[parent]
        if sizes[parent] > _FEW_PIVOTS:
            small = sizes[state] <= _FEW_PIVOTS
            joining = sizes[state] if small else 1
            if members[front] + joining > room[state] or not (small or heaviest[parent] == state):
                front = len(members)
                members.append(0)
            members[front] += joining
        fronts[state] = front
    return len(members) - 1 - np.array(fronts)[np.argsort(order)]


def _members(groups: np.ndarray, count: int) -> list[np.ndarray]:
    return np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups, minlength=count))[:-1])
