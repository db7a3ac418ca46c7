"""The swing model of case1354pegase, beside SciPy's Lyapunov solver on the same states: python benchmarks/classes.py"""

import time

import numpy as np
import scipy.linalg

from reduction import load, reduce


def main() -> None:
    model = load("case1354pegase", inputs=["1355", "6231"], model="power")
    result = reduce(model, 30)
    print(f"netred: {result.seconds:.1f} s for 30 cells, relative error {result.h2.relative_error:.3f}")
    A, B, C = model.state_space()
    started = time.perf_counter()
    right, left = scipy.linalg.null_space(A, 1e-14), scipy.linalg.null_space(A.T, 1e-14)
    J = right @ np.linalg.solve(left.T @ right, left.T)
    B = B - J @ B
    P = scipy.linalg.solve_continuous_lyapunov(A - J, -B @ B.T)
    print(f"SciPy: {time.perf_counter() - started:.1f} s for one Gramian of {len(A)} states")
    print(f"H2 norm: {result.h2.norm:.8g} and {np.sqrt(np.sum(C @ P * C)):.8g}")


if __name__ == "__main__":
    main()
