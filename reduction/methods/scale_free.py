"""Merge neighbours toward a power law of degrees, and keep the eigenvector centrality."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from problems.numerics.graph import components
from reduction.analysis import degrees
from reduction.analysis.degrees import Degrees
from reduction.errors import NotApplicable
from reduction.methods.job import Job, Method, Outcome

_MOST_NODES, _CANDIDATES, _GAP = 20_000, 30, 4


def run(job: Job, nodes: int) -> Outcome:
    if job.network.nodes > _MOST_NODES:
        raise NotApplicable(f"scale-free merges one pair at a time, and serves up to {_MOST_NODES:,} nodes")
    analysis = job.using(Degrees)
    links, rng = degrees.links(analysis.model), np.random.default_rng(job.seed)
    cells, count = _Cells(links), job.network.nodes
    tail = analysis.tail(np.arange(count + 1))
    beyond = np.r_[np.cumsum(tail[::-1] ** 2)[::-1], 0.0]

    def misfit(pair: tuple[int, int]) -> float:
        above = np.cumsum(cells.degrees_after(*pair)[::-1])[::-1]
        return float(np.sum((above / above[0] - tail[: len(above)]) ** 2) + beyond[len(above)])

    for groups in (_tight_groups(links), np.zeros(count, int)):
        while count > max(nodes, groups.max() + 1):
            job.progress(f"{count} nodes")
            cells.merge(*min(cells.candidates(groups, rng), key=misfit))
            count -= 1
    return job.clustered(cells.assignment())


def _tight_groups(links: sp.csr_array) -> np.ndarray:
    """The parts that only weak edges join, if a clear gap tells weak from strong. They close up first."""
    edges, strongest = links.tocoo(), links.max(axis=1).toarray().ravel()
    strength = edges.data / np.minimum(strongest[edges.row], strongest[edges.col])
    levels = np.unique(strength)
    gaps = levels[1:] / levels[:-1]
    strong = strength > (levels[np.argmax(gaps)] if gaps.max(initial=0.0) >= _GAP else 0.0)
    return components(sp.csr_array((strength[strong], (edges.row[strong], edges.col[strong])), links.shape))


class _Cells:
    """A quotient graph that shrinks. Each cell goes by the number of one of its nodes."""

    def __init__(self, links: sp.csr_array) -> None:
        self._neighbours = [set(row.tolist()) for row in np.split(links.indices, links.indptr[1:-1])]
        self._degrees, self._alive = np.bincount(np.diff(links.indptr)), np.ones(links.shape[0], bool)
        self._merges: list[tuple[int, int]] = []

    def candidates(self, groups: np.ndarray, rng: np.random.Generator) -> Iterator[tuple[int, int]]:
        """Random pairs of neighbours, each within one group."""
        alive = np.flatnonzero(self._alive)
        unfinished = alive[np.bincount(groups[alive])[groups[alive]] > 1]
        for a, draw in zip(
            rng.choice(unfinished, _CANDIDATES).tolist(), rng.random(_CANDIDATES), strict=True
        ):
            ends = np.fromiter(self._neighbours[a], int)
            ends = ends[groups[ends] == groups[a]]
            yield a, int(ends[int(draw * len(ends))])

    def degrees_after(self, a: int, b: int) -> np.ndarray:
        """The histogram of degrees once a and b are one cell."""
        neighbours, counts = self._neighbours, self._degrees
        common = [len(neighbours[cell]) for cell in neighbours[a] & neighbours[b]]
        degree = len(neighbours[a]) + len(neighbours[b]) - len(common) - 2
        size = max(len(counts), degree + 1)
        result = np.bincount([degree, *(k - 1 for k in common)], minlength=size)
        result[: len(counts)] += counts
        return result - np.bincount([len(neighbours[a]), len(neighbours[b]), *common], minlength=size)

    def merge(self, a: int, b: int) -> None:
        neighbours, self._degrees = self._neighbours, np.trim_zeros(self.degrees_after(a, b), "b")
        a, b = sorted((a, b), key=lambda cell: len(neighbours[cell]))
        for cell in neighbours[a]:
            neighbours[cell].discard(a)
            neighbours[cell].add(b)
        neighbours[b] |= neighbours[a]
        neighbours[b].discard(b)
        self._alive[a] = False
        self._merges.append((a, b))

    def assignment(self) -> np.ndarray:
        owner = np.arange(len(self._alive))
        for a, b in reversed(self._merges):
            owner[a] = owner[b]
        return owner


METHOD = Method(
    run, "keep eigenvector centrality, and move the degrees toward a power law", analysis=Degrees.of
)
