"""Random models of the linear classes, and their errors straight from each class's equations."""

import os

import numpy as np
import scipy.linalg
from scipy.integrate import quad_vec, solve_ivp
from scipy.optimize import minimize_scalar

import reduction as m
from reduction import Agent, Network

AGENTS = [Agent([[0.0]], [[1.0]], [[1.0]]), Agent([[0, 1], [-1, -0.5]], [[0], [1]], [[0, 1]])]
# Both ring at frequency 1, so a network of them has a lasting oscillation.
RINGING = [Agent([[0, 1], [-1, 0]], [[0], [1]], [[0, 1]]), Agent([[0, 2], [-0.5, 0]], [[0], [1]], [[0, 3]])]
PLANTED = np.repeat([0, 1, 2], 4)
DIRECTED = ["directed", "weak", "agents", "stable", "semistable", "flow", "sinks", "mixed"]
KINDS = [
    *DIRECTED,
    "grounded",
    "heterogeneous",
    "ringing",
    "second-order",
    "power",
    "controlled",
    "rod",
    "sprung",
]
SEEDS = range(int(os.environ.get("NETRED_TRIALS", 2)))


def weights(rng, n=12, directed=False, planted=False):
    W = rng.uniform(0.5, 2, (n, n)) * (rng.random((n, n)) < 3.6 / n) + np.roll(np.eye(n), 1, axis=1)
    if planted:
        W = 0.05 * W + rng.uniform(5, 6, (n, n)) * (PLANTED[:, None] == PLANTED)
    np.fill_diagonal(W, 0)
    return W if directed else W + W.T


def laplacian(W):
    return np.diag(W.sum(axis=1)) - W


