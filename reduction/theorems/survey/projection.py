"""§3: the clustering projection and what it preserves."""

import numpy as np
import scipy.linalg

from problems.passivity import Passivity
from reduction.errors import NotApplicable
from reduction.networks.examples import mass_damper
from reduction.networks.network import Network
from reduction.theorems.claim import Sides, Truth, bound, holds, identity, stated
from reduction.theorems.generators import Networks
from reduction.theorems.instance import Instance
from reduction.theorems.survey.preliminaries import is_connected_laplacian
from reduction.theorems.survey.tolerances import FACTORISED, ROUNDING, SOLVED
from reduction.theorems.systems import decay_rate, difference, disagreement, response

INTEGRATORS = Networks(masses="general")
PASSIVE = Networks(agents="passive", masses="general")
EXAMPLE = Instance(mass_damper(), np.array([0, 0, 1, 2, 1]))
PRINTED_EXAMPLE = Instance(mass_damper().replace(inputs=np.eye(5)[:, [0, 3]]), EXAMPLE.cells)
_S = 1 + 2j  # where transfer functions are compared
_LAST_BITS = 1e-15  # of ‖A‖: a lightly damped pole may show on the wrong side by this much


@holds(Networks(masses="general", weights="badly-scaled"), source="§3")
def reduced_laplacian(x: Instance) -> Truth:
    """L̂ = ΠᵀLΠ is a connected graph's Laplacian, summed over both indices, and M̂ sums the cells' masses."""
    L = x.Pi.T @ x.L @ x.Pi
    same = np.allclose(L, x.reduced.L.toarray(), atol=ROUNDING * x.L.max())
    masses = np.allclose(x.Pi.T @ x.M @ x.Pi, np.diag(x.reduced.masses))
    return same and masses and is_connected_laplacian(x.reduced.L.toarray())


@identity(INTEGRATORS, source="§3", corrected_by="reduced-laplacian")
def reduced_laplacian_printed(x: Instance) -> Sides:
    """[L̂]ₖₖ is the sum of Lᵢⱼ over i in cell k alone (read with j = i, since j is left free)."""
    return x.reduced.L.diagonal(), x.Pi.T @ np.diag(x.L)


def _projected_coupling(x: Instance) -> np.ndarray:
    A, B, C = x.network.agent.matrices
    lift = np.kron(x.Pi, np.eye(len(A)))
    return lift.T @ np.kron(x.L, B @ C) @ lift


@identity(PASSIVE, source="§3")
def reduced_coupling(x: Instance) -> Sides:
    """Projecting with Π⊗I gives the coupling L̂⊗BC."""
    if x.r == 1:
        raise NotApplicable("one cell has no coupling")
    return _projected_coupling(x), np.kron(x.reduced.L.toarray(), x.network.agent.B @ x.network.agent.C)


@identity(PASSIVE, source="§3", corrected_by="reduced-coupling")
def reduced_coupling_printed(x: Instance) -> Sides:
    """Projecting with Π⊗I gives the coupling L̂⊗B."""
    return _projected_coupling(x), np.kron(x.reduced.L.toarray(), x.network.agent.B)


def _transfer(x: Instance, power: int) -> Sides:
    A, B, C = x.network.agent.matrices
    bracket = np.kron(x.M, _S * np.eye(len(A)) - A) + np.kron(x.L, B @ C)
    formula = np.kron(x.H, C) @ np.linalg.matrix_power(bracket, power) @ np.kron(x.F, B)
    return response(x.network.state_space(), _S), formula


@identity(PASSIVE, source="§3")
def transfer_function(x: Instance) -> Sides:
    """G(s) = (H⊗C)[M⊗(sI − A) + L⊗BC]⁻¹(F⊗B); for single integrators, H(sM + L)⁻¹F."""
    return _transfer(x, -1)


@identity(PASSIVE, source="§3", corrected_by="transfer-function")
def transfer_function_printed(x: Instance) -> Sides:
    """G(s) = (H⊗C)[M⊗(sI − A) + L⊗BC](F⊗B)."""
    return _transfer(x, 1)


