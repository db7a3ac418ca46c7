"""The errors and floors between two undirected networks, and the bound of a projection."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from problems.numerics.cancellation import joint_outputs, rotates_by_squaring
from problems.numerics.dense import EPS
from problems.numerics.graph import consensus_basis
from problems.partition_gain import PartitionGain
from reduction.analysis.certificate import (
    BOUND_ALLOWANCE,
    HANKEL_ROUNDING,
    PEAK_NOTE,
    RANK_ROUNDING,
    Certificate,
    H2Figures,
    HinfFigures,
    h2_figures,
    infinite,
)
from reduction.analysis.context import Solve
from reduction.analysis.modal.consensus import (
    consensus_cancels,
    consensus_matches,
    consensus_ports,
    consensus_rounding,
    damped_consensus,
)
from reduction.analysis.modal.floors import order_floor
from reduction.analysis.modal.modes import DENSE_LIMIT, Modes
from reduction.analysis.modal.system import ModalSystem, Term
from reduction.analysis.sketch import sketched
from reduction.errors import NotApplicable
from reduction.networks.model import Model
from reduction.networks.network import Network

MOST_HANKEL_STATES = 1500
_RESOLVED = 1e-3  # of the norm: the quick rotation of the outputs leaves a smaller error too few digits


class Divergent(NamedTuple):
    """Why the error is infinite."""

    reason: str
    synchronizes: bool


def require_undirected(reduced: Model) -> Network:
    if not isinstance(reduced, Network) or reduced.directed or reduced.nodes > DENSE_LIMIT:
        raise NotApplicable(
            f"the reduced network must be an undirected Network, with at most {DENSE_LIMIT} nodes"
        )
    return reduced


def error_system(modes: Modes, reduced: Network) -> tuple[ModalSystem, ModalSystem] | Divergent:
    """The error, and the part of it outside the range of Ĥ, up to a rotation. Or why the error is infinite."""
    systems = _error_system(modes, reduced, exact=False)
    if isinstance(systems, Divergent) or not rotates_by_squaring(modes.network.H, modes.basis, reduced.H):
        return systems
    return (
        systems
        if systems[0].h2_norm() > _RESOLVED * modes.norm
        else _error_system(modes, reduced, exact=True)
    )


def _error_system(modes: Modes, reduced: Network, exact: bool) -> tuple[ModalSystem, ModalSystem] | Divergent:
    full = modes.network
    small = Modes.exact(reduced)
    if not small.blocks.decaying.all():
        return Divergent("the reduced network does not synchronize", False)
    matched = consensus_matches(full, reduced)
    if not matched and not consensus_cancels(full, reduced):
        return Divergent("the two networks' consensus modes are undamped and differ", True)
    level_f, level_h = consensus_ports(full)
    others = reduced.H if matched else sp.hstack([reduced.H, level_h], format="csr")
    h, rotated = modes.outputs_beside(others, exact)
    H = rotated[:, : reduced.nodes]
    own = [Term(modes.blocks, modes.f, h)]
    theirs = [Term(small.blocks, small.basis.T @ modes.probed(reduced.F), -H @ small.basis)]
    if not matched:
        own.append(damped_consensus(full.agent, modes.probed(level_f), rotated[:, reduced.nodes :]))
        level = consensus_basis(reduced.components, reduced.masses)
        theirs.append(damped_consensus(reduced.agent, modes.probed(level.T @ reduced.F), -H @ level))
    U, sizes, _ = np.linalg.svd(H, full_matrices=False)
    U = U[:, sizes > RANK_ROUNDING * sizes.max(initial=0.0)]
    outside = [replace(term, h=term.h - U @ (U.T @ term.h)) for term in own]
    return ModalSystem(*own, *theirs), ModalSystem(*outside)


def h2_error(modes: Modes, reduced: Network) -> float:
    """The H2 error alone; infinite if the two networks drift apart."""
    systems = error_system(modes, reduced)
    return np.inf if isinstance(systems, Divergent) else systems[0].h2_norm()


def measure(modes: Modes, reduced: Network) -> Certificate:
    """The errors and floors. Bounds depend on the method, and are added by it."""
    systems = error_system(modes, reduced)
    if isinstance(systems, Divergent):
        norm = H2Figures(modes.norm, order_floor=order_floor(modes, reduced))
        return infinite(systems.reason, norm, systems.synchronizes)
    (system, outside), small = systems, Modes.exact(reduced)
    accuracy, peak_accuracy = (
        own * modes.output_scale + theirs * small.output_scale + level
        for own, theirs, level in zip(
            (modes.state_accuracy, modes.rounding[1]),
            small.rounding,
            consensus_rounding(modes.network, reduced),
            strict=True,
        )
    )
    h2, notes = h2_figures(modes.norm, system.h2_norm(), outside.h2_norm(), accuracy), []
    h2 = replace(h2, order_floor=order_floor(modes, reduced))
    if modes.probes is not None:
        count = modes.probes.shape[1]
        return sketched(h2, _squares_by_input(system, count), _squares_by_input(outside, count), True)

    peak, confirmed = system.hinf_norm()
    missed = missed_peak(modes) if confirmed or modes.system.states <= MOST_HANKEL_STATES else np.inf
    if not confirmed:
        notes.append(PEAK_NOTE)
    hankel = None
    if modes.system.states <= MOST_HANKEL_STATES:
        values, order = modes.system.hankel_values(), system.states - modes.system.states
        slack = missed + peak_accuracy + HANKEL_ROUNDING * values.max(initial=0.0)
        hankel = (
            max(0.0, float(values[order] - slack))
            if order < len(values) and h2.relative_error is not None
            else 0.0
        )
    else:
        notes.append(f"No H∞ floor: Hankel values are computed for at most {MOST_HANKEL_STATES} states.")
    hinf = HinfFigures(peak, hankel, estimate=not confirmed)
    if confirmed:
        hinf = replace(hinf, accuracy=missed + peak_accuracy + system.peak_doubt(peak))
    return Certificate(h2, hinf, True, tuple(notes))


def missed_peak(modes: Modes) -> float:
    """A limit on the H∞ norm of what a Krylov space misses of the outputs."""
    if modes.residual is None:
        return 0.0
    missed = modes.seen_through(modes.residual)
    peak, confirmed = missed.hinf_norm()
    # No gain exceeds twice the sum of the Hankel values.
    limit = peak + missed.peak_doubt(peak) if confirmed else 2 * missed.hankel_values().sum()
    return float(limit) * modes.output_scale


def _squares_by_input(system: ModalSystem, count: int) -> np.ndarray:
    return np.array(
        [ModalSystem(*(replace(t, f=t.f[:, [j]]) for t in system.terms)).h2_norm() ** 2 for j in range(count)]
    )


def within_cell_energy(modes: Modes, cells: np.ndarray) -> float:
    """An upper bound on ‖M^½(I − ΠΠ†)η‖ in H2."""
    masses = modes.network.masses
    root = sp.diags_array(np.sqrt(masses), format="csr")
    orthonormal = partial(np.eye, len(modes.eigenvalues))
    state, means = joint_outputs(root, modes.basis, root @ consensus_basis(cells, masses), False, orthonormal)
    return (
        modes.seen_through(state - means @ (means.T @ state)).h2_norm() * (1 + BOUND_ALLOWANCE)
        + modes.state_accuracy
    )


def projection_bound(modes: Modes, cells: np.ndarray, solve: Solve) -> float | None:
    """The H2 bound of the clustering projection, which tuned weights only undercut. None if unverified."""
    full = modes.network
    if cells.max() + 1 == full.component_count:
        gain = modes.output_scale
    elif modes.eigenvalues.min() < EPS * modes.eigenvalues.max():
        return None  # in the inequality's data the slowest mode would not decay
    else:
        problem = PartitionGain(full.L, full.masses, full.H, cells, full.agent.matrices)
        solution = solve(problem)
        if not solution.solved:
            return None
        gain = problem.gain(solution)
    return gain * within_cell_energy(modes, cells)
