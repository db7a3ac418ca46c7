"""A bounded-real problem by lmi.solve and by plain CVXPY on Clarabel: python benchmarks/solver_scale.py [STATES ...]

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


def main(sizes: list[int]) -> None:
    print("states  by                      seconds  relative error  peak MB")
    for states in sizes:
        plant, started = plants.random_plant(states), time.perf_counter()
        solution = lmi.solve(analysis.squared_gain(*plant))
        seconds, error = time.perf_counter() - started, solution.objective / plants.peak_gain(*plant) ** 2 - 1
        peak = peak_megabytes() + shared_child().call(peak_megabytes)
        print(
            f"{states:6}  {f'{solution.route}, {solution.reformulation}':22} {seconds:8.2f} {error:15.0e} {peak:8.0f}"
        )
    for states in (size for size in sizes if size <= MOST_FOR_CLARABEL):
        plant, started = plants.random_plant(states), time.perf_counter()
        value = as_cvxpy(analysis.squared_gain(*plant)).solve(solver="CLARABEL")
        seconds, error = time.perf_counter() - started, value / plants.peak_gain(*plant) ** 2 - 1
        print(f"{states:6}  {'plain Clarabel':22} {seconds:8.2f} {error:15.0e}")


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [40, 100, 200])
