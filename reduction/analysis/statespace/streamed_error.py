"""The error between a large sparse model and a small one, summed term by term over one ADI expansion of both.

No term is kept, so memory does not limit the accuracy, and no large sums cancel.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from problems.numerics import order_floor
from problems.numerics.adi import Step, basis_functions, input_gain, terms_of
from problems.numerics.dense import TINY, dense, norm_bound
from problems.numerics.thin import ByColumns
from reduction.analysis.statespace.dynamics import DenseDynamics, LowRankDynamics

# Shares of the error: the accuracy aimed at, and the worst that still counts as certified or as settled.
_AIM, _AIM_OF_ESTIMATE, _AIM_OF_SKETCH, _WORST = 1e-6, 1e-5, 3e-3, 2e-2
_ROUNDING = 1e-8  # of the norm, from the terms' own sums
_NEAR_ZERO = 1e-7  # of the norm: an accuracy this fine is enough, however small the error
_FINEST = 1e-10  # of the norm: the expansion is not resolved further
_NO_PART = 1e-9  # of the squared floor: such a term is left out of it, which only lowers it
_RANGE_ROUNDING = 1e-13  # of the Gram matrix of Ĥ, whose smaller eigenvalues add nothing to its range
_NEARLY_CONSTANT = 1e-3  # of the slowest pole: stands in for frequency 0
_SKETCHED_OUTPUTS, _PEAKS, _MOST_KEPT_ENTRIES = 200, 4, 30_000_000


class StreamedError:
    """`error` is within `accuracy` of the true H2 error if `certified`, and likely so if `settled`.

    `squares` has each input's share of the squared error, and `outside_squares` that of its part outside the range of Ĥ. `order_floor` holds for every model with `order`
    decaying states; it comes from the outputs' first terms, whose Gramian is below the whole one.
    """

    def __init__(self, full: LowRankDynamics, small: DenseDynamics, order: int | None = None) -> None:
        system, reduced = full.system, small.system
        H, their_H, outputs = ByColumns(system.H @ system.C), ByColumns(reduced.H), reduced.C @ small.basis
        count = system.H.shape[0]
        self._scale, self._small = norm_bound(system.H), small
        self._remainder = small.node_inputs @ full.probed(reduced)
        self._squares, self._shifts = np.zeros(full.start.shape[1]), list[complex]()
        self.outside_squares = np.zeros(full.start.shape[1])
        self._sketches: list[np.ndarray] = []
        self.norm = self.accuracy = 0.0
        self.certified, self.settled = full.decay.bound is not None, True
        outside, sketch, solve = _outside_range(reduced.H), ByColumns(_sketch(count)), _schur_solver(small.T)
        aim = _AIM_OF_ESTIMATE if full.probes is None else _AIM_OF_SKETCH
        step, first_terms = None, list[np.ndarray]()
        columns = 0 if order is None or order >= count else min(4 * order + 100, _MOST_KEPT_ENTRIES // count)
        for step in full.steps():
            theirs = terms_of(step.shift, solve(step.shift, self._remainder))
            self._remainder = self._remainder - input_gain(step.shift) * theirs[0]
            self._shifts.append(step.shift)
            for term, their_term in zip(step.terms, theirs, strict=True):
                seen = H @ term
                first_terms += [seen] if len(first_terms) * seen.shape[1] < columns else []
                difference = seen - their_H @ (outputs @ their_term)
                self._squares += (squares := _column_squares(difference))
                self.norm = float(np.hypot(self.norm, np.linalg.norm(seen)))
                if squares.sum() > _NO_PART * self.outside_squares.sum():
                    self.outside_squares += _column_squares(outside(difference))
                self._sketches += [sketch @ difference] if full.probes is None else []
            full.progress(f"certificate, step {len(self._shifts)}")
            if not step.squares:
                continue
            # Once the solves' own errors rule out a proof, further steps cannot bring one.
            provable = self.certified and step.defect * self._scale <= self._share(_WORST, step)
            if self._doubt(step.tail if provable else step.guess) <= self._share(
                _AIM if provable else aim, step, _FINEST if self._is_tiny(step) else _NEAR_ZERO
            ):
                break
        if step:
            self._judge(step)
        self.order_floor = None if order is None else 0.0
        if first_terms and order is not None:
            factor = np.hstack(first_terms)
            self.order_floor = max(0.0, order_floor.tail(factor.T @ factor, order) - self.accuracy)

    @property
    def squares(self) -> np.ndarray:
        return self._squares + self._their_tails()

    @property
    def error(self) -> float:
        return float(np.sqrt(self.squares.sum()))

    def peak_frequencies(self) -> np.ndarray:
        """Where the error of the terms, seen through a few random sums of outputs, has its highest peaks."""
        if not self._shifts:
            return np.abs(self._small.T.diagonal()).min(initial=1.0) * np.array([_NEARLY_CONSTANT, 1.0])
        sketches, shifts = np.array(self._sketches), np.unique(self._shifts)
        low, high = np.abs(shifts).min() / 100, np.abs(shifts).max() * 10

        def gains(frequencies: np.ndarray) -> np.ndarray:
            functions = basis_functions(self._shifts, 1j * frequencies).T
            parts = [np.tensordot(part, sketches, 1) for part in (functions.real, functions.imag)]
            return np.linalg.norm(parts[0] + 1j * parts[1], 2, axis=(1, 2))

        grid = np.unique(np.r_[np.geomspace(low, high, 1000), shifts.imag[shifts.imag > 0]])
        values = gains(grid)
        tops = np.flatnonzero((values >= np.r_[0.0, values[:-1]]) & (values >= np.r_[values[1:], 0.0]))
        tops = tops[np.argsort(-values[tops])[:_PEAKS]]
        tops = tops[values[tops] >= 0.7 * values.max()]
        nearby = (np.linspace(grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)], 50) for k in tops)
        return np.array([frequencies[np.argmax(gains(frequencies))] for frequencies in nearby])

    def _judge(self, step: Step) -> None:
        rounding = _ROUNDING * self._scale * step.norm + self._small.rounding.h2
        self.accuracy = self._doubt(step.tail) + step.defect * self._scale + rounding
        self.certified = self.certified and self.accuracy <= 2 * self._share(_WORST, step)
        if not self.certified:
            self.accuracy = self._doubt(step.guess) + rounding
            self.settled = self.accuracy <= 2 * self._share(_WORST, step)

    def _is_tiny(self, step: Step) -> bool:
        """Whether the usual end would leave the error fewer than three digits."""
        return self.error < 1000 * _NEAR_ZERO * self._scale * step.norm

    def _share(self, share: float, step: Step, least: float = _NEAR_ZERO) -> float:
        """Of the error, or of rounding's size if the error is near zero."""
        return max(share * self.error, least * self._scale * step.norm)

    def _their_tails(self) -> np.ndarray:
        return np.abs(np.sum(self._remainder * (self._small.Q @ self._remainder), axis=0))

    def _doubt(self, tail: float) -> float:
        """The two models' tails may add or cancel, but both are orthogonal to the terms."""
        so_far, theirs, tail = (
            np.sqrt(self._squares.sum()),
            np.sqrt(self._their_tails().sum()),
            tail * self._scale,
        )
        low, high = np.hypot(so_far, max(theirs - tail, 0.0)), np.hypot(so_far, theirs + tail)
        return float(max(high - self.error, self.error - low))


