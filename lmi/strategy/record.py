"""What the attempts at one problem have shown so far. Every answer is rechecked on the declared problem."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmi.conic.balancing import NO_BALANCE, Balance, carried
from lmi.conic.compiled import Compiled
from lmi.conic.form import Conic
from lmi.conic.scaling import Scaling
from lmi.deadlines import OutOfTime, finished_by
from lmi.solution import Attempt
from lmi.solvers.running import Run
from lmi.strategy.configurations import Way
from lmi.verify.certificates import CERTIFICATE, infeasibility, ray_residual
from lmi.verify.evidence import Evidence, examine

_GAIN = 0.3  # an attempt has gained something if its residuals are this share of the best so far
_OUTSIDE = 10  # a point outside its cones must be this much more accurate than one inside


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
        return self.balance.turned(self.units.dual(y))

    @property
    def objective_unit(self) -> float:
        return 1 / (self.units.constant * self.units.objective)


@dataclass(frozen=True, eq=False)
class Point:
    """A solver's answer, with `y` as it came, and the recheck of it."""

    frame: Frame
    way: Way
    y: np.ndarray
    evidence: Evidence
    recentred: bool

    @property
    def rank(self) -> tuple[bool, bool, bool, float]:
        found = self.evidence
        distance = max(found.violation, found.dual_residual, min(found.gap, 1.0))
        if not found.passed:
            return True, True, True, distance
        if not found.precise:  # its error is all that can be said of an objective that looks like zero
            return (
                False,
                True,
                True,
                found.error * self.frame.objective_unit * (1 if found.satisfied else _OUTSIDE),
            )
        return False, False, not found.satisfied, distance

    def within(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """x and y in the units of `frame`."""
        own, other = self.frame.units, frame.units
        y = carried(own.dual(self.evidence.y), self.frame.balance, frame.balance)
        return own.primal(self.evidence.x) / other.primal(1.0), y / other.dual(1.0)


@dataclass(frozen=True, eq=False)
class Certificate:
    """A dual vector that shows infeasibility, or a ray."""

    frame: Frame
    way: Way
    vector: np.ndarray
    residual: float


class Record:
    """`lower` and `upper` limit the least cᵀx. `idle` counts the attempts since one gained anything."""

    def __init__(self, compiled: Compiled, tolerance: float, deadline: float) -> None:
        self.compiled, self.tolerance, self.deadline = compiled, tolerance, deadline
        self.status, self.idle = "unverified", 0
        self.attempts: list[Attempt] = []
        self.best: Point | None = None
        self.latest: Evidence | None = None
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

    def add(self, frame: Frame, way: Way, settings: str, run: Run, seconds: float, recentred: bool) -> None:
        self.idle, self.latest = self.idle + 1, None
        outcome, detail = (
            (run.claimed, run.failure) if run.failure else self._recheck(frame, way, run, recentred)
        )
        if not self.settled and outcome in ("solved", "infeasible", "unbounded", "timeout"):
            self.status = outcome
        self.attempts.append(Attempt(way.name, settings, run.claimed, outcome, seconds, detail))

    def _recheck(self, frame: Frame, way: Way, run: Run, recentred: bool) -> tuple[str, str]:
        conic, strict, unit = frame.conic, self.compiled.strict, frame.objective_unit
        found = self.latest = examine(
            conic, strict, run.x, run.y, self.compiled.offset / unit, self.tolerance
        )
        self.feasible |= found.feasible and found.satisfied
        if self.feasible and self.status == "infeasible":  # a point outweighs a certificate
            self.status = "unverified"
        self.lower, self.upper = max(self.lower, found.lower * unit), min(self.upper, found.upper * unit)
        if self.lower + self.compiled.offset > 0 or self.upper + self.compiled.offset < 0:
            found = _not_zero(found)
            if self.looks_zero:
                self.best = None
                self.status = "unverified" if self.status == "solved" else self.status
        point = Point(frame, way, run.y, found, recentred)
        is_point = found.passed or run.claimed not in ("infeasible", "unbounded")
        if is_point and (self.best is None or point.rank < self.best.rank):
            if self.best is None or point.rank[-1] < _GAIN * self.best.rank[-1]:
                self.idle = 0
            self.best = point
        if found.passed:
            return "solved", ""
        with suppress(OutOfTime):  # sharpening a certificate may take as long as a solve
            if not self.feasible:
                residual, y = finished_by(self.deadline, lambda: infeasibility(conic, strict, run.y))
                if residual <= CERTIFICATE:
                    self.refutation = Certificate(frame, way, y, residual)
                    return "infeasible", ""
            if (residual := finished_by(self.deadline, lambda: ray_residual(conic, run.x))) <= CERTIFICATE:
                self.ray = Certificate(frame, way, run.x, residual)
        if self.ray and (self.feasible or found.feasible):
            return "unbounded", ""
        return (
            "unverified",
            f"primal {found.violation:.0e}, dual {found.dual_residual:.0e}, gap {found.gap:.0e}",
        )


def _not_zero(found: Evidence) -> Evidence:
    """A point may pass because its objective cannot be told from zero, but not once a limit has excluded zero."""
    return replace(found, passed=False, gap=1.0) if found.passed and not found.precise else found