@identity(INTEGRATORS, source="§3", corrected_by="transfer-function")
def integrator_transfer_printed(x: Instance) -> Sides:
    """S(s) = H(sI + L)⁻¹F."""
    return response(x.network.state_space(), _S), response((-x.L, x.F, x.H), _S)


@identity(INTEGRATORS, source="Lemma 3")
def consensus_limit(x: Instance) -> Sides:
    """The impulse responses of the full and the reduced network both tend to H11ᵀF / 1ᵀM1."""

    def limit(network: Network) -> np.ndarray:
        A, B, C = network.state_space()
        return C @ scipy.linalg.expm(40 * A / x.eigenvalues[0]) @ B

    return [limit(x.network), limit(x.reduced)], [np.outer(x.H.sum(axis=1), x.F.sum(axis=0)) / x.M.sum()] * 2


def storage(x: Instance) -> np.ndarray:
    return x.solve(Passivity(*x.network.agent.matrices))["K"]


@holds(PASSIVE, source="§3")
def passivity(x: Instance) -> Truth:
    """With AᵀK + KA ⪯ 0 and KB = Cᵀ, the energy xᵀKx/2 grows by at most the supply vᵀη."""
    (A, B, C), K = x.network.agent.matrices, storage(x)
    excess = np.block([[A.T @ K + K @ A, K @ B - C.T], [B.T @ K - C, 0 * C @ B]])
    return np.linalg.eigvalsh(excess)[-1] <= SOLVED * np.linalg.norm(K @ np.hstack([A, B]))


@identity(PASSIVE, source="§3", corrected_by="passivity")
def passivity_printed(x: Instance) -> Sides:
    """The storage matrix of a passive agent has Cᵀ = BK."""
    _, B, C = x.network.agent.matrices
    if B.shape[0] != B.shape[1]:
        raise NotApplicable("BK is defined only for a square B")
    return C.T, B @ storage(x)


def _synchronized_and_in_h2(x: Instance) -> bool:
    full, reduced = disagreement(x.network), disagreement(x.reduced)
    error = response(difference(x.network.state_space(), x.reduced.state_space()), _S)
    # The consensus parts cancel, so the error is that of the stable parts.
    cancels = np.allclose(error, response(difference(full, reduced), _S), atol=FACTORISED)
    return (
        min(decay_rate(full[0]), decay_rate(reduced[0])) > -_LAST_BITS
        and cancels
        and np.isfinite(x.h2_error())
    )


@holds(PASSIVE, source="Theorem 2")
def passive_synchronization(x: Instance) -> Truth:
    """With minimal passive agents, the network and every clustering of it synchronize, and G − Ĝ is in H2."""
    return _synchronized_and_in_h2(x)


@holds(Networks(agents="lossless", masses="general"), source="Theorem 2")
def lossless_synchronization(x: Instance) -> Truth:
    """The same holds for lossless agents, whose own modes are undamped."""
    return _synchronized_and_in_h2(x)


@bound(PASSIVE, source="§3.3, with the partition's own γ")
def projection_bound(x: Instance) -> Sides:
    """The H2 error of a clustering is at most its own γ times the energy within its cells, tuned or not."""
    result = x.reduce(weights="gradient")
    return [x.h2_error(), x.h2_error(result.network)], stated(result.h2.bound)


def _example_1(x: Instance) -> Sides:
    printed = [[2, 0, 0, 4, -2, -2, 1, 0], [0, 2, 0, -2, 5, -3, 0, 1], [0, 0, 1, -2, -3, 5, 0, 1]]
    return np.hstack([matrix.toarray() for matrix in (x.reduced.M, x.reduced.L, x.reduced.F)]), printed


@identity(EXAMPLE, source="Example 1")
def example_1(x: Instance) -> Sides:
    """With F = [e₁, e₄ + e₅], the cells {1,2} {3,5} {4} give the printed M̂, L̂ and F̂."""
    return _example_1(x)


@identity(PRINTED_EXAMPLE, source="Example 1", corrected_by="example-1")
def example_1_printed(x: Instance) -> Sides:
    """With F = [e₁, e₄], the cells {1,2} {3,5} {4} give the printed M̂, L̂ and F̂."""
    return _example_1(x)
