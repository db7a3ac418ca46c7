"""Candidates for the checker: the solver's answer, moved ever further inside its cones and then made exact."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from flint import fmpq

from lmi.conic import scaling
from lmi.conic.form import Conic
from lmi.deadlines import seconds_left
from lmi.proofs.exact_form import ExactForm, Row
from lmi.proofs.rounding import corrected, face
from lmi.strategy import mending
from lmi.strategy.configurations import Request
from lmi.strategy.record import Frame, Point
from lmi.strategy.schedule import search, search_in_turn
from lmi.strategy.splitting import layouts
from lmi.strategy.strategy import Strategy

# In units in which the answer is of size one. Each costs the limit about as much.
_PUSHES = (1e-13, 1e-11, 1e-9, 1e-8, 1e-7)  # without a solver
_INSETS = (1e-8, 1e-6, 1e-4)  # with a solve of the tightened problem
_REFUTING_PUSHES = (1e-10, 1e-7, 1e-4)  # these cost nothing
_SOLVER_NOISE = 1e-7
_MOST_MENDED = 2e7  # entries of the dense data
_MOST_MENDING = 1e10  # operations of one step
_STRATEGY = Strategy()

Guesses = Iterator[tuple[np.ndarray, float]]  # each with the distance from the boundary that counts as none


class Witnesses:
    def __init__(self, form: ExactForm, request: Request) -> None:
        self.form, self.request = form, request
        first, *later = layouts(form.rounded(), request.solver, _STRATEGY.splittings)
        self.record = search_in_turn(first.compiled(), later, request, _STRATEGY)

    def points(self) -> Iterator[list[int]]:
        """Near the optimum if possible, and otherwise anywhere, which still proves feasibility."""
        yield from self._points_near(self.record.best)
        compiled = self.record.compiled
        if compiled.conic.c.any() and self.record.status != "infeasible":
            aimless = replace(compiled, conic=replace(compiled.conic, c=0 * compiled.conic.c))
            yield from self._points_near(search(aimless, self.request, _STRATEGY).best)

    def _points_near(self, point: Point | None) -> Iterator[list[int]]:
        if point is None:
            return
        frame, start, _ = _around(point)
        form, conic = self.form, frame.conic
        centre = conic.cones.centre * conic.filled

        def tightened(inset: float) -> Conic:
            return replace(conic, b=conic.b - inset * centre)

        def solved(inset: float) -> np.ndarray | None:
            found = self._solved(frame, tightened(inset))
            return found and found[0]

        units, slack_units = frame.units.primal(1.0), 1 / (frame.units.rows * frame.units.constant)
        equations = form.rows[: form.cones.zero]
        for x, noise in self._guesses(
            start, lambda x, push: mending.mended_point(tightened(push), x), solved
        ):
            slack = conic.b - conic.A @ x
            for boundary in (
                [[]] if form.cones.sparse else _boundaries(conic, form.rows, slack, slack_units, noise)
            ):
                yield corrected(x * units, units, equations + boundary)

    def multipliers(self) -> Iterator[list[int]]:
        form = self.form
        if not any(form.objective):
            yield [1] + [0] * len(form.rows)
        if self.record.best is None or self.record.status == "unbounded" or form.cones.sparse:
            return
        frame, _, start = _around(self.record.best)
        conic, centre = frame.conic, frame.conic.cones.centre

        def solved(inset: float) -> np.ndarray | None:
            found = self._solved(frame, replace(conic, c=conic.c + inset * conic.column_sums(centre)[0]))
            return found and found[1] + inset * centre

        costs = (
            {0: -form.sense * form.objective[k]} if k in form.objective else {}
            for k in range(1, 1 + len(conic.c))
        )
        equations = [row | cost for row, cost in zip(form.dual_equations[1:], costs, strict=True)]
        guesses = self._guesses(
            start, lambda y, push: mending.mended_multiplier(conic, y + push * centre), solved
        )
        yield from self._exact_multipliers(frame, guesses, equations)

    def refutations(self) -> Iterator[list[int]]:
        if (found := self.record.refutation) is None or self.form.cones.sparse:
            return
        conic, y = found.frame.conic, found.vector / np.abs(found.vector).max()
        constant, *equations = self.form.dual_equations
        if conic.b @ y > -_SOLVER_NOISE * (np.abs(conic.b) @ np.abs(y)):  # the contradiction is 0 > 0
            equations.append(constant)
        homogeneous = replace(conic, c=0 * conic.c)
        pushed = (
            (mending.mended_multiplier(homogeneous, y + push * conic.cones.centre), push / 10)
            for push in _REFUTING_PUSHES * self._can_mend
        )
        for guesses in (iter([(y, _SOLVER_NOISE)]), pushed):
            yield from (exact[1:] for exact in self._exact_multipliers(found.frame, guesses, equations))

    def _exact_multipliers(self, frame: Frame, guesses: Guesses, equations: list[Row]) -> Iterator[list[int]]:
        units, own = frame.units.dual(1.0), [{k: fmpq(1)} for k in range(1, 1 + len(self.form.rows))]
        for y, noise in guesses:
            for boundary in _boundaries(frame.conic, own, y, units, noise):
                yield corrected(frame.declared_dual(y) / self.form.packing, units, equations + boundary)

    def _guesses(
        self,
        start: np.ndarray,
        mended: Callable[[np.ndarray, float], np.ndarray],
        solved: Callable[[float], np.ndarray | None],
    ) -> Guesses:
        yield start, _SOLVER_NOISE
        for push in _PUSHES * self._can_mend:
            yield mended(start, push), push / 10
        for inset in _INSETS:
            if seconds_left(self.request.deadline) <= 0 or (found := solved(inset)) is None:
                return
            yield found, inset / 10
            if self._can_mend:
                yield mended(found, inset / 10), inset / 100

    @property
    def _can_mend(self) -> bool:
        rows, columns = self.record.compiled.conic.A.shape
        return (
            not self.form.cones.sparse
            and rows * columns <= _MOST_MENDED
            and rows * columns**2 <= _MOST_MENDING
        )

    def _solved(self, frame: Frame, conic: Conic) -> tuple[np.ndarray, np.ndarray] | None:
        """The best pair for a problem in the units of `frame`, or None if it has no optimum."""
        offset = frame.compiled.offset / frame.objective_unit
        record = search(replace(frame.compiled, conic=conic, offset=offset), self.request, _STRATEGY)
        if record.best is None or record.status in ("infeasible", "unbounded"):
            return None
        own, found = record.best.frame, record.best.evidence
        return own.units.primal(found.x), own.declared_dual(found.y)


def _around(point: Point) -> tuple[Frame, np.ndarray, np.ndarray]:
    """Units in which the point is of size one, and its x and y in those."""
    old, x = point.frame.units, point.evidence.x
    new = scaling.from_point(point.frame.conic, x, point.frame.compiled.variables)
    objective = 1.0 if point.evidence.passed and not point.evidence.precise else new.objective
    units = scaling.Scaling(
        old.rows * new.rows, old.columns * new.columns, old.constant, old.objective * objective
    )
    frame = replace(point.frame, units=units)
    return frame, *point.within(frame)


def _boundaries(
    conic: Conic, rows: list[Row], scaled: np.ndarray, units: np.ndarray, noise: float
) -> Iterator[list[Row]]:
    """No further equations, if the vector is inside its cones; then those of the face that it is near, if any."""
    depth = (
        conic.cones.depths(scaled)[conic.cones.zero :].min(initial=1.0)
        if np.isfinite(scaled).all()
        else -np.inf
    )
    if depth >= -np.finfo(float).eps * len(scaled):
        yield []
    if depth >= -_SOLVER_NOISE and (equations := face(conic.cones, rows, scaled, units, noise)):
        yield equations
