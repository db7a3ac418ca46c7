"""Smaller agents that keep a small-gain condition for synchronization (survey, §4.1)."""

from dataclasses import dataclass

import numpy as np
import scipy.optimize
import scipy.sparse as sp

import lmi
from problems.numerics.blocks import Matrices
from problems.numerics.dense import TINY, is_hurwitz, norm_bound
from problems.numerics.graph import spectrum
from problems.numerics.peak_gain import peak_gain
from problems.riccati import SmallGain
from reduction.analysis.balancing import Balancing
from reduction.analysis.modal.analysis import ModalAnalysis
from reduction.analysis.modal.modes import DENSE_LIMIT
from reduction.errors import InputError, NotApplicable
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.agent import Agent

_LEAST_LOOP_GAIN = 1e-3  # a complete graph has δ = 0, and any small positive δ serves
_STRICT = 1e-6  # the condition must hold by more than the error of the computed gain
_LEVEL_STEP = 1e-3  # how finely γ is chosen, and how far it stays from the ends, where the bound is infinite
_EDGE_OUTPUTS = 1e-10  # of L: HᵀH may differ from it by rounding


@dataclass(frozen=True, eq=False)
class Loop:
    """The agent under the feedback λ, whose H∞ norm is `gain`. Every eigenvalue is within δ of λ."""

    system: Matrices
    centre: float
    delta: float
    largest: float
    gain: float

    def opened(self, system: Matrices) -> Agent:
        A, B, C = system
        return Agent(A + self.centre * B @ C, B, C)


def agent_order(job: Job, nodes: int | None, method: str) -> int:
    if job.agent_order is None or nodes not in (None, job.undirected.nodes):
        raise NotApplicable(
            f"{method} reduces the agents only: give --agent-order and no --nodes, or use auto"
        )
    return job.agent_order


def closed_loop(job: Job, centre: float | None, agent: Agent) -> Loop:
    network, (A, B, C) = job.undirected, agent.matrices
    if not network.component_count < network.nodes <= DENSE_LIMIT:
        raise NotApplicable(
            f"the small-gain test needs an edge, and at most {DENSE_LIMIT} nodes; dissipative serves passive agents on any graph"
        )
    low, high = spectrum(network.L, network.masses)[0][[0, -1]]
    centre = (low + high) / 2 if centre is None else float(centre)
    system = A - centre * B @ C, B, C
    if not is_hurwitz(system[0]):
        raise NotApplicable(
            f"A − λBC is not stable at λ = {centre:.4g}: a pole has the real part "
            f"{np.linalg.eigvals(system[0]).real.max():.3g}. Choose another centre"
        )
    gain = peak_gain(*system) or TINY
    return Loop(system, centre, max(centre - low, high - centre, _LEAST_LOOP_GAIN / gain), high, gain)


def run(job: Job, nodes: int | None, *, centre: float | None = None, gamma: float | None = None) -> Outcome:
    """`centre` is the survey's λ, by default the middle of the spectrum. `gamma` defaults to the best."""
    network, order = job.undirected, agent_order(job, nodes, "small-gain")
    loop = closed_loop(job, centre, network.agent)
    (A, B, C), least = loop.system, loop.gain * loop.delta
    if gamma is not None and not 0 < gamma < 1:
        raise InputError(f"gamma must lie between 0 and 1, not {gamma}")
    if least >= (gamma or 1) * (1 - _STRICT):
        raise NotApplicable(
            f"the small-gain condition fails: δ‖C(sI − A + λBC)⁻¹B‖ is {least:.6g} and must be below "
            f"{gamma or 1:g}. balanced and dissipative serve passive agents"
        )

    def attempt(level: float, record: bool = False) -> tuple[float, Balancing]:
        scaled = loop.delta / level * B
        problems = SmallGain(A.T, C.T, scaled.T), SmallGain(A, scaled, C)
        P, Q = ((job.solve if record else lmi.solve)(problem)["K"] for problem in problems)
        balancing = Balancing.of_pair(loop.system, P, Q)
        return level * np.sqrt(loop.largest) / (loop.delta * (1 - level**2)) * balancing.bounds[
            order
        ], balancing

    if gamma is None:
        interval = least + _LEVEL_STEP * (1 - least), 1 - _LEVEL_STEP * (1 - least)
        gamma = scipy.optimize.minimize_scalar(
            lambda level: attempt(level)[0], bounds=interval, options={"xatol": _LEVEL_STEP}
        ).x
    bound, balancing = attempt(gamma, record=True)
    reduced = network.replace(agent=loop.opened(balancing.truncate(order)))
    details = {"centre": loop.centre, "delta": loop.delta, "gamma": gamma, "agent_values": balancing.values}
    if abs(network.H.T @ network.H - network.L).max() > _EDGE_OUTPUTS * network.L.max():
        why = "The small-gain H∞ bound is for edge outputs only (--outputs edges)."
        return Outcome(reduced, details=details, no_hinf_bound=why)
    inputs = norm_bound(sp.diags_array(network.masses**-0.5) @ network.F)
    return Outcome(reduced, hinf_bound=bound * inputs, details=details)


METHOD = Method(
    run,
    "smaller agents that keep synchronization, by small gain",
    needs_nodes=False,
    clusters=False,
    analysis=ModalAnalysis.of,
)
