"""Whether a vector shows that a scaled conic problem is infeasible or unbounded."""

from collections.abc import Mapping

import numpy as np

from lmi.conic.form import Conic

CERTIFICATE = 1e-9  # tighter than the other checks, since a wrong "infeasible" has no point to check
_CANCELLATION = 1e-8  # each of a certificate's equations must cancel to this share of its own terms
_NOISE_LEVELS = (0.0, 1e-12, 1e-9, 1e-6, 1e-3)  # a solver's zeros are only small, so each cut is tried
_NO_TERMS = 1e-100  # stands in for the size of a row that a ray does not touch


def infeasibility(conic: Conic, strict: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
    """How far y is from proving that no point exists: Aᵀy = 0, with bᵀy < 0 or with a strict row in use.

    Each equation must also cancel against its own terms, so that an entry that is merely small proves nothing.
    Also returns y with as much of its noise set to zero as it can spare.
    """
    cones = conic.cones
    left, right, centre = cones.layout
    y = cones.moved_inside(y, dual=True)
    if not y @ (strict * centre - conic.b) > 0:
        return np.inf, y
    root = np.sqrt(cones.axis_sizes(np.abs(y)))
    for cut in reversed(_NOISE_LEVELS):
        kept = root * (root**2 > cut * root.max() ** 2)
        envelope = kept[left] * kept[right]
        cleaned = y * (envelope > 0)
        constant, constant_terms = float(conic.b @ cleaned), float(np.abs(conic.b) @ envelope)
        gain = float(cleaned @ (strict * centre)) - constant
        leak = np.append(np.abs(conic.column_sums(cleaned)[0]), max(constant, 0.0))
        terms = np.append(conic.column_sums(envelope)[1], constant_terms)
        cancels = gain > CERTIFICATE * constant_terms and np.all(leak <= _CANCELLATION * terms)
        if cancels and (residual := float(leak.max()) / gain) <= CERTIFICATE:
            return residual, cleaned
    return np.inf, y


def ray_residual(conic: Conic, x: np.ndarray) -> float:
    """How far x is from a direction that lowers the objective and stays in the cone, against its own terms."""
    residuals = [np.inf]
    for cut in _NOISE_LEVELS:
        ray = x * (np.abs(x) > cut * np.abs(x).max())
        gain = -float(conic.c @ ray) / (float(np.abs(conic.c) @ np.abs(ray)) or 1.0)
        if not gain > CERTIFICATE:
            break
        terms = conic.cones.axis_sizes(conic.row_terms(ray))
        depths = conic.cones.depths(-(conic.A @ ray) * conic.cones.row_factors(np.maximum(terms, _NO_TERMS)))
        residuals.append(max(0.0, -float(depths.min(initial=0.0))) / gain)
    return min(residuals)


def constraints_in(rows: Mapping[str, np.ndarray], y: np.ndarray) -> tuple[str, ...]:
    return tuple(name for name, own in rows.items() if y[own].any())