def _column_squares(block: np.ndarray) -> np.ndarray:
    return np.vecdot(block.T, block.T)


def _outside_range(H: sp.csr_array) -> Callable[[np.ndarray], np.ndarray]:
    H = H / np.maximum(np.sqrt((H**2).sum(axis=0)), TINY)
    H, inverse = sp.csr_array(H), scipy.linalg.pinvh(dense(H.T @ H), rtol=_RANGE_ROUNDING)
    spread, sums = ByColumns(H), ByColumns(H.T)
    return lambda y: y - spread @ (inverse @ (sums @ y))


def _sketch(outputs: int) -> sp.csr_array:
    """Signed sums of outputs, which keep norms on average. Few outputs are kept as they are."""
    rng = np.random.default_rng(0)
    rows = rng.permutation(outputs) % _SKETCHED_OUTPUTS
    return sp.csr_array((rng.choice([-1.0, 1.0], outputs), (rows, np.arange(outputs))))


def _schur_solver(T: np.ndarray) -> Callable[[complex, np.ndarray], np.ndarray]:
    triangular, U = scipy.linalg.rsf2csf(T, np.eye(len(T)))
    shifted = lru_cache(1)(lambda s: np.asfortranarray(s * np.eye(len(T)) - triangular))
    U = sp.csr_array(U)
    back = sp.csr_array(U.conj().T)
    return lambda s, x: U @ scipy.linalg.blas.ztrsm(1.0, shifted(s), back @ x)
