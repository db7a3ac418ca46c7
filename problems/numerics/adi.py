"""The low-rank ADI iteration, as an orthonormal expansion of a decaying response (sI − A)⁻¹X.

A shift p with Re p > 0 gives one term, or two if p is complex, and a remainder X⁺ with

    (sI − A)⁻¹X = Σ termₖ φₖ(s) + allpass(s) (sI − A)⁻¹X⁺.

The φₖ of all steps are orthonormal in H2 (the Takenaka–Malmquist basis), so the terms are the columns of a
Gramian factor, and what they miss is exactly the free response from the last remainder.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lmi.deadlines import check_deadline
from problems.numerics.resolvent import Resolvent
from problems.numerics.shift_choice import ShiftChoice
from problems.numerics.thin import ByColumns, inner

MOST_STEPS = 4000
_WORTH_A_THREAD = 20_000  # entries of a remainder
_SPENT = 1e-36  # of the first energy: the square of the precision, with room for the norms' spread


class Decay(NamedTuple):
    """What is known of a system's free responses.

    `part` takes the undamped modes out of states. Shifts aim to lower xᵀ·energy·x. `bound` limits the H2 norm
    of the `outputs` from start states, and is None if no such limit is known. `tail` does the same, and may take
    longer to be sharper.
    """

    part: Callable[[np.ndarray], np.ndarray]
    energy: sp.sparray
    outputs: sp.sparray
    bound: Callable[[np.ndarray], float] | None
    tail: Callable[[np.ndarray], float]


class Step(NamedTuple):
    """One step, and H2 norms of the outputs for all steps so far.

    `squares` has each step's share of the squared `norm`. What the terms miss is at most `tail` and likely below
    `guess`, and the error of the linear solves is at most `defect`. The remainder has the share `left` of the energy.
    """

    shift: complex
    terms: list[np.ndarray]
    remainder: np.ndarray
    squares: tuple[float, ...]
    left: float
    tail: float
    defect: float

    @property
    def norm(self) -> float:
        return sum(self.squares) ** 0.5

    @property
    def guess(self) -> float:
        latest = sum(self.squares[3 * len(self.squares) // 4 :]) ** 0.5
        return min(max(latest, self.norm * self.left**0.4), self.tail) if self.left > _SPENT else 0.0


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


def _residual(shift: complex, X: np.ndarray, terms: list[np.ndarray], rates: list[np.ndarray]) -> np.ndarray:
    """The terms of (pI − A)V − X, side by side, given those of V and their products with A."""
    if not shift.imag:
        return shift.real * terms[0] - rates[0] - input_gain(shift) * X
    first = 2 * shift.real * terms[0] + abs(shift) * terms[1] - rates[0] - input_gain(shift) * X
    return np.hstack([first, -abs(shift) * terms[0] - rates[1]])


class _Solves(ThreadPoolExecutor):
    """Solves at one shift. A large one may begin on a second thread, while the step before it is judged."""

    def __init__(self, resolvent: Resolvent) -> None:
        super().__init__(1)
        self._resolvent, self._begun = resolvent, list[Future[np.ndarray]]()

    def move_to(self, shift: complex) -> None:
        # The second thread must let go of the old factor, as SciPy frees one only on the thread that made it.
        wait(self._begun)
        self._begun, self._solve = [], self._resolvent.at(shift if shift.imag else shift.real)

    def begin(self, X: np.ndarray) -> None:
        # The work is in vain if the shift moves or the steps end, and an iterative solve takes too long for that.
        if X.size >= _WORTH_A_THREAD and not self._resolvent.iterative:
            self._begun = [self.submit(self._solve, X)]

    def finish(self, X: np.ndarray) -> np.ndarray:
        return self._begun.pop().result() if self._begun else self._solve(X)


def expand(
    resolvent: Resolvent, X: np.ndarray, decay: Decay, after: Step | None = None, to_prove: bool = True
) -> Iterator[Step]:
    """Steps from the decaying states X, until only rounding is left of them. X may be what is left `after` a step.

    The shifts aim at a small `tail` if there is one `to_prove`, and else at few terms.
    """
    squares, left, defect = (after.squares, after.left, after.defect) if after else ((), 1.0, 0.0)
    A, energy, outputs = map(ByColumns, (resolvent.A, decay.energy, decay.outputs))
    choice = ShiftChoice(energy, abs(resolvent.A).max(), X.shape, to_prove and decay.bound is not None)
    X, shift = np.asfortranarray(X), 0j
    choice.add(moved := decay.part(A @ X), A @ moved)
    first, tail = inner(X, energy @ X) / (left or np.inf), np.inf
    with _Solves(resolvent) as solves:
        for count in range(MOST_STEPS - len(squares)):
            check_deadline()
            if not (first > 0 and left > _SPENT):
                return
            if count % choice.interval == 0 and (better := choice.better(X, A @ X, shift)):
                solves.move_to(shift := better)
            terms = [decay.part(term) for term in terms_of(shift, solves.finish(X))]
            start, X = X, decay.part(X - input_gain(shift) * terms[0])
            solves.begin(X)
            rates = [A @ term for term in terms]
            if decay.bound:
                # A solve's residual enters as its terms do, through the φ, whose gains are below √(2/Re p).
                residual = decay.part(_residual(shift, start, terms, rates))
                defect += np.sqrt(2 * len(terms) / shift.real) * decay.bound(residual)
            for term, rate in zip(terms, rates, strict=True):
                choice.add(term, rate)
            left = inner(X, energy @ X) / first
            squares += (sum(float(np.linalg.norm(outputs @ term)) ** 2 for term in terms),)
            # A tail stays a bound for the steps that follow, so a long expansion renews it only now and then.
            if count % min(count // 12 + 1, 6) == 0 or left <= _SPENT:
                tail = decay.tail(X)
            yield Step(shift, terms, X, squares, left, tail, defect)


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
