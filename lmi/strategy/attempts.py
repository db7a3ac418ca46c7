"""Make one attempt: derive a problem, give it to the solver in its form, and recheck the answer mapped back."""

import time
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from lmi.conic.form import Conic
from lmi.conic.sizes import Size
from lmi.deadlines import OutOfTime, finished_by, seconds_left
from lmi.forms.dual import DualForm
from lmi.forms.recentred import Recentred, Roots
from lmi.forms.split import Split
from lmi.progress import stage
from lmi.solvers.catalogue import UNSPLIT
from lmi.solvers.running import Run, run_solver
from lmi.strategy.configurations import Configuration, Request
from lmi.strategy.record import Frame, Record
from lmi.verify.evidence import OPTIMALITY

# Solvers end just outside the cone, so they are aimed just inside. All are in the scaled units.
INSET = 1e-9
_TRIAL_INSET = 1e-8  # SCS ends further out
_STRICT_INSET = 3e-8
_RECHECK_SECONDS = 0.01  # predicted, for each attempt beside its solver's
_TRIAL_SHARE = 0.2  # of the time that a user's limit leaves
_LONG = 2.0  # predicted seconds of a run whose progress is shown
NO_FORM = "not applicable"


@dataclass(frozen=True, eq=False)
class Derived:
    """What a remedy makes of the problem.

    The solver gets `conic`, after the congruences `roots` if there are any. Without a `conic` no solver runs. `kept`
    is whatever the remedy needs to restore the answer.
    """

    conic: Conic | None
    roots: Roots | None = None
    kept: Any = None


class Remedy:
    """Something to try when an attempt has not passed. `Strategy.without` leaves it out by its `name`.

    A remedy that runs no solver is `immediate`: it is tried on the point of each attempt, and is listed with that
    attempt if it makes the point feasible. Any other is an attempt of its own. One that `finds_least` gives a point
    that is no larger than it must be, so that its size is not held against it.
    """

    name: ClassVar[str]
    immediate: ClassVar[bool] = False
    finds_least: ClassVar[bool] = False

    def applies(self, situation: "Situation") -> bool:
        """Whether what the attempts have shown calls for this remedy now."""
        raise NotImplementedError

    def transform(self, situation: "Situation") -> Derived:
        """The problem to solve, derived from `situation.conic`."""
        raise NotImplementedError

    def restore(self, situation: "Situation", derived: Derived, run: Run) -> Run:
        """A point and a multiplier of `situation.conic`, from those of the derived problem."""
        return run


