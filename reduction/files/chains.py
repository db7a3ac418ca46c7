"""What a file's arcs or matrix say as a Markov chain: probabilities, counts or rates."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from reduction.errors import InputError
from reduction.files.arcs import Arcs
from reduction.files.square import Square
from reduction.networks.markov import SUM_ROUNDING, likelier_first, uniformized
from reduction.networks.origin import Origin, Steps

_MISTYPED = 0.5  # fractions whose sums all lie this close to 1 were meant as probabilities


def origin_of_arcs(arcs: Arcs, directed: bool | None) -> Origin:
    """Probabilities are arcs, unless the file or the user has said otherwise."""
    n = len(arcs.labels)
    if directed is None and arcs.one_way is None and _are_probabilities(arcs):
        weights = sp.csr_array(arcs.adjacency(True))
        return Origin(
            steps=Steps(weights, "The chain has the rows' weights for the probabilities of its steps.")
        )
    looped = np.flatnonzero(arcs.tails == arcs.heads)
    return Origin(loops=np.bincount(arcs.tails[looped], arcs.weights[looped], n) if looped.size else None)


def _are_probabilities(arcs: Arcs) -> bool:
    """A ring without weights is a graph, though each of its nodes has one row."""
    n = len(arcs.labels)
    if abs(np.sum(arcs.weights) - n) > SUM_ROUNDING * n or np.all(arcs.weights == 1):
        return False
    return bool(np.allclose(np.bincount(arcs.tails, arcs.weights, n), 1, 0, SUM_ROUNDING))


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
