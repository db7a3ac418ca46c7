"""§3.4: reduced networks with free edge weights."""

import numpy as np

from problems.gramians import Gramian
from reduction.errors import CheckFailed, NotApplicable
from reduction.networks.network import Network
from reduction.theorems.claim import Sides, bound, identity
from reduction.theorems.instance import Instance
from reduction.theorems.survey.projection import INTEGRATORS
from reduction.theorems.systems import difference, disagreement

_DELTA = 0.01


def _error_and_trace(x: Instance) -> tuple[float, float]:
    """For weights other than the projection's: the squared error, and tr Ẑ at a point of both inequalities."""
    if x.r == 1:
        raise NotApplicable("one cell has no edges")
    weights = np.sqrt(np.maximum(-x.reduced.L.toarray(), 0))
    reduced = x.reduced.replace(L=np.diag(weights.sum(axis=1)) - weights)
    A, B, C = difference(disagreement(x.network), disagreement(reduced))
    I = np.eye(len(A))
    E = I[:, x.n - 1 :]
    A_r = E.T @ A
    A_bar = A - E @ A_r
    # By a Schur complement, the first inequality is a Lyapunov inequality in Q̂⁻¹.
    P = x.solve(Gramian(A, np.hstack([B / np.sqrt(_DELTA), E, I])))["P"]
    Q, zero = np.linalg.inv(P), np.zeros((B.shape[1], x.r - 1))
    first = np.block(
        [
            [Q @ A_bar + A_bar.T @ Q - A_r.T @ A_r, Q @ B, Q @ E + A_r.T],
            [B.T @ Q, -_DELTA * np.eye(B.shape[1]), zero],
            [E.T @ Q + A_r, zero.T, -E.T @ E],
        ]
    )
    if np.linalg.eigvalsh(first)[-1] >= 0:
        raise CheckFailed("rounding hides the margin of the theorem's inequality")
    return x.h2_error(reduced) ** 2, float(np.trace(_DELTA**2 * C @ P @ C.T))


@bound(INTEGRATORS, source="Theorem 7")
def edge_weighting(x: Instance) -> Sides:
    """For a fixed δ̂, the two inequalities give ‖S − Sₚ‖² ≤ tr Ẑ / δ̂, which is exact as δ̂ → 0."""
    error, trace = _error_and_trace(x)
    return error, trace / _DELTA


@bound(INTEGRATORS, source="Theorem 7", corrected_by="edge-weighting")
def edge_weighting_printed(x: Instance) -> Sides:
    """For any δ̂ > 0, the two inequalities give ‖S − Sₚ‖² ≤ tr Ẑ."""
    return _error_and_trace(x)


def _six_nodes() -> Instance:
    """A graph with Example 3's quotient, whose edges have the weights ŵₖ = k in the incidence matrix's order."""
    weights = np.zeros((6, 6))
    weights[[0, 0, 1, 2, 3, 4], [1, 2, 3, 4, 5, 5]] = [1, 1, 2, 3, 4, 1]
    weights += weights.T
    network = Network(np.diag(weights.sum(axis=1)) - weights).with_ports(["3"], ["4"])
    return Instance(network, np.array([0, 0, 1, 2, 3, 3]))


def _example_3(x: Instance, w1: int, w2: int, w3: int, w4: int) -> Sides:
    printed = [[w1 + w2, -w1, -w2, 0], [-w1, w1 + w4, 0, -w4], [-w2, 0, w2 + w3, -w3], [0, -w4, -w3, w3 + w4]]
    R = np.array([[1, 1, 0, 0], [-1, 0, 1, 0], [0, -1, 0, 1], [0, 0, -1, -1]])
    small = x.reduced
    found = [
        R @ np.diag([1, 2, 3, 4]) @ R.T,
        small.L.toarray(),
        small.F.toarray().T,
        small.H.toarray(),
        small.masses,
    ]
    return np.vstack(found), np.vstack([printed, printed, [0, 1, 0, 0], [0, 0, 1, 0], [2, 1, 1, 2]])


@identity(_six_nodes(), source="Example 3")
def example_3(x: Instance) -> Sides:
    """R̂ŴR̂ᵀ is the printed matrix with ŵ₃ and ŵ₄ exchanged; F̂, Ĥ and M̂ are as printed."""
    return _example_3(x, 1, 2, 4, 3)


@identity(_six_nodes(), source="Example 3", corrected_by="example-3")
def example_3_printed(x: Instance) -> Sides:
    """R̂ŴR̂ᵀ is the printed matrix."""
    return _example_3(x, 1, 2, 3, 4)
