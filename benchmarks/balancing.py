"""The diagonal Gramian beside SDPA, and `balanced` on a grid with agents of order 8."""

import resource
import time

import numpy as np

import lmi
from problems.diagonal_gramian import ModalDiagonalGramian
from reduction import Agent, load, reduce

rng = np.random.default_rng(0)
J, R, B = rng.standard_normal((8, 8)), rng.standard_normal((8, 8)), rng.standard_normal((8, 1))
network = load(
    "case1354pegase", [1355, 6231], [1852, 4513, 8328], agent=Agent(J - J.T - 0.2 * R @ R.T, B, B.T)
)
started = time.perf_counter()
result = reduce(network, 20, "balanced", agent_order=4)
print(result, f"\n{time.perf_counter() - started:.1f} s, {resource.getrusage(0).ru_maxrss / 1e6:.2f} GB")

problem = ModalDiagonalGramian(rng.uniform(0.1, 10, 300), rng.standard_normal((3, 300)))
ours, theirs = lmi.solve(problem), lmi.solve(problem, solver="sdpa")
solving = theirs.seconds - theirs.compile_seconds
print(
    f"n = 300: fixed point {ours.seconds:.4f} s, SDPA {solving:.2f} s without compiling, ratio "
    f"{solving / ours.seconds:.0f}; the optima differ by {abs(ours.objective / theirs.objective - 1):.0e}"
)
