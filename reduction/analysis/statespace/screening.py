"""Lower bounds on the errors of many projections at once, from their transfer matrices at a few points.

An error E is stable, so ‖E(s)‖ is below its H∞ norm wherever Re s > 0. Its values at points σ are also its inner
products with the functions 1/(s + σ̄), so they give its projection on those, which is below its H2 norm.
"""

import numpy as np
import scipy.linalg

from problems.numerics.blocks import Matrices
from problems.numerics.dense import EPS, fewer_rows
from reduction.analysis.certificate import NormName
from reduction.analysis.statespace.dynamics import DenseDynamics

_MOST_POINTS, _ENTRIES_AT_ONCE = 100, 2_000_000
# A point is taken if this share of its function's energy lies outside the span of the others.
_NEW_ENOUGH = 3e-3
_CLEARANCE = 1e-2  # relative distance from the lasting poles, which cancel in the error only up to rounding
# The allowance: this share of the norm, and this many times the share by which rounding moves the slowest pole.
_ROUNDING, _AMPLIFIED = 1e-8, 5e4


class Screen:
    """Floors in one norm, whose value for the full model is `size`."""

    def __init__(self, full: DenseDynamics, name: NormName, size: float) -> None:
        system = self._system = full.system
        points = _points(full, name) if len(full.T) else np.zeros(0)
        ports = np.eye(system.model.ports)
        F = np.kron(fewer_rows(system.model.F.toarray().T).T, ports)
        H = np.kron(fewer_rows(system.model.H.toarray()), ports)
        pencils = (system.pencil(s if s.imag else s.real) for s in points)
        self._pencils: list[Matrices] = [(K, B @ F, H @ C) for K, B, C in filter(None, pencils)]
        self._responses = [C @ np.linalg.solve(K, B) for K, B, C in self._pencils]
        drift = EPS * full.size / np.abs(full.T.diagonal()).min(initial=np.inf)
        self._slack, self._whitening = size * (_ROUNDING + _AMPLIFIED * drift), None
        if name == "h2" and self._pencils:
            factor = np.linalg.cholesky(1 / (points[:, None] + points.conj()))
            self._whitening = np.real_if_close(
                scipy.linalg.solve_triangular(factor, np.eye(len(points)), lower=True)
            )

    def floors(self, rows: np.ndarray) -> np.ndarray:
        if not self._pencils:
            return np.zeros(len(rows))
        entries = len(self._pencils) * self._responses[0].size + 3 * self._pencils[0][0].size
        step = max(1, _ENTRIES_AT_ONCE // entries)
        found = [self._floors(rows[first : first + step]) for first in range(0, len(rows), step)]
        return np.maximum(np.concatenate(found) - self._slack, 0.0)

    def _floors(self, rows: np.ndarray) -> np.ndarray:
        # Nodes that share a cell in every row are merged first, once for all.
        rows, parts = np.unique(rows, axis=1, return_inverse=True)
        block, Pi = np.eye(len(self._pencils[0][0]) // parts.size), np.eye(rows.max() + 1)[rows]
        right, left = (
            np.eye(rows.shape[1])[parts.ravel()] * x[:, None] for x in (self._system.right, self._system.left)
        )
        V, W = (np.kron(_unit_columns(Pi * x.max(axis=0)[:, None]), block) for x in (right, left))
        V0, W0, W = (
            np.kron(_unit_columns(right), block),
            np.kron(_unit_columns(left), block).T,
            W.transpose(0, 2, 1),
        )
        try:
            reduced = [
                C @ V0 @ V @ np.linalg.solve(W @ (W0 @ K @ V0) @ V, W @ (W0 @ B)) for K, B, C in self._pencils
            ]
        except np.linalg.LinAlgError:  # some projection has a pole at a point
            return np.zeros(len(rows))
        errors = np.array(self._responses)[:, None] - np.array(reduced)
        if self._whitening is None:
            return np.linalg.norm(errors, 2, axis=(2, 3)).max(axis=0)
        return np.sqrt(np.sum(np.abs(np.tensordot(self._whitening, errors, 1)) ** 2, axis=(0, 2, 3)))


def _unit_columns(bases: np.ndarray) -> np.ndarray:
    return bases / bases.max(axis=-2, keepdims=True)


def _points(full: DenseDynamics, name: NormName) -> np.ndarray:
    poles, lasting = full.poles, np.linalg.eigvals(full.undamped.rates)
    slow, fast = np.abs(poles).min(), np.abs(poles).max()
    resonant = poles[poles.imag > -poles.real]
    if name == "hinf":
        sharpest = resonant[np.argsort(resonant.imag / resonant.real)[:6]]
        points = _CLEARANCE * -poles.real.max() + 1j * np.unique(
            np.r_[0, np.geomspace(slow / 2, fast, 4), sharpest.imag]
        )
    else:
        points = np.r_[np.geomspace(slow / 4, 4 * fast, 60), -resonant, -resonant.conj()]
    points = points[np.all(np.abs(points[:, None] - lasting) > _CLEARANCE * np.abs(lasting), axis=1)]
    return points if name == "hinf" else _spanning(points)


def _spanning(points: np.ndarray) -> np.ndarray:
    """A few whose functions span most of the others'. What a point adds is a product of all-pass gains."""
    chosen, outside = list[int](), np.ones(len(points))
    while len(chosen) < _MOST_POINTS and outside.max() > _NEW_ENOUGH:
        chosen.append(int(np.argmax(outside)))
        outside *= np.abs((points - points[chosen[-1]]) / (points + points[chosen[-1]].conj())) ** 2
    return points[chosen]
