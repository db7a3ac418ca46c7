"""The consensus modes, which no coupling damps, and whether those of two networks cancel."""

import numpy as np
import scipy.sparse as sp

from problems.numerics.blocks import Blocks
from problems.numerics.cancellation import joint_outputs
from problems.numerics.dense import EPS, PROBING_POINTS, norm_bound, split_stable
from problems.numerics.graph import consensus_basis
from reduction.analysis.modal.system import Term
from reduction.networks.agent import ON_THE_AXIS, Agent
from reduction.networks.network import Network

_CANCELLED = 1e-9  # of the terms: the digits that a model keeps through projection, tuning and its file


def consensus_ports(network: Network) -> tuple[sp.csr_array, sp.csr_array]:
    """(f, h) of the consensus modes, one for each component."""
    basis = consensus_basis(network.components, network.masses)
    return sp.csr_array(basis.T @ network.F), sp.csr_array(network.H @ basis)


def consensus_cancels(full: Network, reduced: Network | None = None) -> bool:
    """Whether the consensus part of `full`, less that of `reduced`, has no undamped motion at the outputs."""
    networks = [full] if reduced is None else [full, reduced]
    rng = np.random.default_rng(0)
    probe = rng.standard_normal((full.F.shape[1], 2))
    speed = max(np.abs(network.agent.A).max() for network in networks) or 1.0
    levels, sizes = zip(*(_probed_consensus(network, probe) for network in networks), strict=True)
    for s in speed * np.r_[PROBING_POINTS, 0.013 + 0.007j]:
        difference, size = np.zeros(1), 0.0
        for sign, network, level, terms in zip((1, -1), networks, levels, sizes, strict=False):
            undamped = agent_parts(network.agent)[1].response(s)[0]
            difference = difference + np.multiply.outer(level, sign * undamped)
            size += terms * float(np.linalg.norm(undamped))
        if np.linalg.norm(difference) > _CANCELLED * size:
            return False
    return True


def _probed_consensus(network: Network, probe: np.ndarray) -> tuple[np.ndarray, float]:
    """The outputs of the consensus modes under these inputs, and the size of their terms."""
    basis = consensus_basis(network.components, network.masses)
    terms = abs(network.H) @ (basis @ (basis.T @ (abs(network.F) @ np.abs(probe))))
    return network.H @ (basis @ (basis.T @ (network.F @ probe))), float(np.linalg.norm(terms))


def consensus_matches(full: Network, reduced: Network) -> bool:
    """Whether both have the very same consensus part, damped or not."""
    if full.agent != reduced.agent:
        return False
    if full.agent.is_integrator:
        return consensus_cancels(full, reduced)
    return consensus_cancels(full.replace(agent=None), reduced.replace(agent=None))


def consensus_rounding(full: Network, reduced: Network) -> tuple[float, float]:
    """What the error may miss of a consensus that the agents damp, in H2 and in H∞.

    Matched parts are left out of it, though they cancel only up to the rounding of the masses and the ports.
    """
    parts = [agent_parts(network.agent)[0] for network in (full, reduced)]
    if not any(part.order for part in parts):
        return 0.0, 0.0
    (f, h), (g, c) = map(consensus_ports, (full, reduced))
    sizes = [norm_bound(x) * float(np.linalg.norm(y.data)) for x, y in ((h, f), (c, g))]
    if consensus_matches(full, reduced):
        left = joint_outputs(h, np.eye(h.shape[1]), -c, exact=True)
        shared = np.linalg.norm(left[0] @ f + left[1] @ g) + EPS * np.sqrt(full.nodes) * sum(sizes)
        return shared * parts[0].norms[0].item(), shared * parts[0].norms[1].item()
    moved = [size * np.ravel(part.rounding()) for size, part in zip(sizes, parts, strict=True) if part.order]
    return tuple(np.sum(moved, axis=0))


def damped_consensus(agent: Agent, f: np.ndarray, h: np.ndarray) -> Term:
    """The part of the consensus modes that the agent damps by itself."""
    part = agent_parts(agent)[0]
    return Term(Blocks(np.repeat(part.A, len(f), axis=0), part.B, part.C), f, h)


def agent_parts(agent: Agent) -> tuple[Blocks, Blocks]:
    """The damped and the undamped one."""
    split = split_stable(agent.A, margin=ON_THE_AXIS * np.abs(agent.A).max())
    return (
        Blocks(split.stable[None], split.W.T @ agent.B, agent.C @ split.V),
        Blocks(split.rest[None], split.W0.T @ agent.B, agent.C @ split.V0),
    )
