"""What a pair of vectors proves about a scaled conic problem. No solver status enters here."""

from dataclasses import dataclass

import numpy as np

from lmi.conic.form import Conic

FEASIBILITY = 1e-7  # the relative violation allowed: a little above what interior-point solvers reach
OPTIMALITY = 1e-6  # the same for the dual residual and the gap, which converge more slowly
CERTIFICATE = 1e-9  # tighter, since a wrong "infeasible" has no point to check
ROUNDING = 1e-13  # a relative margin this small is zero in floating point
_STRICT = 1e-11  # the least margin of a strict inequality: well clear of rounding
_CANCELLATION = 1e-8  # each of a certificate's equations must cancel to this share of its own terms
_NOISE_LEVELS = (0.0, 1e-12, 1e-9, 1e-6, 1e-3)  # a solver's zeros are only small, so each cut is tried
_VANISHING = 0.1  # terms smaller than this are measured against the data instead, which are of size one
_ZERO = 1e-8  # an objective this small cannot be told from zero
_STRICT_GAP = 1e-5  # how near an unattained infimum of zero strict inequalities must come
_NO_TERMS = 1e-100  # stands in for the size of a row that a ray does not touch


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
    doubt = float(residual @ np.abs(x))
    error = abs(value - bound) + doubt
    if violation > ROUNDING:
        error += float(np.abs(y) @ np.abs(cones.moved_inside(slack, dual=False) - slack))
    size = abs(value + float(offset))
    precise = bool(error <= OPTIMALITY * size)
    # An infimum of zero that strict inequalities keep out of reach is approached only as far as their margin.
    zero = max(size, error) <= _ZERO or (
        strict.any() and abs(bound + offset) <= _ZERO and error <= _STRICT_GAP
    )
    rounding = ROUNDING * (abs(offset) + float(np.abs(conic.b) @ np.abs(y)))
    zero = zero and bound + offset <= 10 * doubt + rounding and np.abs(x).max() <= 1 / OPTIMALITY
    passed = feasible and dual_residual <= OPTIMALITY and bool(precise or zero)
    gap = error / (size if precise or not zero else 1.0) if size else error
    return Evidence(x, y, depths, violation, dual_residual, error, gap, feasible, passed, precise, satisfied)


def infeasibility_residual(conic: Conic, strict: np.ndarray, y: np.ndarray) -> float:
    """How far y is from proving that no point exists: Aᵀy = 0, with bᵀy < 0 or with a strict row in use.

    Each equation must also cancel against its own terms, so that an entry that is merely small proves nothing.
    """
    cones = conic.cones
    left, right, centre = cones.layout
    y = cones.moved_inside(y, dual=True)
    if not y @ (strict * centre - conic.b) > 0:
        return np.inf
    root = np.sqrt(cones.axis_sizes(np.abs(y)))
    residuals = [np.inf]
    for cut in _NOISE_LEVELS:
        kept = root * (root**2 > cut * root.max() ** 2)
        envelope = kept[left] * kept[right]
        cleaned = y * (envelope > 0)
        constant, constant_terms = float(conic.b @ cleaned), float(np.abs(conic.b) @ envelope)
        gain = float(cleaned @ (strict * centre)) - constant
        leak = np.append(np.abs(cleaned @ conic.A), max(constant, 0.0))
        terms = np.append(envelope @ conic.magnitudes, constant_terms)
        if gain > CERTIFICATE * constant_terms and np.all(leak <= _CANCELLATION * terms):
            residuals.append(float(leak.max()) / gain)
    return min(residuals)


def ray_residual(conic: Conic, x: np.ndarray) -> float:
    """How far x is from a direction that lowers the objective and stays in the cone, against its own terms."""
    residuals = [np.inf]
    for cut in _NOISE_LEVELS:
        ray = x * (np.abs(x) > cut * np.abs(x).max())
        gain = -float(conic.c @ ray) / (float(np.abs(conic.c) @ np.abs(ray)) or 1.0)
        if not gain > CERTIFICATE:
            break
        terms = conic.cones.axis_sizes(conic.magnitudes @ np.abs(ray))
        depths = conic.cones.depths(-(conic.A @ ray) * conic.cones.row_factors(np.maximum(terms, _NO_TERMS)))
        residuals.append(max(0.0, -float(depths.min(initial=0.0))) / gain)
    return min(residuals)
