"""What a pair of vectors proves about a scaled conic problem. No solver status enters here."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lmi.conic.compiled import Judgement
from lmi.conic.form import Conic
from lmi.verify.membership import BOUNDARY, VANISHING, holds_strictly, membership

FEASIBILITY = 1e-7  # a point with a smaller relative violation is worth moving inside
OPTIMALITY = 1e-6  # the relative dual residual and gap that are allowed
ROUNDING = 1e-13  # a relative margin this small is zero in floating point
_ZERO = 1e-8  # an objective this small cannot be told from zero
_STRICT_GAP = 1e-5  # how near an unattained infimum of zero strict inequalities must come
_ROOM = 100  # times the violations elsewhere: a smaller margin may have been paid for by those
_FURTHER = 100  # how many times larger than x the optimal point is allowed for
_SLIGHT = 1e-4  # of the bound: the most that a dual residual may be worth, for that bound to count
_SLIGHT_COST = 1e3  # how many times the usual relative residual a slight cost is allowed
_NEEDED = 1e-3  # the least relative multiplier of terms that the objective hangs on
# Of the data: what a point on the boundary may hide if no smaller one would do, and if a multiplier prices that too.
_HIDDEN_IF_LEAST, _HIDDEN_IF_PRICED = 1e-10, 1e-7
_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Evidence:
    """The residuals of a primal and a dual point.

    `depths` holds each row's relative margin. A `feasible` point meets the declaration to rounding, and an `inside`
    one is clear of every boundary. One that is `too_large` would be feasible if its rounding could hide nothing.

    `error` is the duality gap plus what both residuals could move the objective by. `precise` means that it is small
    against the objective itself, not only the data. A pair has `converged` if it would pass once its point is moved
    inside. `lower` and `upper` limit the least objective, and are infinite where the points show nothing.
    """

    x: np.ndarray
    y: np.ndarray
    depths: np.ndarray
    violation: float
    feasible: bool
    inside: bool
    too_large: bool
    judgement: Judgement | None
    converged: bool
    dual_residual: float = 0.0
    error: float = 0.0
    gap: float = 0.0
    precise: bool = True
    lower: float = -np.inf
    upper: float = np.inf

    @property
    def passed(self) -> bool:
        return self.converged and self.feasible


@dataclass(frozen=True, eq=False)
class Standard:
    """What a pair is held to, beside the cones.

    The objective is cᵀx + `offset`, and its relative gap must close to `tolerance`. `strict` marks the rows that must
    hold strictly. `judge` evaluates the declaration itself, decides on the `lifted` rows, and gives an objective
    that is `unit` times the scaled one.
    """

    offset: float
    tolerance: float
    strict: np.ndarray
    lifted: np.ndarray
    judge: Callable[[np.ndarray], Judgement] | None = None
    unit: float = 1.0


def examine(
    conic: Conic, standard: Standard, x: np.ndarray, y: np.ndarray, needed: bool | None = None
) -> Evidence:
    """`needed` says whether x must be as large as it is, if that is known."""
    cones, strict, offset, tolerance = conic.cones, standard.strict, standard.offset, standard.tolerance
    place, counted = membership(conic, x), ~standard.lifted
    depths, judgement = place.rough_depths, None
    if standard.judge and (standard.lifted.any() or place.hidden.max() <= _HIDDEN_IF_PRICED):
        judgement = standard.judge(x)
    if not (judgement and judgement.inside):
        counted = np.ones(len(depths), bool)
    violation = max(0.0, -float(depths[counted].min(initial=0.0)))
    near = violation <= FEASIBILITY and bool(np.all(depths[strict] > _ROOM * violation))
    holds = near and holds_strictly(place, strict) and (judgement is None or judgement.holds)
    hidden = float(place.hidden[counted].max(initial=0.0))
    feasible = holds and bool(place.met[counted].all() or (needed and hidden <= _HIDDEN_IF_LEAST))
    room = depths[cones.zero :][counted[cones.zero :]].min(initial=1.0)
    inside = feasible and bool(room > max(BOUNDARY, _ROOM * violation))
    too_large, value, noise = bool(place.too_large[counted].any()), float(conic.c @ x) + offset, 0.0
    if not conic.c.any():
        lower, upper = (offset, offset) if feasible else (-np.inf, np.inf)
        return Evidence(
            x,
            0 * y,
            depths,
            violation,
            feasible,
            inside,
            too_large,
            judgement,
            near,
            lower=lower,
            upper=upper,
        )

    if judgement and np.isfinite(judgement.objective + judgement.rounding):
        value, noise = judgement.objective / standard.unit, 4 * judgement.rounding / abs(standard.unit)
    y = cones.moved_inside(y, dual=True)
    sums, sizes = conic.column_sums(y)
    residual = np.abs(sums + conic.c)
    terms = sizes + np.abs(conic.c)
    # However slight a cost is against the others, the multiplier must account for it. Its unknown may be huge.
    floors = np.where(conic.c != 0, np.minimum(_SLIGHT_COST * terms, VANISHING), VANISHING)
    dual_residual = float(np.max(residual / np.maximum(terms, floors)))
    bound, doubt = offset - float(conic.b @ y), float(residual @ np.abs(x))
    # A large multiplier makes even the rounding of the slack worth something.
    debt = noise = noise + _EPSILON * float(np.abs(y) @ place.terms)
    if violation:  # counted twice, since y is only near the multiplier that prices it
        debt += 2 * float(
            (np.abs(y) * counted) @ np.abs(cones.moved_inside(place.slack, dual=False) - place.slack)
        )
    error, size = abs(value - bound) + doubt + debt, abs(value)
    # However loose the gap, the dual point must be one: its residual may not stand in for a part of the bound.
    precise = bool(error <= tolerance * size and doubt + debt <= max(OPTIMALITY, tolerance / 100) * size)
    # An infimum of zero that strict inequalities keep out of reach is approached only as far as their margin.
    zero = max(size, error) <= _ZERO or (strict.any() and abs(bound) <= _ZERO and error <= _STRICT_GAP)
    rounding = ROUNDING * (abs(offset) + float(np.abs(conic.b) @ np.abs(y)))
    zero = zero and bound <= 10 * doubt + rounding and np.abs(x).max() <= 1 / OPTIMALITY
    converged = near and dual_residual <= OPTIMALITY and bool(precise or zero)
    # An objective that hangs on the point's largest terms has not let it drift there.
    if (
        converged
        and needed is not False
        and (needed or np.abs(y) @ place.terms >= _NEEDED * size * place.terms.max())
    ):
        feasible = holds and hidden <= _HIDDEN_IF_PRICED
    gap = error / (size if precise or not zero else 1.0) if size else error

    # Far from the optimum, x and y do not say what each other's residuals cost, so those must be far smaller.
    lower, upper = -np.inf, np.inf
    if inside or (feasible and converged):
        upper = value + debt + ROUNDING * (abs(offset) + float(np.abs(conic.c) @ np.abs(x)))
    # No point reaches the bound unless it is this large, however small the solver's own is.
    reach = max(np.abs(x).max(), 1.0, abs(bound - offset) / np.abs(conic.c).sum())
    alone = float(residual.sum() * reach)
    if feasible and converged:
        # The residual acts on the optimal x, which may be far larger, so the limit takes what room the gap leaves.
        lower = min(bound, value) - doubt - noise - rounding
        if not inside and (
            cones.kinds or cones.sparse
        ):  # on a curved boundary, rounding may be worth its square root
            upper += 2 * BOUNDARY**0.5 * size
        lower -= min(max(tolerance * size - (upper - lower), 0.0) / 2, _FURTHER * doubt)
    elif dual_residual <= FEASIBILITY and alone <= _SLIGHT * abs(bound - offset):
        # A residual that rounds to zero is still as large as the rounding of its terms.
        lower = bound - 10 * alone - float(_EPSILON * sizes.sum() * reach) - noise - rounding
    primal = depths, violation, feasible, inside, too_large, judgement
    return Evidence(x, y, *primal, converged, dual_residual, error, gap, precise, lower, upper)


def dimacs_errors(conic: Conic, x: np.ndarray, y: np.ndarray) -> tuple[float, ...]:
    """The six measures of the 7th DIMACS challenge, whose X is our y and whose Z is our slack.

    The slack is computed from x, so the third is the residual of the equalities alone.
    """
    cones, slack = conic.cones, conic.b - conic.A @ x
    left, right, _ = cones.layout
    costs = 1 + np.abs(conic.c).max(initial=0.0)
    constants = 1 + np.abs(conic.b / np.where(left == right, 1, np.sqrt(2))).max(initial=0.0)
    value, bound = conic.c @ x, -(conic.b @ y)
    objectives = 1 + abs(value) + abs(bound)
    errors = (
        np.linalg.norm(conic.column_sums(y)[0] + conic.c) / costs,
        -cones.depths(y, dual=True)[cones.zero :].min(initial=0.0) / costs,
        np.linalg.norm(slack[: cones.zero]) / constants,
        -cones.depths(slack)[cones.zero :].min(initial=0.0) / constants,
        (value - bound) / objectives,
        y[cones.zero :] @ slack[cones.zero :] / objectives,
    )
    return tuple(float(error) + 0.0 for error in errors)
