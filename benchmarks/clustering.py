"""`exhaustive` on the ten-node graph, beside one Lyapunov equation per partition in SciPy."""

import time

import numpy as np
import scipy.linalg

from reduction import load, reduce

network = load("ten-node")
result = reduce(network, 5, "exhaustive")
(A, B, C), (a, b, c) = network.state_space(), result.network.state_space()
dynamics, inputs = scipy.linalg.block_diag(A, a) - 1e-9 * np.eye(15), np.vstack([B, b])
started = time.perf_counter()
for _ in range(2000):
    scipy.linalg.solve_continuous_lyapunov(dynamics, -inputs @ inputs.T)
each, count = (time.perf_counter() - started) / 2000, result.details["partitions"]
print(
    f"{count} partitions: {result.seconds:.2f} s; SciPy's solves alone, scaled from 2000: {each * count:.1f} s"
)
