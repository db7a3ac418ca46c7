"""What the attempts at one problem have shown so far. Every answer is rechecked on the declared problem."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmi.conic.balancing import NO_BALANCE, Balance
from lmi.conic.compiled import Compiled
from lmi.conic.form import Conic
from lmi.conic.scaling import Scaling
from lmi.deadlines import OutOfTime, finished_by
from lmi.solution import Attempt
from lmi.solvers.running import Run
from lmi.strategy.configurations import Configuration
from lmi.verify.certificates import CERTIFICATE, infeasibility, ray_residual
from lmi.verify.evidence import Evidence, Standard, examine
from lmi.verify.membership import VANISHING

_DRIFT = 30  # a point does not need to be this many times as large as another that has converged
_GAIN = 0.3  # an attempt has gained something if its residuals are this share of the best so far


@dataclass(frozen=True, eq=False)
class Frame:
    """The declared problem in one choice of units, which come after the `balance`."""

    compiled: Compiled
    units: Scaling
    label: str
    balance: Balance = NO_BALANCE

    @cached_property
    def conic(self) -> Conic:
        return self.units.apply(self.balance.apply(self.compiled.conic))

    def declared_dual(self, y: np.ndarray) -> np.ndarray:
        return self.balance.restored(self.units.dual(y))

    @property
    def objective_unit(self) -> float:
        return 1 / (self.units.constant * self.units.objective)

    def standard(self, tolerance: float) -> Standard:
        compiled, unit, judge = self.compiled, self.objective_unit, self.compiled.judge
        scaled = (lambda x: judge(self.units.primal(x), self.units.primal(VANISHING))) if judge else None
        return Standard(
            compiled.offset / unit, tolerance, compiled.strict, compiled.lifted, scaled, compiled.sense * unit
        )


@dataclass(frozen=True, eq=False)
class Point:
    """A solver's answer, as it came, and the recheck of it."""

    frame: Frame
    configuration: Configuration
    answer: Run
    evidence: Evidence
    recentred: bool

    @property
    def rank(self) -> tuple[bool, bool, bool, float]:
        """The least is the best."""
        found = self.evidence
        if found.converged and not found.precise:  # its error is all that can be said of what looks like zero
            return not found.passed, False, True, found.error * self.frame.objective_unit
        distance = max(found.violation, found.dual_residual, min(found.gap, 1.0))
        return not found.passed, not found.converged, False, distance

    def within(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """x and y in the units of `frame`."""
        own, other = self.frame.units, frame.units
        y = self.frame.balance.then(frame.balance, -1).restored(own.dual(self.evidence.y))
        return own.primal(self.evidence.x) / other.primal(1.0), y / other.dual(1.0)


@dataclass(frozen=True, eq=False)
class Certificate:
    """A dual vector that shows infeasibility, or a ray."""

    frame: Frame
    configuration: Configuration
    vector: np.ndarray
    residual: float


class Record:
    """`lower` and `upper` limit the least cᵀx + offset, and `inner` is the best point that is clear of every boundary.

    `idle` counts the attempts since one gained anything, and `work` sums the predicted seconds of them all.
    """

    def __init__(self, compiled: Compiled, tolerance: float, deadline: float) -> None:
        self.compiled, self.tolerance, self.deadline = compiled, tolerance, deadline
        self.status, self.idle, self.work = "unverified", 0, 0.0
        self.attempts: list[Attempt] = []
        self.best: Point | None = None
        self.latest: Point | None = None
        self.inner: Point | None = None
        self._smallest: Point | None = None  # of those that have converged
        self.refutation: Certificate | None = None
        self.ray: Certificate | None = None
        self.feasible = False
        self.lower, self.upper = -math.inf, math.inf

    @property
    def settled(self) -> bool:
        return self.status != "unverified"

    @property
    def looks_zero(self) -> bool:
        """Whether the best point passed only because its objective is zero against the data."""
        return self.best is not None and self.best.evidence.passed and not self.best.evidence.precise

    def add(
        self, configuration: Configuration, settings: str, run: Run, point: Point | None, seconds: float
    ) -> None:
        self.idle, self.latest = self.idle + 1, None
        outcome, detail = self._recheck(point, run) if point else (run.claimed, run.failure)
        self._conclude(outcome)
        self.attempts.append(Attempt(configuration.name, settings, run.claimed, outcome, seconds, detail))

    def amend(self, point: Point, remedy: str, seconds: float) -> None:
        """The last attempt's point has been moved, without a solver, to where it is feasible."""
        last, outcome = (
            self.attempts[-1],
            "solved" if (found := self._note(point, True)).passed else "unverified",
        )
        outcome = "unbounded" if self.ray and not found.passed else outcome
        self._conclude(outcome)
        self.attempts[-1] = replace(
            last,
            settings=f"{last.settings}, {remedy}",
            outcome=outcome,
            seconds=last.seconds + seconds,
            detail=_residuals(found) * (outcome == "unverified"),
        )

    def point(
        self, frame: Frame, configuration: Configuration, run: Run, recentred: bool, least: bool
    ) -> Point:
        drifted = self._smallest is not None and _size(run.x) > _DRIFT * _size(
            self._smallest.within(frame)[0]
        )
        found = examine(
            frame.conic, frame.standard(self.tolerance), run.x, run.y, False if drifted else least or None
        )
        return Point(frame, configuration, run, found, recentred)

    def _conclude(self, outcome: str) -> None:
        if not self.settled and outcome in ("solved", "infeasible", "unbounded", "timeout"):
            self.status = outcome

    def _note(self, point: Point, is_point: bool) -> Evidence:
        found, unit = point.evidence, point.frame.objective_unit
        self.feasible |= found.feasible
        if self.feasible and self.status == "infeasible":  # a point outweighs a certificate
            self.status = "unverified"
        if found.converged and (
            self._smallest is None or _size(found.x) < _size(self._smallest.within(point.frame)[0])
        ):
            self._smallest = point
        if found.inside and (self.inner is None or found.upper * unit <= self.upper):
            self.inner = point
        self.lower, self.upper = max(self.lower, found.lower * unit), min(self.upper, found.upper * unit)
        if self.lower > 0 or self.upper < 0:
            point = replace(point, evidence=_not_zero(found))
            if self.best and self.best.evidence.converged and not self.best.evidence.precise:
                self.best = None
                self.status = "unverified" if self.status == "solved" else self.status
        self.latest = point
        if (is_point or found.passed) and (self.best is None or point.rank < self.best.rank):
            if self.best is None or point.rank[-1] < _GAIN * self.best.rank[-1]:
                self.idle = 0
            self.best = point
        return point.evidence

    def _recheck(self, point: Point, run: Run) -> tuple[str, str]:
        found = self._note(point, is_point=run.claimed not in ("infeasible", "unbounded"))
        if found.passed:
            return "solved", ""
        frame, conic, strict = point.frame, point.frame.conic, self.compiled.strict
        with suppress(OutOfTime):  # sharpening a certificate may take as long as a solve
            if not self.feasible:
                residual, y = finished_by(self.deadline, lambda: infeasibility(conic, strict, run.y))
                if residual <= CERTIFICATE:
                    self.refutation = Certificate(frame, point.configuration, y, residual)
                    return "infeasible", ""
            if (residual := finished_by(self.deadline, lambda: ray_residual(conic, run.x))) <= CERTIFICATE:
                self.ray = Certificate(frame, point.configuration, run.x, residual)
        return ("unbounded", "") if self.ray and self.feasible else ("unverified", _residuals(found))


def _size(x: np.ndarray) -> float:
    return max(float(np.abs(x).max()), 1.0)


def _residuals(found: Evidence) -> str:
    size = "; the point is so large that rounding could hide a violation" * (
        found.too_large and not found.feasible
    )
    return f"primal {found.violation:.0e}, dual {found.dual_residual:.0e}, gap {found.gap:.0e}{size}"


def _not_zero(found: Evidence) -> Evidence:
    """A point may pass because its objective cannot be told from zero, but not once a limit has excluded zero."""
    return replace(found, converged=False, gap=1.0) if found.converged and not found.precise else found
