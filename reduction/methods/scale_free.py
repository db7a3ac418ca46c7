"""Merge neighbours toward a power law of degrees, and keep the eigenvector centrality."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import minimize_scalar
from scipy.special import zeta

from problems.numerics.graph import indicator
from reduction.classes.models import ScaleFreeNetwork, arc_weights
from reduction.errors import InputError, NotApplicable
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.network import Network
from reduction.networks.partition import Partition

_MOST_NODES, _CANDIDATES = 20_000, 30


def run(job: Job, nodes: int, *, exponent: float | None = None) -> Outcome:
    if job.network.nodes > _MOST_NODES:
        raise NotApplicable(f"scale-free merges one pair at a time, and serves up to {_MOST_NODES:,} nodes")
    graph = _graph(job.network)
    weights, links = graph.centrality, _links(graph)
    degrees, rng = np.diff(links.indptr), np.random.default_rng(job.seed)
    least, exponent = _law(degrees, exponent)
    neighbours = [set(row.tolist()) for row in np.split(links.indices, links.indptr[1:-1])]
    owner, alive, counts = np.arange(len(weights)), list(range(len(weights))), np.bincount(degrees)
    tail, merges = _tail(np.arange(len(owner) + 1), least, exponent), []

    def merged(a: int, b: int) -> np.ndarray:
        """The histogram of degrees once a and b are one node."""
        common = [len(neighbours[node]) for node in neighbours[a] & neighbours[b]]
        degree = len(neighbours[a]) + len(neighbours[b]) - len(common) - 2
        size = max(len(counts), degree + 1)
        result = np.bincount([degree, *(k - 1 for k in common)], minlength=size)
        result[: len(counts)] += counts
        return result - np.bincount([len(neighbours[a]), len(neighbours[b]), *common], minlength=size)

    def misfit(pair: tuple[int, int]) -> float:
        above = np.cumsum(merged(*pair)[::-1])[::-1] / (len(alive) - 1)
        return float(np.sum((above - tail[: len(above)]) ** 2) + beyond[len(above)])

    beyond = np.r_[np.cumsum(tail[::-1] ** 2)[::-1], 0.0]
    while len(alive) > nodes:
        job.progress(f"{len(alive)} nodes")
        picks = [alive[k] for k in rng.integers(len(alive), size=_CANDIDATES)]
        pairs = [
            (a, list(neighbours[a])[int(u * len(neighbours[a]))])
            for a, u in zip(picks, rng.random(_CANDIDATES), strict=True)
        ]
        a, b = min(pairs, key=misfit)
        counts = np.trim_zeros(merged(a, b), "b")
        for node in neighbours[a]:
            neighbours[node].discard(a)
            neighbours[node].add(b)
        neighbours[b] = (neighbours[a] | neighbours[b]) - {a, b}
        alive.remove(a)
        merges.append((a, b))
    for a, b in reversed(merges):
        owner[a] = owner[b]
    return aggregated(job, owner, exponent=exponent)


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
    return (
        model if isinstance(model, ScaleFreeNetwork) else ScaleFreeNetwork(arc_weights(model), model.labels)
    )


def _links(graph: ScaleFreeNetwork) -> sp.csr_array:
    return sp.csr_array((graph.L + graph.L.T) < 0)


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