@dataclass(eq=False)
class Situation:
    """One configuration with one setting of its solver, in one choice of units, and the attempts made so far in it.

    `answers` has each attempt's remedy and its run, the first attempt first.
    """

    record: Record
    request: Request
    frame: Frame
    configuration: Configuration
    setting: str
    immediate: tuple[Remedy, ...]
    answers: list[tuple[Remedy, Run]] = field(default_factory=list)

    @property
    def conic(self) -> Conic:
        return self.frame.conic

    @property
    def has_objective(self) -> bool:
        return bool(self.conic.c.any())

    @property
    def claimed(self) -> str:
        """What the solver said of the problem itself."""
        return self.answers[0][1].claimed

    @property
    def inset(self) -> float:
        """Later settings aim at the boundary itself, as a problem without an interior needs."""
        first = self.setting == self.configuration.settings[0] and self.configuration.solver is not UNSPLIT
        return first * self.request.fineness * (_TRIAL_INSET if self.configuration.trial else INSET)

    def runs_of(self, *names: str) -> list[Run]:
        return [run for remedy, run in self.answers if remedy.name in names]

    def aimed_inside(self, conic: Conic, inset: float, strict_inset: float = _STRICT_INSET) -> Conic:
        least = strict_inset * max(self.request.fineness, 0.01)
        insets = np.where(self.record.compiled.strict, max(inset, least), inset)
        return replace(conic, b=conic.b - insets * conic.cones.centre)

    def attempt(self, remedy: Remedy) -> None:
        record, own, started = self.record, self.configuration, time.perf_counter()
        derived = remedy.transform(self)
        words = (
            "brief" if own.trial else self.setting,
            own.plan.name if own.plan else self.conic.cones.splitting if own.splits else "",
            self.frame.label,
            remedy.name,
        )
        settings = ", ".join(filter(None, words))
        with stage(f"attempt {len(record.attempts) + 1}, {own.name} ({settings})", own.seconds > _LONG):
            run = self._solved(derived)
        run = (
            Run.without_answer(self.conic, run.claimed, run.failure)
            if run.failure
            else remedy.restore(self, derived, run)
        )
        self.answers.append((remedy, run))
        if not record.settled and seconds_left(self.request.deadline) < 0:
            record.status = "timeout"  # a late answer still gives its point and its limits
        least = getattr(remedy, "finds_least", False) and run.claimed in ("solved", "inaccurate")
        point = None if run.failure else record.point(self.frame, own, run, bool(derived.roots), least)
        record.add(own, settings, run, point, time.perf_counter() - started)
        self._move_inside(run, least)

    def _move_inside(self, run: Run, least: bool) -> None:
        record = self.record
        for remedy in self.immediate:
            point, started = record.latest, time.perf_counter()
            if point is None or point.evidence.passed or record.status in ("infeasible", "timeout"):
                return
            if remedy.applies(self):
                try:
                    derived = finished_by(self.request.deadline, partial(remedy.transform, self))
                except OutOfTime:
                    return
                moved = record.point(
                    self.frame, self.configuration, remedy.restore(self, derived, run), point.recentred, least
                )
                if moved.evidence.feasible and (moved.rank < point.rank or not record.feasible):
                    record.amend(
                        replace(moved, answer=point.answer), remedy.name, time.perf_counter() - started
                    )

    def _solved(self, derived: Derived) -> Run:
        """Run the solver on the configuration's form of a problem, and map its answer back."""
        own, request, conic = self.configuration, self.request, derived.conic
        if conic is None:
            return Run("", np.zeros(0), np.zeros(0))
        self.record.work += own.seconds + _RECHECK_SECONDS
        if own.splits:
            return self._split(conic)
        dual = recentred = None
        try:
            if own.form and not (dual := finished_by(request.deadline, lambda: self._in_form(conic))):
                return Run.without_answer(conic, NO_FORM, "the data do not have this structure")
            given = dual.conic if dual else conic
            if (roots := derived.roots) and given.A.nnz:
                roots = dual.roots(roots) if dual else roots
                recentred = finished_by(request.deadline, lambda: Recentred(given, roots))
                self.record.work += max(own.solver.seconds(Size.of_conic(recentred.conic)) - own.seconds, 0.0)
        except OutOfTime:
            return Run.without_answer(conic, "timeout", "stopped at the time limit")
        run = self._run(recentred.conic if recentred else given)
        if run.failure:
            return run
        answer = recentred.restored(run.x, run.y, run.claimed) if recentred else (run.x, run.y, run.claimed)
        x, y, claimed = own.form.restore(dual, *answer) if own.form and dual else answer
        return Run(claimed, x, y)

    def _split(self, conic: Conic) -> Run:
        declared = self.record.compiled.conic
        unused = np.insert(~declared.filled, [declared.cones.zero] * (len(conic.b) - len(declared.b)), False)
        run = self._run((split := Split(conic, unused)).conic)
        if run.failure:
            return run
        x, y, claimed = split.restored(run.x, run.y, run.claimed)
        return Run(claimed, x, y)

    def _in_form(self, conic: Conic) -> DualForm | None:
        form = self.configuration.form
        plan = form and form.applies(conic, self.record.compiled.matrices)
        return form.transform(conic, plan) if form and plan else None

    def _run(self, conic: Conic) -> Run:
        own, request = self.configuration, self.request
        options = own.solver.options(
            self.setting, request.tolerance / OPTIMALITY, own.trial, own.splits
        ) | dict(request.options)
        trusted = not request.options and self.setting != own.solver.chordal_setting
        if not own.trial or request.deadline == np.inf:
            return run_solver(own.solver, conic, options, request.deadline, trusted)
        deadline = request.deadline - (1 - _TRIAL_SHARE) * max(seconds_left(request.deadline), 0.0)
        run = run_solver(own.solver, conic, options, deadline, trusted)
        if run.claimed != "timeout":
            return run
        return replace(
            run, claimed="stalled", failure=run.failure and "the trial's share of the time limit ran out"
        )
