"""Relaxations on cycles, paths and Paley graphs, whose symmetry gives closed forms."""

from functools import partial

import cvxpy as cp
import numpy as np

from lmi.bank.entry import Entry
from lmi.model.helpers import restrict, symmetric
from lmi.model.program import Program, maximize, minimize, psd


def cycle(nodes: int) -> tuple[np.ndarray]:
    ring = np.roll(np.eye(nodes), 1, axis=0)
    return (ring + ring.T,)


def paley(prime: int) -> tuple[np.ndarray]:
    nodes = np.arange(prime)
    return (1.0 * np.isin((nodes[:, None] - nodes) % prime, nodes[1:] ** 2 % prime),)


def max_cut(W: np.ndarray) -> Program:
    X = symmetric("X", len(W))
    return maximize(cp.trace((np.diag(W.sum(axis=0)) - W) @ X) / 4, gram=psd(X), unit=cp.diag(X) == 1)


def max_cut_dual(W: np.ndarray) -> Program:
    y = cp.Variable(len(W), name="y")
    return minimize(cp.sum(y), above=psd(cp.diag(y) - (np.diag(W.sum(axis=0)) - W) / 4))


def cut_of_transitive_graph(W: np.ndarray) -> float:
    return len(W) * (W[0].sum() - np.linalg.eigvalsh(W)[0]) / 4


def lovasz_number(W: np.ndarray) -> Program:
    X = cp.Variable(W.shape, PSD=True, name="X")
    return maximize(cp.sum(X), unit=cp.trace(X) == 1, edges=X[np.nonzero(np.triu(W))] == 0)


def lovasz_of_odd_cycle(W: np.ndarray) -> float:
    return len(W) / (1 + 1 / np.cos(np.pi / len(W)))


def _path_laplacian(weights: cp.Variable) -> cp.Expression:
    incidence = np.diff(np.eye(weights.size + 1), axis=0)
    return incidence.T @ cp.diag(weights) @ incidence


def fastest_mixing(nodes: int) -> Program:
    """On a path the best modulus is cos(π/n), as the paper "Fastest Mixing Markov Chain on a Path" proves."""
    w, s = cp.Variable(nodes - 1, nonneg=True, name="w"), cp.Variable(name="s")
    deviation = np.eye(nodes) - _path_laplacian(w) - 1 / nodes
    sides = [psd(s * np.eye(nodes) + sign * deviation) for sign in (1, -1)]
    return minimize(s, modulus=sides, rows=w[1:] + w[:-1] <= 1)


def best_connectivity(nodes: int) -> Program:
    """A path whose weights sum to one reaches 12/(n³ − n)."""
    w = cp.Variable(nodes - 1, nonneg=True, name="w")
    gap = cp.lambda_min(restrict(_path_laplacian(w), orthogonal_to=np.ones(nodes)))
    return maximize(gap, budget=cp.sum(w) == 1)


ENTRIES = [
    *(Entry(f"max-cut-cycle-{n}", n, max_cut, cut_of_transitive_graph, partial(cycle, n)) for n in (5, 99)),
    Entry("max-cut-paley", 61, max_cut, cut_of_transitive_graph, partial(paley, 61)),
    Entry("max-cut-dual", 99, max_cut_dual, cut_of_transitive_graph, partial(cycle, 99)),
    *(Entry(f"lovasz-cycle-{n}", n, lovasz_number, lovasz_of_odd_cycle, partial(cycle, n)) for n in (5, 75)),
    Entry("lovasz-paley", 61, lovasz_number, 61**0.5, partial(paley, 61)),
    Entry("fastest-mixing", 40, partial(fastest_mixing, 40), float(np.cos(np.pi / 40))),
    Entry("connectivity", 30, partial(best_connectivity, 30), 12 / (30**3 - 30)),
]
