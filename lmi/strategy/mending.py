"""Make a rough pair of points feasible without a solver, so that each limits the optimum.

Each takes the least step that meets its equations, measured against its own distance from the cone's boundary
(Dikin's ellipsoid). The step may still leave the cone; the recheck decides.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.linalg

from lmi.conic.cones import Cones, congruent, unpacked
from lmi.conic.form import Conic
from lmi.deadlines import check_deadline
from lmi.verify.membership import BOUNDARY, VANISHING, membership

_MOST_ENTRIES = 1e7  # of the dense data
_SECONDS = 3e-10  # for each operation of a least-squares solve
# Of the largest entry: a point or a multiplier on the boundary is taken to be this far inside.
_LEAST_ROOM, _LEAST_DUAL_ROOM = 1e-16, 1e-12
CLEAR = 10 * BOUNDARY  # how far inside a point is moved that is too large to lie on the boundary
MOST_STEP = 0.01  # of the point; by growing it could hide a violation in its rounding
_RANK_ROUNDING = (
    1e-30  # weights differ by far more than the digits of a float, and the brake leaves no rank in doubt
)
_EQUALITY_ROOM = 1e-4  # of the least room in a cone: equalities outweigh every other row
_ROUNDS, _MOST_POINT_ROUNDS = 4, 25

_Weighing = Callable[[np.ndarray], np.ndarray]


def mending_seconds(conic: Conic) -> float:
    rows, columns = conic.A.shape
    return (
        _SECONDS * rows * columns * (columns + 100)
        if rows * columns <= _MOST_ENTRIES and not conic.cones.sparse
        else np.inf
    )


def mended_point(conic: Conic, x: np.ndarray) -> np.ndarray:
    """Without an interior each round gains only a factor, so rounds go on while they do."""
    cones, A, history = conic.cones, conic.A.toarray(), list[float]()
    brake = np.eye(len(x)) / (MOST_STEP * max(np.abs(x).max(), VANISHING))
    for _ in range(_MOST_POINT_ROUNDS):
        check_deadline()
        place = membership(conic, x)
        history.append(violation := -float(place.depths.min(initial=0.0)))
        outside = place.depths[cones.zero :].min(initial=0.0) < 0 and len(history) <= _ROUNDS
        if place.met.all() and violation <= BOUNDARY / 10 and not outside:
            break
        if len(history) > _ROUNDS and not violation < history[-_ROUNDS] / 2:
            break
        shift = 2 * np.maximum(-place.depths, 0) + CLEAR * place.too_large * place.spread
        slack = place.slack * place.factors
        target = slack + shift * cones.centre
        target[: cones.zero] = 0
        weigh = _weighing(cones, target, -0.5)
        step = (
            np.vstack([weigh(A * place.factors[:, None]), brake]),
            np.append(weigh((slack - target)[:, None]), 0 * x),
        )
        if not all(np.isfinite(part).all() for part in step):
            break
        x = x + scipy.linalg.lstsq(*step, lapack_driver="gelsy", cond=_RANK_ROUNDING)[0]
    return x


def mended_multiplier(conic: Conic, y: np.ndarray) -> np.ndarray:
    cones, A = conic.cones, conic.A.toarray()
    for _ in range(_ROUNDS):
        weigh = _weighing(cones, y, 0.5)
        step = scipy.linalg.lstsq(weigh(A).T, -conic.c - y @ A, lapack_driver="gelsy")[0]
        y = y + weigh(step[:, None])[:, 0]
        if (depths := cones.depths(y, dual=True))[cones.zero :].min(initial=0.0) >= 0:
            break
        y = y + 2 * np.maximum(-depths, 0) * cones.centre
    return y


def _weighing(cones: Cones, point: np.ndarray, power: float) -> _Weighing:
    """The map from columns M to PᵖMPᵖ, for the point P. Cones without eigenvalues are weighed by their depth."""
    size = np.abs(point).max() or 1.0
    least = (_LEAST_DUAL_ROOM if power > 0 else _LEAST_ROOM) * size
    room = np.maximum(cones.depths(point, dual=power > 0), least)
    room[: cones.zero] = size if power > 0 else _EQUALITY_ROOM * room[cones.zero :].min(initial=1.0)
    blocks = []
    for kind, rows, side in cones.blocks():
        if kind == "psd":
            blocks.append((rows, _matrix_weighing(unpacked(point[rows], side), power, least)))
        else:
            blocks.append((rows, _second_order_weighing(point[rows], power, least)))

    def weigh(columns: np.ndarray) -> np.ndarray:
        weighed = columns * room[:, None] ** (2 * power)
        for rows, weigh_block in blocks:
            weighed[rows] = weigh_block(columns[rows])
        return weighed

    return weigh


def _matrix_weighing(point: np.ndarray, power: float, least: float) -> _Weighing:
    values, vectors = np.linalg.eigh(point)
    return partial(congruent, root=vectors * np.maximum(values, least) ** power @ vectors.T)


def _second_order_weighing(point: np.ndarray, power: float, least: float) -> _Weighing:
    """The point (t, u) has the eigenvalues t ± ‖u‖. Near the boundary, it can still move far along it."""
    length = np.linalg.norm(point[1:])
    direction = point[1:] / (length or 1.0)
    axes = np.vstack([np.ones(2), np.outer(direction, [1, -1])]) / np.sqrt(2)
    weights = np.maximum([point[0] + length, point[0] - length], least) ** power
    across = weights.prod()
    return lambda columns: across * columns + axes * (weights**2 - across) @ (axes.T @ columns)
