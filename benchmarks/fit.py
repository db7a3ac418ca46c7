"""Fitted networks beside pyMOR's IRKA and balanced truncation: python benchmarks/fit.py [peers] [large]"""

import resource
import sys
import warnings

import numpy as np
import scipy.linalg
from graphs import GRID_INPUTS, build
from scale import timed

from problems.numerics.cancellation import norm_without_squaring
from problems.numerics.graph import spectrum
from reduction import load, reduce

warnings.simplefilter("ignore")
FITS = ("weights", "blend", "outputs", "all")
CASES = [
    ("case118", 10, None),
    ("case300", 30, None),
    ("case1354pegase", 30, None),
    ("case118", 10, [24, 60, 106]),
    ("case300", 20, [73, 172, 9003]),
    ("case1354pegase", 20, [1852, 4513, 8328]),
]


def pymor_errors(network, order):
    """On all the non-consensus modes, which leaves one state of the network's size to the consensus."""
    import pymor.solvers.matrix_equations.utils
    from pymor.core.defaults import set_defaults
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor
    from pymor.reductors.h2 import IRKAReductor
    from scipy.sparse import diags

    set_log_levels({"pymor": "ERROR"})
    # With every node measured the observability Gramian has no low rank, so the dense solver is asked for.
    set_defaults({f"{pymor.solvers.matrix_equations.utils.__name__}.mat_eqn_sparse_min_size.value": 10_000})
    rates, V = spectrum(network.L, network.masses)
    f, h = V.T @ network.F, network.H @ V
    full = LTIModel.from_matrices(diags(-rates, format="csc"), f, h)

    def error(small):
        a, b, c, _, e = small.to_abcde_matrices(format="dense")
        a, b = (a, b) if e is None else (np.linalg.solve(e, a), np.linalg.solve(e, b))
        T, U = scipy.linalg.schur(a)
        both = scipy.linalg.block_diag(np.diag(-rates), T), np.vstack([f, U.T @ b]), np.hstack([h, -c @ U])
        return norm_without_squaring(*both) if T.diagonal().max() < 0 else np.inf

    truncated = BTReductor(full).reduce(order)
    return error(IRKAReductor(full).reduce(truncated, tol=1e-6, maxit=500)), error(truncated)


def row(name, result, seconds, *others):
    errors = [result.details["fit_errors"].get(fit, np.nan) for fit in FITS]
    figures = (
        f"{figure / result.h2.norm:.3g}".replace("nan", "")
        for figure in (*errors, *others, result.h2.order_floor)
    )
    return f"| {name} | {' | '.join(figures)} | {seconds:.0f} s |"


def peers():
    print(
        f"| Case, cells, outputs | {' | '.join(FITS)} | IRKA | Truncation | Floor | Time |\n"
        + "|---" * 9
        + "|"
    )
    for case, nodes, outputs in CASES:
        network = load(case, GRID_INPUTS[case].split(","), outputs)
        result, seconds = timed(lambda network=network, nodes=nodes: reduce(network, nodes, fit="all"))
        print(
            row(
                f"{case}, {nodes}, {'three' if outputs else 'all'}",
                result,
                seconds,
                *pymor_errors(network, nodes - 1),
            )
        )


def large():
    print(f"| Network, cells | {' | '.join(FITS)} | Floor | Time | Memory |\n" + "|---" * 8 + "|")
    for name in ("case9241pegase", "case_ACTIVSg70k"):
        network = build(name)
        result, seconds = timed(lambda network=network: reduce(network, 100, fit="all"))
        print(
            row(f"{name}, 100", result, seconds),
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB |",
        )


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    for chosen in sys.argv[1:] or ("peers", "large"):
        {"peers": peers, "large": large}[chosen]()
        print()
