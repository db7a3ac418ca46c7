"""The remedies that run no solver. Each makes a point feasible that a solver left just outside its cones."""

from dataclasses import dataclass

import numpy as np

from lmi.solvers.running import Run
from lmi.strategy.attempts import Derived, Remedy, Situation
from lmi.strategy.mending import mended_multiplier, mended_point, mending_seconds
from lmi.strategy.projection import projected_point
from lmi.strategy.retreat import retreated_point
from lmi.verify.evidence import OPTIMALITY
from lmi.verify.membership import BOUNDARY, membership

CHEAP = 0.15  # predicted seconds that are always worth spending without a solver
_NEAR = 1e-5  # a point with a larger violation is left to the solvers
_NEARLY_CLOSED = 1e-2  # and so is a multiplier with a larger gap
_BEYOND = 1.1  # times the share of the way to an inner point that would just reach the cones


class _Restoration(Remedy):
    immediate = True

    def applies(self, situation: Situation) -> bool:
        """To a pair that lacks only feasibility, and while no point is known to any that is near."""
        record = situation.record
        if record.latest is None:
            return False
        found = record.latest.evidence
        wanted = record.ray is not None or not situation.has_objective
        return not found.feasible and (
            found.converged or (wanted and not record.feasible and found.violation < _NEAR)
        )

    def restore(self, situation: Situation, derived: Derived, run: Run) -> Run:
        return Run(run.claimed, *derived.kept)


@dataclass(frozen=True)
class Mended(_Restoration):
    """Take the least step into the cones, measured against the point's own distance from their boundary.

    Where the gap is nearly closed, or the dual residual is slight, the multiplier takes such a step too, which removes
    that residual.
    """

    name = "mended"

    def applies(self, situation: Situation) -> bool:
        affordable = mending_seconds(situation.conic) <= max(CHEAP, situation.configuration.seconds / 2)
        return affordable and (super().applies(situation) or self._needs_multiplier(situation))

    def transform(self, situation: Situation) -> Derived:
        conic, run = situation.conic, situation.answers[-1][1]
        y = (
            mended_multiplier(conic, conic.cones.moved_inside(run.y, dual=True))
            if self._needs_multiplier(situation)
            else run.y
        )
        # A step could only disturb a point that is as near its cones as its size lets one tell.
        stays = y is not run.y and membership(conic, run.x).depths.min(initial=0.0) >= -BOUNDARY
        return Derived(None, kept=(run.x if stays else mended_point(conic, run.x), y))

    def _needs_multiplier(self, situation: Situation) -> bool:
        if (point := situation.record.latest) is None or not situation.request.retry:
            return False
        found = point.evidence
        return (
            not found.converged
            and found.violation < _NEAR
            and (found.gap < _NEARLY_CLOSED or found.dual_residual < OPTIMALITY)
            and situation.has_objective
        )


@dataclass(frozen=True)
class Projected(_Restoration):
    """Take Newton's steps to the boundary of the cones, which serves large problems and those without an interior."""

    name = "projected"

    def applies(self, situation: Situation) -> bool:
        return not situation.conic.cones.sparse and super().applies(situation)

    def transform(self, situation: Situation) -> Derived:
        run = situation.answers[-1][1]
        return Derived(None, kept=(projected_point(situation.conic, run.x), run.y))


@dataclass(frozen=True)
class Retreated(_Restoration):
    """Go back into sparse cones along a straight line, by as little as factorisations show to be enough."""

    name = "retreated"

    def applies(self, situation: Situation) -> bool:
        point = situation.record.latest
        near = point is not None and not point.evidence.feasible and point.evidence.violation < _NEAR
        return bool(situation.conic.cones.sparse) and near

    def transform(self, situation: Situation) -> Derived:
        conic, run = situation.conic, situation.answers[-1][1]
        worth = abs(conic.c @ run.x + situation.record.compiled.offset / situation.frame.objective_unit)
        return Derived(None, kept=(retreated_point(conic, run.x, _NEARLY_CLOSED * worth), run.y))


@dataclass(frozen=True)
class Blended(Remedy):
    """A pair has converged outside the cones, and another point is inside them. Go part of the way to that one."""

    name = "blended"

    def applies(self, situation: Situation) -> bool:
        record, (best, inner) = situation.record, (situation.record.best, situation.record.inner)
        fresh = record.latest is not None and record.latest in (best, inner)
        blended = situation.answers[-1][0] == self
        return bool(best and inner and best.evidence.converged and fresh and not blended)

    def transform(self, situation: Situation) -> Derived:
        record, conic = situation.record, situation.conic
        (x, y), (inner, _) = (point.within(situation.frame) for point in (record.best, record.inner) if point)
        outside, inside = (
            conic.cones.depths(conic.b - conic.A @ own)[conic.cones.zero :] for own in (x, inner)
        )
        outside = np.maximum(-outside, 0)
        share = np.max(outside / np.where(inside > 0, outside + inside, np.inf), initial=0.0)
        x = x + min(1.0, _BEYOND * share) * (inner - x)
        return Derived(None, kept=(x if conic.cones.sparse else projected_point(conic, x), y))

    def restore(self, situation: Situation, derived: Derived, run: Run) -> Run:
        return Run("", *derived.kept)


@dataclass(frozen=True)
class MendedPair(Remedy):
    """The last attempt of a search that has settled nothing: the best pair made feasible, so that it gives limits."""

    name = Mended.name

    def applies(self, situation: Situation) -> bool:
        return situation.has_objective and mending_seconds(situation.conic) <= CHEAP

    def transform(self, situation: Situation) -> Derived:
        return Derived(None)

    def restore(self, situation: Situation, derived: Derived, run: Run) -> Run:
        if (best := situation.record.best) is None:
            return Run.without_answer(situation.conic, "", "there is no point")
        x, y = best.within(situation.frame)
        return Run("", mended_point(situation.conic, x), mended_multiplier(situation.conic, y))
