"""A network with a chosen spectrum, and the inputs and outputs that fit best in H2."""

import numpy as np

import lmi
from problems.numerics.blocks import Blocks
from reduction.analysis.modal.analysis import ModalAnalysis
from reduction.analysis.modal.modes import Modes
from reduction.analysis.modal.realization import realize_in_modes, require_connected
from reduction.errors import InputError, NotApplicable
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.arrays import MatrixLike, real_array

# Close eigenvalues have almost the same response; fitting their difference would need huge ports.
_DEPENDENT = 1e-9
_LEAST_GAIN = 1e-5  # a round that gains a smaller share ends the fit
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
        raise InputError("the eigenvalues must be positive, and one fewer than the nodes")
    blocks = Blocks.coupled(job.undirected.agent.matrices, mu)
    if not blocks.decaying.all():
        raise NotApplicable(f"the agents do not synchronize at the eigenvalue {mu[~blocks.decaying][0]:g}")
    cross, own = modes.blocks.inner_products(blocks), blocks.inner_products(blocks)
    ff, hh = modes.input_gram, modes.output_gram

    # The reduced inputs and outputs are Wᵀf and hV. Given one, the other is a least-squares solution.
    def best(other: np.ndarray, gram: np.ndarray) -> np.ndarray:
        normal = (other.T @ gram @ other) * own
        size = np.sqrt(np.where(normal.diagonal() > 0, normal.diagonal(), 1.0))
        return (
            (gram @ other)
            * cross
            / size
            @ np.linalg.pinv(normal / size / size[:, None], _DEPENDENT, True)
            / size
        )

    def step(point: lmi.iteration.Point) -> dict[str, np.ndarray]:
        V = best(point["W"], ff)
        return {"V": V, "W": best(V, hh)}

    def cost(point: lmi.iteration.Point) -> float:
        V, W = point["V"], point["W"]
        return (
            modes.norm**2
            - 2 * np.sum((hh @ V) * (ff @ W) * cross)
            + np.sum((V.T @ hh @ V) * (W.T @ ff @ W) * own)
        )

    start = cross * np.random.default_rng(job.seed).standard_normal(cross.shape)
    fit = lmi.iterate(
        {"V": 0 * start, "W": start},
        step,
        cost,
        max_steps=200,
        tolerance=_LEAST_GAIN,
        time_limit=job.time_left,
    )
    V, W = fit.point["V"], fit.point["W"]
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
