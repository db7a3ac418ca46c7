"""Decide whether a rough solution of Mv = 0 in a cone is a true one, by driving its residual down to rounding.

A certificate with a residual of ε rules out only the points smaller than 1/ε, and a stable cascade has no others.
Newton's method takes a true certificate on to rounding, and stalls at a false one. Matrices are kept as RRᵀ, so
that every step stays in the cone.
"""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, lsqr

from lmi.conic.cones import Cones, packed, triangle, unpacked

_ROUNDING = 16 * float(np.finfo(float).eps)  # of an equation's own terms
_CUTS = (1e-3, 1e-6, 1e-9)  # a solver's zeros are only small, so each is tried as the least size that counts
_PROGRESS = 0.6  # a step must leave at most this share of the residual; at a double root it leaves a quarter
_MOST_STEPS = 30
_MOST_DENSE = 1e9  # operations of a dense step
_DEPENDENT = 1e-13  # of the largest singular value of a step's equations
_STEP_ACCURACY, _MOST_ITERATIONS = 1e-6, 2000  # of an iterative step

Factors = list[tuple[slice, np.ndarray]]


def sharpened(
    M: sp.sparray, cones: Cones, rough: np.ndarray, gain: np.ndarray, dual: bool
) -> np.ndarray | None:
    """A v in the cone or its dual, with about the same gainᵀv, whose equations cancel to rounding; or None.

    The first `cones.zero` entries are free. Axes that are zero in `rough` stay so, and the others get the size one.
    """
    left, right, _ = cones.layout
    root = np.sqrt(cones.axis_sizes(np.abs(rough)))
    units = root[left] * root[right]
    M, start = sp.csr_array(M @ sp.diags_array(units)), rough / np.where(units > 0, units, 1.0)
    for cut in _CUTS:
        if (found := _newton(M, cones, start.copy(), gain * units / (gain @ rough), cut, dual)) is not None:
            return found * units
    return None


def _newton(
    M: sp.csr_array, cones: Cones, v: np.ndarray, gain: np.ndarray, cut: float, dual: bool
) -> np.ndarray | None:
    left, right, _ = cones.layout
    sizes, before = abs(M), np.inf
    for _ in range(_MOST_STEPS):
        v[cones.zero :] = cones.moved_inside(v, dual)[cones.zero :]
        v, factors = _cleaned(cones, v, cut)
        root = np.sqrt(cones.axis_sizes(np.abs(v)))
        envelope = root[left] * root[right]
        terms = sizes @ envelope
        equations = sp.diags_array(1 / terms[terms > 0]) @ M[terms > 0]
        residual = equations @ v
        if gain @ v < 0.5 or not (size := np.linalg.norm(residual)) < _PROGRESS * before:
            return None
        if np.abs(residual).max(initial=0.0) <= _ROUNDING:
            return v
        before, directions = size, _directions(envelope > 0, factors)
        held = sp.csr_array(gain[None] / (np.abs(gain) @ envelope))  # or the step would shrink v to zero
        step = _least_step(sp.vstack([equations, held]), directions, np.append(-residual, 0.0))
        v = v + directions @ step
        for rows, R in reversed(factors):
            step, own = np.split(step, [len(step) - R.size])
            v[rows] += packed(own.reshape(R.shape) @ own.reshape(R.shape).T)
    return None


def _cleaned(cones: Cones, v: np.ndarray, cut: float) -> tuple[np.ndarray, Factors]:
    """v without its axes and its eigenvalues below `cut`, and the factor R of each matrix."""
    left, right, _ = cones.layout
    kept = cones.axis_sizes(np.abs(v)) > cut
    v, factors = v * (kept[left] & kept[right]), []
    for kind, rows, side in cones.blocks():
        if kind == "psd":
            values, vectors = np.linalg.eigh(unpacked(v[rows], side))
            R = vectors[:, values > cut] * np.sqrt(values[values > cut])
            R *= kept[left[rows.start] :][:side, None]
            v[rows] = packed(R @ R.T)
            factors.append((rows, R))
    return v, factors


def _directions(alive: np.ndarray, factors: Factors) -> sp.csc_array:
    """The derivatives of v: by its entries outside the matrices, and then by those of each factor."""
    scalar, parts = alive.copy(), []
    for rows, R in factors:
        scalar[rows] = False
        (i, j, weights), rank = triangle(len(R)), R.shape[1]
        own, other = np.concatenate([i, j]), np.concatenate([j, i])
        places = np.tile(np.arange(rows.start, rows.stop), 2)
        entries = R[other] * (np.tile(weights, 2) * alive[places])[:, None]
        columns = own[:, None] * rank + np.arange(rank)
        parts.append(
            sp.csc_array((entries.ravel(), (np.repeat(places, rank), columns.ravel())), (len(alive), R.size))
        )
    return sp.hstack([sp.eye_array(len(alive), format="csc")[:, scalar], *parts], format="csc")


def _least_step(equations: sp.sparray, directions: sp.csc_array, target: np.ndarray) -> np.ndarray:
    shape = len(target), directions.shape[1]
    if shape[0] * shape[1] * min(shape) <= _MOST_DENSE:
        return scipy.linalg.lstsq(
            (equations @ directions).toarray(), target, _DEPENDENT, lapack_driver="gelsy"
        )[0]
    product = aslinearoperator(equations) @ aslinearoperator(directions)
    size = np.linalg.norm(target)
    return size * lsqr(product, target / size, 0, _STEP_ACCURACY, _STEP_ACCURACY, 0, _MOST_ITERATIONS)[0]
