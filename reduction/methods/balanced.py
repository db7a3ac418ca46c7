"""Balanced truncation of the graph and the agents together (survey, §4.2)."""

import numpy as np
import scipy.linalg

from problems.diagonal_gramian import ModalDiagonalGramian
from problems.norms import BoundedReal
from problems.numerics.dense import EPS, fewer_rows, is_hurwitz, norm2
from reduction.analysis.agents import balanced_agent
from reduction.analysis.modal.analysis import ModalAnalysis
from reduction.analysis.modal.consensus import consensus_cancels, consensus_ports
from reduction.analysis.modal.modes import DENSE_LIMIT, Modes
from reduction.analysis.modal.realization import realize_in_modes, require_connected
from reduction.errors import InputError, NotApplicable
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.agent import Agent

_LEAST_ENTRY = 1e-14  # of the diagonal Gramian's largest: a hidden mode's entry is divided by
_VALUE_ROUNDING = 1e-8  # of the largest value: they are square roots of eigenvalues
_NO_BOUND = (
    "No H∞ bound: an agent is undamped and the outputs see the consensus, so the average module's term "
    "is not finite. details.stable_bound covers the rest."
)


def run(job: Job, nodes: int | None, *, form: str = "primal") -> Outcome:
    """In the "primal" form the observability Gramian is the diagonal one; in the "dual" form, the other."""
    network = job.undirected
    if form not in ("primal", "dual"):
        raise InputError(f"unknown form {form!r}; choose primal or dual")
    if nodes is None and job.agent_order is None:
        raise InputError("balanced needs --nodes, --agent-order or both")
    require_connected(network, "balanced")
    if not 1 < network.nodes <= DENSE_LIMIT:
        raise NotApplicable(
            f"balanced needs all the modes, so 2 to {DENSE_LIMIT} nodes; moment-matching scales"
        )
    agent, tau, order = balanced_agent(network.agent, job.agent_order or network.agent.order, job)
    modes = job.modes if job.modes.residual is None else Modes.exact(network)
    rates, ports = modes.eigenvalues, (modes.f, modes.compact_outputs.T)
    exact, diagonal = ports if form == "primal" else ports[::-1]
    job.progress("diagonal Gramian")
    y = job.solve(ModalDiagonalGramian(rates, diagonal.T))["y"]
    root = np.sqrt(np.maximum(y, _LEAST_ENTRY * y.max() or 1.0))[:, None]
    # Where Y = I the projection is orthogonal, so Λ stays symmetric and no small value is inverted.
    squares, U = np.linalg.eigh((root * exact) @ (root * exact).T / (rates[:, None] + rates))
    sigma, kept = np.sqrt(np.abs(squares[::-1]) + EPS * squares[-1]), (nodes or network.nodes) - 1
    if kept == len(rates):
        reduced = network.replace(agent=agent)
    else:
        U = U[:, ::-1][:, :kept]
        eigenvalues, rotation = np.linalg.eigh(U.T * rates @ U)
        V, W = U @ rotation / root, U @ rotation * root
        reduced = realize_in_modes(modes, eigenvalues, *((V, W) if form == "primal" else (W, V))).replace(
            agent=agent
        )
    bound = (
        2 * (sigma[kept:].sum() * tau.sum() + sigma[:kept].sum() * tau[order:].sum())
        + _VALUE_ROUNDING * sigma[0]
    )
    average = _average_error(job, agent)
    details = {
        "graph_values": sigma[:100],
        "agent_values": tau,
        "stable_bound": bound,
        "average_bound": average,
    }
    if average is None:
        return Outcome(reduced, details=details, no_hinf_bound=_NO_BOUND)
    return Outcome(reduced, hinf_bound=bound + average, details=details)


def _average_error(job: Job, agent: Agent) -> float | None:
    """‖HJF‖ times the agents' distance in H∞."""
    full = job.undirected
    if agent is full.agent or consensus_cancels(full.replace(agent=None)):
        return 0.0
    (A, B, C), (a, b, c), (f, h) = full.agent.matrices, agent.matrices, consensus_ports(full)
    difference = BoundedReal(scipy.linalg.block_diag(A, a), np.vstack([B, b]), np.hstack([C, -c]))
    if not is_hurwitz(difference.A) or not (solution := job.solve(difference)).solved:
        return None
    return norm2(fewer_rows(h.toarray()) @ f.toarray()) * solution.objective


METHOD = Method(
    run,
    "balanced truncation of the graph, the passive agents or both",
    needs_nodes=False,
    clusters=False,
    analysis=ModalAnalysis.of,
)