def _rings(n):
    ring = np.kron(np.eye(3), np.roll(np.eye(n // 3), 1, axis=1))
    return ring + ring.T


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
    if kind == "rod":
        return m.from_system((-L - np.diag(rng.uniform(0.1, 0.2, n)), F, H, None, np.diag(masses)))
    if kind == "sprung":  # Only the last third floats, unless cells are planted.
        graph = (
            graph
            if planted
            else graph.replace(L=laplacian(W * (third[:, None] // 2 == third // 2) + _rings(n)))
        )
        return m.SecondOrderNetwork(graph, masses, rng.uniform(1, 2, n), grounding=0.3 * (third == 0))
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


def machine_model(seed, n=9, spread=0.5):
    """Uneven couplings, some negative, between machines whose inertias span e to the ±2·spread or so."""
    rng = np.random.default_rng(seed)
    W = weights(rng, n) * rng.uniform(0.85, 1.15, (n, n)) - 0.03 * (rng.random((n, n)) < 0.2)
    inertia = np.exp(spread * rng.standard_normal(n))
    return m.MachineNetwork(
        laplacian(W), inertia, inertia * rng.uniform(0.5, 1, n), rng.random((n, 2)), rng.random((7, n))
    )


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


def passive_network():
    A, B = np.array([[-3.0, 2, 0], [-2, -4, 1], [0, -1, -9]]), np.array([[0.4], [0.1], [0.2]])
    return Network(laplacian(weights(np.random.default_rng(0), 8)), np.eye(8)[:, :2], agent=Agent(A, B, B.T))


def unsettled_model(kind):
    """Models that `reduce` refuses, or whose structure does not tell what lasts."""
    graph, directed = Network(3 * np.eye(3) - 1), linear_model("directed", 0, n=6)
    return {
        "unstable": m.PositiveNetwork(0.1 * np.eye(3) - graph.L),
        "not passive": m.HeterogeneousNetwork(graph, [Agent(1, 1, 1), Agent(-4, 1, 1), Agent(-4, 1, 1)]),
        "out of step": directed.replace(agent=Agent(30, 1, 1)),
        "undamped masses": m.SecondOrderNetwork(graph, 1.0, [1, 0, 0]),
    }[kind]


def transfer(model, s):
    """Without the class's state space."""
    L, F, H = (x.toarray() for x in (model.L, model.F, model.H))
    if isinstance(model, m.PositiveNetwork):
        return H @ np.linalg.solve(s * np.diag(model.masses) + L, F)
    if isinstance(model, m.SecondOrderNetwork):
        K = s**2 * np.diag(model.inertia) + s * model.damping.toarray() + L
        if model.controller:
            Lc, T, G = model.controller
            K = K + s * np.outer(G, G) * np.linalg.inv(s * np.diag(T) + Lc.toarray())
        return H @ np.linalg.solve(K, F)
    agents = model.agents if isinstance(model, m.HeterogeneousNetwork) else [model.agent] * len(L)
    gains = {a: (a.C @ np.linalg.solve(s * np.eye(a.order) - a.A, a.B)).item() for a in set(agents)}
    return H @ np.linalg.solve(np.diag(model.masses / [gains[a] for a in agents]) + L, F)


def h2_of(response):
    """By quadrature over frequency."""

    def density(t):
        return np.sum(abs(response(1j * np.exp(t))) ** 2) * np.exp(t)

    return np.sqrt(quad_vec(density, -13, 16, epsabs=1e-16, epsrel=1e-6, limit=300)[0] / np.pi)


def h2_between(full, reduced):
    """A limit that differed would put a pole on the axis into this integral."""
    return h2_of(lambda s: transfer(full, s) - transfer(reduced, s))


def peak_of(response):
    def loss(t):
        return -np.linalg.norm(response(1j * np.exp(t)), 2)

    grid = np.linspace(-9, 5, 150)
    best = grid[np.argmin([loss(t) for t in grid])]
    return -minimize_scalar(loss, bounds=(best - 0.1, best + 0.1)).fun


def expansion(model):
    """Poles, output columns and input rows of the partial fractions, once they are held against `transfer`."""
    A, B, C = model.state_space()
    values, V = np.linalg.eig(A)
    outputs, inputs = C @ V, np.linalg.solve(V, B)
    assert np.allclose(outputs / (0.4 + 0.9j - values) @ inputs, transfer(model, 0.4 + 0.9j))
    return values, outputs, inputs


def poles(model):
    return expansion(model)[:2]


def decaying_part(model):
    """Without the lasting modes, and without a shared agent's own poles, which are its consensus."""
    values, outputs, inputs = expansion(model)
    keep = (values.real < -1e-9) & (
        np.abs(values[:, None] - np.linalg.eigvals(model.agent.A)).min(axis=1) > 1e-7
    )
    return values[keep], outputs[:, keep], inputs[keep]


def decaying_transfer(model):
    values, outputs, inputs = decaying_part(model)
    return lambda s: outputs / (s - values) @ inputs


def impulse(model, times):
    values, outputs, inputs = decaying_part(model)
    return (outputs * inputs[:, 0] @ np.exp(np.outer(values, times))).real


def hankel_values(model):
    values, outputs, inputs = decaying_part(model)
    sums = -(values[:, None] + values.conj())
    product = (inputs @ inputs.conj().T / sums) @ (outputs.conj().T @ outputs / sums.conj())
    return np.sort(np.abs(np.linalg.eigvals(product)))[::-1] ** 0.5


def divergence_rate(W, cells):
    """Of the walk on the weights W, against its aggregation."""
    P, Pi = W / W.sum(axis=1)[:, None], np.eye(cells.max() + 1)[cells]
    p = np.abs(scipy.linalg.null_space(P.T - np.eye(len(P)), 1e-10).ravel())
    p /= p.sum()
    lifted = Pi @ (Pi.T @ (p[:, None] * P) @ Pi / np.outer(p @ Pi, p @ Pi)) @ Pi.T * p
    return np.sum((p[:, None] * P)[P > 0] * np.log2(P[P > 0] / lifted[P > 0]))


def step_error(model, result, field=None):
    """The largest error of a nonlinear network's projection, under the result's own step."""
    field, Pi = field or model.field, np.eye(result.network.nodes)[result.partition.assignment]
    u, times = result.details["step"], np.linspace(0, result.details["horizon"], 201)
    mean = Pi.T * model.masses / (model.masses @ Pi)[:, None]
    x, z = (
        solve_ivp(f, times[[0, -1]], np.zeros(n), "LSODA", times, rtol=1e-10, atol=1e-12).y
        for f, n in zip(
            (lambda t, x: field(x, u), lambda t, z: mean @ field(Pi @ z, u)), Pi.shape, strict=True
        )
    )
    return abs(x - Pi @ z).max()
