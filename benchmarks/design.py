"""Designs on the reduced network beside the optimal full-order ones, and the time on a large grid."""

import time
import warnings

import numpy as np
from scipy.linalg import solve_continuous_are

from reduction import load, reduce
from reduction.design import controller, observer

NOISE = 1e-4


def excesses(case: str, cells: int, inputs: list[int], sensors: list[int]) -> tuple[float, float]:
    result = reduce(grid := load(case, inputs), cells)
    (A, B, C), Pi = grid.state_space(), np.eye(cells)[result.partition.assignment]
    costs = [
        controller(result, w).cost / np.trace(B.T @ solve_continuous_are(A, B, C.T @ C, w * np.eye(2)) @ B)
        for w in np.geomspace(1, 1e-4, 5)
    ]
    P = solve_continuous_are(A.T, C[grid.indices(sensors)].T, B @ B.T, NOISE * np.eye(len(sensors)))
    means = np.linalg.pinv(Pi)
    return max(costs) - 1, observer(result, sensors, NOISE).rms_error / np.trace(
        means @ P @ means.T
    ) ** 0.5 - 1


def main() -> None:
    warnings.simplefilter("ignore")
    for case in (("case118", 10, [17, 80], [24, 60, 106]), ("case300", 30, [49, 222], [73, 172, 9003])):
        print("{}, {} cells: controller {:.4%}, observer {:.2%}".format(*case[:2], *excesses(*case)))
    started = time.perf_counter()
    result = reduce(load("case_ACTIVSg70k", [10001, 46668]), 100)
    reduced = time.perf_counter()
    print(controller(result, 1e-2))
    print(
        f"case_ACTIVSg70k: reduced in {reduced - started:.0f} s, designed in {time.perf_counter() - reduced:.0f} s"
    )


if __name__ == "__main__":
    main()
