"""Random networks, and their errors by a dense route that shares no code with the package."""

import numpy as np
import scipy.linalg
import scipy.optimize

from reduction import Agent, Network

OSCILLATOR = Agent([[0, 1], [-1, 0]], [[0], [1]], [[1, 1]])


def passive_agent(rng, order=3, ports=2, lossless=False):
    """A port-Hamiltonian system with a storage matrix far from the identity."""
    J, R, T = rng.standard_normal((3, order, order))
    K, B = T @ T.T + 0.3 * np.eye(order), rng.standard_normal((order, ports))
    return Agent((J - J.T - (0 if lossless else 0.3) * R @ R.T) @ K, B, B.T @ K)


def random_network(seed, n=None):
    """Connected, with masses. Outputs and agent vary with the seed."""
    rng = np.random.default_rng(seed)
    n = n or int(rng.integers(5, 13))
    W = np.triu(rng.uniform(0.2, 3, (n, n)) * (rng.random((n, n)) < 2 / n), 1)
    W[[rng.integers(i) for i in range(1, n)], range(1, n)] = rng.uniform(0.2, 3, n - 1)
    W += W.T
    H = [None, rng.standard_normal((2, n)), rng.standard_normal((45, n))][seed % 3]
    agent = [None, passive_agent(rng), None, passive_agent(rng, 2, 1, lossless=True)][seed % 4]
    return Network(np.diag(W.sum(1)) - W, rng.standard_normal((n, 2)), H, rng.uniform(0.3, 3, n), agent)


def disagreement_system(network):
    L, F, H, m = network.L.toarray(), network.F.toarray(), network.H.toarray(), network.masses
    root, (A, B, C) = np.sqrt(m), network.agent.matrices
    U = scipy.linalg.null_space(scipy.linalg.null_space(L / root / root[:, None], 1e-12).T) / root[:, None]
    return (
        np.kron(np.eye(U.shape[1]), A) - np.kron(U.T @ L @ U, B @ C),
        np.kron(U.T @ F, B),
        np.kron(H @ U, C),
    )


def error_system(full, reduced):
    (A, B, C), (a, b, c) = disagreement_system(full), disagreement_system(reduced)
    return scipy.linalg.block_diag(A, a), np.vstack([B, b]), np.hstack([C, -c])


def h2(A, B, C):
    return np.sqrt(abs(np.trace(C @ scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T) @ C.T)))


def hinf(A, B, C):
    poles, V = np.linalg.eig(A)
    left, right = C @ V, np.linalg.solve(V, B)

    def gain(w):
        return np.linalg.norm(left / (1j * w - poles) @ right, 2)

    grid = np.unique(np.r_[0, np.logspace(-3, 3, 300), np.abs(poles.imag).round(9)])
    gains = np.array([gain(w) for w in grid])
    brackets = [(grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)]) for k in np.argsort(-gains)[:4]]
    refined = [
        scipy.optimize.minimize_scalar(lambda w: -gain(w), bounds=b, options={"xatol": 1e-10})
        for b in brackets
    ]
    return max(gains.max(), *(-r.fun for r in refined))
