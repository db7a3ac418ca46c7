"""Aggregation of a Markov chain by Kullback–Leibler divergence rate: spectral splits, then single moves."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackNoConvergence, eigsh
from scipy.special import xlogy

import lmi
from lmi.model.problem import Point
from problems.numerics.dense import TINY
from problems.numerics.graph import indicator, laplacian
from problems.numerics.partitions import cells_of, partition_margins
from problems.numerics.shifted import choose_solver

_MOST_SWEEPS, _MOST_VISITS = 50, 300_000
# Only the eigenvector's signs matter; without a factorisation digits cost more.
_VECTOR, _ROUGH_VECTOR, _ANY_SLOW_VECTOR, _RESTARTS = 1e-6, 1e-4, 1e-2, 5
_SHIFT = 1e-8  # makes the Laplacian invertible, and stays below its second eigenvalue
_LEAST_GAIN = 1e-13  # nats; a move that gains less is rounding, and could be undone for ever


@dataclass(frozen=True, eq=False)
class ChainAggregation(lmi.Nonconvex):
    """The partition `Pi` into so many `cells` whose aggregated chain has the least divergence rate, in bits.

    `flow` is the stationary probability pᵢPᵢⱼ of each step. The rate is the mutual information of two successive
    states, less that of their cells.
    """

    flow: sp.csr_array
    cells: int
    time_limit: float | None = None

    def start(self) -> Point:
        return {"Pi": indicator(_split(self.flow, self.cells))}

    def cost(self, point: Point) -> float:
        every = np.arange(self.flow.shape[0])
        return (_information(self.flow, every) - _information(self.flow, cells_of(point["Pi"]))) / np.log(2)

    def margins(self, point: Point) -> Mapping[str, float]:
        return partition_margins(point["Pi"], self.cells)

    def step(self, point: Point) -> Point:
        return {"Pi": indicator(_swept(self.flow, cells_of(point["Pi"])))}

    def settings(self) -> Mapping[str, Any]:
        sweeps = int(np.clip(_MOST_VISITS // self.flow.shape[0], 1, _MOST_SWEEPS))
        return {"max_steps": sweeps, "tolerance": 0.0, "time_limit": self.time_limit}


def _information(flow: sp.csr_array, cells: np.ndarray) -> float:
    """The mutual information of two successive cells."""
    Pi = indicator(cells)
    joint = Pi.T @ flow @ Pi
    return float(_xlogx(joint.data).sum() - 2 * _xlogx(joint.sum(axis=1)).sum())


def _xlogx(x: np.ndarray) -> np.ndarray:
    return xlogy(x, np.maximum(x, TINY))


def _split(flow: sp.csr_array, count: int) -> np.ndarray:
    """Halve, each time, the cell whose halves gain the most information."""
    p, symmetric = flow.sum(axis=1), sp.csr_array(flow + flow.T)
    cells, halves = np.zeros(len(p), int), dict[int, tuple[float, np.ndarray]]()
    changed = [0]
    for new in range(1, count):
        before = _information(flow, cells)
        for cell in changed:
            if len(members := np.flatnonzero(cells == cell)) > 1:
                for side in _sides(symmetric[members][:, members], p[members]):
                    trial = cells.copy()
                    trial[members[side]] = new
                    gain = _information(flow, trial) - before
                    if cell not in halves or gain > halves[cell][0]:
                        halves[cell] = gain, members[side]
        best = max(halves, key=lambda cell: halves[cell][0])
        cells[halves.pop(best)[1]], changed = new, [best, new]
    return cells


def _sides(symmetric: sp.csr_array, p: np.ndarray) -> list[np.ndarray]:
    """Signs of the second eigenvector of the chain averaged with its reversal; if small, of the last one too."""
    root = np.sqrt(p)
    L = laplacian(symmetric) / root / root[:, None]
    if len(p) <= 400:
        vectors = scipy.linalg.eigh(L.toarray() + 5 * np.outer(root, root) / p.sum())[1][:, [0, -2]]
    else:
        start = np.random.default_rng(0).standard_normal(len(p))
        if choose_solver(L + sp.eye_array(len(p))) == "multigrid":
            # No factorisation would fit, and a graph so well mixed needs none.
            vectors = eigsh(2 * sp.eye_array(len(p)) - L / 2, 2, which="LA", v0=start, tol=_ROUGH_VECTOR)[1]
        else:
            slowest = partial(eigsh, sp.csc_array(L), 2, sigma=-_SHIFT, v0=start)
            try:
                vectors = slowest(tol=_VECTOR, maxiter=_RESTARTS)[1]
            except (
                ArpackNoConvergence
            ):  # many deep wells have one eigenvalue, and any mix of their vectors serves
                vectors = slowest(tol=_ANY_SLOW_VECTOR)[1]
        vectors -= np.outer(root, root @ vectors) / p.sum()
        vectors = vectors[:, [np.argmax(np.linalg.norm(vectors, axis=0))]]
    return [side for side in (vectors > 0).T if 0 < side.sum() < len(p)] or [np.arange(len(p)) == 0]


def _swept(flow: sp.csr_array, cells: np.ndarray) -> np.ndarray:
    """Move each state in turn to the cell that gains the most information."""
    loops, p, count = flow.diagonal(), flow.sum(axis=1), int(cells.max()) + 1
    others = sp.csr_array(flow - sp.diags_array(loops))
    sides, sizes, every = (others, sp.csr_array(others.T)), np.bincount(cells), np.arange(count)
    Pi = indicator(cells)
    joint, mass = (Pi.T @ flow @ Pi).toarray(), Pi.T @ p
    for state, old in enumerate(cells.tolist()):
        if sizes[old] == 1:
            continue
        spans = [slice(*side.indptr[state : state + 2]) for side in sides]
        out, into = (
            np.bincount(cells[x.indices[k]], x.data[k], count) for x, k in zip(sides, spans, strict=True)
        )
        joint[old] -= out
        joint[:, old] -= into
        joint[old, old] -= loops[state]
        mass[old] -= p[state]
        to, source, own = np.flatnonzero(out), np.flatnonzero(into), joint[every, every]
        gain = (_xlogx(joint[:, to] + out[to]) - _xlogx(joint[:, to])).sum(axis=1)
        gain += (_xlogx(joint[source] + into[source, None]) - _xlogx(joint[source])).sum(axis=0)
        gain += _xlogx(own + out + into + loops[state]) - _xlogx(own + out) - _xlogx(own + into) + _xlogx(own)
        gain -= 2 * (_xlogx(mass + p[state]) - _xlogx(mass))
        new = int(np.argmax(gain)) if gain.max() > gain[old] + _LEAST_GAIN else old
        joint[new] += out
        joint[:, new] += into
        joint[new, new] += loops[state]
        mass[new] += p[state]
        sizes[old] -= 1
        sizes[new] += 1
        cells[state] = new
    return cells
