"""Tune a reduced model's couplings, along patterns whose positive multiples keep its class and its limit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from problems.coupling_weights import CouplingWeights
from problems.numerics.dense import dense
from reduction.analysis.context import Context
from reduction.analysis.outcome import Outcome
from reduction.analysis.statespace.dynamics import DenseDynamics, Dynamics, LowRankDynamics
from reduction.analysis.statespace.system import Freedom, System
from reduction.analysis.statespace.systems import system_of
from reduction.networks.model import LinearModel

_OPERATIONS, _MOST_STEPS, _LEAST_STEPS = 1e11, 400, 5
_NEGLECTED = 0.02  # of the error: later terms of a stand-in that add up to less do not move the weights
_REBUILT = 1e-6  # the patterns must add up to each coupling this closely, or they miss a part of it
_ROUNDING = 1e-10  # of a coupling: what projection leaves of a zero, or of a symmetry
_UNGROUNDED = 1e-9  # a row that sums to this share of its diagonal has no tie to the ground
_USED_UP = 1e-13  # an arc with this share of its weight left lies on no further cycle

Arcs = tuple[np.ndarray, np.ndarray, np.ndarray]  # listeners, speakers, weights


def tune(context: Context, full: Dynamics, outcome: Outcome, effort: float) -> Outcome:
    """`effort` is 1, or less for a trial run."""
    small = DenseDynamics(system := system_of(outcome.network))
    cross, gram = full.cross_outputs(system), dense(system.H.T @ system.H)
    kept = np.arange(len(full.T))
    if isinstance(full, LowRankDynamics):
        # No weights change what the outputs have outside the range of Ĥ, so the error stays above that.
        floor = max(full.squared_norm - np.vdot(cross, np.linalg.lstsq(gram, cross)[0]), 0.0) ** 0.5
        kept = full.states_within(_NEGLECTED * floor)
    # Effort depends on size alone, never on the clock, so every run gives the same answer.
    cost = len(small.T) * (len(kept) ** 2 + 30 * len(small.T) ** 2)
    steps = int(effort * min(_OPERATIONS / max(cost, 1), _MOST_STEPS))
    patterns = patterns_of(system) if steps >= _LEAST_STEPS else None
    if patterns is None:
        why = (
            "the model is too large to tune"
            if steps < _LEAST_STEPS
            else "no tuning is known to keep its limit"
        )
        context.notes.append(f"The weights are the projection's: {why}.")
        return outcome
    if not cost or not patterns.shape[1]:
        return outcome
    F = system.F if full.probes is None else system.F @ full.probes
    problem = CouplingWeights(
        small.T,
        small.node_inputs,
        system.C @ small.basis,
        patterns,
        full.T[np.ix_(kept, kept)],
        full.squared_norm,
        F @ full.f[kept].T,
        cross[:, kept],
        dense(F @ F.T),
        gram,
        steps,
        context.time_left,
        context.tuning_progress,
    )
    solution = context.solve(problem, route="gradient")
    if solution.upper is None:  # the reduced model decays too slowly for its error to be judged
        return replace(outcome, tuned=True)
    return outcome.with_weights(with_ratios(system, patterns, solution.candidate["ratio"]), solution.history)


def patterns_of(system: System[LinearModel]) -> sp.csc_array | None:
    """None if no change of the couplings is known to keep the limit."""
    if (freedom := system.freedom()) is None:
        return system.patterns()
    K = dense(system.model.L)
    patterns = _patterns(K, freedom)
    return (
        patterns
        if np.allclose(patterns.sum(axis=1), K.ravel(), _REBUILT, _ROUNDING * np.abs(K).max())
        else None
    )


def with_ratios(system: System[LinearModel], patterns: sp.csc_array, ratio: np.ndarray) -> LinearModel:
    return (
        system.with_couplings((patterns @ ratio).reshape(system.model.nodes, -1))
        if ratio.size
        else system.model
    )


def _patterns(K: np.ndarray, freedom: Freedom) -> sp.csc_array:
    """Flattened matrices, as columns, that add up to the couplings K."""
    right, left, lasting, free, transposed = freedom
    K, n = K.T if transposed else K, len(K)
    # Here each row is a sum of arcs and a tie to the ground, and a lasting component's columns sum to 0.
    scaled = left[:, None] * K * right
    weights = np.maximum(-scaled, 0) * (1 - np.eye(n))
    ground = np.where(
        lasting | (scaled.sum(axis=1) < _UNGROUNDED * scaled.diagonal()), 0.0, scaled.sum(axis=1)
    )
    columns = [([i], [i], [ground[i]]) for i in np.flatnonzero(ground)]
    for i, j, w in _arc_sets(weights, lasting, free):
        columns.append((np.r_[i, i], np.r_[i, j], np.r_[w, -w]))
    if not columns:
        return sp.csc_array((n * n, 0))
    i, j, values = (np.concatenate(part) for part in zip(*columns, strict=True))
    number = np.repeat(np.arange(len(columns)), [len(column[0]) for column in columns])
    return sp.csc_array(
        (values / left[i] / right[j], (j * n + i if transposed else i * n + j, number)), (n * n, len(columns))
    )


def _arc_sets(weights: np.ndarray, lasting: np.ndarray, free: np.ndarray) -> Iterator[Arcs]:
    """Arcs that must be scaled together. `free` tells which a follower may scale without a new steady state."""
    if np.allclose(weights, weights.T, _ROUNDING, 0):
        for i, j in zip(*np.nonzero(np.triu(weights)), strict=True):
            yield np.array([i, j]), np.array([j, i]), np.full(2, weights[i, j])
        return
    yield from _cycles(weights * lasting[:, None])
    for i in np.flatnonzero(~lasting):
        speakers = np.flatnonzero(weights[i])
        for j in (speakers[~free[i, speakers]], *speakers[free[i, speakers], None]):
            if j.size:
                yield np.full(len(j), i), j, weights[i, j]


def _cycles(weights: np.ndarray) -> Iterator[Arcs]:
    """Balanced arcs as a sum of cycles. Each closes the lightest arc left, and is short to leave most freedom."""
    left = weights.copy()
    rows, columns = np.nonzero(left)
    for arc in np.argsort(weights[rows, columns]):
        first, last = columns[arc], rows[arc]
        while left[last, first] > 0 and (path := _way_back(left, first, last))[-1] == first:
            j, i = np.array(path), np.roll(path, -1)
            flow = left[i, j].min()
            left[i, j] = np.where(left[i, j] - flow > _USED_UP * weights[i, j], left[i, j] - flow, 0.0)
            yield i, j, np.full(len(i), flow)


def _way_back(weights: np.ndarray, first: int, last: int) -> list[int]:
    """A shortest path from `first` to `last`, backwards. Just `last` if there is none."""
    if weights[first, last]:
        return [last, first]
    if (widths := np.minimum(weights[first], weights[:, last])).any():
        return [last, int(np.argmax(widths)), first]
    before, path = breadth_first_order(sp.csr_array(weights), first)[1], [last]
    while before[path[-1]] >= 0:
        path.append(before[path[-1]])
    return path
