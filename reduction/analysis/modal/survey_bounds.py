"""The costly figures: the floor over all partitions, and the survey's γ bounds."""

from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from problems.numerics.dense import EPS, fewer_rows, is_hurwitz
from problems.survey_gains import AgentGain, IntegratorGain, SpectralIntegratorGain
from reduction.analysis.certificate import within_cell_energy
from reduction.analysis.modal.modes import DENSE_LIMIT, Modes
from reduction.clustering.kmeans import centres_of
from reduction.methods import relaxation
from reduction.methods.job import Job

_MOST_NODES_IN_FULL = 30


def best_possible(job: Job, nodes: int) -> float:
    """No clustering into this many cells has a lower H2 error, whatever its weights."""
    network, modes = job.network, job.modes
    energies = np.linalg.svd(modes.compact_outputs @ modes.factor(), compute_uv=False) ** 2
    square = energies[nodes:].sum() - 1e-12 * energies.sum()
    gram = network.H.T @ network.H
    everywhere = gram.nnz == network.nodes and np.all(gram.diagonal() == 1)
    if everywhere and nodes < network.nodes <= relaxation.MOST_NODES:
        problem, _, Y = relaxation.relax(job, nodes)
        square = max(square, problem.floor(Y))
    elif nodes < network.nodes:
        job.notes.append(
            f"best_possible comes from the outputs' rank alone: the stronger relaxation needs every node measured, "
            f"and at most {relaxation.MOST_NODES} nodes."
        )
    return max(0.0, float(np.sqrt(max(square, 0.0))) - modes.state_accuracy * modes.output_scale)


def survey_bound(job: Job, cells: np.ndarray) -> dict[str, Any]:
    """The survey's γₛ or γ with its H2 bound, or nothing, with a note."""
    network, modes = job.network, job.modes
    if not 1 < network.nodes <= DENSE_LIMIT or network.component_count > 1:
        job.notes.append(f"The survey's γ bounds need a connected network of at most {DENSE_LIMIT} nodes.")
        return {}
    if not network.agent.is_integrator and not is_hurwitz(network.agent.A):
        job.notes.append("The survey's γ needs a stable agent.")
        return {}
    rates = (modes if modes.residual is None else Modes.exact(network)).eigenvalues
    # The size-independent forms hold in M-weighted norms.
    energy, name = modes.output_scale * within_cell_energy(modes, cells), "gamma_s"
    if not network.agent.is_integrator:
        solution, name = job.solve(AgentGain(network.agent.matrices, rates[-1])), "gamma"
    elif network.nodes > _MOST_NODES_IN_FULL:
        solution = job.solve(SpectralIntegratorGain(rates[-1] / rates[0]))
    else:
        H = fewer_rows(network.H.toarray())
        solution = job.solve(IntegratorGain(network.L.toarray() / rates[-1], network.masses, H))
        outside = modes.basis - centres_of(modes.basis, network.masses, cells)[cells]
        energy = modes.seen_through(outside).h2_norm() + modes.state_accuracy / np.sqrt(network.masses.min())
    if not solution.solved:
        job.notes.append(f"The survey's γ inequality ended {solution.status}, so it gives no bound.")
        return {}
    gamma = float(solution["gamma"]) * (1 + 1e-5)
    found = {name: gamma, "survey_bound": gamma * energy}
    if name == "gamma":
        points = modes.basis @ modes.factor()
        widths = [pdist(points[cells == cell]).max(initial=EPS) for cell in range(cells.max() + 1)]
        total = np.bincount(cells) @ widths * np.sqrt(network.masses.max()) + modes.state_accuracy
        found["survey_bound_by_dissimilarity"] = gamma * modes.output_scale * total
    return found
