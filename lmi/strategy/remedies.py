"""The problems that are derived from one whose answer has not passed."""

from dataclasses import dataclass, replace

import numpy as np

from lmi.conic import balancing, scaling
from lmi.conic.form import Conic
from lmi.forms.dual import MIRRORED
from lmi.forms.recentred import fitted_centre, fitted_roots
from lmi.solvers.running import Run
from lmi.strategy.attempts import INSET, Derived, Remedy, Situation

_FITTED_STRICT_INSET = 3e-9  # a recentred solve is more accurate, and its multiplier makes a margin costly
_TIGHTENINGS = (3, 30)  # times the violation
_SLACK_PRICE = 1e-5  # a reward for slack this small moves the point inside and hardly moves the objective
_SLIGHT_PRICE = 1e-8  # and one this small moves it by less than the tolerance
_SHRINK = 1e-6  # solvers give up on answers of about 1e9 times the data
_MOST_REFITS = 3
_MOST_FILLED = 1e6  # entries that sparse data may be filled to


@dataclass(frozen=True)
class AsItIs(Remedy):
    """The first attempt."""

    name = ""

    def transform(self, situation: Situation) -> Derived:
        return Derived(situation.aimed_inside(situation.conic, situation.inset))


@dataclass(frozen=True)
class Tightened(Remedy):
    """A pair has converged, but its point lies outside the cones. Aim further inside."""

    name = "tightened"

    def applies(self, situation: Situation) -> bool:
        best, runs = situation.record.best, situation.runs_of(self.name)
        if best is None or not best.evidence.converged or best.evidence.too_large:
            return False
        return len(runs) < len(_TIGHTENINGS) and not any(run.claimed == "infeasible" for run in runs)

    def transform(self, situation: Situation) -> Derived:
        conic, (x, y) = situation.conic, _best(situation)
        factor = _TIGHTENINGS[len(situation.runs_of(self.name))]
        if (
            situation.record.best and situation.record.best.recentred
        ):  # an inset as declared would cost too much
            return _fitted(situation, x, y, factor * INSET)
        outside = -float(conic.cones.depths(conic.b - conic.A @ x).min(initial=0.0))
        return Derived(situation.aimed_inside(conic, factor * (outside + max(situation.inset, INSET / 100))))

    def restore(self, situation: Situation, derived: Derived, run: Run) -> Run:
        return _unfitted(derived, run) if derived.kept else run


@dataclass(frozen=True)
class Feasibility(Remedy):
    """Look for any point: beside a ray, or if `late` for strict inequalities that no answer has met.

    Strict inequalities hold somewhere exactly if τb − Ax has a margin of one for some τ ≥ 1.
    """

    late: bool = False
    name = "feasibility"

    def applies(self, situation: Situation) -> bool:
        record = situation.record
        needed = record.compiled.strict.any() if self.late else record.ray is not None
        return bool(
            needed and situation.has_objective and not (record.feasible or situation.runs_of(self.name))
        )

    def transform(self, situation: Situation) -> Derived:
        conic = situation.conic
        margin = replace(conic, b=-1.0 * situation.record.compiled.strict * conic.cones.centre, c=0 * conic.c)
        return Derived(margin.extended(-conic.b, -_last(conic), -1.0) if conic.b.any() else margin)

    def restore(self, situation: Situation, derived: Derived, run: Run) -> Run:
        if not situation.conic.b.any():
            return run
        return replace(
            run, x=run.x[:-1] / max(run.x[-1], 0.5), y=np.delete(run.y, situation.conic.cones.zero)
        )


