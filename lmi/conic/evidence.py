"""What a pair of vectors proves about a scaled conic problem. No solver status enters here."""

from dataclasses import dataclass

import numpy as np

from lmi.conic.form import Conic, largest

FEASIBILITY = 1e-7
OPTIMALITY = 1e-6
CERTIFICATE = 1e-9
ROUNDING = 1e-13
_STRICT = 1e-11
_VANISHING = 0.1  # terms smaller than this are measured against the data instead, which are of size one
_ZERO = 1e-8  # an objective this small cannot be told from zero


@dataclass(frozen=True, eq=False)
class Evidence:
    """The residuals of a primal and a dual point.

    `depths` holds each row's relative margin. `error` is the duality gap plus what both residuals could
    move the objective by. `precise` means that it is small against the objective itself, not only the data.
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


def examine(conic: Conic, strict: np.ndarray, x: np.ndarray, y: np.ndarray, offset: float = 0.0) -> Evidence:
    """`strict` marks the rows that must hold strictly, and `offset` is the objective's constant term."""
    cones, slack = conic.cones, conic.b - conic.A @ x
    terms = cones.axis_sizes(conic.magnitudes @ np.abs(x) + np.abs(conic.b))
    depths = cones.depths(slack * cones.row_factors(np.maximum(terms, _VANISHING)))
    violation = max(0.0, -float(depths.min(initial=0.0)))
    # A strict margin counts only if violations elsewhere cannot have paid for it.
    feasible = violation <= FEASIBILITY and bool(np.all(depths[strict] > max(_STRICT, 100 * violation)))
    satisfied = bool(depths[cones.zero :].min(initial=0.0) >= -ROUNDING)
    if not conic.c.any():
        return Evidence(x, 0 * y, depths, violation, 0.0, 0.0, 0.0, feasible, feasible, True, satisfied)

    y = cones.moved_inside(y, dual=True)
    residual = np.abs(y @ conic.A + conic.c)
    dual_residual = float(
        np.max(residual / np.maximum(np.abs(y) @ conic.magnitudes + np.abs(conic.c), _VANISHING))
    )
    value, bound = float(conic.c @ x), -float(conic.b @ y)
    error = abs(value - bound) + float(residual @ np.abs(x))
    if violation > ROUNDING:
        error += float(np.abs(y) @ np.abs(cones.moved_inside(slack, dual=False) - slack))
    size = abs(value + offset)
    precise = error <= OPTIMALITY * size
    # An infimum of zero that strict inequalities keep out of reach is approached only as far as their margin.
    zero = max(size, error) <= _ZERO or (strict.any() and abs(bound + offset) <= _ZERO and error <= 1e-5)
    passed = feasible and dual_residual <= OPTIMALITY and bool(precise or zero)
    gap = error / (size if precise or not zero else 1.0) if size else error
    return Evidence(x, y, depths, violation, dual_residual, error, gap, feasible, passed, precise, satisfied)


def infeasibility_residual(conic: Conic, strict: np.ndarray, y: np.ndarray) -> float:
    """How far y is from proving that no point exists: Aᵀy = 0, and bᵀy < 0 or bᵀy = 0 with a strict row in use.

    A residual r rules out every point whose terms are below 1/r times the margin that it would need.
    """
    y = conic.cones.moved_inside(y, dual=True)
    constant = float(conic.b @ y)
    gain = float(y @ (strict * conic.cones.centre)) - constant
    if not gain > CERTIFICATE * np.abs(y).max(initial=0.0):
        return np.inf
    columns = largest(conic.entry_columns, conic.magnitudes.data, len(conic.c))
    leak = np.abs(y @ conic.A)[columns > 0] / np.minimum(columns[columns > 0], 1.0)
    return max(float(leak.max(initial=0.0)), constant) / gain


def ray_residual(conic: Conic, x: np.ndarray) -> float:
    """How far x is from a direction that stays in the cone and lowers the objective."""
    gain = -float(conic.c @ x)
    if not gain > CERTIFICATE * np.abs(x).max(initial=0.0):
        return np.inf
    reach = conic.cones.axis_sizes(largest(conic.A.indices, conic.magnitudes.data, len(conic.b)))
    depths = conic.cones.depths(-(conic.A @ x) * conic.cones.row_factors(np.where(reach > 0, reach, 1.0)))
    return max(0.0, -float(depths.min(initial=0.0))) / gain
