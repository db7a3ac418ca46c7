"""The H∞ norm, by level sets of the Hamiltonian matrix (Bruinsma and Steinbuch, 1990)."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.optimize

from lmi.deadlines import check_deadline
from problems.numerics.dense import EPS, TINY, norm2

Gain = Callable[[float], float]
TOLERANCE = 1e-8  # the relative accuracy of the norm: a crossing is a double eigenvalue, with half the digits
_MOST_RESONANCES = 300
_SAME_PEAK = 0.2  # of a resonance's half width: its gain falls by 2% over this distance
_NEAR_AXIS = 1e-3  # rounding moves crossings off the axis, so candidates are taken generously
_AXIS_ROUNDING = 1e-12  # the same near frequency 0, relative to the largest eigenvalue
_PEAK_WIDTH = 1e-6  # of the bracket: a smooth peak's height is then right to about its square


def search_peak(gain: Gain, poles: np.ndarray) -> float:
    """The highest local peak near the poles: a lower bound on the norm, and usually the norm itself."""
    if not poles.size:
        return gain(0.0)
    low, high = np.log10(np.abs(poles).min()) - 1, np.log10(np.abs(poles).max()) + 1
    return _climb(gain, np.r_[0.0, np.logspace(low, high, int(3 * (high - low)) + 2), _resonances(poles)])


def _resonances(poles: np.ndarray) -> list[float]:
    """The frequencies of the sharpest poles, without those that share their peak with a sharper one."""
    resonant, found = poles[poles.imag > -poles.real], list[float]()
    for pole in resonant[np.argsort(-resonant.real / resonant.imag)[:_MOST_RESONANCES]]:
        if all(abs(pole.imag - frequency) > _SAME_PEAK * -pole.real for frequency in found):
            found.append(pole.imag)
    return found


def raise_to_norm(
    gain: Gain, peak: float, A: np.ndarray, B: np.ndarray, C: np.ndarray, D: np.ndarray
) -> float:
    """Raise a value that the gain attains until no frequency exceeds it."""
    peak = max(peak, norm2(D))
    while peak > 0 and len(A):
        check_deadline()
        level = peak * (1 + TOLERANCE)
        eigenvalues = np.linalg.eigvals(hamiltonian(A, B, C, D, level))
        off_axis = np.abs(eigenvalues.real)
        near = off_axis <= _NEAR_AXIS * np.abs(eigenvalues) + _AXIS_ROUNDING * np.abs(eigenvalues).max()
        crossings = np.unique(np.r_[0.0, np.abs(eigenvalues.imag[near])])
        higher = _climb(gain, np.r_[crossings, (crossings[1:] + crossings[:-1]) / 2])
        if higher <= level:
            return max(peak, higher)
        peak = higher
    return peak


def level_set_doubt(peak: float, size: float, ports: float, sensitivity: float) -> float:
    """How far above `peak` a gain may lie that the Hamiltonian's rounding hides.

    `size` is ‖A‖, `ports` is ‖B‖‖C‖, and `sensitivity` limits ‖C(sI − A)⁻¹‖∞‖(sI − A)⁻¹B‖∞. The Hamiltonian is
    off by ε(size + ports/level), so a level far below the system's own parts is blind.
    """
    blind = EPS * ports * sensitivity
    return float(TOLERANCE * peak + EPS * size * sensitivity + min(blind / (peak or TINY), np.sqrt(blind)))


def peak_gain(A: np.ndarray, B: np.ndarray, C: np.ndarray, D: np.ndarray | None = None) -> float:
    """The H∞ norm of a stable system."""
    D = np.zeros((C.shape[0], B.shape[1])) if D is None else D
    if not len(A):
        return norm2(D)
    T, U = scipy.linalg.schur(A, output="complex")
    left, right, identity = C @ U, U.conj().T @ B, np.eye(len(A))

    def gain(frequency: float) -> float:
        return norm2(left @ scipy.linalg.solve_triangular(1j * frequency * identity - T, right) + D)

    return raise_to_norm(gain, search_peak(gain, np.diag(T)), A, B, C, D)


def hamiltonian(A: np.ndarray, B: np.ndarray, C: np.ndarray, D: np.ndarray, level: float) -> np.ndarray:
    """The matrix whose imaginary eigenvalues are the frequencies at which a singular value equals `level`."""
    B, C, D = B / np.sqrt(level), C / np.sqrt(level), D / level
    if not D.any():
        return np.block([[A, B @ B.T], [-C.T @ C, -A.T]])
    weighted = np.linalg.solve(np.eye(D.shape[1]) - D.T @ D, np.hstack([D.T @ C, B.T]))
    feedback, inputs = weighted[:, : len(A)], weighted[:, len(A) :]
    closed = A + B @ feedback
    return np.block([[closed, B @ inputs], [-C.T @ (C + D @ feedback), -closed.T]])


def _climb(gain: Gain, frequencies: np.ndarray) -> float:
    """The best of the frequencies, refined between its neighbours."""
    frequencies = np.unique(frequencies)
    gains = [gain(frequency) for frequency in frequencies]
    best = int(np.argmax(gains))
    if best == 0:
        return gains[0]
    low, high = frequencies[best - 1], frequencies[min(best + 1, len(gains) - 1)]
    refined = scipy.optimize.minimize_scalar(
        lambda frequency: -gain(frequency), bounds=(low, high), options={"xatol": _PEAK_WIDTH * (high - low)}
    )
    return max(gains[best], -float(refined.fun))
