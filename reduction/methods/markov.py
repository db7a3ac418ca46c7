"""Aggregation of a Markov chain by Kullback–Leibler divergence rate: spectral splits, then single moves."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh
from scipy.special import xlogy

from problems.numerics.dense import TINY
from problems.numerics.graph import indicator, laplacian
from problems.numerics.shifted import choose_solver
from reduction.analysis.divergence import Divergence
from reduction.errors import NotApplicable
from reduction.methods.job import Job, Method, Outcome

_MOST_STATES, _MOST_CELLS, _MOST_VISITS = 100_000, 1000, 300_000
# Only the eigenvector's signs matter; without a factorisation digits cost more.
_VECTOR, _ROUGH_VECTOR = 1e-6, 1e-4
_SHIFT = 1e-8  # makes the Laplacian invertible, and stays below its second eigenvalue
_LEAST_GAIN = 1e-13  # nats; a move that gains less is rounding, and could be undone for ever


def run(job: Job, nodes: int) -> Outcome:
    if job.network.nodes > _MOST_STATES or nodes > _MOST_CELLS:
        raise NotApplicable(f"markov serves up to {_MOST_STATES:,} states and {_MOST_CELLS} cells")
    flow = job.using(Divergence).flow
    job.progress("spectral splitting")
    cells = _split(flow, nodes)
    job.progress("refinement")
    return job.clustered(_refined(flow, cells))


def _information(flow: sp.csr_array, cells: np.ndarray) -> float:
    """The mutual information of two successive cells. The divergence rate is a constant less this."""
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
            vectors = eigsh(sp.csc_array(L), 2, sigma=-_SHIFT, v0=start, tol=_VECTOR)[1]
        vectors -= np.outer(root, root @ vectors) / p.sum()
        vectors = vectors[:, [np.argmax(np.linalg.norm(vectors, axis=0))]]
    return [side for side in (vectors > 0).T if 0 < side.sum() < len(p)] or [np.arange(len(p)) == 0]


def _refined(flow: sp.csr_array, cells: np.ndarray) -> np.ndarray:
    """Move single states to the cell that gains the most information, while any does."""
    loops, p, count = flow.diagonal(), flow.sum(axis=1), int(cells.max()) + 1
    others = sp.csr_array(flow - sp.diags_array(loops))
    sides, sizes, every = (others, sp.csr_array(others.T)), np.bincount(cells), np.arange(count)
    for _ in range(min(50, max(1, _MOST_VISITS // len(p)))):
        Pi, moved = indicator(cells), False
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
            gain += (
                _xlogx(own + out + into + loops[state]) - _xlogx(own + out) - _xlogx(own + into) + _xlogx(own)
            )
            gain -= 2 * (_xlogx(mass + p[state]) - _xlogx(mass))
            new = int(np.argmax(gain)) if gain.max() > gain[old] + _LEAST_GAIN else old
            joint[new] += out
            joint[:, new] += into
            joint[new, new] += loops[state]
            mass[new] += p[state]
            sizes[old] -= 1
            sizes[new] += 1
            cells[state], moved = new, moved or new != old
        if not moved:
            break
    return cells


METHOD = Method(run, "Markov chains: least Kullback–Leibler divergence rate", analysis=Divergence.of)
