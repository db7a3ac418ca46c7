"""An interior-point method for the cheapest diagonal solution of a Lyapunov inequality."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
import scipy.linalg

from lmi.deadlines import check_deadline

_GAP = 1e-7  # as close to the optimum as a solver comes
_MOST_STEPS = 100
_LENGTHS = 1.05 * 0.8 ** np.arange(60)  # of a step, tried in turn; the one taken is a little shorter


def least_diagonal(A: np.ndarray, W: np.ndarray, cost: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, float]:
    """The least cost·x with S = −AX − XAᵀ − W ≻ 0 and X = diag(x), from a feasible x, and the relative gap left."""
    best = x, np.inf
    with suppress(np.linalg.LinAlgError):  # rounding has taken over, and every point so far was feasible
        for found in islice(_iterates(A, W, cost, x), _MOST_STEPS):
            if (best := min(best, found, key=lambda pair: pair[1]))[1] <= _GAP:
                break
    return best


def _iterates(
    A: np.ndarray, W: np.ndarray, cost: np.ndarray, x: np.ndarray
) -> Iterator[tuple[np.ndarray, float]]:
    """Predictor and corrector steps on x and the multiplier Z, toward ZS = μI and −2 diag(ZA) = cost.

    Each xᵢ enters S with rank two, so Newton's matrix is made of entrywise products of n × n matrices.
    """
    n, Z = len(x), None
    while True:
        check_deadline()
        S = -A * x - (A * x).T - W
        T = scipy.linalg.cho_solve(scipy.linalg.cho_factor(S), np.eye(n))
        Z = cost @ x / n * T if Z is None else Z
        ZA, TA, gap = Z @ A, T @ A, np.sum(S * Z)
        yield x, float((gap + np.abs(cost + 2 * ZA.diagonal()) @ np.abs(x)) / (cost @ x))
        mixed = ZA * TA.T
        newton = scipy.linalg.cho_factor((A.T @ ZA) * T + (A.T @ TA) * Z + mixed + mixed.T)
        aim = np.zeros((n, n))
        for predicting in (True, False):
            dx = scipy.linalg.cho_solve(newton, -2 * np.sum(aim * A, axis=0) - cost)
            dS = -A * dx - (A * dx).T
            dZ = aim - Z - _symmetric(Z @ dS @ T)
            primal, dual = _length(S, dS), _length(Z, dZ)
            if predicting:
                share = np.sum((S + primal * dS) * (Z + dual * dZ)) / gap
                aim = share**2 * gap / n * T - _symmetric(dZ @ dS @ T)
        x, Z = x + primal * dx, Z + dual * dZ


def _symmetric(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.T) / 2


def _length(matrix: np.ndarray, change: np.ndarray) -> float:
    """Of a step that keeps the matrix positive definite."""
    for length in _LENGTHS:
        if not scipy.linalg.lapack.dpotrf(matrix + length * change)[1]:
            return 0.95 * length
    raise np.linalg.LinAlgError("no step stays inside")
