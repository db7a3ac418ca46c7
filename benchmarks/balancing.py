"""`balanced` and the gradient route on networks with agents, and the diagonal Gramian beside SDPA."""

import resource
import time

import networkx as nx
import numpy as np

import lmi
from problems.diagonal_gramian import ModalDiagonalGramian
from reduction import Agent, Network, load, reduce

rng = np.random.default_rng(0)
J, R, B = rng.standard_normal((8, 8)), rng.standard_normal((8, 8)), rng.standard_normal((8, 1))
network = load(
    "case1354pegase", [1355, 6231], [1852, 4513, 8328], agent=Agent(J - J.T - 0.2 * R @ R.T, B, B.T)
)
started = time.perf_counter()
result = reduce(network, 20, "balanced", agent_order=4)
print(
    f"balanced, case1354pegase, agents of order 8: {time.perf_counter() - started:.1f} s, "
    f"{resource.getrusage(0).ru_maxrss / 1e6:.2f} GB, relative error {result.h2.relative_error:.4f}"
)

L = nx.laplacian_matrix(nx.connected_watts_strogatz_graph(1000, 4, 0.1, seed=0))
for name, agent in {
    "damped oscillators": Agent([[0, 1], [-1, -0.5]], [[0], [1]], [[0, 1]]),
    "double integrators": Agent([[0, 1], [0, 0]], [[0], [1]], [[1, 1]]),
}.items():
    for driven in ([3, 500], range(1000)):
        started = time.perf_counter()
        result = reduce(Network(L, inputs=np.eye(1000)[:, driven], agent=agent), 10, weights="gradient")
        print(
            f"gradient, 1,000 {name}, {len(driven)} driven: {time.perf_counter() - started:.1f} s, "
            f"relative error {result.h2.relative_error:.4f}"
        )

problem = ModalDiagonalGramian(rng.uniform(0.1, 10, 300), rng.standard_normal((3, 300)))
ours, theirs = lmi.solve(problem), lmi.solve(problem, solver="sdpa")
solving = theirs.seconds - theirs.compile_seconds
print(
    f"n = 300: fixed point {ours.seconds:.4f} s, SDPA {solving:.2f} s without compiling, ratio "
    f"{solving / ours.seconds:.0f}; the optima differ by {abs(ours.objective / theirs.objective - 1):.0e}"
)
