"""§2: balanced truncation, semistability, Laplacians and synchronization."""

import numpy as np
import scipy.linalg

from problems.gramians import Gramian, PseudoGramian
from problems.numerics.blocks import Matrices
from reduction.analysis.balancing import Balancing
from reduction.analysis.stability import is_semistable, synchronizes
from reduction.errors import NotApplicable
from reduction.theorems.claim import Sides, Truth, bound, holds, identity
from reduction.theorems.generators import Networks
from reduction.theorems.instance import Instance
from reduction.theorems.survey.tolerances import COMPOUNDED, PLAINLY_WRONG, ROUNDING, SOLVED
from reduction.theorems.systems import balancing, decay_rate, difference, disagreement

DIGRAPHS = Networks(graph="directed", masses="general")
_DECAYED = 1e-8  # what is left of a decaying motion at the times compared
_SINGULAR = 1e-11  # the Lyapunov operator's zero eigenvalues show as less than this share
_ROOT_SQUARED = 1e-10  # the weights, after their roots were taken and squared
_EDGE_OF_STABILITY = 1e-7  # of ‖A‖: two computations may put such a pole on different sides


def _balanced(x: Instance) -> tuple[Matrices, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A system, generalized Gramians of it with some slack, the balancing T and the values σ."""
    A, B, C = disagreement(x.network)
    slack = 0.03 * np.eye(len(A))
    P = x.solve(Gramian(A, np.hstack([B, slack])))["P"]
    Q = x.solve(Gramian(A.T, np.hstack([C.T, slack])))["P"]
    return (A, B, C), P, Q, *balancing(P, Q)


@identity(DIGRAPHS, source="§2.1")
def balanced_gramians(x: Instance) -> Sides:
    """A nonsingular T gives TPTᵀ = T⁻ᵀQT⁻¹ = Σ, the roots of the eigenvalues of PQ."""
    _, P, Q, T, _ = _balanced(x)
    Sigma, inverse = np.diag(np.sort(np.sqrt(np.linalg.eigvals(P @ Q).real))[::-1]), np.linalg.inv(T)
    return [T @ P @ T.T, inverse.T @ Q @ inverse], [Sigma, Sigma]


@identity(DIGRAPHS, source="§2.1", corrected_by="balanced-gramians", tolerance=PLAINLY_WRONG)
def balanced_gramians_printed(x: Instance) -> Sides:
    """The balancing T gives TPTᵀ = T⁻ᵀQTᵀ."""
    _, P, Q, T, _ = _balanced(x)
    return T @ P @ T.T, np.linalg.inv(T).T @ Q @ T.T


@bound(DIGRAPHS, source="§2.1")
def balanced_truncation(x: Instance) -> Sides:
    """Truncation by generalized Gramians has an H∞ error of at most twice the sum of the σᵢ left out."""
    system, P, Q, *_ = _balanced(x)
    balanced = Balancing.of_pair(system, P, Q)
    return x.hinf_norm(difference(system, balanced.truncate(x.r - 1))), balanced.bounds[x.r - 1]


@holds(DIGRAPHS, source="Lemma 1")
def semistability(x: Instance) -> Truth:
    """e^{At} has a limit exactly if the zero eigenvalues of A are semisimple and the others are stable."""
    A, I = -np.linalg.solve(x.M, x.L) / x.eigenvalues[0], np.eye(x.n)

    def settles(A: np.ndarray) -> bool:
        return np.allclose(scipy.linalg.expm(60 * A), scipy.linalg.expm(120 * A), rtol=SOLVED, atol=_DECAYED)

    semisimple, defective = (np.block([[A, coupling], [0 * I, A]]) for coupling in (A, I))
    return all(is_semistable(each) == settles(each) for each in (A, A - I, A + I / 9, semisimple, defective))


def limit_and_lyapunov_solution(x: Instance) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A, B, J = lim e^{At}, and a solution P̃ of AP̃ + P̃Aᵀ + (I−J)BBᵀ(I−J)ᵀ = 0 that is not the least."""
    A, B, _ = x.network.state_space()
    J, I = scipy.linalg.expm(40 * A / x.eigenvalues[0]), np.eye(x.n)
    source = (I - J) @ B @ B.T @ (I - J).T
    P = np.linalg.lstsq(np.kron(A, I) + np.kron(I, A), -source.ravel(), rcond=_SINGULAR)[0].reshape(A.shape)
    return A, B, J, P + np.abs(P).max() * np.ones_like(P)


def pseudo_gramian_of(x: Instance, A: np.ndarray, B: np.ndarray) -> np.ndarray:
    problem = PseudoGramian(A, B)
    return problem.lift(x.solve(problem))


@identity(DIGRAPHS, source="§2.2", tolerance=COMPOUNDED)
def pseudo_gramian(x: Instance) -> Sides:
    """The pseudo Gramian is P̃ − JP̃Jᵀ, for any symmetric solution P̃ of its Lyapunov equation."""
    A, B, J, P = limit_and_lyapunov_solution(x)
    return pseudo_gramian_of(x, A, B), P - J @ P @ J.T


@identity(Networks(masses="general"), source="§3.3", corrected_by="pseudo-gramian", tolerance=COMPOUNDED)
def pseudo_gramian_printed(x: Instance) -> Sides:
    """The pseudo Gramian is JP̃Jᵀ."""
    A, B, J, P = limit_and_lyapunov_solution(x)
    return pseudo_gramian_of(x, A, B), J @ P @ J.T


@identity(Networks(masses="general"), source="§3.3", corrected_by="pseudo-gramian", tolerance=PLAINLY_WRONG)
def pseudo_lyapunov_printed(x: Instance) -> Sides:
    """P̃ solves −M⁻¹LP̃ − P̃LM⁻¹ + (I−J)M⁻¹FFᵀM⁻¹(I−J) = 0."""
    A, B, J, P = limit_and_lyapunov_solution(x)
    return -A @ P - P @ A.T, (np.eye(x.n) - J) @ B @ B.T @ (np.eye(x.n) - J)


@identity(DIGRAPHS, source="Theorem 1")
def semistable_h2(x: Instance) -> Sides:
    """If CJB = 0, the squared H2 norm is tr CPCᵀ = tr BᵀQB, with the pseudo Gramians P and Q."""
    A, B, C = x.network.state_space()
    C = C - C.mean(axis=1, keepdims=True)
    P, Q = pseudo_gramian_of(x, A, B), pseudo_gramian_of(x, A.T, C.T)
    return [np.trace(C @ P @ C.T), np.trace(B.T @ Q @ B)], [x.h2_norm(x.network.replace(outputs=C)) ** 2] * 2


def is_connected_laplacian(L: np.ndarray) -> bool:
    noise = ROUNDING * np.abs(L).max()
    signs = (L - np.diag(np.diag(L))).max() <= noise and np.abs(L - L.T).max() <= noise
    return bool(signs and np.abs(L.sum(axis=1)).max() <= noise and np.all(np.linalg.eigvalsh(L)[1:] > noise))


@holds(Networks(outputs="edges", weights="badly-scaled"), source="§2.3")
def laplacian_structure(x: Instance) -> Truth:
    """A connected graph has L = RWRᵀ = Lᵀ ⪰ 0, with kernel span 1 and no positive entry off the diagonal."""
    return is_connected_laplacian(x.L) and np.allclose(x.H.T @ x.H, x.L, rtol=_ROOT_SQUARED, atol=0)


@holds(Networks(agents="general", masses="general"), source="Lemma 2")
def synchronization(x: Instance) -> Truth:
    """The network synchronizes exactly if A − λBC is Hurwitz for every nonzero eigenvalue λ of M⁻¹L."""
    rate = decay_rate(disagreement(x.network)[0])
    if abs(rate) < _EDGE_OF_STABILITY:
        raise NotApplicable("the network is on the edge of stability")
    return synchronizes(x.network) == (rate > 0)
