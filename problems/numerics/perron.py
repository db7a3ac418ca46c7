"""Perron vectors, with the digits of their small entries: they may span hundreds of orders of magnitude."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from flint import arb, arb_mat
from scipy.sparse.linalg import ArpackError, eigs

from problems.numerics.dense import EPS, TINY
from problems.numerics.factors import Solver
from problems.numerics.graph import indicator, largest_in_groups
from problems.numerics.precision import precision
from problems.numerics.resolvent import Resolvent

_SWEEPS, _MOST_NODA_STEPS = 30, 200
_SETTLED = 1e-11  # sweeps end when no entry moves by a larger share of itself
_CANCELLED = 1e-6  # a diagonal below this share of its row says nothing of the row's size
_SHIFT = 1e-10  # makes the singular matrix invertible, for inverse iteration
_BRACKET = 1e-9  # the relative width to which the Perron value is enclosed
_ABOVE = 1e-13  # keeps the shift above the Perron value in spite of rounding
# Of each entry of a Perron vector. A small matrix can afford more digits; a large one's bound errs far on the safe side.
_SMALL_ERROR, _LARGE_ERROR, _MOST_PRECISE_NODES = 1e-9, 1e-5, 200
_PRECISE_WORK = 10**8  # products in high precision, which take some seconds
_RESOLVED = 1e-280  # of the anchor: the bound of a smaller entry underflows


class IllConditioned(ArithmeticError):
    """Two parts of the matrix have so nearly the same eigenvalue that rounding decides their shares of the vector."""


class Anchored(NamedTuple):
    """`x` is 1 at the `anchors`. `errors` bounds each entry's relative error, and is infinite without a proof."""

    x: np.ndarray
    anchors: np.ndarray
    errors: np.ndarray


def solve_positive(K: sp.sparray, b: np.ndarray) -> np.ndarray:
    """K⁻¹b for an invertible M-matrix K and a vector b ≥ 0."""
    return _positive_solver(K)(b)


def _positive_solver(K: sp.sparray) -> Solver:
    resolvent = Resolvent(-K)
    solve = resolvent.at(0.0)
    if not resolvent.iterative:
        return solve
    degrees = K.diagonal()
    inflow = sp.csr_array(sp.diags_array(degrees) - K)

    def mended(b: np.ndarray) -> np.ndarray:
        # An iteration leaves noise in the small entries. Jacobi sweeps, which never subtract, mend them.
        x = np.maximum(solve(b), 0)
        for _ in range(100 * _SWEEPS):
            x, before = (b + inflow @ x) / degrees, x
            if np.all(np.abs(x - before) <= _SETTLED * x):
                break
        return x

    return mended


def anchored_vector(K: sp.sparray, parts: np.ndarray, doubt: float = 0.0) -> Anchored:
    """x that is 1 at an anchor in each part and has Kx = 0 elsewhere.

    K has an irreducible diagonal block for each of the `parts`, and no positive entry off its diagonal. The bound
    on the errors allows for the rounding of K, and for a `doubt` of this size in each diagonal entry.
    """
    K, x, errors = sp.csr_array(K), np.ones(len(parts)), np.zeros(len(parts))
    size = np.maximum(K.diagonal(), _CANCELLED * np.maximum(abs(K).sum(axis=1), TINY))
    # The equations without the anchor are well conditioned where the right and left vectors are both large.
    nearly = Resolvent(-K / size[:, None])
    anchors = largest_in_groups(np.prod(_rough_vectors(nearly, parts), axis=0), parts)
    rest = np.delete(np.arange(len(x)), anchors)
    rows = K[rest]
    solve = _positive_solver(rows[:, rest])
    x[rest] = solve(-rows[:, anchors].sum(axis=1))

    def rounding(vector: np.ndarray) -> np.ndarray:
        return (np.diff(rows.indptr) + 2) * EPS / 2 * (abs(rows) @ np.abs(vector)) + doubt * np.abs(
            vector[rest]
        )

    # The inverse has no negative entry, so any z ≥ 0 with Kz ≥ |residual| lies above the error.
    with np.errstate(all="ignore"):
        residual = np.abs(rows @ x) + rounding(x) + TINY
        errors[rest] = 1.5 * solve(residual / residual.max(initial=TINY)) * residual.max(initial=TINY)
        proved = errors.min() >= 0 and np.all(rows @ errors - rounding(errors) >= residual)
        return Anchored(x, anchors, np.where(proved & (x > 0), errors / x, np.inf))


def _rough_vectors(resolvent: Resolvent, parts: np.ndarray) -> list[np.ndarray]:
    """The right one and the left one."""
    A, vectors = resolvent.A, []
    sweeps = (lambda x: x + A @ x / 2), (lambda x: x + x @ A / 2)
    for step in sweeps if resolvent.iterative else resolvent.both_ways(_SHIFT):
        x = np.ones(len(parts))
        for _ in range(_SWEEPS if resolvent.iterative else 3):
            x = np.abs(step(x))
            x /= np.bincount(parts, x)[parts]
        vectors.append(x)
    return vectors


