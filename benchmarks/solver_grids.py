"""Inequalities on whole grids, by lmi.solve and by plain CVXPY: python benchmarks/solver_grids.py [BUSES ...]

Each run has a process of its own. A peer that has failed on a family is not given its larger sizes.
"""

import sys
import time

import psutil
from solver_bank import as_cvxpy

import lmi
from lmi.solvers.isolation import Child, Crashed, shared_child
from reduction.benchmark.grids import FAMILIES, grid_laplacian
from reduction.benchmark.runs import peak_megabytes

SIZES = (1354, 2869, 9241, 25000, 70000)
LARGEST = {"grid-signed": 9241, "grid-max-cut": 9241, "grid-feedback": 1354, "grid-connectivity": 1354}
PEERS = {"CLARABEL": {"chordal_decomposition_merge_method": "none"}, "SCS": {}}
PEER_SECONDS, PEER_BYTES = 60, 8e9


def ours(family, buses):
    import cvxpy  # noqa: F401  (its import is not timed)

    L = grid_laplacian(buses)
    started = time.perf_counter()
    solution = lmi.solve(FAMILIES[family](L), progress=False)
    seconds = time.perf_counter() - started
    how = f"{solution.status} by {solution.route} ({solution.reformulation}), gap {solution.residuals['gap']:.0e}"
    return seconds, peak_megabytes() + shared_child().call(peak_megabytes), solution.candidate_objective, how


def plain(family, buses, solver):
    import cvxpy  # noqa: F401

    L = grid_laplacian(buses)
    if hasattr(psutil, "RLIMIT_AS"):
        psutil.Process().rlimit(psutil.RLIMIT_AS, (int(PEER_BYTES),) * 2)
    started = time.perf_counter()
    problem = as_cvxpy(FAMILIES[family](L))
    value = problem.solve(solver=solver, **PEERS[solver])
    return time.perf_counter() - started, peak_megabytes(), value, problem.status


def measured(function, *arguments, timeout=None):
    child = Child()
    try:
        return child.call(function, *arguments, timeout=timeout)
    except TimeoutError:
        return f"stopped after {timeout} s"
    except (Crashed, RuntimeError) as error:
        return f"failed: {str(error)[:70]}"
    finally:
        child.close()


def main(sizes):
    from solver_grids import ours, plain  # under a name by which the child finds them

    print("family              buses  by         seconds  peak MB  objective")
    for family in FAMILIES:
        peers = [*PEERS]
        for buses in (size for size in sizes if size <= LARGEST.get(family, size)):
            runs = {"lmi.solve": measured(ours, family, buses)}
            runs |= {peer: measured(plain, family, buses, peer, timeout=PEER_SECONDS) for peer in peers}
            peers = [peer for peer in peers if not isinstance(runs[peer], str)]
            for name, run in runs.items():
                figures = run if isinstance(run, str) else "{:8.1f} {:8.0f}  {:<12.8g} {}".format(*run)
                print(f"{family:18} {buses:6}  {name:9} {figures}", flush=True)


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or SIZES)
