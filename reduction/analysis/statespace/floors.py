"""The H2 error that no linear model of a reduced model's order can beat."""

import numpy as np

from problems.numerics.dense import dense, fewer_rows, norm_bound, square_root
from problems.numerics.order_floor import MOST_WEIGHTED_STATES, tail, visible_order, weighted_floor
from reduction.analysis.certificate import FLOOR_ALLOWANCE
from reduction.analysis.statespace.dynamics import DenseDynamics, Dynamics


def free_states(full: Dynamics, small: Dynamics) -> int:
    """A finite error needs the same lasting motion, which takes some of the reduced model's states."""
    system, (rates, V, W) = full.system, full.undamped
    if not len(rates):
        return small.system.states
    B, C = system.B @ system.F, system.H @ system.C
    # Each mode in units in which its two vectors are equally long.
    scale = np.sqrt(np.sqrt((W**2).sum(axis=0)) / np.sqrt((V**2).sum(axis=0)))
    V, W = V * scale, W / scale
    inputs, outputs = (square_root(dense(ports @ ports.T)) for ports in (W.T @ B, (C @ V).T))
    size = norm_bound(abs(C) @ abs(V)) * norm_bound(abs(W).T @ abs(B))
    return max(
        small.system.states - visible_order(rates * scale / scale[:, None], inputs, outputs.T, size), 0
    )


def dense_order_floor(full: DenseDynamics, small: Dynamics) -> float:
    system, order = full.system, free_states(full, small)
    if order >= len(full.T):
        return 0.0
    h = fewer_rows(system.H @ system.C @ full.basis)
    f = fewer_rows(full.f.T).T
    floors = [tail(h @ full.P @ h.T, order) if len(h) > order else 0.0, tail(f.T @ full.Q @ f, order)]
    if len(full.T) <= MOST_WEIGHTED_STATES:
        floors.append(weighted_floor(full.T, f, h, order))
    # The Gramians carry the rounding of their solves into the squares.
    square = (max(floors) * (1 - FLOOR_ALLOWANCE)) ** 2 - full.doubt_of_square
    return float(np.sqrt(max(square, 0.0)))
