"""Lur'e agents ẋ = Ax + Bv + Eφ(Gx), reduced so that they synchronize for every φ of bounded slope."""

import numpy as np
import scipy.optimize

import lmi
from problems.gramians import Gramian
from problems.numerics.blocks import Matrices
from problems.numerics.peak_gain import peak_gain
from problems.riccati import SmallGain
from reduction.analysis.balancing import Balancing
from reduction.analysis.modal.analysis import ModalAnalysis
from reduction.errors import CheckFailed, InputError, NotApplicable
from reduction.methods.job import Job, Method, Outcome
from reduction.methods.small_gain import agent_order, closed_loop
from reduction.networks.agent import Agent
from reduction.networks.arrays import MatrixLike, real_array

_STRICT = 1e-5  # the loop gain must be below 1 by more than the search for β can miss


def run(
    job: Job,
    nodes: int | None,
    *,
    E: MatrixLike | None = None,
    G: MatrixLike | None = None,
    sector: MatrixLike = 1.0,
    variant: str = "trace",
) -> Outcome:
    """`sector` bounds the slopes of φ: a pair, or μ for [−μ, μ]. E and G default to the agent's B and C."""
    network, order = job.undirected, agent_order(job, nodes, "lure")
    if variant not in ("trace", "extremal"):
        raise InputError(f"unknown variant {variant!r}; choose trace or extremal")
    agent, slopes = network.agent, real_array("sector", sector).ravel()
    low, high = (-slopes[0], slopes[0]) if len(slopes) == 1 else slopes if len(slopes) == 2 else (0, 0)
    E = agent.B if E is None else np.c_[real_array("E", E)]
    G = agent.C if G is None else np.atleast_2d(real_array("G", G))
    if not low < high or len(E) != agent.order or G.shape != E.T.shape:
        raise InputError(
            f"lure needs a sector with low < high, E of {agent.order} rows, and G of the shape of Eᵀ"
        )
    middle, mu = (low + high) / 2, (high - low) / 2
    loop = closed_loop(job, None, Agent(agent.A + middle * E @ G, agent.B, agent.C))
    A, B, C = loop.system

    def weighted(log_beta: float) -> Matrices:
        root = np.exp(log_beta / 2)
        return A, np.hstack([loop.delta * B, root * mu * E]), np.vstack([C, G / root])

    best = scipy.optimize.minimize_scalar(lambda b: np.log(peak_gain(*weighted(b))), bounds=(-30, 30))
    before = float(np.exp(best.fun))
    if before >= 1 - _STRICT:
        raise NotApplicable(
            f"robust synchronization cannot be shown: the loop gain is {before:.6g} and must be below 1. "
            "Narrow the sector"
        )

    def controllability(log_beta: float) -> SmallGain:
        # Slightly larger gains make the inequality strict.
        _, inputs, outputs = weighted(log_beta)
        return SmallGain(A.T, outputs.T, inputs.T / before**0.01)

    log_beta = best.x
    if variant == "trace":
        allowed = [b for b in log_beta + np.linspace(-8, 8, 33) if peak_gain(*weighted(b)) < before**0.05]
        log_beta = min(allowed, key=lambda b: lmi.solve(controllability(b)).objective)
        Q = job.solve(Gramian(A.T, np.vstack([C, G]).T))["P"]
    else:
        Q = job.solve(SmallGain(*weighted(log_beta)))["K"]
    balancing = Balancing.of_pair(loop.system, job.solve(controllability(log_beta))["K"], Q)
    V, W, (_, inputs, outputs) = balancing.V[:, :order], balancing.W[:, :order], weighted(log_beta)
    small = loop.opened(balancing.truncate(order))
    proof = job.solve(SmallGain(W.T @ A @ V, W.T @ inputs, outputs @ V))
    if not proof.solved or (after := peak_gain(W.T @ A @ V, W.T @ inputs, outputs @ V)) >= 1:
        raise CheckFailed("the reduced agent failed the robust synchronization test; try another order")
    job.notes.append(
        f"Both networks synchronize for every φ with slopes in [{low:g}, {high:g}]: the loop gain is "
        f"{before:.3g} before and {after:.3g} after. The errors are those of the linear part."
    )
    details = {"E": W.T @ E, "G": G @ V, "gain_before": before, "gain_after": after, "beta": np.exp(log_beta)}
    reduced = Agent(small.A - middle * W.T @ E @ G @ V, small.B, small.C)
    return Outcome(network.replace(agent=reduced), details=details)


METHOD = Method(
    run,
    "smaller Lur'e agents that keep robust synchronization",
    needs_nodes=False,
    clusters=False,
    analysis=ModalAnalysis.of,
)
