"""Bounded-real problems by lmi.solve and by plain CVXPY on Clarabel: python benchmarks/solver_scale.py [STATES ...]

Peak memory only rises within a process, so give the sizes in ascending order. Clarabel runs last.
"""

import sys
import time

from solver_bank import as_cvxpy

import lmi
from lmi.bank import analysis, plants
from lmi.solvers.isolation import shared_child
from reduction.benchmark.runs import peak_megabytes

MOST_FOR_CLARABEL = 100  # it needs 13n⁴ bytes
SEEDS = 3  # for each size that Clarabel can take


def main(sizes: list[int]) -> None:
    cases = [(n, seed) for n in sizes for seed in range(SEEDS if n <= MOST_FOR_CLARABEL else 1)]
    ours = {}
    print("states  seed  by                      seconds  relative error  peak MB  times ours")
    for states, seed in cases:
        plant, started = plants.random_plant(states, seed=seed), time.perf_counter()
        solution = lmi.solve(analysis.squared_gain(*plant))
        seconds = ours[states, seed] = time.perf_counter() - started
        error = solution.objective / plants.peak_gain(*plant) ** 2 - 1
        peak, by = (
            peak_megabytes() + shared_child().call(peak_megabytes),
            f"{solution.route}, {solution.reformulation}",
        )
        print(f"{states:6} {seed:5}  {by:22} {seconds:8.2f} {error:15.0e} {peak:8.0f}", flush=True)
    for states, seed in (case for case in cases if case[0] <= MOST_FOR_CLARABEL):
        plant, started = plants.random_plant(states, seed=seed), time.perf_counter()
        value = as_cvxpy(analysis.squared_gain(*plant)).solve(solver="CLARABEL")
        seconds, error = time.perf_counter() - started, value / plants.peak_gain(*plant) ** 2 - 1
        ratio = seconds / ours[states, seed]
        print(
            f"{states:6} {seed:5}  {'plain Clarabel':22} {seconds:8.2f} {error:15.0e} {ratio:20.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [40, 100, 200])
