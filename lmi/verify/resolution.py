"""How far a family's parameter could move before rounding would let a point notice."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from lmi.model.atoms import kind_of
from lmi.model.declaration import Constraint, Declaration
from lmi.solution import Solution
from lmi.verify.evaluation import EVALUATED_CONES, Evaluation, least_eigenvalue
from lmi.verify.membership import BOUNDARY, SLACK_ROUNDING

_VISIBLE = 10 * BOUNDARY  # a smaller change of a margin may be rounding


def unresolved_share(found: Solution, start: Solution) -> float:
    """The share of the way back to `start` over which the point of `found` proves nothing.

    That is zero if the point is clearly inside its constraints. On a boundary it is the rounding of the margin, over
    what the whole way does to that margin.
    """
    declared, other = found._source.problem, start._source.problem
    if not (isinstance(declared, Declaration) and isinstance(other, Declaration)):
        return 0.0
    if _shapes(declared) != _shapes(other):
        return 0.0
    values = [*declared.point(found.candidate).values()]
    here, there = (
        Evaluation(
            own._source.parameters or {}, dict(zip(own._source.problem.variable_names, values, strict=True))
        )
        for own in (found, start)
    )
    shares = [0.0]
    for (name, constraint), before in zip(
        declared.constraints.items(), other.constraints.values(), strict=True
    ):
        margin = found.margins.get(name, 1.0)
        if margin <= BOUNDARY and (effect := _effect(constraint, here, before, there)):
            shares.append((SLACK_ROUNDING + max(-margin, 0.0)) / effect)
    return min(max(shares), 1.0)


def _shapes(declared: Declaration) -> list[Any]:
    return [own.shape for own in declared.variables.values()] + [
        (c.kind, c.size) for c in declared.constraints.values()
    ]


def _effect(constraint: Constraint, here: Evaluation, before: Constraint, there: Evaluation) -> float:
    """The relative change of the least margin. If that stays on the boundary, it is the largest change of an entry."""
    if constraint.matrix is not None:
        roots = np.sqrt(here.matrix_magnitude(constraint.matrix).diagonal())
        units = sp.diags_array(1 / np.where(roots > 0, roots, 1.0))
        now, then = (units @ M @ units for M in (here.matrix(constraint.matrix), there.matrix(before.matrix)))
        change = float(abs(least_eigenvalue(then) - least_eigenvalue(now)))
        return change if change > _VISIBLE else float(abs(then - now).max())
    if constraint.kind == "cone" and kind_of(constraint.other) not in EVALUATED_CONES:
        return 0.0
    size = sum(float(here.magnitude(side).max()) for side in constraint.other.args)
    return float(np.abs(there.slack(before.other) - here.slack(constraint.other)).max()) / (size or 1.0)
