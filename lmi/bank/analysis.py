"""Stability, norms and passivity."""

from functools import partial

import cvxpy as cp
import numpy as np
import scipy.linalg

from lmi.bank import plants
from lmi.bank.entry import Entry
from lmi.bank.plants import Plant, peak_gain, random_plant, spring_chain, squared_h2_norm
from lmi.model.helpers import blocks, symmetric
from lmi.model.program import Program, feasible, maximize, minimize, nsd, psd

Array = np.ndarray


def stability(*vertices: Array) -> Program:
    P = symmetric("P", len(vertices[0]))
    return feasible(storage=psd(P, strict=True), decay=[nsd(A.T @ P + P @ A, strict=True) for A in vertices])


def h2_norm(A: Array, B: Array, C: Array) -> Program:
    P = symmetric("P", len(A))
    return minimize(cp.trace(C @ P @ C.T), gramian=nsd(A @ P + P @ A.T + B @ B.T), positive=psd(P))


def bounded_real(A: Array, B: Array, C: Array) -> Program:
    K, gamma = symmetric("K", len(A)), cp.Variable(name="gamma")
    gain = blocks([[A.T @ K + K @ A, K @ B, C.T], [-gamma, 0], [-gamma]])
    return minimize(gamma, gain=nsd(gain), storage=psd(K))


def squared_gain(A: Array, B: Array, C: Array) -> Program:
    K, g = symmetric("K", len(A)), cp.Variable(name="g")
    return minimize(g, gain=nsd(blocks([[A.T @ K + K @ A + C.T @ C, K @ B], [-g]])))


def sampled_gain(A: Array, B: Array, C: Array) -> Program:
    K, g = symmetric("K", len(A)), cp.Variable(name="g")
    gain = blocks([[A.T @ K @ A - K + C.T @ C, A.T @ K @ B], [B.T @ K @ B - g * np.eye(B.shape[1])]])
    return minimize(g, gain=nsd(gain), storage=psd(K))


def complex_gain(A: Array, B: Array, C: Array) -> Program:
    K, g = cp.Variable(A.shape, hermitian=True, name="K"), cp.Variable(name="g")
    return minimize(g, gain=nsd(blocks([[A.T.conj() @ K + K @ A + C.T.conj() @ C, K @ B], [-g]])))


def available_storage(A: Array, B: Array, C: Array) -> Program:
    """The least storage of the positive-real lemma, with the feedthrough I."""
    K = symmetric("K", len(A))
    return minimize(cp.trace(K), passive=nsd(blocks([[A.T @ K + K @ A, K @ B - C.T], [-2]])), storage=psd(K))


def storage_by_riccati(A: Array, B: Array, C: Array) -> float:
    return np.trace(scipy.linalg.solve_continuous_are(A, B, 0 * A, -2 * np.eye(len(C)), s=-C.T))


def passivity(A: Array, B: Array, C: Array) -> Program:
    K = symmetric("K", len(A))
    return feasible(storage=psd(K, strict=True), dissipation=nsd(A.T @ K + K @ A), ports=K @ B == C.T)


def passive_plant(states: int) -> Plant:
    """A port-Hamiltonian system in random coordinates."""
    random = np.random.default_rng(0)
    J, R, T = random.normal(size=(3, states, states)) / states**0.5
    T, B = T + 2 * np.eye(states), random.normal(size=(states, 2))
    return np.linalg.solve(T, (J - J.T - R @ R.T - np.eye(states) / 10) @ T), np.linalg.solve(T, B), B.T @ T


def contractive_vertices(states: int, count: int) -> tuple[Array, ...]:
    """Each is dissipative in the same hidden coordinates."""
    random = np.random.default_rng(0)
    T, *turns = random.normal(size=(count + 1, states, states)) / states**0.5
    T += 2 * np.eye(states)
    return tuple(np.linalg.solve(T, (J - J.T - np.eye(states) / 5) @ T) for J in turns)


def polytopic_gain(A: Array, B: Array, C: Array) -> Program:
    """A faster vertex accepts the Lyapunov matrix of the slowest, so the norm of A alone is the answer."""
    K, g = symmetric("K", len(A)), cp.Variable(name="g")
    vertices = [A - shift * np.eye(len(A)) for shift in (0, 0.5, 2)]
    gains = [nsd(blocks([[V.T @ K + K @ V + C.T @ C, K @ B], [-g]])) for V in vertices]
    return minimize(g, gain=gains, storage=psd(K))


def uncertain_spring(spread: float) -> tuple[Array, ...]:
    """ẍ + ẋ + kx = 0 for k from 1 to `spread`. By the circle criterion it is quadratically stable below 4."""
    return tuple(np.array([[0, 1], [-k, -1.0]]) for k in (1, spread))


