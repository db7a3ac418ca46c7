"""Merge neighbours toward a power law of degrees, and keep the eigenvector centrality."""

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import minimize_scalar
from scipy.special import zeta

from problems.numerics.graph import components, indicator
from reduction.classes.models import ScaleFreeNetwork, arc_weights
from reduction.errors import InputError, NotApplicable
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.network import Network
from reduction.networks.partition import Partition

_MOST_NODES, _CANDIDATES, _GAP = 20_000, 30, 4


def run(job: Job, nodes: int, *, exponent: float | None = None) -> Outcome:
    if job.network.nodes > _MOST_NODES:
        raise NotApplicable(f"scale-free merges one pair at a time, and serves up to {_MOST_NODES:,} nodes")
    links, rng = _links(_graph(job.network)), np.random.default_rng(job.seed)
    cells, count = _Cells(links), job.network.nodes
    least, exponent = _law(np.diff(links.indptr), exponent)
    tail = _tail(np.arange(count + 1), least, exponent)
    beyond = np.r_[np.cumsum(tail[::-1] ** 2)[::-1], 0.0]

    def misfit(pair: tuple[int, int]) -> float:
        above = np.cumsum(cells.degrees_after(*pair)[::-1])[::-1]
        return float(np.sum((above / above[0] - tail[: len(above)]) ** 2) + beyond[len(above)])

    for groups in (_tight_groups(links), np.zeros(count, int)):
        while count > max(nodes, groups.max() + 1):
            job.progress(f"{count} nodes")
            cells.merge(*min(cells.candidates(groups, rng), key=misfit))
            count -= 1
    return aggregated(job, cells.assignment(), exponent=exponent)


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


def aggregated(job: Job, cells: np.ndarray, *, exponent: float | None = None) -> Outcome:
    graph, partition = _graph(job.network), Partition(cells, job.network.labels)
    cells, x = partition.assignment, graph.centrality
    Pi = indicator(cells)
    adjacency = Pi.T @ (graph.adjacency * x[:, None]) @ Pi / (Pi.T @ x)[:, None]
    reduced: Any = ScaleFreeNetwork(adjacency, graph.graph.project(cells).labels)
    return Outcome(reduced, partition, details=compare(graph, reduced, cells, exponent))


def compare(
    full: Any, reduced: ScaleFreeNetwork, cells: np.ndarray, exponent: float | None = None
) -> dict[str, Any]:
    """The fit is the Kolmogorov–Smirnov distance between the degrees and the power law."""
    graph = _graph(full)
    before, after = (np.diff(_links(model).indptr) for model in (graph, reduced))
    least, exponent = _law(before, exponent)

    def fit(degrees: np.ndarray) -> float:
        above = np.r_[np.cumsum(np.bincount(degrees)[::-1])[::-1] / len(degrees), 0.0]
        return float(np.abs(above - _tail(np.arange(len(above)), least, exponent)).max())

    return {
        "exponent": exponent,
        "least_degree": least,
        "degree_fit_before": fit(before),
        "degree_fit_after": fit(after),
        "perron_value": graph.perron_value,
        "reduced_perron_value": reduced.perron_value,
        "centrality_error": float(np.abs(reduced.centrality - np.bincount(cells, graph.centrality)).sum()),
    }


def describe(figures: Mapping[str, Any]) -> str:
    return (
        "The degrees' Kolmogorov–Smirnov distance from the power law of exponent {exponent:.3g} is "
        "{degree_fit_before:.3g} before and {degree_fit_after:.3g} after. The Perron value is {perron_value:.6g} "
        "before and {reduced_perron_value:.6g} after, and the cells' centralities are off by {centrality_error:.1g}."
    ).format(**figures)


def _graph(model: Any) -> ScaleFreeNetwork:
    if not isinstance(model, ScaleFreeNetwork | Network):
        raise NotApplicable(f"scale-free needs a plain graph, not a {model.kind} model")
    graph = (
        model if isinstance(model, ScaleFreeNetwork) else ScaleFreeNetwork(arc_weights(model), model.labels)
    )
    graph.require_strongly_connected()
    return graph


def _links(graph: ScaleFreeNetwork) -> sp.csr_array:
    """The weights without directions or loops."""
    return sp.csr_array((-graph.L - graph.L.T).maximum(0))


def _law(degrees: np.ndarray, exponent: Any) -> tuple[int, float]:
    """The least degree, and the given exponent or else the likeliest one between 2 and 3."""
    least = max(int(degrees.min()), 1)
    if exponent is None:
        mean = np.log(np.maximum(degrees, 1)).mean()
        exponent = minimize_scalar(lambda g: g * mean + np.log(zeta(g, least)), bounds=(2, 3)).x
    if not (isinstance(exponent, Real) and 1 < float(exponent) < 20):
        raise InputError(f"the exponent must be a number between 1 and 20, not {exponent!r}")
    return least, float(exponent)


def _tail(degrees: np.ndarray, least: int, exponent: float) -> np.ndarray:
    """The law's share of nodes with at least these degrees."""
    return zeta(exponent, np.maximum(degrees, least)) / zeta(exponent, least)


METHOD = Method(run, "keep eigenvector centrality, and move the degrees toward a power law", classes=True)
