"""A network with a chosen spectrum, and the inputs and outputs that fit best in H2."""

import numpy as np

from problems.modal_ports import ModalPorts
from problems.numerics.blocks import Blocks
from reduction.analysis.modal.analysis import ModalAnalysis
from reduction.analysis.modal.modes import Modes
from reduction.analysis.modal.realization import realize_in_modes, require_connected
from reduction.errors import InputError, NotApplicable
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.arrays import MatrixLike, real_array

_EXPLAINED = 1e-4  # a mode with only this share left unexplained is not favoured for its small remainder


def run(job: Job, nodes: int | None, *, eigenvalues: MatrixLike | None = None) -> Outcome:
    """`eigenvalues` are the nonzero ones, one fewer than the nodes. By default, some of the network's own."""
    require_connected(job.undirected, "eigenvalue-assignment")
    modes = job.modes
    if eigenvalues is None:
        if nodes is None:
            raise InputError("eigenvalue-assignment needs --nodes or the option eigenvalues")
        if nodes - 1 > len(modes.eigenvalues):
            raise NotApplicable(
                f"{len(modes.eigenvalues) + 1} nodes already match the network; ask for fewer"
            )
        eigenvalues = _greedy(modes, nodes - 1)
    mu = real_array("eigenvalues", eigenvalues).ravel()
    if np.any(mu <= 0) or nodes not in (None, len(mu) + 1):
        raise InputError("the eigenvalues must be positive, and their number must be one less than --nodes")
    blocks = Blocks.coupled(job.undirected.agent.matrices, mu)
    if not blocks.decaying.all():
        raise NotApplicable(
            f"the agents do not synchronize at the eigenvalue {mu[~blocks.decaying][0]:g}; choose other eigenvalues"
        )
    cross, own = modes.blocks.inner_products(blocks), blocks.inner_products(blocks)
    ff, hh = modes.input_gram, modes.output_gram
    fit = job.descend(ModalPorts(modes.norm**2, ff, hh, cross, own, job.seed, job.time_left))
    V, W = fit["V"], fit["W"]
    sizes = [np.sqrt(np.abs(np.sum(part * (gram @ part), axis=0))) for part, gram in ((V, hh), (W, ff))]
    even = np.sqrt(np.divide(sizes[0], sizes[1], out=np.ones(len(mu)), where=sizes[0] * sizes[1] > 0))
    return Outcome(realize_in_modes(modes, mu, V / even, W * even), details={"eigenvalues": mu})


def _greedy(modes: Modes, count: int) -> np.ndarray:
    """Take, each time, the mode whose response best explains what the chosen ones leave over."""
    residual, weight = modes.kernel.copy(), modes.input_gram * modes.output_gram
    floor, chosen = _EXPLAINED * residual.diagonal().copy(), np.zeros(len(residual), dtype=bool)
    for _ in range(count):
        gains = np.sum(residual * (weight @ residual), axis=0) / np.maximum(residual.diagonal(), floor)
        pick = int(np.argmax(np.where(chosen, -np.inf, gains)))
        chosen[pick] = True
        # Half a step: one mode explains a single direction of the ports, so its neighbours stay useful.
        residual -= 0.5 * np.outer(residual[pick], residual[pick]) / max(residual[pick, pick], floor[pick])
    return modes.eigenvalues[chosen]


METHOD = Method(
    run,
    "a network with chosen eigenvalues, fitted in H2",
    needs_nodes=False,
    clusters=False,
    analysis=ModalAnalysis.of,
)