@dataclass(frozen=True)
class LeastViolation(Remedy):
    """The dual of this always solvable problem is a certificate, and one in which only the worst conflict is.

    It comes at once if the solver saw no optimum, and otherwise only if `late`.
    """

    late: bool = False
    name = "least violation"

    def applies(self, situation: Situation) -> bool:
        due = self.late or situation.claimed in MIRRORED
        return due and not (situation.record.feasible or situation.runs_of(self.name))

    def transform(self, situation: Situation) -> Derived:
        conic = situation.conic
        last, centre, margin = _last(conic), conic.cones.centre, 0.0 if conic.b.any() else 1.0
        relaxed = replace(conic, b=conic.b - margin * situation.record.compiled.strict * centre)
        return Derived(replace(relaxed.extended(-centre, -last, 1.0), c=last))

    def restore(self, situation: Situation, derived: Derived, run: Run) -> Run:
        return replace(run, x=run.x[:-1], y=np.delete(run.y, situation.conic.cones.zero))


@dataclass(frozen=True)
class Smaller(Remedy):
    """A point may drift to where rounding could hide a violation. A price on its slack brings it back.

    Beside an objective the price is slight, and the multiplier that has converged is kept.
    """

    name = "smaller"
    finds_least = True

    def applies(self, situation: Situation) -> bool:
        best = situation.record.best
        drifted = best is not None and best.evidence.converged and best.evidence.too_large
        wanted = drifted if situation.has_objective else situation.claimed not in MIRRORED
        return wanted and not situation.runs_of(self.name)

    def transform(self, situation: Situation) -> Derived:
        price, inset = (_SLIGHT_PRICE, 0.0) if situation.has_objective else (1.0, situation.inset)
        return Derived(_with_priced_slack(situation, situation.aimed_inside(situation.conic, inset), price))

    def restore(self, situation: Situation, derived: Derived, run: Run) -> Run:
        return replace(run, y=_best(situation)[1]) if situation.has_objective else run


@dataclass(frozen=True)
class Shrunk(Remedy):
    """A solver takes a huge answer for none. With smaller constants, or costs, it finds at least its size."""

    name = "shrunk"

    def applies(self, situation: Situation) -> bool:
        return situation.has_objective and situation.claimed in MIRRORED and not situation.runs_of(self.name)

    def transform(self, situation: Situation) -> Derived:
        conic = situation.conic
        factors = (_SHRINK, 1.0) if situation.claimed == "infeasible" else (1.0, _SHRINK)
        units = scaling.Scaling(np.ones(len(conic.b)), np.ones(len(conic.c)), *factors)
        return Derived(units.apply(conic), kept=(units, balancing.NO_BALANCE))

    def restore(self, situation: Situation, derived: Derived, run: Run) -> Run:
        return _unfitted(derived, run)


@dataclass(frozen=True)
class Rescaled(Remedy):
    """Solve again in the units of a rough answer: the best one, or if `priced` that with a price on its slack."""

    priced: bool = False
    name = "rescaled"

    def applies(self, situation: Situation) -> bool:
        if not (situation.has_objective and situation.record.best):
            return False
        done = [remedy for remedy, _ in situation.answers if isinstance(remedy, Rescaled)]
        if self.priced:
            return self not in done and any(not run.failure for run in situation.runs_of(SlackPriced.name))
        if situation.runs_of(SlackPriced.name):
            return False
        return not done or (len(done) < _MOST_REFITS and not situation.record.idle)

    def transform(self, situation: Situation) -> Derived:
        return _fitted(situation, self._around(situation)[0], None, 0.0 if self.priced else situation.inset)

    def restore(self, situation: Situation, derived: Derived, run: Run) -> Run:
        return _unfitted(derived, run)

    def _around(self, situation: Situation) -> tuple[np.ndarray, np.ndarray]:
        if not self.priced:
            return _best(situation)
        (run,) = situation.runs_of(SlackPriced.name)
        return run.x, run.y


@dataclass(frozen=True)
class Recentring(Rescaled):
    """The same, in coordinates in which a large multiplier is of size one too. The data become dense."""

    name = "recentred"

    def applies(self, situation: Situation) -> bool:
        if not _may_be_dense(situation):
            return False
        return super().applies(situation) and bool(_fit(situation, *self._around(situation)).roots)

    def transform(self, situation: Situation) -> Derived:
        return _fitted(situation, *self._around(situation), situation.inset)


