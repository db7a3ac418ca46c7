"""The survey's γ bounds (§3.3), corrected."""

import numpy as np
from scipy.spatial.distance import pdist

from problems.numerics.dense import EPS, fewer_rows, is_hurwitz
from problems.survey_gains import AgentGain, IntegratorGain, SpectralIntegratorGain
from reduction.analysis.context import Context
from reduction.analysis.modal.errors import within_cell_energy
from reduction.analysis.modal.modes import DENSE_LIMIT, Modes
from reduction.clustering.ward import centres_of

_MOST_NODES_IN_FULL = 30
_SOLVER_ALLOWANCE = 1e-5  # ten times the gap that a rechecked optimum may have


def survey_bound(context: Context, modes: Modes, cells: np.ndarray) -> dict[str, float]:
    """The survey's γₛ or γ with its H2 bound, or nothing, with a note."""
    network = modes.network
    if not 1 < network.nodes <= DENSE_LIMIT or network.component_count > 1:
        context.notes.append(
            f"The survey's γ bounds need a connected network of at most {DENSE_LIMIT} nodes."
        )
        return {}
    if not network.agent.is_integrator and not is_hurwitz(network.agent.A):
        context.notes.append("The survey's γ needs a stable agent.")
        return {}
    rates = (modes if modes.residual is None else Modes.exact(network)).eigenvalues
    # The size-independent forms hold in M-weighted norms.
    energy, name = modes.output_scale * within_cell_energy(modes, cells), "gamma_s"
    if not network.agent.is_integrator:
        solution, name = context.solve(AgentGain(network.agent.matrices, rates[-1])), "gamma"
    elif network.nodes > _MOST_NODES_IN_FULL:
        solution = context.solve(SpectralIntegratorGain(rates[-1] / rates[0]))
    else:
        H = fewer_rows(network.H.toarray())
        solution = context.solve(IntegratorGain(network.L.toarray() / rates[-1], network.masses, H))
        outside = modes.basis - centres_of(modes.basis, network.masses, cells)[cells]
        energy = modes.seen_through(outside).h2_norm() + modes.state_accuracy / np.sqrt(network.masses.min())
    if not solution.solved:
        context.notes.append(f"The survey's γ inequality ended {solution.status}, so it gives no bound.")
        return {}
    gamma = float(solution["gamma"]) * (1 + _SOLVER_ALLOWANCE)
    found = {name: gamma, "survey_bound": gamma * energy}
    if name == "gamma":
        points = modes.basis @ modes.factor()
        widths = [pdist(points[cells == cell]).max(initial=EPS) for cell in range(cells.max() + 1)]
        total = np.bincount(cells) @ widths * np.sqrt(network.masses.max()) + modes.state_accuracy
        found["survey_bound_by_dissimilarity"] = gamma * modes.output_scale * total
    return found
