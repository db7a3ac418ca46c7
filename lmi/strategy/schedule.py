"""Which attempt comes next, and when to give up. All seconds here are predicted ones."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from lmi.conic.compiled import Compiled
from lmi.deadlines import OutOfTime, finished_by, seconds_left
from lmi.forms.dual import Elimination
from lmi.solution import TooLarge
from lmi.solvers.threads import one_blas_thread, one_thread_variables
from lmi.strategy.attempts import NO_FORM, Situation
from lmi.strategy.configurations import (
    TRIVIAL,
    Configuration,
    Request,
    all_configurations,
    trivial_configuration,
)
from lmi.strategy.frames import Frames
from lmi.strategy.record import Frame, Record
from lmi.strategy.remedies import LeastViolation, Rescaled, first_attempt
from lmi.strategy.restoration import CHEAP, MendedPair
from lmi.strategy.splitting import Alternative
from lmi.strategy.strategy import Strategy
from lmi.verify.certificates import constraints_in

# No attempt starts that would take the work past the larger of these seconds and these solves of the declared form.
_BUDGET = 1.3, 20
_SHORT_BUDGET = 0.3, 10  # when two solvers have run and none has come close
_FALLBACK_SECONDS = 60  # a solve of the whole cones that is no longer follows any splitting that failed
_CLOSE = 1e-2
_NEAR_MISS = 10  # times the tolerance: a pair with no larger gap or residual doubles the budget
_DELAY = 2.0  # each attempt that gains nothing puts its configuration back by this factor
_CLEARLY_VIOLATED = 1e-4  # a constraint that was left out and has this violation is needed after all
_CLOSER = 1e-4  # of the tolerance, for an objective that looks like zero
_THREADLESS = 100  # rows; BLAS starts no threads for a smaller problem


def search_in_turn(
    compiled: Compiled, later: Sequence[Alternative], request: Request, strategy: Strategy
) -> Record:
    """If a splitting settles nothing, the whole cones follow, where they are worth their time."""
    record = search(compiled, request, strategy)
    allowed = max(strategy.effort * _FALLBACK_SECONDS, record.work)
    if record.settled or not (request.retry and later and later[0].seconds <= allowed):
        return record
    try:
        second = search(finished_by(request.deadline, later[0].compiled), request, strategy)
    except TooLarge:
        return record
    except OutOfTime:
        record.status = "timeout"
        return record
    if second.best is None or (record.best and not second.settled and record.best.rank < second.best.rank):
        second.best = record.best
    second.attempts[:0] = record.attempts
    second.lower, second.upper = max(record.lower, second.lower), min(record.upper, second.upper)
    return second


def search(compiled: Compiled, request: Request, strategy: Strategy) -> Record:
    schedule = _Schedule(Record(compiled, request.tolerance, request.deadline), request, strategy)
    record, limited = schedule.record, len(compiled.conic.b) > _THREADLESS and one_thread_variables()
    with one_blas_thread() if limited else nullcontext(), np.errstate(all="ignore"):
        try:
            schedule.run()
        except OutOfTime:
            record.status = record.status if record.settled else "timeout"
        if request.retry and record.status in ("unverified", "timeout"):
            schedule.find_limits()
    return record


@dataclass(eq=False)
class _Turn:
    """A configuration in the queue. The least `wait` goes next, so a cheap retry may come before a costly first try."""

    configuration: Configuration
    attempts: Iterator[Situation]
    taken: int = 0
    idle: int = 0

    @property
    def wait(self) -> tuple[bool, float]:
        own = self.configuration
        return own.solver.registered, max(own.seconds, TRIVIAL) * _DELAY**self.idle


class _Schedule:
    def __init__(self, record: Record, request: Request, strategy: Strategy) -> None:
        self.record, self.request, self.strategy, self.compiled = record, request, strategy, record.compiled
        self.frames = Frames(record, strategy.scalings)
        self.queue: list[_Turn] = []
        self.declared_seconds: float | None = None  # of the first solve in the declared form

    def run(self) -> None:
        record, request, strategy = self.record, self.request, self.strategy
        if quick := trivial_configuration(self.compiled, request):
            self._enqueue([quick])
            self._take(self.queue[0])
            if record.settled or not request.retry:
                return
        found = finished_by(
            request.deadline,
            lambda: all_configurations(self.compiled, request, strategy.forms, strategy.trial),
        )
        self._enqueue([own for own in found if not quick or own.plan or own.solver is not quick.solver])
        while self.queue and not record.settled:
            if seconds_left(request.deadline) <= 0:
                raise OutOfTime
            turn = min(self.queue, key=lambda turn: turn.wait)
            if not self._worthwhile(turn):
                self.queue.remove(turn)
            elif self._take(turn) and not request.retry:
                return

    def find_limits(self) -> None:
        """Solvers end just outside the constraints, where a point limits nothing."""
        if (best := self.record.best) and (remedy := MendedPair()).name in self.strategy.names:
            situation = self._situation(best.frame, best.configuration, "")
            if remedy.applies(situation):
                situation.attempt(remedy)

    def _enqueue(self, configurations: list[Configuration]) -> None:
        self.queue += [_Turn(own, self._attempts(own)) for own in configurations]

    def _worthwhile(self, turn: _Turn) -> bool:
        """The declared form is always tried once, and so is a registered solver."""
        record, own, strategy = self.record, turn.configuration, self.strategy
        if not turn.taken and (self.declared_seconds is None or (own.solver.registered and not own.plan)):
            return True
        if record.idle >= strategy.patience or self.declared_seconds is None:
            return record.idle < strategy.patience
        distance = record.best.rank[-1] if record.best else np.inf
        tried = {attempt.solver for attempt in record.attempts} - {"direct"}
        second_opinion = len(tried) == 1 and own.name not in tried
        seconds, solves = _BUDGET if distance < _CLOSE or second_opinion else _SHORT_BUDGET
        near_miss = (
            record.best and not record.best.evidence.converged and distance < _NEAR_MISS * record.tolerance
        )
        effort = strategy.effort * (2 if near_miss else 1)
        return record.work + own.seconds < effort * max(seconds, solves * self.declared_seconds)

    def _take(self, turn: _Turn) -> bool:
        """Make the configuration's next attempt. False if it had none, or if its form turned out not to serve."""
        record, own = self.record, turn.configuration
        if (situation := next(turn.attempts, None)) is None:
            self.queue.remove(turn)
            return False
        attempt = record.attempts[-1]
        turn.taken, turn.idle = turn.taken + 1, turn.idle + bool(record.idle)
        if self.declared_seconds is None and record.latest and not (own.plan or own.trial):
            self.declared_seconds, record.idle = own.seconds, 0
        if record.settled:
            if self.request.retry and record.looks_zero:
                self._resolve_zero(situation)
            elif self.request.retry and record.status == "infeasible":
                self._narrow_conflict(situation)
        elif attempt.claimed == "timeout":
            record.status = "timeout"
        elif attempt.claimed == "crashed":
            self.queue = [other for other in self.queue if other.configuration.solver is not own.solver]
        elif own.plan and self._form_failed(own.plan, first=turn.taken == 1):
            self.queue = [other for other in self.queue if other.configuration.plan is not own.plan]
            return False
        return True

    def _form_failed(self, plan: Elimination, first: bool) -> bool:
        """The data lack the structure, or the answer breaks a constraint that was left out, and no other."""
        if (point := self.record.latest) is None:
            return first and self.record.attempts[-1].claimed == NO_FORM
        left_out, kept = (-point.evidence.depths[rows].min(initial=0.0) for rows in (~plan.kept, plan.kept))
        return bool(left_out > max(_CLEARLY_VIOLATED, 100 * kept))

    def _situation(self, frame: Frame, configuration: Configuration, setting: str) -> Situation:
        immediate = tuple(own for own in self.strategy.remedies if getattr(own, "immediate", False))
        return Situation(self.record, self.request, frame, configuration, setting, immediate)

    def _attempts(self, configuration: Configuration) -> Iterator[Situation]:
        """Make the configuration's attempts, one at each step: the problem itself, then each remedy that applies."""
        for setting in configuration.settings:
            for frame in self.frames.in_order(configuration.solver.first_order):
                situation = self._situation(frame, configuration, setting)
                situation.attempt(first_attempt(situation))
                diverged = configuration.solver.diverges and situation.claimed in ("stalled", "failed")
                diverged = diverged and not (self.record.latest and self.record.latest.rank[-1] < _CLOSE)
                yield situation
                if configuration.trial:
                    return
                if diverged and setting != configuration.settings[-1]:
                    break
                remedies = [own for own in self.strategy.remedies if own not in situation.immediate]
                while remedy := next((own for own in remedies if own.applies(situation)), None):
                    situation.attempt(remedy)
                    yield situation

    def _resolve_zero(self, situation: Situation) -> None:
        """An objective that looks like zero may only be small against the largest data, or against the inset.

        So solve in its own units, in the other choices of units, and then closer, until a limit excludes zero if any can.
        """
        record, closer = self.record, replace(self.request, tolerance=self.request.tolerance * _CLOSER)

        def again(own: Situation) -> None:
            own.attempt(first_attempt(own))
            if record.looks_zero:
                own.attempt(Rescaled())

        situation.attempt(Rescaled())
        for frame in self.frames.in_order(situation.configuration.solver.first_order):
            if record.looks_zero and frame is not situation.frame:
                again(replace(situation, frame=frame, answers=[]))
        if record.looks_zero:
            again(replace(situation, request=closer, answers=[]))

    def _narrow_conflict(self, situation: Situation) -> None:
        """An interior-point method spreads its certificate over every constraint that can take a share."""
        refutation, own = self.record.refutation, situation.configuration
        spread = refutation and len(constraints_in(self.compiled.rows, refutation.vector)) > 2
        cheap = own.seconds < CHEAP or sum(self.compiled.conic.A.shape) < _THREADLESS
        if spread and cheap and LeastViolation.name in self.strategy.names:
            situation.attempt(LeastViolation())
