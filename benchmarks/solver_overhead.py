"""The cost of lmi.solve over a plain CVXPY solve on the same solver, declaration included."""

import time

import cvxpy as cp
import numpy as np

import lmi

REPEATS = 25


def declare(A: np.ndarray) -> tuple[cp.Expression, cp.Expression]:
    P = cp.Variable(A.shape, symmetric=True, name="P")
    return P, A @ P + P @ A.T + np.eye(len(A))


def plain(A: np.ndarray, solver: str) -> float:
    P, residual = declare(A)
    return cp.Problem(cp.Minimize(cp.trace(P)), [residual << 0, P >> 0]).solve(solver=solver.upper())


def layered(A: np.ndarray, solver: str) -> float:
    P, residual = declare(A)
    program = lmi.minimize(cp.trace(P), lyapunov=lmi.nsd(residual), positive=lmi.psd(P))
    return lmi.solve(program, solver=solver).objective


def main() -> None:
    print("solver    states  CVXPY ms  lmi ms  ratio")
    for solver in ("clarabel", "scs", "cvxopt", "sdpa"):
        if lmi.known_solvers()[solver].obstacle:
            continue
        for states in (3, 6, 12):
            A = np.random.default_rng(0).standard_normal((states, states)) / states**0.5 - 2 * np.eye(states)
            times = np.empty((REPEATS, 2))
            for repeat in range(REPEATS):
                for column, run in enumerate((plain, layered)):
                    started = time.perf_counter()
                    run(A, solver)
                    times[repeat, column] = time.perf_counter() - started
            peer, ours = 1e3 * times.min(axis=0)  # the least is the least disturbed
            print(f"{solver:9} {states:6} {peer:9.1f} {ours:7.1f} {ours / peer:6.2f}")


if __name__ == "__main__":
    main()
