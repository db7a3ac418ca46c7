"""An interior-point method for sparse inequalities as they are, for the problems that a splitting leaves too rough.

Splitting by cliques leaves a solver about eight digits of the terms. That is too few where the objective is much
smaller than those, as λ₂ is against a Laplacian, and the solvers of whole cones lose as many digits in their Schur
complement. This is the method of Helmberg, Rendl, Vanderbei and Wolkowicz (1996), with Mehrotra's corrector. Its
multipliers are dense, so it serves a few thousand rows.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lmi.conic.cones import triangle
from lmi.conic.form import Conic
from lmi.conic.patterns import Pattern
from lmi.deadlines import pacer
from lmi.progress import report
from lmi.solvers.matrix_block import MatrixBlock
from lmi.solvers.presolve import Reply

_START = 10.0  # the size of the first slack and multiplier, for data of size one
_MOST_STEPS, _PATIENCE = 100, 8  # once the error is small, a step within the second number must lower it
_SMALL_ERROR = 1e-3
_SHARE = 0.93  # of the way to the boundary
_HALVINGS = 5  # of the range in which that boundary lies
_DAMPINGS = (
    0.0,
    1e-14,
    1e-12,
    1e-10,
    1e-8,
)  # of its diagonal, where rounding has made the Schur complement indefinite
_SHORTEST = 1e-8  # a step that must be shorter ends the run
_ZERO, _HUGE = 1e-12, 1e30


def run_unsplit(given: Conic, options: Mapping[str, Any]) -> Reply:
    """The options are the relative `gap` and the `time_limit`. The answer is the iterate with the least error."""
    (conic, lift), late = given.semidefinite(), pacer(options.get("time_limit", math.inf))
    state, status = _Iterate(conic), "stalled"
    least, found_at, x, y = math.inf, 0, state.x, state.y
    with suppress(ArithmeticError), np.errstate(all="ignore"):
        for count in range(_MOST_STEPS):
            report(f"iteration {count}, error {(error := state.error()):.0e}")
            if error < least or least > _SMALL_ERROR:
                least, found_at, x, y = error, count, state.x, state.y
            if error <= options["gap"] or late():
                status = "solved" if error <= options["gap"] else "timeout"
                break
            if count - found_at > _PATIENCE or not max(np.abs(state.x).max(), np.abs(state.y).max()) < _HUGE:
                break
            state.advance()
    return status, x, y @ lift


class _Step(NamedTuple):
    x: np.ndarray
    slack: np.ndarray
    y: np.ndarray
    matrices: list[np.ndarray]


class _Iterate:
    """`slack` and `y` are inside their cones. They need not meet their equations."""

    def __init__(self, conic: Conic) -> None:
        self.conic, cones, A = conic, conic.cones, sp.csr_array(conic.A)
        self.x, self.slack, self.y = np.zeros(len(conic.c)), _START * cones.centre, _START * cones.centre
        whole = [(rows, Pattern(n, triangle(n)[0] * n + triangle(n)[1])) for _, rows, n in cones.blocks()]
        self._blocks = [
            (rows, MatrixBlock(own, sp.csc_array(A[rows]), _START))
            for rows, own in (*whole, *cones.patterns())
        ]
        self._scalars = slice(cones.zero, cones.linear)
        self._equalities, self._inequalities = A[: cones.zero].toarray(), A[self._scalars]

    def error(self) -> float:
        """The gap and what the residuals could be worth, over the objective. Without one, zero for a feasible point."""
        conic, (primal, dual) = self.conic, self._residuals()
        if not conic.c.any():
            return float(np.abs(primal).max() / _START) if np.abs(primal).max() > _ZERO else 0.0
        doubt = np.abs(primal) @ np.abs(self.y) + np.abs(dual) @ np.abs(self.x)
        return float((self.slack @ self.y + doubt) / max(abs(conic.c @ self.x), _ZERO))

    def advance(self) -> None:
        self._factorise()
        gap, guess = self.slack @ self.y, self._step(0.0, None)
        primal, dual = self._lengths(guess)
        reached = (self.slack + primal * guess.slack) @ (self.y + dual * guess.y) / gap
        step = self._step(min(reached, 1.0) ** 2 * gap / self.conic.cones.centre.sum(), guess)
        primal, dual = self._lengths(step)
        self.x, self.slack, self.y = (
            self.x + primal * step.x,
            self.slack + primal * step.slack,
            self.y + dual * step.y,
        )
        for (_, block), change in zip(self._blocks, step.matrices, strict=True):
            block.Y += dual * change

    def _residuals(self) -> tuple[np.ndarray, np.ndarray]:
        conic = self.conic
        return conic.b - conic.A @ self.x - self.slack, -conic.c - self.y @ conic.A

    def _factorise(self) -> None:
        weighted = (
            sp.diags_array(np.sqrt(self.y[self._scalars] / self.slack[self._scalars])) @ self._inequalities
        )
        wide = np.diff(weighted.indptr) > len(self.x) ** 0.5
        H = (weighted[~wide].T @ weighted[~wide]).toarray(order="C") + (
            lines := weighted[wide].toarray()
        ).T @ lines
        for rows, block in self._blocks:
            block.move_to(self.slack[rows])
            block.add_schur_complement(H)
        diagonal = np.where(H.diagonal() > 0, H.diagonal(), 1.0)
        for damping in _DAMPINGS:
            np.fill_diagonal(H, diagonal * (1 + damping))
            factor, failed = scipy.linalg.lapack.dpotrf(H.T, clean=False)
            if not failed:
                self._solve = partial(scipy.linalg.cho_solve, (factor, False), check_finite=False)
                self._normals = self._solve(self._equalities.T)
                return
        raise ArithmeticError("the Schur complement is not definite")

    def _step(self, target: float, guess: _Step | None) -> _Step:
        """Newton's step toward the point of the central path where slack times multiplier is `target`.

        The second round removes what rounding has left of the equations, which only the corrected step needs.
        """
        conic, scalars, zero = self.conic, self._scalars, self.conic.cones.zero
        (slack, dual), x, prices = self._residuals(), 0 * self.x, np.zeros(zero)
        crossed = guess.slack[scalars] * guess.y[scalars] if guess else 0.0
        corrections = [
            block.pattern.matrix(guess.slack[rows]) @ guess.matrices[k] if guess else 0.0
            for k, (rows, block) in enumerate(self._blocks)
        ]
        for rounds_left in (2, 1, 0)[guess is None :]:
            y = np.zeros(len(slack))
            y[:zero] = prices
            y[scalars] = (target - crossed - self.y[scalars] * slack[scalars]) / self.slack[scalars] - self.y[
                scalars
            ]
            matrices = []
            for (rows, block), correction in zip(self._blocks, corrections, strict=True):
                matrices.append(block.multiplier_step(slack[rows], target, correction))
                y[rows] = block.packed(matrices[-1])
            if rounds_left:
                free = self._solve(dual - y @ conic.A)
                more = np.linalg.lstsq(
                    self._equalities @ self._normals, self._equalities @ free - slack[:zero]
                )[0]
                change = free - self._normals @ more
                x, slack, prices = x + change, slack - conic.A @ change, prices + more
        slack[:zero] = 0
        return _Step(x, slack, y, matrices)

    def _lengths(self, step: _Step) -> tuple[float, float]:
        primal, dual = (
            1 / max(_SHARE, np.max(-change[self._scalars] / own[self._scalars], initial=0.0))
            for own, change in ((self.slack, step.slack), (self.y, step.y))
        )
        for (rows, block), change in zip(self._blocks, step.matrices, strict=True):
            primal = _reach(partial(self._admits, block, rows, step), primal)
            dual = _reach(partial(block.admits_multiplier, change), dual)
        return min(_SHARE * primal, 1.0), min(_SHARE * dual, 1.0)

    def _admits(self, block: MatrixBlock, rows: slice, step: _Step, length: float) -> bool:
        return block.pattern.contains(self.slack[rows] + length * step.slack[rows])


def _reach(admits: Callable[[float], bool], most: float) -> float:
    """Nearly the greatest length, up to `most`, that is admitted."""
    low = high = most
    while not admits(low):
        if (low := (high := low) / 2) < _SHORTEST:
            raise ArithmeticError("no step stays in the cone")
    for _ in range(_HALVINGS * (low < high)):
        middle = (low + high) / 2
        low, high = (middle, high) if admits(middle) else (low, middle)
    return low
