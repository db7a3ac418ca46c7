"""What a pair of vectors proves about a scaled conic problem. No solver status enters here."""

from dataclasses import dataclass

import numpy as np

from lmi.conic.form import Conic

FEASIBILITY = 1e-7  # the relative violation allowed: a little above what interior-point solvers reach
OPTIMALITY = 1e-6  # the same for the dual residual and the gap, which converge more slowly
ROUNDING = 1e-13  # a relative margin this small is zero in floating point
_STRICT = 1e-11  # the least margin of a strict inequality: well clear of rounding
_VANISHING = 0.1  # terms smaller than this are measured against the data instead, which are of size one
_HIDDEN = 1e-5  # of the constants: the largest violation of a point that has no multiplier
_ZERO = 1e-8  # an objective this small cannot be told from zero
_STRICT_GAP = 1e-5  # how near an unattained infimum of zero strict inequalities must come
_ALONE = 1e-10  # the violation of its equalities with which a point limits the optimum without a dual point
_ROOM = 1e3  # and how many times that its margin in the cones must be, to leave room for meeting them
_FURTHER = 100  # how many times larger than x the optimal point is allowed for
_CLEAR = 1e-14  # and the least such margin: an infeasible problem may have points that miss by less
_SLIGHT = 1e-4  # of the bound: the most that a dual residual may be worth, for that bound to count
_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Evidence:
    """The residuals of a primal and a dual point.

    `depths` holds each row's relative margin. `error` is the duality gap plus what both residuals could
    move the objective by. `precise` means that it is small against the objective itself, not only the data.
    `lower` and `upper` limit the least cᵀx, and are infinite where the points show nothing.
    """

    x: np.ndarray
    y: np.ndarray
    depths: np.ndarray
    violation: float
    dual_residual: float
    error: float
    gap: float
    feasible: bool
    passed: bool
    precise: bool
    satisfied: bool
    lower: float
    upper: float


def examine(
    conic: Conic, strict: np.ndarray, x: np.ndarray, y: np.ndarray, offset: float, tolerance: float
) -> Evidence:
    """`strict` marks the rows that must hold strictly, `offset` is the objective's constant term, and `tolerance`
    the relative gap that will do.
    """
    cones, slack = conic.cones, conic.b - conic.A @ x
    row_terms = conic.row_terms(x) + np.abs(conic.b)
    terms = cones.axis_sizes(row_terms)
    depths = cones.depths(slack * cones.row_factors(np.maximum(terms, _VANISHING)))
    violation = max(0.0, -float(depths.min(initial=0.0)))
    # A strict margin counts only if violations elsewhere cannot have paid for it.
    within = violation <= FEASIBILITY and bool(np.all(depths[strict] > max(_STRICT, 100 * violation)))
    # A huge point hides a violation in its terms and their rounding, where only a multiplier would price it.
    hidden = float(np.max((_EPSILON * 4 - depths) * terms[cones.layout[0]], initial=0.0)) * conic.b.any()
    feasible = within and bool(hidden <= _HIDDEN)
    satisfied = bool(depths[cones.zero :].min(initial=0.0) >= -ROUNDING)
    if not conic.c.any():
        limits = (0.0, 0.0) if feasible else (-np.inf, np.inf)
        return Evidence(
            x, 0 * y, depths, violation, 0.0, 0.0, 0.0, feasible, feasible, True, satisfied, *limits
        )

    y = cones.moved_inside(y, dual=True)
    sums, sizes = conic.column_sums(y)
    residual = np.abs(sums + conic.c)
    dual_residual = float(np.max(residual / np.maximum(sizes + np.abs(conic.c), _VANISHING)))
    value, bound = float(conic.c @ x), -float(conic.b @ y)
    # A large multiplier makes even the rounding of the slack worth something.
    doubt = float(residual @ np.abs(x))
    debt = noise = _EPSILON * float(np.abs(y) @ row_terms)
    if violation:  # counted twice, since y is only near the multiplier that prices it
        debt += 2 * float(np.abs(y) @ np.abs(cones.moved_inside(slack, dual=False) - slack))
    error = abs(value - bound) + doubt + debt
    size = abs(value + float(offset))
    # However loose the gap, the dual point must be one: its residual may not stand in for a part of the bound.
    precise = bool(error <= tolerance * size and doubt + debt <= max(OPTIMALITY, tolerance / 100) * size)
    # An infimum of zero that strict inequalities keep out of reach is approached only as far as their margin.
    zero = max(size, error) <= _ZERO or (
        strict.any() and abs(bound + offset) <= _ZERO and error <= _STRICT_GAP
    )
    rounding = ROUNDING * (abs(offset) + float(np.abs(conic.b) @ np.abs(y)))
    zero = zero and bound + offset <= 10 * doubt + rounding and np.abs(x).max() <= 1 / OPTIMALITY
    passed = within and dual_residual <= OPTIMALITY and bool(precise or zero)
    gap = error / (size if precise or not zero else 1.0) if size else error

    # Far from the optimum, x and y do not say what each other's residuals cost, so those must be far smaller.
    lower, upper = -np.inf, np.inf
    room = depths[cones.zero :].min(initial=1.0)
    if passed or (within and violation <= _ALONE and room >= max(_ROOM * violation, _CLEAR)):
        upper = value + debt + ROUNDING * (abs(offset) + float(np.abs(conic.c) @ np.abs(x)))
    # No point reaches the bound unless it is this large, however small the solver's own is.
    reach = max(np.abs(x).max(), 1.0, abs(bound) / np.abs(conic.c).sum())
    alone = float(residual.sum() * reach)
    if passed:
        # The residual acts on the optimal x, which may be far larger, so the limit takes what room the gap leaves.
        lower = min(bound, value) - doubt - noise - rounding
        lower -= min(max(tolerance * size - (upper - lower), 0.0) / 2, _FURTHER * doubt)
    elif dual_residual <= FEASIBILITY and alone <= _SLIGHT * abs(bound):
        # A residual that rounds to zero is still as large as the rounding of its terms.
        lower = bound - 10 * alone - float(_EPSILON * sizes.sum() * reach) - noise - rounding
    return Evidence(
        x, y, depths, violation, dual_residual, error, gap, feasible, passed, precise, satisfied, lower, upper
    )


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
