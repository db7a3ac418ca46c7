"""Characteristic matrices Π: what makes one a partition, and the way to one from scores."""

import numpy as np
import scipy.sparse as sp

from problems.numerics.dense import Matrix


def cells_of(Pi: Matrix) -> np.ndarray:
    return np.rint(Pi @ np.arange(Pi.shape[1])).astype(int)


def partition_margins(Pi: Matrix, cells: int) -> dict[str, float]:
    """Of Π binary, Π1 = 1 and Πᵀ1 ≥ 1, with so many columns."""
    Pi = sp.csr_array(Pi)
    return {
        "binary": -float(np.abs(Pi.data * (1 - Pi.data)).max(initial=0.0)),
        "one_cell": -float(np.abs(Pi.sum(axis=1) - 1).max()),
        "filled": min(float(Pi.sum(axis=0).min()) - 1, -abs(Pi.shape[1] - cells)),
    }


def rounded(scores: np.ndarray) -> np.ndarray:
    """Each row's best column. A column that is left empty takes the best row that another can spare."""
    cells = scores.argmax(axis=1)
    for empty in np.setdiff1d(np.arange(scores.shape[1]), cells):
        spare = np.flatnonzero(np.bincount(cells)[cells] > 1)
        cells[spare[scores[spare, empty].argmax()]] = empty
    return cells
