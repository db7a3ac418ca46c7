"""The clustering whose quotient graph has degrees nearest a given law."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

import lmi
from lmi.deadlines import check_deadline
from lmi.model.problem import Point
from problems.numerics.graph import components, indicator
from problems.numerics.partitions import cells_of, partition_margins

_CANDIDATES, _GAP = 30, 4


@dataclass(frozen=True, eq=False)
class DegreeFit(lmi.Nonconvex):
    """The partition `Pi` into so many connected `cells` of least Σₖ (share of cells of degree ≥ k − tail[k])².

    `links` is a connected graph's symmetric adjacency matrix, without loops. The start merges neighbours greedily,
    and no step is known that improves on it, so the answer claims no optimality.
    """

    links: sp.csr_array
    tail: np.ndarray
    cells: int
    seed: int = 0
    progress: Callable[[int], None] | None = None

    def start(self) -> Point:
        return self._by_merging().values

    def cost(self, point: Point) -> float:
        Pi = point["Pi"]
        tails, heads = (Pi.T @ self.links @ Pi).nonzero()
        return self._misfit(np.bincount(np.bincount(tails[tails != heads], minlength=Pi.shape[1])))

    def margins(self, point: Point) -> Mapping[str, float]:
        (tails, heads), cells = self.links.nonzero(), cells_of(point["Pi"])
        within = cells[tails] == cells[heads]
        pieces = components(
            sp.csr_array((np.ones(within.sum()), (tails[within], heads[within])), self.links.shape)
        )
        return partition_margins(point["Pi"], self.cells) | {
            "connected": float(self.cells - 1 - pieces.max())
        }

    def step(self, point: Point) -> Point:
        raise lmi.RouteNotApplicable("DegreeFit takes no step that a solver could solve; use its route")

    def routes(self) -> Mapping[str, lmi.Route]:
        return {"greedy-merging": self._by_merging}

    @cached_property
    def _beyond(self) -> np.ndarray:
        return np.r_[np.cumsum(self.tail[::-1] ** 2)[::-1], 0.0]

    def _misfit(self, histogram: np.ndarray) -> float:
        above = np.cumsum(histogram[::-1])[::-1]
        return float(np.sum((above / above[0] - self.tail[: len(above)]) ** 2) + self._beyond[len(above)])

    def _by_merging(self) -> lmi.Answer:
        cells, count, rng = _Cells(self.links), self.links.shape[0], np.random.default_rng(self.seed)
        for groups in (_tight_groups(self.links), np.zeros(count, int)):
            while count > max(self.cells, groups.max() + 1):
                check_deadline()
                if self.progress:
                    self.progress(count)
                pairs = cells.candidates(groups, rng)
                cells.merge(*min(pairs, key=lambda pair: self._misfit(cells.degrees_after(*pair))))
                count -= 1
        Pi = indicator(np.unique(cells.assignment(), return_inverse=True)[1])
        return lmi.Answer({"Pi": Pi}, self._misfit(cells.degrees))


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
        self.degrees, self._alive = np.bincount(np.diff(links.indptr)), np.ones(links.shape[0], bool)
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
        neighbours, counts = self._neighbours, self.degrees
        common = [len(neighbours[cell]) for cell in neighbours[a] & neighbours[b]]
        degree = len(neighbours[a]) + len(neighbours[b]) - len(common) - 2
        size = max(len(counts), degree + 1)
        result = np.bincount([degree, *(k - 1 for k in common)], minlength=size)
        result[: len(counts)] += counts
        return result - np.bincount([len(neighbours[a]), len(neighbours[b]), *common], minlength=size)

    def merge(self, a: int, b: int) -> None:
        neighbours, self.degrees = self._neighbours, np.trim_zeros(self.degrees_after(a, b), "b")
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
