"""The low-rank ADI iteration, as an orthonormal expansion of a decaying response (sI − A)⁻¹X.

A shift p with Re p > 0 gives one term, or two if p is complex, and a remainder X⁺ with

    (sI − A)⁻¹X = Σ termₖ φₖ(s) + allpass(s) (sI − A)⁻¹X⁺.

The φₖ of all steps are orthonormal in H2 (the Takenaka–Malmquist basis), so the terms are the columns of a
Gramian factor, and what they miss is exactly the free response from the last remainder.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from problems.numerics.dense import TINY
from problems.numerics.resolvent import Resolvent

MOST_STEPS = 4000
_HISTORY, _STEPS_PER_CHOICE = 24, 6
_SPENT = 1e-36  # of the first energy: the square of the precision, with room for the norms' spread
_NO_ENERGY = 1e-13  # of the largest: such a direction is rounding, and gives no Ritz value
_LEAST_SHIFT = 1e-14  # of |A|: a shift must stay clear of the lasting modes


class Decay(NamedTuple):
    """What is known of a system's free responses.

    `part` takes the undamped modes out of states. Shifts aim to lower xᵀ·energy·x. `bound` limits the H2 norm
    of the `outputs` from start states, and is None if no such limit is known.
    """

    part: Callable[[np.ndarray], np.ndarray]
    energy: sp.sparray
    outputs: sp.sparray
    bound: Callable[[np.ndarray], float] | None


class Step(NamedTuple):
    """One step, and H2 norms of the outputs for all steps so far.

    `norm` is that of the terms. What they miss is at most `tail` and likely below `guess`, and the error of
    the linear solves is at most `defect`.
    """

    shift: complex
    terms: list[np.ndarray]
    remainder: np.ndarray
    norm: float
    tail: float
    guess: float
    defect: float


def terms_of(shift: complex, solved: np.ndarray) -> list[np.ndarray]:
    """The real terms, from (pI − A)⁻¹X (Benner, Kürschner and Saak, 2013)."""
    gain = input_gain(shift)
    if not shift.imag:
        return [gain * solved.real]
    return [
        gain * (solved.real + shift.real / shift.imag * solved.imag),
        -gain * abs(shift) / shift.imag * solved.imag,
    ]


def input_gain(shift: complex) -> float:
    """The remainder is X less this times the first term."""
    return float(np.sqrt((4 if shift.imag else 2) * shift.real))


def expand(resolvent: Resolvent, X: np.ndarray, decay: Decay) -> Iterator[Step]:
    """Steps from the decaying states X, until only rounding is left of them."""
    A, mix = resolvent.A, np.random.default_rng(0).standard_normal(X.shape[1])
    recent: deque[np.ndarray] = deque([decay.part(A @ (X @ mix))], _HISTORY)
    first = energy = float(np.sum(X * (decay.energy @ X)))
    shift, squares, defect = 0j, list[float](), 0.0
    while energy > _SPENT * first and len(squares) < MOST_STEPS:
        if len(squares) % (_STEPS_PER_CHOICE if len(recent) == _HISTORY else 3) == 0:
            shift, before = _next_shift(A, decay.energy, X @ mix, recent, shift), shift
            s = shift if shift.imag else shift.real
            if shift != before:
                solve = resolvent.at(s)
        solved = decay.part(solve(X))
        terms = terms_of(shift, solved)
        if decay.bound:
            # A solve's residual enters as its terms do, through the φ, whose gains are below √(2/Re p).
            residual = decay.part(s * solved - A @ solved - X) * np.sqrt(2 / shift.real)
            defect += sum(map(decay.bound, terms_of(shift, residual)))
        X = decay.part(X - input_gain(shift) * terms[0])
        energy = float(np.sum(X * (decay.energy @ X)))
        recent.extend(term @ mix for term in terms)
        squares.append(sum(float(np.sum((decay.outputs @ term) ** 2)) for term in terms))
        norm = sum(squares) ** 0.5
        guess = max(sum(squares[3 * len(squares) // 4 :]) ** 0.5, norm * abs(energy / first) ** 0.4)
        tail = decay.bound(X) if decay.bound else np.inf
        yield Step(shift, terms, X, norm, tail, min(guess if energy > _SPENT * first else 0.0, tail), defect)


def realization(shifts: Sequence[complex]) -> tuple[np.ndarray, np.ndarray]:
    """(T, b) with φ(s) = (sI − T)⁻¹b. T is block lower triangular, and the Gramian is I."""
    b = np.array([gain for p in shifts for gain in ([input_gain(p), 0.0] if p.imag else [input_gain(p)])])
    T = -np.tril(np.outer(b, b)) + np.diag(b**2 / 2)
    first = np.flatnonzero(b == 0) - 1
    T[first + 1, first] = [abs(p) for p in shifts if p.imag]
    T[first, first + 1] = -T[first + 1, first]
    return T, b


def basis_functions(shifts: Sequence[complex], s: np.ndarray) -> np.ndarray:
    """φₖ(s), with a row for each term."""
    rows, passed = [], np.ones_like(s)
    for p in shifts:
        if p.imag:
            poles = (s + p) * (s + p.conjugate())
            rows += [passed * input_gain(p) * s / poles, passed * input_gain(p) * abs(p) / poles]
            passed = passed * (s - p) * (s - p.conjugate()) / poles
        else:
            rows.append(passed * input_gain(p) / (s + p))
            passed = passed * (s - p) / (s + p)
    return np.array(rows)


def _next_shift(
    A: sp.sparray, energy: sp.sparray, x: np.ndarray, recent: Sequence[np.ndarray], current: complex
) -> complex:
    """The shift that lowers the remainder most, as judged by a projection on the latest terms."""
    U = np.column_stack([x, *recent])
    U = np.linalg.qr(U / np.maximum(np.linalg.norm(U, axis=0), TINY))[0]
    weighted = energy @ U
    sizes, rotation = np.linalg.eigh(U.T @ weighted)
    rotation = (rotation / np.sqrt(np.maximum(sizes, TINY)))[:, sizes > _NO_ENERGY * sizes.max()]
    poles, modes = np.linalg.eig(rotation.T @ (weighted.T @ (A @ U)) @ rotation)
    amounts = np.abs(np.linalg.lstsq(modes, rotation.T @ (x @ weighted))[0]) ** 2
    poles = np.maximum(np.abs(poles.real), _LEAST_SHIFT * (abs(A).max() or 1.0)) + 1j * np.abs(poles.imag)
    amounts /= poles.real
    # A Ritz value stands for a band of poles, which a shift close to the axis would miss.
    candidates = [complex(abs(p)) for p in poles]
    candidates += [
        complex(max(p.real, width * p.imag), p.imag)
        for p in poles
        if p.imag > p.real
        for width in (0.01, 0.05, 0.2)
    ]

    def fall_per_solve(p: complex) -> float:
        kept = np.abs((poles - p) / (poles + p.conjugate()))
        kept = kept * np.abs((poles - p.conjugate()) / (poles + p)) if p.imag else kept
        left = amounts @ kept ** (2 * _STEPS_PER_CHOICE) / (amounts.sum() or 1.0)
        return -np.log(max(left, TINY)) / (2 if p.imag else 1)

    best = max(candidates, key=fall_per_solve)
    # A new shift costs a factorisation.
    return current if current and fall_per_solve(current) > 0.5 * fall_per_solve(best) else best