def perron_pair(W: sp.sparray, exact: bool = True) -> tuple[float, np.ndarray]:
    """The largest eigenvalue of an irreducible W ≥ 0, and its vector x > 0 with sum 1.

    The value lies between the least and the largest ratio (Wx)ᵢ/xᵢ. Close ratios do not yet make x right, if parts
    of W barely touch. So x is solved for again, with a bound that holds for any value between them. Failing
    that, high precision serves a small W whose entries are `exact`, and symmetry may serve a large one.
    """
    W = sp.csr_array(W)
    x = _nearly_perron(W)
    for _ in range(_MOST_NODA_STEPS):
        ratios = W @ x / x
        value = float(ratios @ x / x.sum())
        rounding = (np.diff(W.indptr).max() + 2) * EPS / 2 * value
        with suppress(ArithmeticError):
            K = value * sp.eye_array(len(x)) - W
            found, _, errors = anchored_vector(K, np.zeros(len(x), int), np.ptp(ratios) + rounding)
            enough = _SMALL_ERROR if len(x) <= _MOST_PRECISE_NODES else _LARGE_ERROR
            if found.min() > 0 and np.all(errors[found > _RESOLVED] <= enough):
                return value, found / found.sum()
        x = _noda_step(W, x)
        if not (x.min() > 0 and np.ptp(W @ x / x) < np.ptp(ratios) / 2):
            break
    if exact and len(x) <= _MOST_PRECISE_NODES and x.min() > 0:
        return value, _in_high_precision(W, x)
    cells = _equitable_cells(W)
    if (first := np.unique(cells, return_index=True)[1]).size == len(x):
        raise IllConditioned
    value, shared = perron_pair(W[first] @ indicator(cells), exact and not np.any(W.data % 1))
    return value, shared[cells] / shared[cells].sum()


def _equitable_cells(W: sp.csr_array) -> np.ndarray:
    """Nodes of a cell have the same weights into every cell, and so the same entry of the vector."""
    rng, cells = np.random.default_rng(0), np.zeros(W.shape[0], int)
    weights = np.unique(W.data, return_inverse=True)[1]
    while True:
        # Each pair of a weight and a cell gets a random mark, and a node is known by the sum of its row's marks.
        pairs = np.unique(weights * len(cells) + cells[W.indices], return_inverse=True)[1]
        marks = rng.integers(2**64, size=pairs.max() + 1, dtype=np.uint64)[pairs]
        finer = np.unique(np.add.reduceat(marks, W.indptr[:-1]), return_inverse=True)[1]
        if finer.max() <= cells.max():
            return cells
        cells = finer


def _in_high_precision(W: sp.csr_array, x: np.ndarray) -> np.ndarray:
    """Noda's steps, with enough bits for the weakest flow between two parts, which the rough `x` shows."""
    n, bits = len(x), 256 + 3 * int(np.ptp(np.log2(x)) + np.ptp(np.log2(W.data)))
    with precision(bits):
        matrix, identity = arb_mat(W.toarray().tolist()), arb_mat(np.eye(n).tolist())
        vector, width = arb_mat([[1]] * n), arb(2) ** (60 - bits)
        for _ in range(max(_SWEEPS, min(bits, _PRECISE_WORK // n**3))):
            entries = vector.entries()
            ratios = [(a / b).mid() for a, b in zip((matrix * vector).entries(), entries, strict=True)]
            if max(ratios) - min(ratios) < width * max(ratios):
                total = sum(entries)
                return np.array([float(entry / total) for entry in entries])
            shift = max(ratios) * (1 + width)
            vector = (identity * shift - matrix).solve(vector, algorithm="approx").mid()
    raise IllConditioned


def _noda_step(W: sp.csr_array, x: np.ndarray) -> np.ndarray:
    """Inverse iteration with the largest ratio for its shift closes the ratios in (Noda, 1971)."""
    x = solve_positive((W @ x / x).max() * (1 + _ABOVE) * sp.eye_array(len(x)) - W, x)
    return x / x.max()


def _nearly_perron(W: sp.csr_array) -> np.ndarray:
    """x > 0 with close ratios, whatever an eigensolver made of a matrix far from normal."""
    x = np.ones(W.shape[0])
    with suppress(ArithmeticError, ArpackError):
        values = np.linalg.eigvals(W.toarray()) if len(x) <= 300 else eigs(W, 1, which="LR", v0=x, ncv=60)[0]
        guess = anchored_vector(values.real.max() * sp.eye_array(len(x)) - W, np.zeros(len(x), int))[0]
        x = guess if guess.min() > 0 else x
    for _ in range(_MOST_NODA_STEPS):
        if not x.min() > 0:
            break
        ratios = W @ x / x
        if np.ptp(ratios) <= _BRACKET * ratios.max():
            return x
        x = _noda_step(W, x)
    raise ArithmeticError("the Perron vector spans too many orders of magnitude to be computed")
