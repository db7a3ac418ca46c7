"""The H2 error that no linear model of a reduced network's order can beat."""

import numpy as np
import scipy.linalg

from problems.numerics.dense import dense, norm2, norm_bound, square_root
from problems.numerics.order_floor import MOST_WEIGHTED_STATES, tail, visible_order, weighted_floor
from reduction.analysis.certificate import FLOOR_ALLOWANCE
from reduction.analysis.modal.consensus import agent_parts, consensus_ports, damped_consensus
from reduction.analysis.modal.modes import Modes
from reduction.analysis.modal.system import ModalSystem, Term
from reduction.networks.network import Network


def decaying_part(modes: Modes) -> ModalSystem:
    """The non-consensus part, and as much of the consensus as the agent damps by itself."""
    network = modes.network
    if not agent_parts(network.agent)[0].order:
        return modes.system
    f, h = consensus_ports(network)
    outputs, level = modes.outputs_beside(h)
    return ModalSystem(
        Term(modes.blocks, modes.f, outputs), damped_consensus(network.agent, modes.probed(f), level)
    )


def order_floor(modes: Modes, reduced: Network) -> float:
    """A finite error needs the same lasting motion, which takes some of the states."""
    order, system = max(reduced.nodes * reduced.agent.order - _lasting_order(modes), 0), decaying_part(modes)
    if not system.states:
        return 0.0
    # Traced over the ports, each state may span as many directions as there are ports.
    rank = order * modes.network.ports
    floors = [
        tail(side.output_gramian(), rank) for side in (system, system.dual()) if len(side.terms[0].h) > rank
    ]
    if system.states <= MOST_WEIGHTED_STATES:
        A, B, C = system.compressed().state_space()
        T, U = scipy.linalg.schur(A)
        floors.append(weighted_floor(T, U.T @ B, C @ U, order))
    return max(
        0.0, max(floors, default=0.0) * (1 - FLOOR_ALLOWANCE) - modes.state_accuracy * modes.output_scale
    )


def _lasting_order(modes: Modes) -> int:
    network, undamped = modes.network, agent_parts(modes.network.agent)[1]
    f, h = consensus_ports(network)
    inputs, outputs = (square_root(dense(ports @ ports.T)) for ports in (f, h.T))
    size = modes.output_scale * norm_bound(network.F / np.sqrt(network.masses)[:, None])
    own = visible_order(undamped.A[0], undamped.B, undamped.C, norm2(undamped.B) * norm2(undamped.C))
    return own * visible_order(np.zeros((len(inputs),) * 2), inputs, outputs.T, size)
