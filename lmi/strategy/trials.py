"""The attempts that one way can make in one choice of units: the problem itself, and problems derived from it."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from lmi.conic import balancing, scaling
from lmi.conic.form import Conic
from lmi.deadlines import OutOfTime, finished_by, seconds_left
from lmi.forms.dual import MIRRORED, DualForm
from lmi.forms.recentred import Recentred, Roots, fitted_centre, fitted_roots
from lmi.solvers.running import Run, run_solver
from lmi.strategy.configurations import Request, Way
from lmi.strategy.record import Frame, Record
from lmi.strategy.restoration import mended_point, mending_seconds
from lmi.verify.evidence import OPTIMALITY

# Solvers end just outside the cone, so they are aimed just inside. All are in the scaled units.
_INSET = 1e-9
_GLANCE_INSET = 1e-8  # SCS ends further out
_STRICT_INSET = 3e-8
_FITTED_STRICT_INSET = 3e-9  # a recentred solve is more accurate, and its multiplier makes a margin costly
_SLACK_PRICE = 1e-5  # a reward for slack this small moves the point inside and hardly moves the objective
_SHRINK = 1e-6  # solvers give up on answers of about 1e9 times the data
_COSTLY = 0.3  # seconds: a longer solve is not repeated
_SLIGHT_VIOLATION = 1e-8  # to remove a violation as small as this
_CLOSER = 1e-4  # of the tolerance, for an objective that looks like zero
_MOST_REFITS = 3
_MOST_FILLED = 1e6  # entries that sparse data may be filled to
NO_FORM = "not applicable"


@dataclass(frozen=True, eq=False)
class Trials:
    record: Record
    request: Request
    frame: Frame
    way: Way
    setting: str

    def ladder(self) -> Iterator[Callable[[], object]]:
        """The problem itself, then each remedy that the outcome calls for. Each must be run before the next is asked for."""
        record, has_objective = self.record, self.frame.conic.c.any()
        before = len(record.attempts)
        yield self.first
        claimed = record.attempts[before].claimed
        if has_objective and record.ray and not record.feasible:
            yield self._find_point
        if claimed in MIRRORED and not record.feasible:
            yield self.least_violation
        if has_objective and claimed in MIRRORED:
            yield lambda: self._shrunk(claimed)
        for _ in range(_MOST_REFITS if has_objective and record.best else 0):
            yield self._refit
            if record.idle:
                break
        if has_objective and record.compiled.strict.any() and not record.feasible:
            yield self._find_point
        if claimed not in MIRRORED and not (
            record.feasible or (record.best and record.best.evidence.feasible)
        ):
            yield self.least_violation
        if has_objective and record.best:
            modest: list[Run] = []
            yield lambda: modest.append(self._modest_point())
            yield lambda: self._refit((modest[0].x, modest[0].y))
            yield lambda: self._rescaled(modest[0].x, inset=0.0)
        if has_objective and claimed not in ("solved", "inaccurate") and record.lower == -np.inf:
            yield self._find_ray

    def first(self) -> None:
        if self.record.compiled.strict.any() and not self.frame.conic.c.any():
            self._find_point()
        else:
            self._optimize(self._inset)

    def resolve_zero(self) -> None:
        """An objective that looks like zero may only be small against the largest data."""
        if self.record.best and self.record.looks_zero:
            self._rescaled(self.record.best.within(self.frame)[0])

    def close_in_on_zero(self) -> None:
        """The inset alone is worth as much as a tiny optimum, so aim closer, until a limit excludes zero if any can."""
        if self.record.looks_zero:
            closer = replace(self, request=replace(self.request, tolerance=self.request.tolerance * _CLOSER))
            closer.first()
            closer.resolve_zero()

    def repair(self) -> None:
        """Move a point that passed, but lies just outside the cone, inside."""
        record, conic, started = self.record, self.frame.conic, time.perf_counter()
        costly = record.attempts[-1].seconds > _COSTLY
        if (
            record.best
            and not record.best.evidence.satisfied
            and mending_seconds(conic) < self.way.seconds / 2
        ):
            x, y = record.best.within(self.frame)
            self._add("mended", Run("", mended_point(conic, x), y), started, record.best.recentred)
        for factor in (3, 30):
            if not record.best or record.best.evidence.satisfied:
                return
            if costly and record.best.evidence.violation <= _SLIGHT_VIOLATION:
                return
            x, y = record.best.within(self.frame)
            outside = -self._depth(x)
            if record.best.recentred:  # an inset in the declared coordinates would cost too much
                inner = self._rescaled(x, y, factor * _INSET).x
            else:
                inner = self._optimize(factor * (outside + self._inset), "repair").x
            inside = self._depth(inner)
            # If it went too far in to be optimal, go part of the way.
            if inside > 0 and not record.best.evidence.satisfied:
                x = x + min(1.0, 1.1 * outside / (outside + inside)) * (inner - x)
                self._add("blend", Run("solved", x, y), time.perf_counter())
            if record.attempts[-1].claimed in ("infeasible", "timeout"):
                return

    def least_violation(self) -> None:
        """The dual of this always solvable problem is a certificate, and one in which only the worst conflict is."""
        started, conic = time.perf_counter(), self.frame.conic
        last, centre = _last(len(conic.c)), conic.cones.centre
        margin = 0.0 if conic.b.any() else 1.0
        relaxed = replace(conic, b=conic.b - margin * self.record.compiled.strict * centre)
        run = self._call(replace(relaxed.extended(-centre, -last, 1.0), c=last))
        self._add(
            "least violation", replace(run, x=run.x[:-1], y=np.delete(run.y, conic.cones.zero)), started
        )

    @property
    def _inset(self) -> float:
        """Later settings aim at the boundary itself, as a problem without an interior needs."""
        first = self.setting == self.way.settings[0]
        return first * self.request.fineness * (_GLANCE_INSET if self.way.glance else _INSET)

    def _depth(self, x: np.ndarray) -> float:
        conic = self.frame.conic
        return float(conic.cones.depths(conic.b - conic.A @ x)[conic.cones.zero :].min())

    def _optimize(self, inset: float, purpose: str = "") -> Run:
        started = time.perf_counter()
        run = self._call(self._aimed_inside(self.frame.conic, inset))
        self._add(purpose, run, started)
        return run

    def _rescaled(self, x: np.ndarray, y: np.ndarray | None = None, inset: float | None = None) -> Run:
        """Solve in the units of a rough answer, and given its multipliers, in coordinates fitted to those."""
        started, inset = time.perf_counter(), self._inset if inset is None else inset
        units = scaling.from_point(self.frame.conic, x, self.record.compiled.variables)
        conic = units.apply(self.frame.conic)
        roots = [] if y is None else fitted_roots(conic, x / units.primal(1.0), y / units.dual(1.0))
        recentred = any(root is not None for root in roots)
        if not recentred:
            run = self._balanced(conic, x / units.primal(1.0), inset)
        else:
            # A strict margin is relative to the terms, so it stays in the declared coordinates.
            conic = self._aimed_inside(conic, 0.0, _FITTED_STRICT_INSET)
            conic = replace(conic, b=conic.b - 3 * inset * fitted_centre(conic.cones, roots))
            run = self._call(conic, roots)
        run = replace(run, x=units.primal(run.x), y=units.dual(run.y))
        self._add("recentred" if recentred else "rescaled", run, started, recentred)
        return run

    def _shrunk(self, claimed: str) -> None:
        """A solver takes a huge answer for none. With smaller constants, or costs, it finds at least its size."""
        started, conic = time.perf_counter(), self.frame.conic
        factors = (_SHRINK, 1.0) if claimed == "infeasible" else (1.0, _SHRINK)
        units = scaling.Scaling(np.ones(len(conic.b)), np.ones(len(conic.c)), *factors)
        run = self._call(units.apply(conic))
        self._add("shrunk", replace(run, x=units.primal(run.x), y=units.dual(run.y)), started)

    def _refit(self, near: tuple[np.ndarray, np.ndarray] | None = None) -> None:
        """Solve again around a point, by default the best. The data are made dense only where that costs little."""
        if self.record.best:
            x, y = near or self.record.best.within(self.frame)
            size = self.way.size
            entries = size.variables * size.rows
            affordable = 0 < entries <= max(_MOST_FILLED, 10 * size.nonzeros) and size.sides != size.cliques
            self._rescaled(x, y if affordable and self.request.reformulate else None)

    def _balanced(self, conic: Conic, x: np.ndarray, inset: float) -> Run:
        balance = balancing.from_point(conic, x)
        run = self._call(self._aimed_inside(balance.apply(conic), inset))
        return replace(run, y=balance.turned(run.y))

    def _aimed_inside(self, conic: Conic, inset: float, strict_inset: float = _STRICT_INSET) -> Conic:
        least = strict_inset * max(self.request.fineness, 0.01)
        insets = np.where(self.record.compiled.strict, max(inset, least), inset)
        return replace(conic, b=conic.b - insets * conic.cones.centre)

    def _modest_point(self) -> Run:
        """Where the dual has no interior, x drifts off along a flat direction. A small price on slack stops it."""
        started, conic = time.perf_counter(), self.frame.conic
        prices = _SLACK_PRICE * conic.cones.centre * (self.way.plan.kept if self.way.plan else 1)
        run = self._call(replace(conic, c=conic.c - conic.column_sums(prices)[0]))
        self._add("slack priced", run, started)
        return run

    def _find_point(self) -> None:
        """Strict inequalities hold somewhere exactly if τb − Ax has a margin of one for some τ ≥ 1."""
        started, conic = time.perf_counter(), self.frame.conic
        margin = replace(conic, b=-1.0 * self.record.compiled.strict * conic.cones.centre, c=0 * conic.c)
        if conic.b.any():
            run = self._call(margin.extended(-conic.b, -_last(len(conic.c)), -1.0))
            run = replace(run, x=run.x[:-1] / max(run.x[-1], 0.5), y=np.delete(run.y, conic.cones.zero))
        else:
            run = self._call(margin)
        self._add("feasibility", run, started)

    def _find_ray(self) -> None:
        started, conic = time.perf_counter(), self.frame.conic
        run = self._call(replace(conic, b=0 * conic.b).extended(None, -conic.c, 1.0))
        self._add("ray", replace(run, y=0 * conic.b), started)

    def _call(self, conic: Conic, roots: Roots | None = None) -> Run:
        """Run the solver on the way's form of `conic`, and map its answer back."""
        way, request = self.way, self.request
        try:
            forms = (
                finished_by(request.deadline, lambda: self._forms(conic, roots))
                if way.finder or roots
                else []
            )
        except OutOfTime:
            return Run.without_answer(conic, "timeout", "stopped at the time limit")
        if forms is None:
            return Run.without_answer(conic, NO_FORM, "the data do not have this structure")
        options = way.solver.options(self.setting, request.tolerance / OPTIMALITY, way.glance) | dict(
            request.options
        )
        run = run_solver(
            way.solver, forms[-1].conic if forms else conic, options, request.deadline, way.seconds
        )
        if run.failure:
            return Run.without_answer(conic, run.claimed, run.failure)
        x, y, claimed = run.x, run.y, run.claimed
        for form in reversed(forms):
            x, y, claimed = form.restored(x, y, claimed)
        return Run(claimed, x, y)

    def _forms(self, conic: Conic, roots: Roots | None) -> list[DualForm | Recentred] | None:
        if self.way.finder is None:
            return [Recentred(conic, roots)] if roots else []
        plan = self.way.finder(conic, self.record.compiled.matrices)
        if not plan or not (pivots := plan.pivots()):
            return None
        dual = DualForm(conic, plan, pivots)
        return [dual, Recentred(dual.conic, dual.roots(roots))] if roots and dual.conic.A.nnz else [dual]

    def _add(self, purpose: str, run: Run, started: float, recentred: bool = False) -> None:
        way = self.way
        if not self.record.settled and seconds_left(self.request.deadline) < 0:
            self.record.status = "timeout"  # a late answer still gives its point and its limits
        words = (
            "brief" if way.glance else self.setting,
            way.plan.name if way.plan else "",
            self.frame.label,
            purpose,
        )
        self.record.add(
            self.frame, way, ", ".join(filter(None, words)), run, time.perf_counter() - started, recentred
        )


def _last(count: int) -> np.ndarray:
    """The coefficients that pick a variable added after `count` others."""
    return np.append(np.zeros(count), 1.0)
