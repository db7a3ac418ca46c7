"""Stationary distributions of chains with deep wells, beside SciPy's sparse solve: python benchmarks/wells.py"""

import sys
import warnings
from pathlib import Path

import numpy as np
from scale import timed
from scipy.sparse.linalg import spsolve

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.landscapes import chain_of, landscape

CHAINS = [("ring", 100_000), ("lattice", 316**2), ("random", 100_000)]


def solved(chain):
    """With the first state's probability fixed."""
    K = chain.L.T.tocsc()
    with warnings.catch_warnings(action="ignore"):
        p = np.r_[1.0, spsolve(K[1:, 1:], -K[1:, [0]].toarray())]
    return p / p.sum()


if __name__ == "__main__":
    print(
        "| Chain | Barrier | Reversible | Time | Error | SciPy's time | SciPy's error |\n" + "|---" * 7 + "|"
    )
    for shape, states in CHAINS:
        for depth, back in ((200, 1), (40, 0), (200, 0)):
            rates, logs = landscape(shape, states, depth, back)
            chain, cells = chain_of(rates), []
            # A factorisation of the random graph would not fit.
            for route in (lambda chain: chain.stationary, solved)[: 1 + (shape != "random")]:
                p, seconds = timed(route, chain)
                cells += [f"{seconds:.1f} s", f"{np.abs(p / np.exp(logs) - 1).max():.0e}"]
            cells = [shape, f"{depth} kT", "yes" if back == 1 else "no", *cells, "not run", "not run"][:7]
            print(f"| {' | '.join(cells)} |", flush=True)
