"""Run solvers and settings in turn, until an answer or a certificate passes the recheck."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lmi.conic import scaling
from lmi.conic.compiled import Compiled
from lmi.conic.evidence import CERTIFICATE, Evidence, examine, infeasibility_residual, ray_residual
from lmi.conic.form import Conic
from lmi.solution import Attempt
from lmi.solvers.catalogue import Solver
from lmi.solvers.running import Run, run_solver

# Solvers end just outside the cone, so they are aimed just inside. Both are in the scaled units.
_INSET = 1e-9
_STRICT_INSET = 3e-8
_SLACK_PRICE = 1e-5  # a reward for slack this small moves the point inside and hardly moves the objective
# Without a time limit, retries end after this many seconds, or this many times the first attempt.
_PATIENCE = 20


def search(
    compiled: Compiled,
    solvers: Sequence[Solver],
    options: Mapping[str, Any],
    deadline: float | None,
    retry: bool,
) -> "Search":
    """Give each solver the problem in units by block, and if that settles nothing, in units by entry."""
    attempts: list[Attempt] = []
    units = scaling.from_data(compiled.conic, compiled.owners, compiled.variables)
    coarse, fine = Search(compiled, units, "", options, deadline, attempts), None
    if not retry:
        coarse.attempt(solvers[0], next(iter(solvers[0].settings)), _INSET)
        return coarse
    for solver in solvers:
        coarse.run(solver)
        # An objective that looks like zero may only be small against the largest data.
        doubtful = coarse.status == "solved" and coarse.best is not None and not coarse.best.precise
        if (doubtful or not coarse.over) and compiled.conic.A.nnz and attempts[-1].claimed != "crashed":
            fine = fine or Search(
                compiled, scaling.from_entries(compiled.conic), "by entry", options, deadline, attempts
            )
            fine.run(solver, once=doubtful)
            precise = fine.status == "solved" and fine.best is not None and fine.best.precise
            if precise or (fine.status in ("infeasible", "unbounded") and not doubtful):
                return fine
        if coarse.over:
            break
    return coarse


class Search:
    """Solves in one choice of units. `status` is the verdict, `best` the best point, `source` their solver."""

    def __init__(
        self,
        compiled: Compiled,
        units: scaling.Scaling,
        label: str,
        options: Mapping[str, Any],
        deadline: float | None,
        attempts: list[Attempt],
    ) -> None:
        self.compiled, self.units, self.label = compiled, units, label
        self.options, self.deadline, self.attempts = options, deadline, attempts
        self.conic = self.units.apply(compiled.conic)
        self.objective_unit = 1 / (self.units.constant * self.units.objective)
        self.strict = compiled.strict
        self.status, self.source = "unverified", ""
        self.best: Evidence | None = None
        self.certificate: float | None = None
        self._feasible = False
        self._ray: float | None = None

    @property
    def over(self) -> bool:
        if self.status == "unverified" and self.deadline is not None and time.perf_counter() >= self.deadline:
            self.status = "timeout"
        spent = [attempt.seconds for attempt in self.attempts]
        tired = self.deadline is None and bool(spent) and sum(spent) > _PATIENCE * max(spent[0], 1.0)
        return tired or self.status != "unverified"

    def attempt(self, solver: Solver, setting: str, inset: float) -> None:
        self.source = self.source or solver.name
        if self.strict.any() and not self.conic.c.any():
            self._find_point(solver, setting)
        else:
            self._optimize(solver, setting, inset)
        if self.attempts[-1].outcome == "timeout":
            self.status = "timeout"

    def run(self, solver: Solver, once: bool = False) -> None:
        for number, setting in enumerate(solver.settings):
            inset = _INSET if number == 0 else 0.0
            self.attempt(solver, setting, inset)
            if self.attempts[-1].claimed == "crashed":
                return
            claimed = self.attempts[-1].claimed
            if not self.over and not self._feasible and (self.strict.any() or self._ray is not None):
                self._find_point(solver, setting)
            if not self.over and self.best is not None and self.conic.c.any():
                modest = self._modest_point(solver, setting)
                if not self.over:
                    self._optimize(solver, setting, 0.0, modest)
            if not self.over and self.best is not None and self.conic.c.any():
                self._optimize(solver, setting, inset, self.best.x)
            if not self.over and not self._feasible:
                self._least_violation(solver, setting)
            if not self.over and self.conic.c.any() and claimed not in ("solved", "inaccurate"):
                self._find_ray(solver, setting)
            if self.status == "solved":
                self._improve(solver, setting)
            if self.over or once:
                return

    def _improve(self, solver: Solver, setting: str) -> None:
        """Resolve an objective that looks like zero, then repair a point that lies just outside the cone."""
        if self.best and not self.best.precise:
            self._optimize(solver, setting, _INSET, self.best.x)
        for factor in (3, 30):
            if self.best and not self.best.satisfied:
                outer, outside = self.best, -self._depth(self.best.x)
                inner = self._optimize(solver, setting, factor * (outside + _INSET), purpose="repair")
                inside = self._depth(inner)
                if inside > 0 and not self.best.satisfied:  # too far in to be optimal, so go part of the way
                    x = outer.x + min(1.0, 1.1 * outside / (outside + inside)) * (inner - outer.x)
                    self._judge(solver, setting, "blend", Run("solved", x, outer.y), time.perf_counter())
                if self.attempts[-1].claimed in ("infeasible", "timeout"):
                    return

    def _depth(self, x: np.ndarray) -> float:
        cones = self.conic.cones
        return float(cones.depths(self.conic.b - self.conic.A @ x)[cones.zero :].min())

    def _optimize(
        self, solver: Solver, setting: str, inset: float, near: np.ndarray | None = None, purpose: str = ""
    ) -> np.ndarray:
        conic, units = self.conic, None
        if near is not None:
            units, purpose = scaling.from_point(conic, near, self.compiled.variables), "rescaled"
            conic = units.apply(conic)
        insets = np.where(self.strict, max(inset, _STRICT_INSET), inset) * conic.cones.centre
        started = time.perf_counter()
        run = self._call(solver, setting, replace(conic, b=conic.b - insets))
        if units is not None:
            run = replace(run, x=units.primal(run.x), y=units.dual(run.y))
        self._judge(solver, setting, purpose, run, started)
        return run.x

    def _modest_point(self, solver: Solver, setting: str) -> np.ndarray:
        """Where the dual has no interior, x drifts off along a flat direction. A small price on slack stops it."""
        started, conic = time.perf_counter(), self.conic
        run = self._call(
            solver, setting, replace(conic, c=conic.c - _SLACK_PRICE * conic.cones.centre @ conic.A)
        )
        self._judge(solver, setting, "slack priced", run, started)
        return run.x

    def _find_point(self, solver: Solver, setting: str) -> None:
        """Strict inequalities hold somewhere exactly if τb − Ax has a margin of one for some τ ≥ 1."""
        started, conic = time.perf_counter(), self.conic
        margin = replace(conic, b=-1.0 * self.strict * conic.cones.centre, c=0 * conic.c)
        run = self._call(solver, setting, margin.extended(-conic.b, -_last(len(conic.c)), -1.0))
        run = replace(run, x=run.x[:-1] / max(run.x[-1], 0.5), y=np.delete(run.y, conic.cones.zero))
        self._judge(solver, setting, "feasibility", run, started)

    def _least_violation(self, solver: Solver, setting: str) -> None:
        """The dual of this always solvable problem is a certificate, also from solvers that give none."""
        started, conic = time.perf_counter(), self.conic
        last, centre = _last(len(conic.c)), conic.cones.centre
        margin = 0.0 if conic.b.any() else 1.0
        relaxed = replace(conic, b=conic.b - margin * self.strict * centre).extended(-centre, -last, 1.0)
        run = self._call(solver, setting, replace(relaxed, c=last))
        run = replace(run, x=run.x[:-1], y=np.delete(run.y, conic.cones.zero))
        self._judge(solver, setting, "least violation", run, started)

    def _find_ray(self, solver: Solver, setting: str) -> None:
        started, conic = time.perf_counter(), self.conic
        run = self._call(solver, setting, replace(conic, b=0 * conic.b).extended(None, -conic.c, 1.0))
        self._judge(solver, setting, "ray", replace(run, y=0 * conic.b), started)

    def _call(self, solver: Solver, setting: str, conic: Conic) -> Run:
        return run_solver(solver, conic, {**solver.settings[setting], **self.options}, self.deadline)

    def _judge(self, solver: Solver, setting: str, purpose: str, run: Run, started: float) -> None:
        outcome, detail = (run.claimed, run.failure) if run.failure else self._recheck(solver, run)
        if self.status == "unverified" and outcome in ("solved", "infeasible", "unbounded"):
            self.status, self.source = outcome, solver.name
        settings = ", ".join(filter(None, (setting, self.label, purpose)))
        self.attempts.append(
            Attempt(solver.name, settings, run.claimed, outcome, time.perf_counter() - started, detail)
        )

    def _recheck(self, solver: Solver, run: Run) -> tuple[str, str]:
        found = examine(self.conic, self.strict, run.x, run.y, self.compiled.offset / self.objective_unit)
        self._feasible |= found.feasible and found.satisfied
        is_point = found.passed or run.claimed not in ("infeasible", "unbounded")
        if is_point and (self.best is None or _rank(found) < _rank(self.best)):
            self.best, self.source = found, solver.name
        if found.passed:
            return "solved", ""
        if (
            not self._feasible
            and (residual := infeasibility_residual(self.conic, self.strict, run.y)) <= CERTIFICATE
        ):
            self.certificate = residual
            return "infeasible", ""
        if (residual := ray_residual(self.conic, run.x)) <= CERTIFICATE:
            self._ray = residual
        if self._ray is not None and (self._feasible or found.feasible):
            self.certificate = self._ray
            return "unbounded", ""
        return (
            "unverified",
            f"primal {found.violation:.0e}, dual {found.dual_residual:.0e}, gap {found.gap:.0e}",
        )


def _rank(found: Evidence) -> tuple[bool, bool, bool, float]:
    distance = max(found.violation, found.dual_residual, min(found.gap, 1.0))
    if not found.passed:
        return True, True, True, distance
    return False, not found.precise, not found.satisfied, distance


def _last(count: int) -> np.ndarray:
    """The coefficients that pick a variable added after `count` others."""
    return np.append(np.zeros(count), 1.0)
