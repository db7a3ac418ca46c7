"""Semistability and synchronization of an undirected network, mode by mode."""

from problems.numerics import dense
from problems.numerics.blocks import Blocks
from problems.numerics.graph import spectrum
from reduction.analysis.lasting import synchronizes_on_any_graph
from reduction.analysis.modal.modes import DENSE_LIMIT
from reduction.errors import NotApplicable
from reduction.networks.network import Network


def synchronizes(network: Network) -> bool:
    """Whether the nodes of each component converge to one another: A − λBC is Hurwitz for every λ > 0."""
    if synchronizes_on_any_graph(network.agent):
        return True
    if network.nodes <= DENSE_LIMIT:
        gains = spectrum(network.L, network.masses)[0]
        return bool(Blocks.coupled(network.agent.matrices, gains).decaying.all())
    if not network.agent.is_passive:
        raise NotApplicable(f"past {DENSE_LIMIT} nodes the synchronization test needs a passive agent")
    return False


def is_semistable(network: Network) -> bool:
    if not dense.is_semistable(network.agent.A):
        return False
    if synchronizes(network):
        return True
    gains = spectrum(network.L, network.masses)[0]
    return all(map(dense.is_semistable, Blocks.coupled(network.agent.matrices, gains).A))