def diagonal_gain(states: int) -> Program:
    """A positive system has a diagonal storage, and its static gain is its norm: here that of a leaking line."""
    A, ones = leaking_line(states), np.ones((states, 1))
    K, gamma = symmetric("K", states, "diagonal"), cp.Variable(name="gamma")
    return minimize(gamma, gain=nsd(blocks([[A.T @ K + K @ A, K @ ones, ones], [-gamma, 0], [-gamma]])))


def leaking_line(states: int) -> Array:
    return np.eye(states, k=1) + 0.5 * np.eye(states, k=-1) - 2 * np.eye(states)


def regulator_cost(A: Array, B: Array, C: Array) -> Program:
    """The greatest solution of the Riccati inequality."""
    P = symmetric("P", len(A))
    return maximize(cp.trace(P), riccati=psd(blocks([[A.T @ P + P @ A + np.eye(len(A)), P @ B], [1]])))


def regulator_by_riccati(A: Array, B: Array, C: Array) -> float:
    return np.trace(scipy.linalg.solve_continuous_are(A, B, np.eye(len(A)), np.eye(B.shape[1])))


def _squared_peak(A: Array, B: Array, C: Array, sampled: bool = False) -> float:
    return peak_gain(A, B, C, sampled) ** 2


def _state_matrix(states: int, decay: float = 0.3) -> tuple[Array]:
    return random_plant(states, decay)[:1]


def _mixed(states: int, decades: float) -> Plant:
    return plants.in_mixed_units(random_plant(states), decades)


_LIGHT = 1e-4  # the damping ratio of a structure in space

ENTRIES = [
    *(Entry(f"lyapunov-{n}", n, stability, 0.0, partial(_state_matrix, n)) for n in (2, 60)),
    Entry("lyapunov-unstable", 20, stability, "infeasible", partial(_state_matrix, 20, -0.1)),
    Entry("lyapunov-mixed-units", 8, stability, 0.0, lambda: _mixed(8, 8)[:1]),
    *(Entry(f"h2-{n}", n, h2_norm, squared_h2_norm, partial(random_plant, n)) for n in (5, 60)),
    Entry("h2-lightly-damped", 20, h2_norm, squared_h2_norm, partial(spring_chain, 20, _LIGHT)),
    Entry("h2-mixed-units", 10, h2_norm, squared_h2_norm, partial(_mixed, 10, 6)),
    Entry("h2-stiff", 8, h2_norm, squared_h2_norm, partial(plants.stiff_plant, 8, 6)),
    *(Entry(f"hinf-{n}", n, bounded_real, peak_gain, partial(random_plant, n)) for n in (2, 15, 50)),
    *(
        Entry(f"squared-gain-{n}", n, squared_gain, _squared_peak, partial(random_plant, n))
        for n in (40, 100)
    ),
    Entry("hinf-oscillator", 2, bounded_real, peak_gain, partial(spring_chain, 2, _LIGHT)),
    Entry("hinf-lightly-damped", 12, bounded_real, peak_gain, partial(spring_chain, 12, 0.001)),
    Entry("hinf-long-chain", 40, bounded_real, peak_gain, partial(spring_chain, 40, 0.01)),
    Entry("hinf-mixed-units", 10, bounded_real, peak_gain, partial(_mixed, 10, 6)),
    Entry("hinf-mixed-units-30", 30, bounded_real, peak_gain, partial(_mixed, 30, 4)),
    Entry("hinf-stiff", 8, bounded_real, 8.0, partial(plants.stiff_plant, 8, 6)),
    Entry("hinf-unstable", 4, bounded_real, "infeasible", partial(random_plant, 4, -0.2), well_posed=False),
    Entry(
        "hinf-sampled",
        30,
        sampled_gain,
        partial(_squared_peak, sampled=True),
        partial(plants.sampled_plant, 30),
    ),
    Entry("hinf-complex", 12, complex_gain, _squared_peak, partial(plants.complex_plant, 12)),
    Entry(
        "hinf-positive", 100, diagonal_gain, lambda n: -np.linalg.inv(leaking_line(n)).sum(), lambda: (100,)
    ),
    Entry("available-storage", 25, available_storage, storage_by_riccati, partial(passive_plant, 25)),
    Entry("passivity", 20, passivity, 0.0, partial(passive_plant, 20)),
    Entry("riccati-inequality", 40, regulator_cost, regulator_by_riccati, partial(random_plant, 40, -0.1)),
    Entry("polytope-inside", 2, stability, 0.0, partial(uncertain_spring, 3.9)),
    Entry("polytope-outside", 2, stability, "infeasible", partial(uncertain_spring, 4.1)),
    Entry("polytope-10", 10, stability, 0.0, partial(contractive_vertices, 10, 32)),
    Entry("polytope-40", 40, stability, 0.0, partial(contractive_vertices, 40, 4)),
    Entry("polytope-gain", 25, polytopic_gain, _squared_peak, partial(random_plant, 25)),
]
