"""Speed, memory and quality on large networks, beside pyMOR and Slycot.

python benchmarks/scale.py [gramians] [dense] [commands] [million] [hard] [largest]
"""

import resource
import subprocess
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from graphs import GRID_INPUTS, build
from scipy.sparse.linalg import splu

import lmi
from problems.network_gramian import NetworkGramian
from reduction import reduce
from reduction.analysis.modal.modes import find_modes

warnings.simplefilter("ignore")


def timed(work, *arguments):
    started = time.perf_counter()
    return work(*arguments), time.perf_counter() - started


def best_of(runs, work, *arguments):
    return min((timed(work, *arguments) for _ in range(runs)), key=lambda run: run[1])


def best_in_turns(ours, theirs):
    """The best of five runs of each. They take turns, so that a slow spell of the machine meets both."""
    turns = [(timed(ours), timed(theirs)) for _ in range(5)]
    return [min(runs, key=lambda run: run[1]) for runs in zip(*turns, strict=True)]


def in_its_own_process(work, *arguments):
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(work, *arguments).result()


def peak_memory():
    """In GB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def without_consensus(network):
    """(A, B) of a unit-mass or reduced network, with the consensus mode unexcited and barely shifted."""
    m, F = network.masses[:, None], network.F.toarray()
    A = -sp.diags_array(1 / network.masses) @ network.L - 1e-13 * sp.eye_array(network.nodes)
    return A, F / m - F.sum(axis=0) / m.sum()


def pymor_factor(A, B):
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel

    set_log_levels({"pymor": "ERROR"})
    return LTIModel.from_matrices(sp.csc_matrix(A), B, B.T).gramian("c_lr").to_numpy()


def our_factor(network):
    modes = find_modes(network)
    return modes.basis @ modes.factor()


def gramians():
    """Both Gramians' traces are compared with a far more accurate one, to show that the accuracy is alike."""
    print(
        "| Network | netred | pyMOR | Ratio | Trace errors | Reduction to 100 | Relative error | Off pyMOR's by |"
    )
    print("|---" * 8 + "|")
    for name in ("case9241pegase", "case_ACTIVSg70k", "lattice-316"):
        network = build(name)
        A, B = without_consensus(network)
        (ours, our_time), (theirs, their_time) = best_in_turns(
            partial(our_factor, network), partial(pymor_factor, A, B)
        )
        exact = NetworkGramian(network.L, network.masses, network.F, accuracy=1e-7)
        trace = lmi.solve(exact, route="krylov").objective
        errors = ", ".join(f"{abs(np.sum(Z**2) / trace - 1):.0e}" for Z in (ours, theirs))
        result, seconds = timed(reduce, network, 100)
        a, b = without_consensus(result.network)
        Z = pymor_factor(sp.block_diag([A, a]), np.vstack([B, b]))
        error = np.linalg.norm(Z[: network.nodes] - result.network.H @ Z[network.nodes :])
        print(
            f"| {name} | {our_time:.2f} s | {their_time:.1f} s | {their_time / our_time:.1f} | {errors} "
            f"| {seconds:.1f} s | {result.h2.relative_error:.4f} | {abs(result.h2.error / error - 1):.0e} |"
        )


def dense():
    import control

    network = build("case2869pegase")
    A, B = without_consensus(network)
    ours, our_time = best_of(3, our_factor, network)
    P, their_time = timed(lambda: control.lyap(A.toarray() - 1 / network.nodes, B @ B.T, method="slycot"))
    difference = np.linalg.norm(P - ours @ ours.T) / np.linalg.norm(P)
    print(
        f"case2869pegase: netred {our_time:.3f} s, Slycot {their_time:.0f} s, ratio {their_time / our_time:.0f}; "
        f"the Gramians differ by {difference:.0e}"
    )


def commands():
    for line in (
        "--help",
        f"reduce case118 --nodes 10 --inputs {GRID_INPUTS['case118']}",
        f"reduce case_ACTIVSg70k --nodes 100 --inputs {GRID_INPUTS['case_ACTIVSg70k']}",
    ):
        command = [Path(sys.executable).with_name("netred"), *line.split()]
        seconds = best_of(2, lambda c: subprocess.run(c, check=True, capture_output=True), command)[1]
        print(f"netred {line}: {seconds:.2f} s")


def one_factorisation(name):
    """The yardstick: SuperLU in the settings that suit a Laplacian."""
    L = build(name).L
    K, options = sp.csc_matrix(L + 1e-3 * sp.eye_array(L.shape[0])), {"SymmetricMode": True}
    return timed(lambda: splu(K, "MMD_AT_PLUS_A", diag_pivot_thresh=0, panel_size=6, options=options))[1]


def one_reduction(name, fit="weights", extra=True):
    """The seconds, and the rest of a row."""
    if not extra:
        sys.modules["cvxopt"] = None  # as if netred[solvers] were not installed
    network = build(name)
    result, seconds = timed(lambda: reduce(network, 100, fit=fit))
    h2 = result.h2
    return seconds, f"{peak_memory():.2f} GB | {h2.relative_error:.4f} | {h2.accuracy / h2.norm:.0e} |"


def million():
    """The yardstick is the mean of one factorisation before each run and one after it."""
    columns = "| Run | Time | One factorisation | Ratio | Memory | Relative error | Accuracy |"
    print(f"{columns}\n" + "|---" * 7 + "|")
    after = in_its_own_process(one_factorisation, "lattice-1000")
    for run, settings in {
        "solvers": (),
        "no extra": ("weights", False),
        "solvers, blend": ("blend",),
    }.items():
        seconds, rest = in_its_own_process(one_reduction, "lattice-1000", *settings)
        before, after = after, in_its_own_process(one_factorisation, "lattice-1000")
        yardstick = (before + after) / 2
        print(f"| {run} | {seconds:.1f} s | {yardstick:.1f} s | {seconds / yardstick:.1f} | {rest}")


def reductions(*names):
    print("| Network | Time | Memory | Relative error | Accuracy |\n" + "|---" * 5 + "|")
    for name in names:
        seconds, rest = in_its_own_process(one_reduction, name)
        print(f"| {name} | {seconds:.1f} s | {rest}")


def hard():
    reductions("lattice-316", "stiff-316", "chain-100000", "hubs-100000", "cube-46", "expander-100000")


def largest():
    reductions("lattice-3000")


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    parts = {part.__name__: part for part in (gramians, dense, commands, million, hard, largest)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
        print()
