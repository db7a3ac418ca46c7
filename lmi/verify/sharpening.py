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
from lmi.deadlines import check_deadline

_ROUNDING = 4 * float(np.finfo(float).eps)  # of an equation's own terms
_SHRUNK, _NEAR_ROUNDING = (
    0.03,
    1e-12,
)  # a matrix is loose if this share of it leaves no more than this residual
_BOUNDARY = 1e-5  # a matrix with a smaller eigenvalue, and a diagonal of ones, is on its cone's boundary
_SLIGHT = 1e-2  # of the terms of its equations
_NOISE = 1e-9  # a smaller axis or eigenvalue is zero
# The least size that counts and the largest rank, of each start. A solver's zeros are only small, and where it has
# mixed many certificates, the one of least rank is the best conditioned.
_STARTS = ((1e-3, None), (1e-3, 1), (1e-6, None), (_NOISE, None), (1e-3, 2))
_MOST_STEPS, _PATIENCE = 60, 6  # the residual must halve within the second number of steps
_OVERSHOOT = 1.9  # on the cone's boundary the root is double, where Newton's step goes only half of the way
_DAMPING = 1e-6  # of the residual (Levenberg and Marquardt)
_MOST_DENSE = 2e9  # operations of a dense step
_STEP_ACCURACY, _MOST_ITERATIONS = 1e-6, 300  # of an iterative step

Factors = list[tuple[slice, np.ndarray]]


def sharpened(
    M: sp.sparray, cones: Cones, rough: np.ndarray, gain: np.ndarray, dual: bool
) -> np.ndarray | None:
    """A v in the cone or its dual, with about the same gainᵀv, whose equations cancel to rounding; or None.

    The first `cones.zero` entries are free. Axes that are zero in `rough` stay so, and the others get the size one.
    """
    units = _envelope(cones, rough)
    M, gain = sp.csr_array(M @ sp.diags_array(units)), gain * units / (gain @ rough)
    starts: dict[tuple[int, ...], np.ndarray] = {}
    for cut, rank in _STARTS:
        v, factors = _cleaned(cones, rough / np.where(units > 0, units, 1.0), cut, rank)
        starts[int(np.count_nonzero(v)), *(R.size for _, R in factors)] = v
    for sizes in sorted(starts, key=lambda sizes: not _is_small(M.shape[0], sum(sizes[1:]))):
        v = starts[sizes]
        while (found := _newton(M, cones, v, gain[None], dual, _ROUNDING)) is not None:
            if (loose := _loose_matrix(M, cones, found, gain, dual)) is None:
                return found * units
            v = found * ~loose
    return None


def _loose_matrix(
    M: sp.csr_array, cones: Cones, v: np.ndarray, gain: np.ndarray, dual: bool
) -> np.ndarray | None:
    """The rows of a slight matrix that the equations do not pin down, if v lies on the cone's boundary.

    There rounding counts as its square root, and such a matrix might as well be negative: it is the growth rate
    that rounding lends to a short cascade of high gain. That of a mode that does grow cannot be shrunk.
    """
    sizes, magnitudes = _envelope(cones, v), abs(M)
    terms, factors = magnitudes @ sizes, _cleaned(cones, v, _BOUNDARY)[1]
    if all(R.shape[1] == R.any(axis=1).sum() for _, R in factors):
        return None
    for rows, _ in factors:
        own = np.zeros(len(v), bool)
        own[rows] = True
        part, trace = magnitudes @ (own * sizes), own * cones.centre
        if part.any() and np.median(part[part > 0] / terms[part > 0]) < _SLIGHT:
            shrunk = _newton(
                M, cones, np.where(own, _SHRUNK * v, v), np.array([gain, trace]), dual, _NEAR_ROUNDING
            )
            if shrunk is not None and trace @ shrunk < 2 * _SHRUNK * (trace @ v):
                return own
    return None


def _envelope(cones: Cones, v: np.ndarray) -> np.ndarray:
    """How large each entry could be in the cone, given the sizes of its axes."""
    left, right, _ = cones.layout
    root = np.sqrt(cones.axis_sizes(np.abs(v)))
    return root[left] * root[right]


