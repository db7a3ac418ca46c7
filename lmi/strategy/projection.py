"""Move a point that is just outside its cones into them, or onto their boundary, by Newton's method.

This needs no interior. Each step is the least one that meets the equalities and lifts the negative eigenvalues to
zero, to first order. Where no point exists the steps stall, and the recheck then says so.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, lsqr

from lmi.conic.cones import Cones, packed, triangle, unpacked
from lmi.conic.form import Conic
from lmi.deadlines import check_deadline
from lmi.strategy.mending import CLEAR, MOST_STEP
from lmi.verify.membership import BOUNDARY, VANISHING, membership

_REACHED = BOUNDARY / 10
# For each pass: the slack, in violations, below which a step must not spend it, and whether it aims inside the cones.
# The second pass holds few slacks and aims at the boundary, which serves where there is no interior.
_PASSES = ((30, True), (0.01, False))
_MOST_STEPS, _PATIENCE = 30, 3  # the violation must halve within the second number of steps
_OVERSHOOT = 1.9  # without an interior the root is double, where Newton's step goes only half of the way
_DAMPING = 1e-6  # of the violation (Levenberg and Marquardt)
_MOST_DENSE = 3e9  # operations of a dense step
_STEP_ACCURACY, _MOST_ITERATIONS = 1e-7, 500  # of an iterative step
_NUDGE = 1e-7  # for the slope of a depth that has no closed form


def projected_point(conic: Conic, x: np.ndarray) -> np.ndarray:
    """The nearest that the steps came."""
    for near, inside in _PASSES:
        place = membership(conic, x)
        if not (place.met.all() and place.depths.min() >= -_REACHED):
            margins = inside * CLEAR * place.spread * conic.cones.centre / place.factors
            x = _newton(replace(conic, b=conic.b - margins), x, place.factors, near)
    return x


def _newton(conic: Conic, x: np.ndarray, factors: np.ndarray, near: float) -> np.ndarray:
    cones, best, history = conic.cones, x, list[float]()
    units = np.maximum(np.abs(x), VANISHING)
    A = sp.csr_array(conic.scaled(factors, units, 1.0, 1.0).A)
    for count in range(_MOST_STEPS):
        check_deadline()
        slack = (conic.b - conic.A @ x) * factors
        depths = cones.depths(slack)
        history.append(violation := -float(depths.min(initial=0.0)))
        best = x if violation <= min(history) else best
        if (
            violation <= _REACHED
            or not min(history[-_PATIENCE:]) < min(history[:-_PATIENCE], default=np.inf) / 2
        ):
            break
        boundary = _Boundary(cones, slack, depths, near * violation)
        slow = count % 2 and history[-1] > history[-2] / 10
        x = x + units * _least_step(
            A, boundary, max((_DAMPING * violation) ** 0.5, violation / MOST_STEP)
        ) * (_OVERSHOOT if slow else 1.0)
    return best


class _Boundary:
    """The linear functions of the slack that a step must hold, and by how much each must `rise`.

    `scalars` has those of rows, of second-order cones and of triples. For a matrix S they are the entries of VᵀSV,
    where V spans the eigenvectors that are `near` zero.
    """

    def __init__(self, cones: Cones, slack: np.ndarray, depths: np.ndarray, near: float) -> None:
        whole = np.zeros(len(slack), bool)
        whole[: cones.linear] = depths[: cones.linear] < near
        normals: list[tuple[np.ndarray, np.ndarray]] = []
        self.matrices: list[tuple[slice, np.ndarray]] = []
        lifts = []
        for kind, rows, side in cones.blocks():
            if depths[rows.start] >= near:
                continue
            if kind == "psd":
                sizes, directions = np.linalg.eigh(unpacked(slack[rows], side))
                self.matrices.append((rows, directions[:, sizes < near]))
                lifts.append(packed(np.diag(np.maximum(-sizes[sizes < near], 0))))
            elif (length := np.linalg.norm(tail := slack[rows][1:])) > near:
                normals.append((np.arange(rows.start, rows.stop), np.append(1.0, -tail / length)))
            else:
                whole[rows] = True
        normals += _normals_of_triples(cones, slack, depths, near)
        rows_held = np.flatnonzero(whole)
        places = [*rows_held[:, None], *(own for own, _ in normals)]
        entries = np.concatenate([np.ones(len(rows_held)), *(normal for _, normal in normals)])
        ends = np.cumsum([0, *map(len, places)])
        self.scalars = sp.csr_array(
            (entries, np.concatenate([rows_held[:0], *places]), ends), (len(places), len(slack))
        )
        spared = (rows_held >= cones.zero) & (rows_held < cones.linear) & (slack[rows_held] > 0)
        outside = [max(-depths[own[0]], 0.0) for own, _ in normals]
        self.rise = np.concatenate([-slack[rows_held] * ~spared, outside, *lifts])

    def of(self, slack: np.ndarray) -> np.ndarray:
        parts = (packed(V.T @ unpacked(slack[rows], len(V)) @ V) for rows, V in self.matrices)
        return np.concatenate([self.scalars @ slack, *parts])

    def adjoint(self, weights: np.ndarray) -> np.ndarray:
        start = self.scalars.shape[0]
        slack = weights[:start] @ self.scalars
        for rows, V in self.matrices:
            end = start + len(triangle(V.shape[1])[0])
            slack[rows], start = packed(V @ unpacked(weights[start:end], V.shape[1]) @ V.T), end
        return slack

    def times(self, A: sp.csr_array) -> np.ndarray:
        parts = [(self.scalars @ A).toarray()]
        for rows, V in self.matrices:
            (i, j, weights), (k, l, own) = triangle(len(V)), triangle(V.shape[1])
            parts.append(
                ((V[i][:, k] * V[j][:, l] + V[j][:, k] * V[i][:, l]) * np.outer(weights, own / 2)).T @ A[rows]
            )
        return np.vstack(parts)


def _normals_of_triples(
    cones: Cones, slack: np.ndarray, depths: np.ndarray, near: float
) -> list[tuple[np.ndarray, np.ndarray]]:
    rows = np.arange(len(slack) - 3 * cones.triples, len(slack)).reshape(-1, 3)
    if not (close := depths[rows[:, 0]] < near).any():
        return []
    nudged = [cones.triple_depths(slack[rows] + _NUDGE * unit, dual=False) for unit in np.eye(3)]
    slopes = (np.column_stack(nudged) - depths[rows]) / _NUDGE
    return [*zip(rows[close], slopes[close], strict=True)]


def _least_step(A: sp.csr_array, boundary: _Boundary, damping: float) -> np.ndarray:
    """The slack falls by A times the step."""
    count, (height, width), size = len(boundary.rise), A.shape, float(np.linalg.norm(boundary.rise))
    if count * (width * min(count, width) + 20 * (A.nnz + height)) <= _MOST_DENSE:
        return -_damped_solution(boundary.times(A), boundary.rise, damping)
    operator = LinearOperator(
        (count, width),
        lambda step: boundary.of(A @ step),
        lambda weights: boundary.adjoint(weights) @ A,
        dtype=float,
    )
    return (
        -size
        * lsqr(operator, boundary.rise / size, damping, _STEP_ACCURACY, _STEP_ACCURACY, 0, _MOST_ITERATIONS)[
            0
        ]
    )


def _damped_solution(J: np.ndarray, target: np.ndarray, damping: float) -> np.ndarray:
    """The s with the least ‖Js − target‖² + ‖damping·s‖²."""
    tall = J if (is_tall := len(J) > J.shape[1]) else J.T
    Q, R = np.linalg.qr(np.vstack([tall, damping * np.eye(tall.shape[1])]))
    if is_tall:
        return scipy.linalg.solve_triangular(R, target @ Q[: len(tall)])
    return Q[: len(tall)] @ scipy.linalg.solve_triangular(R, target, trans="T")
