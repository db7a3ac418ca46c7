"""The full network as a small dense system: all of it, or a stand-in."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from problems.numerics.dense import EPS, Matrix, dense, norm_bound, split_stable
from problems.numerics.graph import consensus_basis
from reduction.analysis.context import Context
from reduction.analysis.modal.analysis import ModalAnalysis
from reduction.analysis.modal.modes import find_modes, require_synchronization
from reduction.analysis.statespace.dynamics import DenseDynamics, Dynamics, LowRankDynamics, require_route
from reduction.analysis.statespace.system import System
from reduction.analysis.statespace.systems import system_of
from reduction.errors import NotApplicable
from reduction.networks.model import LinearModel
from reduction.networks.network import Network

_MOST_EXACT_STATES = 2000
_AIMS = (1e-6, 1e-9)  # of a Krylov space: a loop of high gain may need the second
_AIM_OF_ADI = 1e-6
_CONSERVED = 1e-12  # of its terms: inputs at any node move such a mode by rounding alone
_STAND_IN = "it comes from a low-rank stand-in for the network, whose error in a loop has no bound"


class Part(NamedTuple):
    """ż = Az + Bu, and the network's states are basis·z."""

    A: np.ndarray
    B: np.ndarray
    basis: np.ndarray


@dataclass(frozen=True, eq=False)
class Plant:
    """A is off by at most `rounding`.

    At every frequency, the decaying states' error is no larger than missed·z, in the norm with the `masses`.
    `doubt` says why there is no such bound.
    """

    lasting: Part
    decaying: Part
    rounding: float
    missed: np.ndarray | None = None
    masses: np.ndarray | None = None
    doubt: str | None = None

    @property
    def whole(self) -> Part:
        (A0, B0, V0), (A, B, V) = self.lasting, self.decaying
        return Part(scipy.linalg.block_diag(A0, A), np.vstack([B0, B]), np.hstack([V0, V]))

    def reach(self, rows: sp.sparray) -> float:
        """How much these rows can show of an error of the states that has the norm 1."""
        return norm_bound(rows if self.masses is None else rows @ sp.diags_array(self.masses**-0.5))


def conserved(system: System[LinearModel], W: Matrix) -> np.ndarray:
    """Which lasting modes no input at any node can move, such as a distributed controller's integral."""
    return np.ravel(abs(W.T @ system.B).sum(axis=1)) <= _CONSERVED * np.ravel(
        (abs(W).T @ abs(system.B)).sum(axis=1)
    )


def plants(model: LinearModel, context: Context) -> Iterator[Plant]:
    """Ever more accurate ones."""
    context.progress("the full network")
    if isinstance(model, Network) and ModalAnalysis.serves(model):
        for aim in _AIMS:
            yield (plant := _by_modes(model, context, aim))
            if plant.missed is None:
                return
        return
    require_route(system := system_of(model))
    if system.states <= _MOST_EXACT_STATES or system.why_dense:
        exact = DenseDynamics(system, context.solve)
        doubt = "a mode decays too slowly to tell from a lasting one" if exact.hastened else None
        yield _of_dynamics(exact, exact.perturbation(system.C).within, doubt)
    else:
        stand_in = LowRankDynamics(system, context.solve, context.seed, context.progress, _AIM_OF_ADI)
        _require_few_inputs(stand_in.probes)
        yield _of_dynamics(stand_in, 0.0, _STAND_IN)


def _of_dynamics(dynamics: Dynamics, rounding: float, doubt: str | None) -> Plant:
    system, (rates, V, W) = dynamics.system, dynamics.undamped
    moved = np.flatnonzero(~conserved(system, W))
    lasting = Part(rates[np.ix_(moved, moved)], dense(W.T @ system.B @ system.F)[moved], dense(V)[:, moved])
    return Plant(lasting, Part(dynamics.T, dynamics.f, dynamics.basis), rounding, doubt=doubt)


def _by_modes(network: Network, context: Context, aim: float) -> Plant:
    modes = require_synchronization(find_modes(network, context.solve, context.seed, context.progress, aim))
    _require_few_inputs(modes.probes)
    (A, B, _), level = network.agent.matrices, consensus_basis(network.components, network.masses).toarray()
    own, f, each = split_stable(A), dense(network.F.T @ level).T, np.eye(level.shape[1])
    lasting = Part(np.kron(each, own.rest), np.kron(f, own.W0.T @ B), np.kron(level, own.V0))
    decaying = Part(
        scipy.linalg.block_diag(*modes.blocks.A, np.kron(each, own.stable)),
        np.vstack([np.kron(modes.f, B), np.kron(f, own.W.T @ B)]),
        np.hstack([np.kron(modes.basis, np.eye(len(A))), np.kron(level, own.V)]),
    )
    rounding = 10 * EPS * float(np.abs(decaying.A).max(initial=0.0))
    if modes.residual is None:
        return Plant(lasting, decaying, rounding)
    if not network.agent.is_integrator:  # the residual bounds the agents' outputs, and not their states
        return Plant(lasting, decaying, rounding, doubt=_STAND_IN)
    return Plant(lasting, decaying, rounding, modes.residual, network.masses)


def _require_few_inputs(probes: np.ndarray | None) -> None:
    if probes is not None:
        raise NotApplicable(
            f"a loop cannot be judged on a network this large with {len(probes):,} inputs; "
            "reduce it again with the few --inputs that the design may use, and give the same here"
        )
