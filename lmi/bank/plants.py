"""The bank's plants (A, B, C), and their norms by classical means."""

import numpy as np
import scipy.linalg
import scipy.optimize

Plant = tuple[np.ndarray, np.ndarray, np.ndarray]
_FREQUENCY_STEP = 1e-13  # relative; a peak is flat at its top, so the gain is then exact to rounding


def random_plant(states: int, decay: float = 0.3, seed: int = 0) -> Plant:
    """Two inputs and two outputs. The slowest mode has the rate `decay`, and grows if that is negative."""
    random = np.random.default_rng(seed)
    A = random.normal(size=(states, states)) / states**0.5
    A -= (np.linalg.eigvals(A).real.max() + decay) * np.eye(states)
    return A, random.normal(size=(states, 2)), random.normal(size=(2, states))


def sampled_plant(states: int) -> Plant:
    A, B, C = random_plant(states)
    return scipy.linalg.expm(A / 2), B, C


def complex_plant(states: int) -> Plant:
    A, B, C = (
        one + 1j * two for one, two in zip(random_plant(states), random_plant(states, seed=1), strict=True)
    )
    return A - (np.linalg.eigvals(A).real.max() + 0.5) * np.eye(states), B, C


def in_mixed_units(plant: Plant, decades: float) -> Plant:
    A, B, C = plant
    units = np.random.default_rng(0).permutation(np.logspace(-decades / 2, decades / 2, len(A)))
    return A * units[:, None] / units, B * units[:, None], C / units


def stiff_plant(states: int, decades: float) -> Plant:
    rates = np.logspace(-decades / 2, decades / 2, states)
    return -np.diag(rates), np.sqrt(rates)[:, None], np.sqrt(rates)[None]


def spring_chain(states: int, damping: float) -> Plant:
    """Unit masses and springs from a wall. Every mode has the ratio `damping`; the last mass is pushed and watched."""
    masses = states // 2
    stretch = np.eye(masses) - np.eye(masses, k=-1)
    stiffness = stretch.T @ stretch
    squares, modes = np.linalg.eigh(stiffness)
    friction = 2 * damping * modes * np.sqrt(squares) @ modes.T
    A = np.block([[0 * stiffness, np.eye(masses)], [-stiffness, -friction]])
    return A, np.eye(states)[:, [-1]], np.eye(states)[[masses - 1]]


def squared_h2_norm(A: np.ndarray, B: np.ndarray, C: np.ndarray) -> float:
    A, units = scipy.linalg.matrix_balance(A, permute=False)
    B, C = np.linalg.solve(units, B), C @ units
    return np.trace(C @ scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T.conj()) @ C.T.conj()).real


def peak_gain(A: np.ndarray, B: np.ndarray, C: np.ndarray, sampled: bool = False) -> float:
    """The H∞ norm, from a sweep through the poles' frequencies that is refined at its highest peaks."""

    def gain(frequency: float) -> float:
        point = np.exp(1j * frequency) if sampled else 1j * frequency
        return float(np.linalg.norm(C @ np.linalg.solve(point * np.eye(len(A)) - A, B), 2))

    poles = np.log(np.linalg.eigvals(A) + 0j) if sampled else np.linalg.eigvals(A)
    grid = np.unique(np.round([poles.imag + step * poles.real for step in (-1, 0, 1)], 12))
    gains = np.array([gain(frequency) for frequency in grid])
    peaks = (
        scipy.optimize.minimize_scalar(
            lambda step, centre: -gain(centre + step),
            args=(grid[at],),
            bounds=grid[[max(at - 1, 0), min(at + 1, len(grid) - 1)]] - grid[at],
            options={"xatol": _FREQUENCY_STEP * np.abs(grid).max()},
        ).fun
        for at in np.argsort(gains)[-8:]
    )
    return max(gain(0.0), gains.max(), -min(peaks))