@dataclass(frozen=True)
class SlackPriced(Remedy):
    """Where the dual has no interior, x drifts off along a flat direction. A small price on slack stops it."""

    name = "slack priced"

    def applies(self, situation: Situation) -> bool:
        return bool(situation.has_objective and situation.record.best and not situation.runs_of(self.name))

    def transform(self, situation: Situation) -> Derived:
        return Derived(_with_priced_slack(situation, situation.conic, _SLACK_PRICE))


@dataclass(frozen=True)
class Ray(Remedy):
    """Look for a direction along which the objective falls for ever."""

    name = "ray"

    def applies(self, situation: Situation) -> bool:
        unlimited = situation.claimed not in ("solved", "inaccurate") and situation.record.lower == -np.inf
        return situation.has_objective and unlimited and not situation.runs_of(self.name)

    def transform(self, situation: Situation) -> Derived:
        conic = situation.conic
        return Derived(replace(conic, b=0 * conic.b).extended(None, -conic.c, 1.0))

    def restore(self, situation: Situation, derived: Derived, run: Run) -> Run:
        return replace(run, y=0 * situation.conic.b)


def first_attempt(situation: Situation) -> Remedy:
    return (
        Feasibility() if situation.record.compiled.strict.any() and not situation.has_objective else AsItIs()
    )


def _may_be_dense(situation: Situation) -> bool:
    size = situation.configuration.size
    affordable = 0 < size.variables * size.rows <= max(_MOST_FILLED, 10 * size.nonzeros)
    return (
        affordable
        and not situation.conic.cones.sparse
        and size.sides != size.cliques
        and situation.request.reformulate
    )


def _best(situation: Situation) -> tuple[np.ndarray, np.ndarray]:
    best = situation.record.best
    return best.within(situation.frame) if best else (0 * situation.conic.c, 0 * situation.conic.b)


def _fit(situation: Situation, x: np.ndarray, y: np.ndarray | None) -> Derived:
    """The problem in the balance and the units of a rough answer, and the congruences that its multiplier calls for."""
    balance = balancing.from_point(situation.conic, x)
    conic = balance.apply(situation.conic)
    units = scaling.from_point(conic, x, situation.record.compiled.variables)
    conic = units.apply(conic)
    roots = [] if y is None else fitted_roots(conic, x / units.primal(1.0), y / units.dual(1.0))
    return Derived(conic, roots if any(root is not None for root in roots) else None, (units, balance))


def _fitted(situation: Situation, x: np.ndarray, y: np.ndarray | None, inset: float) -> Derived:
    derived = _fit(situation, x, y)
    conic = derived.conic or situation.conic
    if derived.roots is None:
        return replace(derived, conic=situation.aimed_inside(conic, inset))
    # A strict margin is relative to the terms, so it stays in the declared coordinates.
    conic = situation.aimed_inside(conic, 0.0, _FITTED_STRICT_INSET)
    return replace(
        derived, conic=replace(conic, b=conic.b - 3 * inset * fitted_centre(conic.cones, derived.roots))
    )


def _unfitted(derived: Derived, run: Run) -> Run:
    units, balance = derived.kept
    return replace(run, x=units.primal(run.x), y=balance.restored(units.dual(run.y)))


def _with_priced_slack(situation: Situation, conic: Conic, price: float) -> Conic:
    plan = situation.configuration.plan
    prices = price * conic.cones.centre * (plan.kept if plan else 1)
    return replace(conic, c=conic.c - conic.column_sums(prices)[0])


def _last(conic: Conic) -> np.ndarray:
    """The coefficients that pick a variable added after the others."""
    return np.append(np.zeros(len(conic.c)), 1.0)
