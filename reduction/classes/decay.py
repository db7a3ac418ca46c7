"""A bound on each class's free response that needs sparse solves alone.

A bound takes decaying start states, as columns, to a limit on the H2 norm of all the nodes' outputs. Each
comes from a storage function, whose fall pays for what the network dissipates.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

import lmi
from problems.norms import BoundedReal
from problems.numerics.adi import Decay
from problems.numerics.dense import dense, fewer_rows, norm_bound, square_root
from problems.numerics.graph import indicator, laplacian
from problems.numerics.perron import solve_positive
from problems.numerics.shifted import eigenvalue_floor, gap_floor
from problems.numerics.sylvester import dual_schur_sylvester
from problems.passivity import Passivity
from reduction.analysis.statespace.system import System
from reduction.classes.models import SecondOrderNetwork, node_blocks
from reduction.classes.undamped import Quotient, Undamped

Bound = Callable[[np.ndarray], float]
_MOST_DECADES = 30  # a storage that weighs the nodes more unevenly proves nothing


def decay_of(
    system: System, undamped: Undamped, solve: Callable[..., lmi.Solution], bounded: bool = True
) -> Decay:
    """A bound takes solves of its own, so it is sought only if `bounded`."""
    model = system.model
    if system.first_order:
        energy = sp.eye_array(system.states, format="csr")
        bound = _positive_bound(system) if bounded else None
    elif isinstance(model, SecondOrderNetwork):
        energy = _second_order_energy(model)
        bound = _second_order_bound(model) if bounded else None
    else:
        storages = [solve(Passivity(*agent.matrices))["K"] for agent in model.distinct]
        energy = sp.csr_array(node_blocks(storages, model.types) * model.masses[system.node_of_state, None])
        bound = _heterogeneous_bound(system, energy, solve) if bounded else None
    return Decay(undamped.without, energy, system.C, bound)


def _weighted(x: np.ndarray, weights: Any) -> float:
    """√Σ xᵀ·weights·x over the columns, for a matrix or a diagonal."""
    return abs(float(np.sum(x * (weights @ x if weights.ndim == 2 else weights[:, None] * x)))) ** 0.5


def _positive_bound(system: System) -> Bound | None:
    """States flow from the upstream nodes through the lasting components to the rest, and never back."""
    A, (right, left) = system.A, system.null_spaces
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

    def bound(x: np.ndarray) -> float:
        before = _weighted(x[upstream], first[0])
        before = np.hypot(before, _weighted(x[lasting], free) + fed * before)
        return float(np.hypot(before, _weighted(x[rest], last[0]) + last[1] * before))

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


def _second_order_energy(model: SecondOrderNetwork) -> Any:
    masses, ground = model.inertia[model.inertia > 0], model.damping.sum(axis=1)
    # The springs alone would let the shifts overlook slow modes, which hold little energy and last long.
    rate = ground.sum() / masses.sum() if masses.size else float(np.median(model.L.diagonal())) / ground.max()
    diagonal = np.r_[masses, model.controller[1] if model.controller else []]
    return sp.block_diag([model.L + (rate or 1.0) * model.damping, sp.diags_array(diagonal)], format="csr")


def _second_order_bound(model: SecondOrderNetwork) -> Bound | None:
    """The energy pays for the velocities, and θᵀMθ̇ + ½θᵀDθ then pays for the strain θᵀLθ."""
    M, D, L, n, groups = model.inertia, model.damping, model.L, model.nodes, model.components
    ground, moving = D.sum(axis=1), np.flatnonzero(M)
    if not model.damps_every_motion:
        return None
    damping_rate = eigenvalue_floor(D, np.where(M > 0, M, 1e-6 * (M.max() or 1.0)))
    links, T, G = model.controller or (None, M, ground)
    gap, link_gap = gap_floor(L, np.ones(n)), np.inf if links is None else gap_floor(links, T)
    if not min(damping_rate, gap, link_gap) > 0:
        return None
    # A component's G-weighted position is tied to its momentum, or to its controller's T-weighted state.
    size = np.sqrt(np.bincount(groups)) / np.bincount(groups, G)
    by_strain = (1 + np.max(size * np.sqrt(np.bincount(groups, G**2)))) / np.sqrt(gap)
    by_level = np.max(size * np.sqrt(np.bincount(groups, T)))

    def bound(x: np.ndarray) -> float:
        position, velocity, control = np.split(x, [n, n + len(moving)])
        kinetic = _weighted(velocity, M[moving])
        energy = (_weighted(position, L) ** 2 + kinetic**2 + _weighted(control, T[: len(control)]) ** 2) / 2
        motion = energy / damping_rate
        strain = _weighted(position, M) * kinetic + _weighted(position, D) ** 2 / 2 + motion
        if links is None:
            return float(by_strain * np.sqrt(strain) + by_level * np.sqrt(motion))
        gain = np.hypot(by_strain, by_level)
        return float(gain * np.sqrt(strain) + gain**2 * np.sqrt(np.max(G**2 / T) * energy / link_gap))

    return bound


def _heterogeneous_bound(system: System, energy: Any, solve: Callable[..., lmi.Solution]) -> Bound | None:
    """The agents' storage pays for their disagreement, which drives the quotient with one node for each kind."""
    model, (coarse, cells, split, _, mean) = system.model, Quotient.of(system)
    ports = sp.eye_array(model.distinct[0].ports)
    outputs = sp.kron(sp.diags_array(np.sqrt(coarse.model.masses)), ports) @ coarse.C @ split.V
    coupling = indicator(cells).T @ model.L / np.sqrt(model.masses)
    drive = split.W.T @ (coarse.B @ np.kron(square_root(dense(coupling @ coupling.T)), ports.toarray()))
    gain, gap = 0.0, gap_floor(model.L, model.masses)
    if drive.size:
        solution = solve(BoundedReal(split.stable, drive, fewer_rows(outputs)))
        gain = float(solution["gamma"]) if solution.solved else np.inf
    if not (gap > 0 and gain < np.inf):
        return None
    free = split.W @ dual_schur_sylvester(split.stable, split.stable, outputs.T @ outputs) @ split.W.T

    def bound(x: np.ndarray) -> float:
        disagreement = _weighted(x, energy) / np.sqrt(2 * gap)
        return float(((1 + gain) * disagreement + _weighted(mean.T @ x, free)) / np.sqrt(model.masses.min()))

    return bound
