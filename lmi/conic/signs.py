"""Whether the signs of a sparse cone's entries let it be split by its edges."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lmi.conic.form import Conic
from lmi.conic.patterns import Pattern


def ranges(conic: Conic) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest of each row, given the rows and diagonal entries that bound a single unknown."""
    cones, A, columns = conic.cones, conic.A, conic.entry_columns
    signed = np.zeros(len(conic.b), bool)
    signed[cones.zero : cones.linear] = True
    matrices = slice(cones.linear + sum(cones.soc), len(signed) - 3 * cones.triples)
    signed[matrices] = cones.centre[matrices] > 0
    alone = conic.lone_entries & signed[A.indices]
    lower, upper = np.full(len(conic.c), -np.inf), np.full(len(conic.c), np.inf)
    for own, limits, tightest in ((A.data < 0, lower, np.maximum), (A.data > 0, upper, np.minimum)):
        tightest.at(limits, columns[alone & own], (conic.b[A.indices] / A.data)[alone & own])
    ends = -A.data * lower[columns], -A.data * upper[columns]
    least, most = (
        conic.b + np.bincount(A.indices, end(*ends), len(signed)) for end in (np.minimum, np.maximum)
    )
    return least, most


def signs_of(pattern: Pattern, least: np.ndarray, most: np.ndarray) -> np.ndarray | None:
    """The signs of the rows and columns that leave no entry off the diagonal positive, or None if there are none."""
    (i, j, _), side = pattern.triangle, pattern.side
    off = (i != j) & ((least != 0) | (most != 0))
    empty = (least[pattern.diagonal] == 0) & (most[pattern.diagonal] == 0)
    if not np.all((least >= 0) | (most <= 0), where=off) or np.any(off & (empty[i] | empty[j])):
        return None
    # Each row comes twice, as it is and flipped. The signs exist unless an edge's demand ties the two together.
    i, j, flipped = i[off], j[off], side * (most[off] > 0)
    ends = np.append(i, i + side), np.append(j + flipped, j + side - flipped)
    parts = connected_components(
        sp.coo_array((np.ones(2 * len(i)), ends), (2 * side, 2 * side)), directed=False
    )[1]
    return None if np.any(parts[:side] == parts[side:]) else np.sign(parts[side:] - parts[:side])
