"""What a file's arcs or matrix say as a Markov chain: probabilities, counts or rates."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from reduction.errors import InputError
from reduction.files.arcs import Arcs
from reduction.files.square import Square
from reduction.networks.markov import SUM_ROUNDING, likelier_first, uniformized
from reduction.networks.origin import Steps

_WALK = "The chain is the random walk: each node's outgoing weights, loops included, were scaled to sum to 1."
_MISTYPED = 0.5  # fractions whose sums all lie this close to 1 were meant as probabilities


def steps_of_arcs(arcs: Arcs, directed: bool | None) -> Steps:
    """Probabilities are arcs, unless the user has said otherwise."""
    return Steps(
        sp.csr_array(arcs.adjacency((directed is None and _are_probabilities(arcs)) or directed)), _WALK
    )


def walks_otherwise(arcs: Arcs, directed: bool | None) -> bool:
    """Whether those steps differ from the arcs of the network."""
    return bool(np.any(arcs.weights[arcs.tails == arcs.heads])) or (
        directed is None and _are_probabilities(arcs)
    )


def _are_probabilities(arcs: Arcs) -> bool:
    if abs(np.sum(arcs.weights) - len(arcs.labels)) > SUM_ROUNDING * len(arcs.labels):
        return False
    return bool(np.allclose(np.bincount(arcs.tails, arcs.weights, len(arcs.labels)), 1, 0, SUM_ROUNDING))


def probabilities(square: Square) -> Steps | None:
    """Of a matrix without a negative entry whose rows or columns sum to 1."""
    side = _summing_to(square, 1) if square.matrix.min() >= 0 else None
    if side is None:
        return None
    return Steps(side, f"The chain has the matrix's {_side_name(side, square)}, scaled to sum to 1.")


def rates(square: Square) -> Steps | None:
    """Of a matrix that is negative on its diagonal alone, and whose rows or columns sum to 0."""
    matrix, diagonal = square.matrix, square.matrix.diagonal()
    if diagonal.max() > 0 or not 0 < np.count_nonzero(diagonal) == np.count_nonzero(matrix.data < 0):
        return None
    side = _summing_to(square, 0)
    return None if side is None else uniformized(side)


def looped_walk(arcs: sp.csr_array, loops: np.ndarray) -> Steps:
    return Steps(sp.csr_array(arcs + sp.diags_array(loops)), _WALK)


def refuse_mistyped(square: Square) -> None:
    """Weights that would pass for a chain once scaled, though they were meant as one already."""
    matrix = square.matrix
    if matrix.min() < 0:
        raise InputError(
            "the matrix has negative entries on its diagonal, but neither its rows nor its columns sum to 0 as "
            "those of a matrix of rates do; mend the diagonal"
        )
    near = any(np.all(np.abs(matrix.sum(axis=axis) - 1) <= _MISTYPED) for axis in (0, 1))
    if near and np.any(matrix.data != np.round(matrix.data)):
        raise InputError(
            "neither the rows nor the columns sum to 1, so this is not a Markov chain; scale them, or read them as weights with --model network"
        )


def _summing_to(square: Square, total: float) -> sp.csr_array | None:
    sides = likelier_first(square.matrix, total)
    return next((side for side in sides if replace(square, matrix=side).rows_sum_to(total)), None)


def _side_name(side: sp.csr_array, square: Square) -> str:
    return "rows" if side is square.matrix else "columns"
