"""Sparse solves with σM + L."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

Solver = Callable[[np.ndarray], np.ndarray]


def positive_definite_solver(matrix: Any) -> Solver:
    """Prepare to solve with a sparse grounded or shifted Laplacian, for a dense block of right-hand sides."""
    factors = splu(
        sp.csc_array(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    return factors.solve
