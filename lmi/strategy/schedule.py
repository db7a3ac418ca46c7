"""Which attempt comes next, and when to give up."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from lmi.conic import balancing, scaling
from lmi.conic.compiled import Compiled
from lmi.deadlines import OutOfTime, finished_by, seconds_left
from lmi.forms.dual import Elimination
from lmi.solvers.running import Run
from lmi.strategy import restoration
from lmi.strategy.configurations import TRIVIAL, Request, Way, all_ways, trivial_way
from lmi.strategy.record import Frame, Point, Record
from lmi.strategy.trials import NO_FORM, Trials
from lmi.verify.certificates import constraints_in

_SMALL = 0.2  # seconds of one solve in the declared form; a retry on dense data can take four times as long
# No attempt starts that would end after this many seconds or, unless the problem is small, this many such solves.
_PATIENCE = 1.3
_PATIENCE_SOLVES = 20
_SHORT_PATIENCE = 0.3  # seconds, with half the solves, when two solvers have run and none has come close
_CLOSE = 1e-2
_MOST_IDLE = 24  # attempts in a row that gain nothing
_DELAY = 2.0  # each attempt that gains nothing puts its way back by this factor
_CLEARLY_VIOLATED = 1e-4  # a constraint that was left out and has this violation is needed after all
_CHEAP = 0.15  # seconds: a last step this short is worth a sharper certificate, or limits, even after the time limit
_TINY = 100  # entries: if such a solve took long, the machine was busy, which must not change the answer


def search(compiled: Compiled, request: Request) -> Record:
    schedule = _Schedule(Record(compiled, request.tolerance, request.deadline), request)
    try:
        schedule.run()
    except OutOfTime:
        schedule.record.status = schedule.record.status if schedule.record.settled else "timeout"
    if request.retry and schedule.record.status in ("unverified", "timeout"):
        _mend(schedule.record)
    return schedule.record


def _mend(record: Record) -> None:
    """Solvers end just outside the constraints, where a point limits nothing."""
    if (best := record.best) is None or not best.frame.conic.c.any():
        return
    started, conic = time.perf_counter(), best.frame.conic
    if restoration.mending_seconds(conic) <= _CHEAP:
        run = Run(
            "",
            restoration.mended_point(conic, best.evidence.x),
            restoration.mended_multiplier(conic, best.evidence.y),
        )
        record.add(best.frame, best.way, "mended", run, time.perf_counter() - started, recentred=False)


@dataclass(eq=False)
class _Turn:
    """A way in the queue. The least `wait` goes next, so a cheap retry may come before a costly first try."""

    way: Way
    attempts: Iterator[Trials]
    seconds: float
    taken: int = 0
    idle: int = 0

    @property
    def wait(self) -> tuple[bool, float]:
        return self.way.solver.registered, max(self.way.seconds, TRIVIAL) * _DELAY**self.idle


class _Schedule:
    def __init__(self, record: Record, request: Request) -> None:
        self.record, self.request, self.compiled = record, request, record.compiled
        self.started = time.perf_counter()
        self.queue: list[_Turn] = []
        self.declared_seconds: float | None = None  # of the first solve in the declared form

    def run(self) -> None:
        record, request = self.record, self.request
        if quick := trivial_way(self.compiled, request):
            self._enqueue([quick])
            self._take(self.queue[0])
            if record.settled or not request.retry:
                return
        ways = finished_by(request.deadline, lambda: all_ways(self.compiled, request))
        self._enqueue([way for way in ways if not quick or way.plan or way.solver is not quick.solver])
        while self.queue and not record.settled:
            if seconds_left(request.deadline) <= 0:
                raise OutOfTime
            turn = min(self.queue, key=lambda turn: turn.wait)
            if not self._worthwhile(turn):
                self.queue.remove(turn)
            elif self._take(turn) and not request.retry:
                return

    def _enqueue(self, ways: list[Way]) -> None:
        self.queue += [_Turn(way, self._attempts(way), way.seconds) for way in ways]

    def _worthwhile(self, turn: _Turn) -> bool:
        """The declared form is always tried once, and so is a registered solver."""
        record, way = self.record, turn.way
        if not turn.taken and (self.declared_seconds is None or (way.solver.registered and not way.plan)):
            return True
        if self.declared_seconds is None:
            return record.idle < _MOST_IDLE
        close = record.best is not None and record.best.rank[-1] < _CLOSE
        tried = {attempt.solver for attempt in record.attempts} - {"direct"}
        second_opinion = len(tried) == 1 and way.name not in tried
        patience = _PATIENCE if self.declared_seconds < _SMALL else _PATIENCE_SOLVES * self.declared_seconds
        if not (close or second_opinion):
            patience = min(patience, max(_SHORT_PATIENCE, _PATIENCE_SOLVES / 2 * self.declared_seconds))
        return record.idle < _MOST_IDLE and time.perf_counter() - self.started + turn.seconds < patience

    def _take(self, turn: _Turn) -> bool:
        """Make the way's next attempt. False if it had none, or if its form turned out not to serve."""
        record, way = self.record, turn.way
        if (trials := next(turn.attempts, None)) is None:
            self.queue.remove(turn)
            return False
        attempt = record.attempts[-1]
        turn.seconds, turn.taken = max(way.seconds, attempt.seconds), turn.taken + 1
        turn.idle += bool(record.idle)
        if self.declared_seconds is None and record.latest and not (way.plan or way.glance):
            self.declared_seconds, record.idle = turn.seconds, 0
        if record.settled:
            if self.request.retry:
                self._polish(trials)
        elif attempt.claimed == "timeout":
            record.status = "timeout"
        elif attempt.claimed == "crashed":
            self.queue = [other for other in self.queue if other.way.solver is not way.solver]
        elif way.plan and self._form_failed(way.plan, first=turn.taken == 1):
            self.queue = [other for other in self.queue if other.way.plan is not way.plan]
            return False
        return True

    def _form_failed(self, plan: Elimination, first: bool) -> bool:
        """The data lack the structure, or the answer breaks a constraint that was left out, and no other."""
        if (found := self.record.latest) is None:
            return first and self.record.attempts[-1].claimed == NO_FORM
        left_out, kept = (-found.depths[rows].min(initial=0.0) for rows in (~plan.kept, plan.kept))
        return bool(left_out > max(_CLEARLY_VIOLATED, 100 * kept))

    def _attempts(self, way: Way) -> Iterator[Trials]:
        """Make the way's attempts, one at each step."""
        for setting in way.settings:
            for frame in self._frames(way):
                trials = Trials(self.record, self.request, frame, way, setting)
                for attempt in trials.ladder():
                    attempt()
                    yield trials
                    if way.glance:
                        return

    def _polish(self, trials: Trials) -> None:
        record = self.record
        if record.status == "solved":
            trials.resolve_zero()
            for frame in self._frames(trials.way) if record.looks_zero else ():
                if frame is not trials.frame:
                    (other := replace(trials, frame=frame)).first()
                    other.resolve_zero()
            trials.close_in_on_zero()
            if record.best and record.best.evidence.passed:
                replace(trials, frame=record.best.frame).repair()
        elif record.status == "infeasible" and record.refutation:
            # An interior-point method spreads its certificate over every constraint that can take a share.
            spread = len(constraints_in(self.compiled.rows, record.refutation.vector)) > 2
            if spread and (self.compiled.conic.A.nnz <= _TINY or record.attempts[-1].seconds < _CHEAP):
                trials.least_violation()

    def _frames(self, way: Way) -> Iterator[Frame]:
        """The choices of units, the likelier first. Each is found only if it is asked for."""
        conic = self.compiled.conic
        if not conic.A.nnz:
            yield self._by_block
            return
        early = way.solver.first_order or balancing.may_be_unbalanced(conic)
        if early and self._balanced.balance.changes:
            yield self._balanced
        mixed = scaling.looks_mixed(self._by_block.conic, self.compiled.matrices)
        yield self._by_entry if mixed else self._by_block
        if not early and self._balanced.balance.changes:
            yield self._balanced
        if (best := self.record.best) and (rough := self._balanced_at(best)):
            yield rough
        yield self._by_block if mixed else self._by_entry

    @cached_property
    def _by_block(self) -> Frame:
        return self._frame(balancing.NO_BALANCE, "")

    @cached_property
    def _by_entry(self) -> Frame:
        return Frame(
            self.compiled, scaling.from_entries(self.compiled.conic, self.compiled.matrices), "by entry"
        )

    @cached_property
    def _balanced(self) -> Frame:
        balance = balancing.from_data(self.compiled.conic, self.compiled.owners, self.compiled.variables)
        return self._frame(balance, "balanced") if balance.changes else self._by_block

    def _balanced_at(self, point: Point) -> Frame | None:
        further = balancing.from_point(point.frame.conic, point.evidence.x)
        if not further.changes:
            return None
        before = point.frame.balance.factors if point.frame.balance.changes else 1.0
        return self._frame(replace(further, factors=further.factors * before), "rebalanced")

    def _frame(self, balance: balancing.Balance, label: str) -> Frame:
        compiled = self.compiled
        units = scaling.from_data(balance.apply(compiled.conic), compiled.owners, compiled.variables)
        return Frame(compiled, units, label, balance)
