"""State feedback and observers in the variables Q = P⁻¹ and Y = KQ, against Riccati equations."""

from functools import partial

import cvxpy as cp
import numpy as np
import scipy.linalg

from lmi.bank import plants
from lmi.bank.analysis import regulator_by_riccati
from lmi.bank.entry import Entry
from lmi.bank.plants import random_plant
from lmi.model.helpers import blocks, symmetric
from lmi.model.program import Program, feasible, minimize, nsd, psd

Array = np.ndarray
_ON_AXIS = 1e-9  # the real part below which an eigenvalue of a Hamiltonian counts as imaginary


def _variables(B: Array) -> tuple[cp.Variable, cp.Variable, cp.Variable]:
    return symmetric("Q", len(B)), cp.Variable(B.T.shape, name="Y"), symmetric("W", B.shape[1])


def stabilization(A: Array, B: Array, C: Array) -> Program:
    Q, Y, _ = _variables(B)
    flow = A @ Q + B @ Y
    return feasible(storage=psd(Q, strict=True), decay=nsd(flow + flow.T, strict=True))


def regulator(A: Array, B: Array, C: Array) -> Program:
    Q, Y, W = _variables(B)
    flow = A @ Q + B @ Y
    return minimize(
        cp.trace(Q) + cp.trace(W),
        gramian=nsd(flow + flow.T + np.eye(len(A))),
        effort=psd(blocks([[W, Y], [Q]])),
    )


def sampled_regulator(A: Array, B: Array, C: Array) -> Program:
    Q, Y, W = _variables(B)
    step = blocks([[Q - np.eye(len(A)), A @ Q + B @ Y], [Q]])
    return minimize(cp.trace(Q) + cp.trace(W), gramian=psd(step), effort=psd(blocks([[W, Y], [Q]])))


def sampled_by_riccati(A: Array, B: Array, C: Array) -> float:
    return np.trace(scipy.linalg.solve_discrete_are(A, B, np.eye(len(A)), np.eye(B.shape[1])))


def hinf_feedback(A: Array, B: Array, C: Array) -> Program:
    """The least gain from a disturbance on every state to (x, u)."""
    (Q, Y, _), gamma = _variables(B), cp.Variable(name="gamma")
    flow = A @ Q + B @ Y
    gain = blocks([[flow + flow.T, np.eye(len(A)), Q, Y.T], [-gamma, 0, 0], [-gamma, 0], [-gamma]])
    return minimize(gamma, gain=nsd(gain), storage=psd(Q))


def hinf_by_riccati(A: Array, B: Array, C: Array) -> float:
    """Bisection on whether the Riccati equation of the game has a stabilizing solution X ⪰ 0."""
    n, low, high = len(A), 0.0, 1e4
    for _ in range(60):
        gamma = (low + high) / 2
        hamiltonian = np.block([[A, np.eye(n) / gamma**2 - B @ B.T], [-np.eye(n), -A.T]])
        eigenvalues, vectors = np.linalg.eig(hamiltonian)
        stable = vectors[:, eigenvalues.real < -_ON_AXIS]
        reached = stable.shape[1] == n and np.linalg.eigvalsh(stable[:n].T.conj() @ stable[n:])[0] > 0
        low, high = (low, gamma) if reached else (gamma, high)
    return high


def symmetric_plant(states: int) -> plants.Plant:
    A, B, C = random_plant(states)
    return -A @ A.T - np.eye(states) / 5, B, C


def hinf_of_symmetric(A: Array, B: Array, C: Array) -> float:
    """In closed form for a symmetric, stable A."""
    return np.linalg.eigvalsh(A @ A + B @ B.T)[0] ** -0.5


def kalman_filter(A: Array, B: Array, C: Array) -> Program:
    P, Y, W = _variables(C.T)[0], cp.Variable(C.T.shape, name="Y"), symmetric("W", len(A))
    flow = P @ A - Y @ C
    noise = blocks([[flow + flow.T, P, Y], [-1, 0], [-1]])
    return minimize(cp.trace(W), noise=nsd(noise), covariance=psd(blocks([[W, 1], [P]])))


def _unreachable() -> plants.Plant:
    return np.diag([1.0, -1, 2]), np.array([[1.0], [1], [0]]), np.eye(3)


ENTRIES = [
    *(Entry(f"stabilization-{n}", n, stabilization, 0.0, partial(random_plant, n, -0.1)) for n in (4, 40)),
    Entry("stabilization-unreachable", 3, stabilization, "infeasible", _unreachable),
    *(
        Entry(f"lqr-{n}", n, regulator, regulator_by_riccati, partial(random_plant, n, -0.1))
        for n in (3, 15, 40)
    ),
    Entry("lqr-undamped", 12, regulator, regulator_by_riccati, partial(plants.spring_chain, 12, 0.0)),
    Entry(
        "lqr-mixed-units",
        6,
        regulator,
        regulator_by_riccati,
        lambda: plants.in_mixed_units(random_plant(6, -0.1), 3),
    ),
    Entry("lqr-sampled", 15, sampled_regulator, sampled_by_riccati, partial(plants.sampled_plant, 15)),
    Entry("hinf-feedback", 6, hinf_feedback, hinf_by_riccati, partial(random_plant, 6, -0.1)),
    Entry("hinf-feedback-symmetric", 20, hinf_feedback, hinf_of_symmetric, partial(symmetric_plant, 20)),
    Entry(
        "kalman",
        15,
        kalman_filter,
        lambda A, B, C: regulator_by_riccati(A.T, C.T, B),
        partial(random_plant, 15, -0.1),
    ),
]
