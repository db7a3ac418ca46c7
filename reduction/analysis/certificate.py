"""floor ≤ true error ≤ bound, for any pair of networks."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

import lmi
from problems.numerics.graph import consensus_basis
from problems.partition_gain import PartitionGain
from reduction.analysis.modal.consensus import (
    consensus_cancels,
    consensus_matches,
    consensus_ports,
    damped_consensus,
)
from reduction.analysis.modal.modes import DENSE_LIMIT, Modes, find_modes, joint_outputs
from reduction.analysis.modal.system import ModalSystem, Term
from reduction.analysis.norms import require_synchronization
from reduction.errors import CheckFailed, InputError, NotApplicable
from reduction.networks.network import Network

_MOST_HANKEL_STATES = 1500


@dataclass(frozen=True)
class H2Figures:
    """Absolute H2 figures, None where one does not apply.

    `norm` is that of the full model's non-consensus part. `floor` holds for any weights on this partition and
    `best_possible` for every partition of this size. `error` is within `accuracy` of the true error, unless it
    is an estimate, with the standard error `spread`.
    """

    norm: float | None = None
    error: float | None = None
    relative_error: float | None = None
    floor: float | None = None
    best_possible: float | None = None
    bound: float | None = None
    accuracy: float | None = None
    spread: float | None = None
    estimate: bool = False


@dataclass(frozen=True)
class HinfFigures:
    """Absolute H∞ figures, None where one does not apply. `floor` holds for every model of this order."""

    error: float | None = None
    floor: float | None = None
    bound: float | None = None
    estimate: bool = False


@dataclass(frozen=True)
class Certificate:
    """How far a reduced network is from the full one. `notes` says why a figure is missing."""

    h2: H2Figures
    hinf: HinfFigures
    synchronizes: bool | None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, figures in (("H2", self.h2), ("H∞", self.hinf)):
            if figures.error is None:
                continue
            slack = 1e-7 * figures.error
            if figures.floor is not None and figures.floor > figures.error + slack:
                raise CheckFailed(f"the {name} floor {figures.floor:g} exceeds the error {figures.error:g}")
            if (getattr(figures, "best_possible", None) or 0.0) > figures.error + slack:
                raise CheckFailed(f"the floor over all partitions exceeds the error {figures.error:g}")
            if figures.bound is not None and figures.bound < figures.error - slack:
                raise CheckFailed(f"the {name} bound {figures.bound:g} is below the error {figures.error:g}")


def verify(full: Network, reduced: Network) -> Certificate:
    """Recompute the errors and floors from the two networks alone."""
    shapes = [(net.F.shape[1], net.H.shape[0], net.agent.ports) for net in (full, reduced)]
    if shapes[0] != shapes[1]:
        raise InputError(
            f"the full model has (inputs, outputs, ports) = {shapes[0]} and the reduced one {shapes[1]}; "
            "give the same --inputs, --outputs and --agent as in the reduction"
        )
    return measure(require_synchronization(find_modes(full, seed=2)), reduced)


def error_system(modes: Modes, reduced: Network) -> tuple[ModalSystem, ModalSystem] | str:
    """The error, and the part of it outside the range of Ĥ, up to a rotation. Or why the error is infinite."""
    full = modes.network
    if reduced.directed or reduced.nodes > DENSE_LIMIT:
        raise NotApplicable(f"the reduced network must be undirected, with at most {DENSE_LIMIT} nodes")
    small = Modes.exact(reduced)
    if not small.blocks.decaying.all():
        return "the reduced network does not synchronize"
    matched = consensus_matches(full, reduced)
    if not matched and not consensus_cancels(full, reduced):
        return "the two networks' consensus modes are undamped and differ"
    level_f, level_h = consensus_ports(full)
    others = reduced.H if matched else sp.hstack([reduced.H, level_h], format="csr")
    h, rotated = joint_outputs(full.H, modes.basis, others)
    H = rotated[:, : reduced.nodes]
    own = [Term(modes.blocks, modes.f, h)]
    theirs = [Term(small.blocks, small.basis.T @ modes.probed(reduced.F), -H @ small.basis)]
    if not matched:
        own.append(damped_consensus(full.agent, modes.probed(level_f), rotated[:, reduced.nodes :]))
        level = consensus_basis(reduced.components, reduced.masses)
        theirs.append(damped_consensus(reduced.agent, modes.probed(level.T @ reduced.F), -H @ level))
    U, sizes, _ = np.linalg.svd(H, full_matrices=False)
    U = U[:, sizes > 1e-14 * sizes.max(initial=0.0)]
    outside = [replace(term, h=term.h - U @ (U.T @ term.h)) for term in own]
    return ModalSystem(*own, *theirs), ModalSystem(*outside)


def h2_error(modes: Modes, reduced: Network) -> float:
    """The H2 error alone; infinite if the two networks drift apart."""
    systems = error_system(modes, reduced)
    return np.inf if isinstance(systems, str) else systems[0].h2_norm()


def measure(modes: Modes, reduced: Network) -> Certificate:
    """The errors and floors. Bounds depend on the method, and are added by it."""
    systems = error_system(modes, reduced)
    if isinstance(systems, str):
        note = f"Both errors are infinite: {systems}."
        return Certificate(H2Figures(modes.norm), HinfFigures(), "not synchronize" not in systems, (note,))
    system, outside = systems
    error, accuracy = system.h2_norm(), modes.state_accuracy * modes.output_scale
    relative = error / modes.norm if modes.norm > accuracy else None
    notes = (
        [] if relative is not None else ["No relative error: the non-consensus part is zero within accuracy."]
    )
    floor = max(0.0, outside.h2_norm() * (1 - 1e-8) - accuracy)
    h2 = H2Figures(modes.norm, error, relative, floor, accuracy=accuracy)
    if modes.probes is not None:
        count = modes.probes.shape[1]
        squares = [
            count * ModalSystem(*(replace(t, f=t.f[:, [j]]) for t in system.terms)).h2_norm() ** 2
            for j in range(count)
        ]
        spread = float(np.std(squares, ddof=1) / np.sqrt(count) / (2 * error or 1.0))
        notes.append(sketch_note(count, spread))
        return Certificate(replace(h2, spread=spread, estimate=True), HinfFigures(), True, tuple(notes))

    peak, confirmed = system.hinf_norm()
    if not confirmed:
        notes.append(
            "The H∞ error is an estimate, the highest local peak: the system is too large for level sets."
        )
    hankel = None
    if modes.system.states <= _MOST_HANKEL_STATES:
        values, order = modes.system.hankel_values(), system.states - modes.system.states
        missed = 0.0 if modes.residual is None else modes.seen_through(modes.residual).hinf_norm()[0]
        slack = missed * modes.output_scale + 1e-7 * values.max(initial=0.0)
        hankel = (
            max(0.0, float(values[order] - slack)) if order < len(values) and relative is not None else 0.0
        )
    else:
        notes.append(f"No H∞ floor: Hankel values are computed for at most {_MOST_HANKEL_STATES} states.")
    return Certificate(h2, HinfFigures(peak, hankel, estimate=not confirmed), True, tuple(notes))


def sketch_note(probes: int, spread: float) -> str:
    return (
        f"The H2 error, floor and bound are estimates from {probes} random probes of the inputs; the error's "
        f"standard error is {spread:.2g}. A sketch gives no H∞ figures. Name few inputs for certified ones."
    )


def within_cell_energy(modes: Modes, cells: np.ndarray) -> float:
    """An upper bound on ‖M^½(I − ΠΠ†)η‖ in H2."""
    masses = modes.network.masses
    root = sp.diags_array(np.sqrt(masses), format="csr")
    state, means = joint_outputs(root, modes.basis, root @ consensus_basis(cells, masses))
    return modes.seen_through(state - means @ (means.T @ state)).h2_norm() * (1 + 1e-7) + modes.state_accuracy


def projection_bound(modes: Modes, cells: np.ndarray, solve: Callable[..., lmi.Solution]) -> float | None:
    """The H2 bound of the clustering projection, which tuned weights only undercut. None if unverified."""
    full = modes.network
    if cells.max() + 1 == full.component_count:
        gain = modes.output_scale
    else:
        problem = PartitionGain(full.L, full.masses, full.H, cells, full.agent.matrices)
        solution = solve(problem)
        if not solution.solved:
            return None
        gain = problem.gain(solution)
    return gain * within_cell_energy(modes, cells) + modes.state_accuracy * modes.output_scale
