"""Random models of the linear classes, and their errors straight from each class's equations."""

import os

import numpy as np
from scipy.integrate import quad_vec

import reduction as m
from reduction import Agent, Network

AGENTS = [Agent([[0.0]], [[1.0]], [[1.0]]), Agent([[0, 1], [-1, -0.5]], [[0], [1]], [[0, 1]])]
# Both ring at frequency 1, so a network of them has a lasting oscillation.
RINGING = [Agent([[0, 1], [-1, 0]], [[0], [1]], [[0, 1]]), Agent([[0, 2], [-0.5, 0]], [[0], [1]], [[0, 3]])]
PLANTED = np.repeat([0, 1, 2], 4)
DIRECTED = ["directed", "weak", "agents", "stable", "semistable", "flow", "sinks", "mixed"]
KINDS = [*DIRECTED, "grounded", "heterogeneous", "ringing", "second-order", "power", "controlled"]
SEEDS = range(int(os.environ.get("NETRED_TRIALS", 2)))


def weights(rng, n=12, directed=False, planted=False):
    W = rng.uniform(0.5, 2, (n, n)) * (rng.random((n, n)) < 3.6 / n) + np.roll(np.eye(n), 1, axis=1)
    if planted:
        W = 0.05 * W + rng.uniform(5, 6, (n, n)) * (PLANTED[:, None] == PLANTED)
    np.fill_diagonal(W, 0)
    return W if directed else W + W.T


def laplacian(W):
    return np.diag(W.sum(axis=1)) - W


def linear_model(kind, seed, planted=False, n=12):
    rng, third = np.random.default_rng(seed), np.arange(n) // (n // 3)
    W = weights(rng, n, kind in DIRECTED, planted)
    if kind in ("weak", "sinks", "mixed"):
        W = W * (third[:, None] == third) + np.kron(np.eye(3), np.roll(np.eye(n // 3), 1, axis=1))
        if kind == "mixed":  # The first third feeds the second, which lasts and feeds the last.
            W += 0.3 * (third[:, None] == third + 1) * rng.random((n, n))
        else:  # The last third follows the other two.
            W[third == 2] += np.outer(rng.uniform(0.5, 2, n // 3), np.choose(third, [0.03, 0.07, 0]))
    L, masses = laplacian(W), rng.uniform(0.5, 2, n)
    F, H = (np.eye(n), np.eye(n)) if planted else (rng.random((n, 2)), rng.random((7, n)))
    graph = Network(L, F, H, masses)
    if kind in ("directed", "weak"):
        return graph
    if kind == "agents":
        return graph.replace(agent=Agent([[-0.1, 1], [0, -2]], [[1], [0.2]], [[1, 0]]))
    if kind in ("grounded", "stable"):
        return m.PositiveNetwork(-L - np.diag(rng.uniform(0.1, 0.2, n)), F, H)
    if kind == "mixed":
        L += np.diag(np.choose(third, [0.3, -W[:, third == 0].sum(axis=1), 0]))
    if kind in ("semistable", "mixed"):
        return m.PositiveNetwork(-masses[:, None] * L / masses, F, H)
    if kind in ("flow", "sinks"):
        return m.PositiveNetwork(-L.T, F, H)
    if kind in ("heterogeneous", "ringing"):
        return m.HeterogeneousNetwork(
            graph, [(RINGING if kind == "ringing" else AGENTS)[k // 2] for k in third]
        )
    if kind == "second-order":
        dampers = np.diag(rng.uniform(1, 2, n)) + 0.1 * laplacian(weights(rng, n))
        return m.SecondOrderNetwork(graph, masses * (planted or np.arange(n) % 4 > 1), dampers)
    controller = (L, rng.uniform(1, 2, n)) if kind == "controlled" else None
    return m.PowerNetwork(graph, masses * (np.arange(n) % 5 == 0), rng.uniform(1, 2, n), controller)


def ragged_model(seed):
    """Sparse enough to fall apart, with isolated nodes, idle ports and uneven weights."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 20))
    W = np.exp(rng.standard_normal((n, n))) * (rng.random((n, n)) < rng.choice([1, 2]) / n) * (1 - np.eye(n))
    F = [np.eye(n), rng.standard_normal((n, 2)), np.eye(n)[:, :1]][rng.integers(3)]
    H = [np.eye(n), rng.standard_normal((2, n)), np.eye(n)[-1:]][rng.integers(3)]
    masses = rng.uniform(0.3, 3, n)
    graph = Network(laplacian(W + W.T), F, H, masses)
    A = -(laplacian(W) + np.diag(1.0 * (rng.random(n) < 0.15))) * masses[:, None] / masses
    return [
        m.PositiveNetwork(A, F, H),
        m.PositiveNetwork(A.T, F, H),
        m.PowerNetwork(graph, masses * (rng.random(n) < 0.3), rng.uniform(0.1, 2, n), (graph.L, masses)),
        m.HeterogeneousNetwork(graph, [AGENTS[k] for k in rng.integers(2, size=n)]),
    ][seed % 4]


def transfer(model, s):
    """Without the class's state space."""
    L, F, H = (x.toarray() for x in (model.L, model.F, model.H))
    if isinstance(model, m.PositiveNetwork):
        return H @ np.linalg.solve(s * np.eye(len(L)) - model.A.toarray(), F)
    if isinstance(model, m.SecondOrderNetwork):
        K = s**2 * np.diag(model.inertia) + s * model.damping.toarray() + L
        if model.controller:
            Lc, T, G = model.controller
            K = K + s * np.outer(G, G) * np.linalg.inv(s * np.diag(T) + Lc.toarray())
        return H @ np.linalg.solve(K, F)
    agents = model.agents if isinstance(model, m.HeterogeneousNetwork) else [model.agent] * len(L)
    gains = {a: (a.C @ np.linalg.solve(s * np.eye(a.order) - a.A, a.B)).item() for a in set(agents)}
    return H @ np.linalg.solve(np.diag(model.masses / [gains[a] for a in agents]) + L, F)


def h2_between(full, reduced):
    """By quadrature over frequency. A limit that differed would put a pole on the axis into this integral."""

    def density(t):
        s = 1j * np.exp(t)
        return np.sum(abs(transfer(full, s) - transfer(reduced, s)) ** 2) * np.exp(t)

    return np.sqrt(quad_vec(density, -11, 16, epsrel=1e-6)[0] / np.pi)
