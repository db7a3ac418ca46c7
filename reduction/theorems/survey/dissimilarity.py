"""§3.3: dissimilarities, and the H2 bounds built on them."""

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from problems.gramians import Gramian
from reduction.analysis.dissimilarity import dissimilarity
from reduction.errors import CheckFailed
from reduction.theorems.claim import Sides, Truth, bound, holds, identity
from reduction.theorems.generators import Networks
from reduction.theorems.instance import Instance
from reduction.theorems.survey.preliminaries import pseudo_gramian_of
from reduction.theorems.survey.projection import EXAMPLE, INTEGRATORS, PASSIVE, PRINTED_EXAMPLE
from reduction.theorems.survey.tolerances import FACTORISED, FOUR_DECIMALS, PLAINLY_WRONG

DISSIPATIVE = Networks(agents="dissipative", outputs="all")


def _differences(x: Instance) -> np.ndarray:
    """eᵢ − eⱼ for the first node and each other."""
    return np.eye(x.n)[0] - np.eye(x.n)[1:]


def _by_definition(x: Instance) -> list[float]:
    return [x.h2_norm(x.network.replace(outputs=row)) ** 2 for row in _differences(x)]


@identity(INTEGRATORS, source="§3.3")
def integrator_dissimilarity(x: Instance) -> Sides:
    """For single integrators, ‖ηᵢ − ηⱼ‖² = (eᵢ − eⱼ)ᵀP(eᵢ − eⱼ), with the pseudo Gramian P."""
    P = pseudo_gramian_of(x, *x.network.state_space()[:2])
    return _by_definition(x), [row @ P @ row for row in _differences(x)]


def _disagreement_system(x: Instance) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ā, B̄ and 𝒮."""
    A, B, C = x.network.agent.matrices
    S = np.vstack([-np.eye(x.n - 1), np.ones(x.n - 1)])
    spread = np.linalg.solve(x.M, S)
    inverse = np.linalg.solve(S.T @ spread, spread.T)
    dynamics = np.kron(np.eye(x.n - 1), A) - np.kron(inverse @ x.L @ spread, B @ C)
    return dynamics, np.kron(inverse @ x.F, B), S


def _by_disagreement(x: Instance, weighting: np.ndarray) -> Sides:
    (A, B, S), C = _disagreement_system(x), x.network.agent.C
    P = x.solve(Gramian(A, B))["P"]
    outputs = [np.kron(row @ weighting @ S, C) for row in _differences(x)]
    return _by_definition(x), [np.trace(Psi @ P @ Psi.T) for Psi in outputs]


@identity(PASSIVE, source="Theorem 5")
def agent_dissimilarity(x: Instance) -> Sides:
    """‖ηᵢ − ηⱼ‖² = tr ΨP̄Ψᵀ, with Ψ = (eᵢ − eⱼ)ᵀM⁻¹𝒮⊗C and ĀP̄ + P̄Āᵀ + B̄B̄ᵀ = 0."""
    return _by_disagreement(x, np.linalg.inv(x.M))


@identity(PASSIVE, source="Theorem 5", corrected_by="agent-dissimilarity", tolerance=PLAINLY_WRONG)
def agent_dissimilarity_printed(x: Instance) -> Sides:
    """‖ηᵢ − ηⱼ‖² = tr ΨP̄Ψᵀ, with Ψ = (eᵢ − eⱼ)ᵀM𝒮⊗C."""
    return _by_disagreement(x, x.M)


@identity(PASSIVE, source="Theorem 5", corrected_by="agent-dissimilarity", tolerance=PLAINLY_WRONG)
def agent_lyapunov_printed(x: Instance) -> Sides:
    """The Gramian P̄ solves ĀP̄ + P̄Ā + B̄B̄ᵀ = 0."""
    A, B, _ = _disagreement_system(x)
    P = x.solve(Gramian(A, B))["P"]
    return A @ P + P @ A, -B @ B.T


def _example_2(x: Instance) -> Truth:
    printed = [0.2494, 0.3154, 0.3919, 0.4142, 0.2119, 0.3688, 0.3842, 0.2410, 0.2394, 0.0396]
    D = squareform(dissimilarity(x.network, "pseudo-gramian" if x.second else "modal"), checks=False)
    return np.allclose(D, printed, rtol=0, atol=FOUR_DECIMALS) and linkage(D, "average")[:2, :2].tolist() == [
        [3, 4],
        [1, 2],
    ]


@holds(EXAMPLE, source="Example 2")
def example_2(x: Instance) -> Truth:
    """With F = [e₁, e₄ + e₅], D is as printed, and Algorithm 1 merges {4,5} and then {2,3}."""
    return _example_2(x)


@holds(PRINTED_EXAMPLE, source="Example 2", corrected_by="example-2")
def example_2_printed(x: Instance) -> Truth:
    """With F = [e₁, e₄], D is as printed."""
    return _example_2(x)


def _error_and_survey_bound(x: Instance, name: str) -> Sides:
    result = x.reduce(certify=True)
    if name not in result.details:
        raise CheckFailed("the survey's γ inequality was not solved")
    return x.h2_error(result.network), result.details[name]


@bound(DISSIPATIVE, source="Theorem 6")
def gamma_bound(x: Instance) -> Sides:
    """With H = M = I, A + Aᵀ ≺ 0 and L⊗KB in the inequality, the H2 error is at most γ Σ |Cₖ| max Dᵢⱼ."""
    return _error_and_survey_bound(x, "survey_bound_by_dissimilarity")


@bound(INTEGRATORS, source="Proposition 1")
def gamma_s_bound(x: Instance) -> Sides:
    """The H2 error is at most γₛ‖(I − ΠΠ†)η‖, where for some α ≥ 0, with the first block restricted to 1⊥,

    [[−2αL, −αL, (H(I−J))ᵀ], [·, −γₛI, Hᵀ], [·, ·, −γₛI]] ⪯ 0.
    """
    return _error_and_survey_bound(x, "survey_bound")


@holds(DISSIPATIVE, source="Theorem 6", corrected_by="gamma-bound")
def gamma_bound_printed(x: Instance) -> Truth:
    """The block L⊗BC fits its place in the inequality for γ, above a block of the size of the outputs."""
    _, B, C = x.network.agent.matrices
    return np.kron(x.L, B @ C).shape[1] == len(np.kron(np.eye(x.n), C))


@holds(INTEGRATORS, source="Proposition 1", corrected_by="gamma-s-bound")
def gamma_s_bound_printed(x: Instance) -> Truth:
    """The inequality for γₛ has a solution, so that its first block MLM⁻¹ + M⁻¹LM is negative semidefinite."""
    block = x.M @ x.L @ np.linalg.inv(x.M)
    return np.linalg.eigvalsh(block + block.T)[-1] <= FACTORISED * x.L.max()
