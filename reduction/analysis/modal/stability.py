"""Semistability and synchronization of an undirected network, mode by mode."""

from problems.numerics import dense
from problems.numerics.blocks import Blocks
from problems.numerics.graph import spectrum
from reduction.analysis.modal.modes import DENSE_LIMIT
from reduction.errors import NotApplicable
from reduction.networks.network import Network


def synchronizes(network: Network) -> bool:
    """Whether the nodes of each component converge to one another: A − λBC is Hurwitz for every λ > 0."""
    if network.agent.is_integrator:
        return True
    if network.nodes <= DENSE_LIMIT:
        gains = spectrum(network.L, network.masses)[0]
    elif network.agent.is_passive:
        # A passive agent is stabilised by every positive gain or by none.
        gains = (network.L.diagonal() / network.masses).mean(keepdims=True)
    else:
        raise NotApplicable(f"past {DENSE_LIMIT} nodes the synchronization test needs a passive agent")
    return bool(Blocks.coupled(network.agent.matrices, gains).decaying.all())


def is_semistable(network: Network) -> bool:
    if not dense.is_semistable(network.agent.A):
        return False
    if synchronizes(network):
        return True
    gains = spectrum(network.L, network.masses)[0]
    return all(map(dense.is_semistable, Blocks.coupled(network.agent.matrices, gains).A))
