"""Norms of a network, which are right in spite of its pole at zero."""

import warnings

from problems.numerics.dense import dense
from reduction.analysis.modal.consensus import consensus_cancels, consensus_ports, damped_consensus
from reduction.analysis.modal.modes import Modes, find_modes, joint_outputs
from reduction.analysis.modal.system import ModalSystem, Term
from reduction.errors import NotApplicable
from reduction.networks.network import Network


def h2_norm(network: Network, consensus: bool = True) -> float:
    """The H2 norm. With `consensus=False`, that of the non-consensus part, which relative errors divide by."""
    return _system(network, consensus).h2_norm()


def hinf_norm(network: Network, consensus: bool = True) -> float:
    """The H∞ norm. With `consensus=False`, that of the non-consensus part."""
    value, confirmed = _system(network, consensus).hinf_norm()
    if not confirmed:
        warnings.warn("the H∞ norm is an estimate: the system is too large for level sets", stacklevel=2)
    return value


def require_synchronization(modes: Modes) -> Modes:
    if not modes.blocks.decaying.all():
        worst = modes.blocks.poles.real.max(axis=1).argmax()
        raise NotApplicable(
            f"the network does not synchronize: at the Laplacian eigenvalue λ = {modes.eigenvalues[worst]:.4g}, "
            f"A − λBC has an eigenvalue with real part {modes.blocks.poles[worst].real.max():.3g}. "
            "Change the agent or scale the weights"
        )
    return modes


def _system(network: Network, consensus: bool) -> ModalSystem:
    if consensus and not consensus_cancels(network):
        raise NotApplicable(
            "the norm is infinite: the inputs move the consensus value and the outputs see it (CJB ≠ 0). "
            "Measure differences, or pass consensus=False for the norm of the rest"
        )
    modes = require_synchronization(find_modes(network))
    if modes.probes is not None:
        warnings.warn("the norm is an estimate, from a random sketch of the inputs", stacklevel=3)
    if not consensus:
        return modes.system
    f, h = consensus_ports(network)
    outputs, level = joint_outputs(network.H, modes.basis, h)
    average = damped_consensus(network.agent, dense(modes.probed(f)), level)
    return ModalSystem(Term(modes.blocks, modes.f, outputs), average)