def _newton(
    M: sp.csr_array, cones: Cones, v: np.ndarray, held: np.ndarray, dual: bool, tolerance: float
) -> np.ndarray | None:
    """No step changes held·v, to first order. The first row is the gain, without which v would shrink to zero."""
    system, gain = sp.vstack([M, sp.csr_array(held)], format="csr"), held[0]
    magnitudes, history = abs(system), []
    for count in range(_MOST_STEPS):
        check_deadline()
        if not gain @ v > _NOISE:
            return None
        v[cones.zero :] = cones.moved_inside(v, dual)[cones.zero :]
        v, factors = _cleaned(cones, v / (gain @ v), _NOISE)
        terms = magnitudes @ (sizes := _envelope(cones, v))
        equations = sp.csr_array(sp.diags_array(1 / np.where(terms > 0, terms, np.inf)) @ system)
        residual = equations @ v
        residual[-len(held) :] = 0
        if np.abs(residual).max() <= tolerance:
            return v if gain @ v > 0.5 else None
        history.append(np.linalg.norm(residual))
        if not min(history[-_PATIENCE:]) < min(history[:-_PATIENCE], default=np.inf) / 2:
            return None
        directions = _directions(sizes > 0, factors)
        step = _least_step(equations, directions, -residual, [R.size for _, R in factors if R.size])
        step *= _OVERSHOOT if count % 2 else 1.0
        v = v + directions @ step
        for rows, R in reversed(factors):
            step, own = np.split(step, [len(step) - R.size])
            v[rows] += packed(own.reshape(R.shape) @ own.reshape(R.shape).T)
    return None


def _cleaned(cones: Cones, v: np.ndarray, cut: float, rank: int | None = None) -> tuple[np.ndarray, Factors]:
    """v without its axes and its eigenvalues below `cut`, and the factor R of each matrix."""
    left, right, _ = cones.layout
    kept = cones.axis_sizes(np.abs(v)) > cut
    v, factors = v * (kept[left] & kept[right]), []
    for kind, rows, side in cones.blocks():
        if kind == "psd":
            values, vectors = np.linalg.eigh(unpacked(v[rows], side))
            largest = np.flatnonzero(values > cut)[::-1][:rank]
            R = vectors[:, largest] * np.sqrt(values[largest]) * kept[left[rows.start] :][:side, None]
            # Taking off only what is dropped spares the rest the rounding of its eigenvectors.
            dropped = np.setdiff1d(np.arange(side), largest)
            v[rows] -= packed(vectors[:, dropped] * values[dropped] @ vectors[:, dropped].T)
            v[rows] *= kept[left[rows]] & kept[right[rows]]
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
        coordinates = np.repeat(places, rank), (own[:, None] * rank + np.arange(rank)).ravel()
        parts.append(sp.csc_array((entries.ravel(), coordinates), (len(alive), R.size)))
    return sp.hstack([sp.eye_array(len(alive), format="csc")[:, scalar], *parts], format="csc")


def _is_small(equations: int, unknowns: int) -> bool:
    return (equations + unknowns) * unknowns**2 <= _MOST_DENSE


def _least_step(
    equations: sp.csr_array, directions: sp.csc_array, target: np.ndarray, widths: list[int]
) -> np.ndarray:
    """The last columns come in groups of these `widths`. Each is damped by its own weight, so a slight one can move."""
    size, count = float(np.linalg.norm(target)), directions.shape[1]
    damping = (_DAMPING * size) ** 0.5
    if _is_small(len(target), count):
        J, weights = (equations @ directions).toarray(), np.ones(count)
        for end, width in zip(count - sum(widths) + np.cumsum(widths), widths, strict=True):
            weights[end - width : end] = max(np.abs(J[:, end - width : end]).max(), _NOISE)
        damped = np.vstack([J, np.diag(damping * weights)])
        rotated, R = scipy.linalg.qr_multiply(damped, np.append(target, np.zeros(count)))
        return scipy.linalg.solve_triangular(R, rotated)
    product = aslinearoperator(equations) @ aslinearoperator(directions)
    return (
        size * lsqr(product, target / size, damping, _STEP_ACCURACY, _STEP_ACCURACY, 0, _MOST_ITERATIONS)[0]
    )
