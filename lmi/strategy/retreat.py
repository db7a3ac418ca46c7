"""Move a point into large sparse cones along a few plain directions, with factorisations alone."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from lmi.conic.form import Conic
from lmi.verify.membership import BOUNDARY, VANISHING, membership

_LONGEST = 1e4  # times the violation
_HALVINGS = 4  # of the range of steps, on a logarithmic scale
_ACCURACY, _ITERATIONS = 1e-12, 200  # of a least-squares solve


def retreated_point(conic: Conic, x: np.ndarray, affordable: float) -> np.ndarray:
    """A point inside the cones whose objective is higher by at most what is `affordable`, or else x."""
    cones = conic.cones
    equalities, bounds = sp.csr_array(conic.A)[: cones.zero], conic.b[: cones.zero]
    x = _onto(equalities, bounds, x)
    place = membership(conic, x)
    factors = cones.row_factors(np.maximum(cones.axis_sizes(place.terms), VANISHING))
    violation = max(-place.rough_depths[cones.zero :].min(), BOUNDARY)
    margins = 2 * BOUNDARY * cones.centre * conic.filled

    def inside(point: np.ndarray) -> bool:
        return cones.contains((conic.b - conic.A @ point) * factors - margins)

    if inside(x):
        return x
    for direction in _directions(conic, x, factors * (place.rough_depths < _LONGEST * violation)):
        direction = _onto(equalities, 0 * bounds, direction)
        if not (size := np.abs(factors * (conic.A @ direction)).max()):
            continue
        step, cost = direction / size, max(conic.c @ direction / size, 0.0)
        short, long = violation, min(_LONGEST * violation, affordable / cost if cost else np.inf)
        if inside(x + long * step):
            for _ in range(_HALVINGS):
                middle = (short * long) ** 0.5
                short, long = (short, middle) if inside(x + middle * step) else (middle, long)
            return x + long * step
    return x


def _directions(conic: Conic, x: np.ndarray, factors: np.ndarray) -> Iterator[np.ndarray]:
    """Against the objective, the one that raises the slacks with any `factors` most evenly, and a change of the point's size."""
    yield conic.c
    yield lsqr(sp.diags_array(factors) @ conic.A, -1.0 * conic.cones.centre, iter_lim=_ITERATIONS)[0]
    yield from (x, -x)


def _onto(equalities: sp.csr_array, bounds: np.ndarray, x: np.ndarray) -> np.ndarray:
    for _ in range(2 * bool(len(bounds))):
        misses = bounds - equalities @ x
        x = x + lsqr(equalities, misses, atol=_ACCURACY, btol=_ACCURACY, iter_lim=_ITERATIONS)[0]
    return x
