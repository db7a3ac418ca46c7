"""The floor over all partitions on real grids: python benchmarks/floors.py [SECONDS]"""

import sys
import warnings

from reduction import load, reduce

CASES = [
    ("case118", 10, [17, 80]),
    ("case300", 30, [49, 222]),
    ("case1354pegase", 30, [1355, 6231]),
    ("case2869pegase", 30, [1295, 6224]),
    ("case9241pegase", 100, [1321, 6162]),
    ("case_ACTIVSg70k", 100, [10001, 46668]),
]


def main(limit: float | None = None) -> None:
    warnings.simplefilter("ignore")
    print(f"{'case':16} cells   error  own floor  best possible  within  seconds")
    for case, cells, inputs in CASES:
        result = reduce(load(case, inputs), cells, certify=True, time_limit=limit)
        h2 = result.h2
        error, own, best = (x / h2.norm for x in (h2.error, h2.floor, h2.best_possible))
        print(
            f"{case:16} {cells:5} {error:7.4f} {own:10.4f} {best:14.4f} {error / best - 1:7.1%} {result.seconds:8.0f}",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
