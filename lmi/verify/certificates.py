"""Whether a vector shows that a scaled conic problem is infeasible or unbounded."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lmi.conic.form import Conic
from lmi.verify.faces import certificate_cancels, on_faces, ray_stays_inside
from lmi.verify.sharpening import sharpened

CERTIFICATE = 1e-9  # the residual of a vector that is worth sharpening
_CANCELLATION = 1e-2  # and the share of its own terms to which each of its equations must cancel by then
_SLACK_NOISE = 1e-8  # of its terms: a smaller slack of a ray is zero
_NOISE_LEVELS = (0.0, 1e-12, 1e-9, 1e-6, 1e-3)  # a solver's zeros are only small, so each cut is tried
_NO_TERMS = 1e-100  # stands in for the size of a row that a ray does not touch


def infeasibility(conic: Conic, strict: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
    """How far y is from proving that no point exists: Aᵀy = 0, with bᵀy < 0 or with a strict row in use.

    Each equation must also cancel against its own terms, so that an entry that is merely small proves nothing.
    The distance is infinite unless y can be sharpened until they cancel to rounding. Also returns that y.
    """
    cones = conic.cones
    left, right, centre = cones.layout
    y = cones.moved_inside(y, dual=True)
    if not y @ (gains := strict * centre - conic.b) > 0:
        return np.inf, y
    root, tried = np.sqrt(cones.axis_sizes(np.abs(y))), 0 * y
    for cut in reversed(_NOISE_LEVELS):
        kept = root * (root**2 > cut * root.max() ** 2)
        envelope = kept[left] * kept[right]
        cleaned = y * (envelope > 0)
        constant, constant_terms = float(conic.b @ cleaned), float(np.abs(conic.b) @ envelope)
        gain = float(cleaned @ gains)
        leak = np.append(np.abs(conic.column_sums(cleaned)[0]), max(constant, 0.0))
        terms = np.append(conic.column_sums(envelope)[1], constant_terms)
        cancels = gain > CERTIFICATE * constant_terms and np.all(leak <= _CANCELLATION * terms)
        if not (cancels and leak.max() <= CERTIFICATE * gain) or np.array_equal(cleaned, tried):
            continue
        tried, equations = cleaned, conic.A.T
        if by_strictness := constant >= -CERTIFICATE * constant_terms:  # the contradiction is 0 > 0
            equations = sp.vstack([equations, sp.csr_array(conic.b[None])])
        sharp = sharpened(equations, cones, cleaned, gains, dual=True)
        if sharp is None or not certificate_cancels(conic, sharp, gains):
            continue
        if by_strictness or conic.b @ sharp < constant / 2:
            return float(np.abs(equations @ sharp).max(initial=0.0) / (gains @ sharp)), sharp
    return np.inf, y


def ray_residual(conic: Conic, x: np.ndarray) -> float:
    """How far x is from a direction that lowers the objective and stays in the cone, against its own terms.

    It is infinite unless x and its slack s can be sharpened until Ax + s = 0 to rounding.
    """
    cones, zero = conic.cones, conic.cones.zero
    left, right, _ = cones.layout
    tried = np.zeros(0)
    for cut in reversed(_NOISE_LEVELS):
        ray = x * (np.abs(x) > cut * np.abs(x).max())
        ray = on_faces(conic, ray) if conic.c @ ray < 0 and (cones.soc or cones.power) else ray
        gain = -float(conic.c @ ray) / (float(np.abs(conic.c) @ np.abs(ray)) or 1.0)
        if not gain > CERTIFICATE:
            continue
        terms, slack = cones.axis_sizes(conic.row_terms(ray)), -(conic.A @ ray)
        depths = cones.depths(slack * cones.row_factors(np.maximum(terms, _NO_TERMS)))
        if (residual := max(0.0, -float(depths.min(initial=0.0))) / gain) > CERTIFICATE:
            continue
        slack = cones.moved_inside(slack, dual=False)
        kept = cones.axis_sizes(np.abs(slack)) > max(cut, _SLACK_NOISE) * terms
        if np.array_equal(rough := np.append(ray, (slack * (kept[left] & kept[right]))[zero:]), tried):
            continue
        tried, gains = rough, np.append(-conic.c, 0 * slack[zero:])
        equations = sp.hstack([conic.A, sp.eye_array(len(slack), format="csc")[:, zero:]])
        sharp = sharpened(equations, replace(cones, zero=len(x)), rough, gains, dual=False)
        if sharp is not None and ray_stays_inside(conic, sharp[: len(x)]):
            return residual
    return np.inf


def constraints_in(rows: Mapping[str, np.ndarray], y: np.ndarray) -> tuple[str, ...]:
    return tuple(name for name, own in rows.items() if y[own].any())
