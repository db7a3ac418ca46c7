"""The time of lmi.solve over that of plain CVXPY on the same solver, for one solve and for a step of a sweep."""

import time
import warnings
from collections.abc import Callable

import cvxpy as cp
import numpy as np

import lmi

REPEATS = 75
STATES = (3, 6, 12)


def gramian(states: int, shift: cp.Parameter | float = 0.0) -> cp.Problem:
    A = np.random.default_rng(0).standard_normal((states, states)) / states**0.5 - 2 * np.eye(states)
    P = cp.Variable(A.shape, symmetric=True, name="P")
    return cp.Problem(cp.Minimize(cp.trace(P)), [A @ P + P @ A.T + shift * P + np.eye(states) << 0, P >> 0])


def ratio(problem_at: Callable[[int], cp.Problem], solver: str) -> float:
    runs = (
        lambda problem: problem.solve(solver=solver.upper()),
        lambda problem: lmi.solve(problem, solver=solver, reformulate=False).objective,
    )
    times = np.empty((REPEATS, 2))
    for repeat in range(REPEATS):
        for column, run in enumerate(runs):
            started = time.perf_counter()
            run(problem_at(repeat))
            times[repeat, column] = time.perf_counter() - started
    peer, ours = np.median(times, axis=0)
    return ours / peer


def single(states: int, solver: str) -> float:
    return ratio(lambda _: gramian(states), solver)


def sweep(states: int, solver: str) -> float:
    shift = cp.Parameter()
    problem = gramian(states, shift)

    def problem_at(step: int) -> cp.Problem:
        shift.value = step / REPEATS
        return problem

    return ratio(problem_at, solver)


def main() -> None:
    warnings.simplefilter("ignore")
    rows = [
        [f"{measure.__name__:7} {solver:9}", *(f"{measure(n, solver):9.2f}" for n in STATES)]
        for measure in (single, sweep)
        for solver in ("clarabel", "scs", "cvxopt", "sdpa")
        if not lmi.known_solvers()[solver].obstacle
    ]
    # The table comes last, since plain SDPA prints as it runs.
    print(f"{'':17}", *(f"{states:2} states" for states in STATES))
    for row in rows:
        print(*row)


if __name__ == "__main__":
    main()
