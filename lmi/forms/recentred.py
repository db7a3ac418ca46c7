"""The same problem in coordinates that are fitted to a rough answer.

In a stiff or lightly damped system the multiplier is large along a few directions, which no choice of units can
reach unless they are axes. A congruence brings it to size one, so that a solver's residuals cost the objective no
more than their size. The data become dense.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lmi.conic.cones import Cones, congruent, packed, unpacked
from lmi.conic.form import Conic

_LARGE = 10  # a smaller multiplier needs no congruence
_MAGNIFIED = 10.0  # the size that the present slack gets, where a solver starts at one
_LEAST_SLACK = 1e-2  # of the terms: magnifying a smaller slack would magnify the dual residual as much
_SMALLEST, _LARGEST = 1e-8, 1e14  # a congruence for a multiplier beyond these would leave only rounding
_DEPENDENT = 1e-14  # of the first pivot: a column with a smaller one moves no slack


Roots = Sequence[np.ndarray | None]  # one for each semidefinite block


def fitted_roots(conic: Conic, x: np.ndarray, y: np.ndarray) -> Roots:
    """For each block a T ⪰ I with T⁻¹YT⁻¹ ⪯ I. In the given units the objective and the terms must be one.

    Where the optimum is not unique, a solver ends among slacks of the size of its start. So T also magnifies the
    present slack beyond that size, and x does not drift off.
    """
    roots, slack = list[np.ndarray | None](), conic.b - conic.A @ x
    for kind, rows, side in conic.cones.blocks():
        if kind == "psd" and conic.cones.exp:
            roots.append(_two_sided_root(unpacked(slack[rows], side), unpacked(y[rows], side)))
        elif kind == "psd":
            sizes, directions = np.linalg.eigh(unpacked(y[rows], side))
            least = _MAGNIFIED / np.clip(np.abs(slack[rows]).max(), _LEAST_SLACK, _MAGNIFIED)
            root = directions * np.sqrt(np.clip(sizes, least, _LARGEST)) @ directions.T
            roots.append(root if sizes[-1] > _LARGE else None)
    return roots


def _two_sided_root(S: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """Under a log-determinant the slack is as ill-conditioned as the multiplier, so its large part is shrunk too."""
    slacks, V = np.linalg.eigh(S)
    large = slacks > np.maximum(np.sum(V * (Y @ V), axis=0), 1 / _LARGEST)
    sizes, directions = np.linalg.eigh(
        Y + V[:, large] / (_MAGNIFIED * len(S) * slacks[large]) @ V[:, large].T
    )
    return directions * np.sqrt(np.clip(sizes, _SMALLEST, _LARGEST)) @ directions.T


def fitted_centre(cones: Cones, roots: Roots) -> np.ndarray:
    """The vector that the congruences map to the cone's centre."""
    centre = cones.centre.astype(float)
    for rows, root in _by_block(cones, roots):
        centre[rows] = packed(np.linalg.inv(root @ root))
    return centre


class Recentred:
    """In `conic` each slack S has become TST, the columns are orthonormal, and the constant is least."""

    def __init__(self, original: Conic, roots: Roots) -> None:
        self._roots, self._count = _by_block(original.cones, roots), len(original.c)
        data = np.column_stack([original.A.toarray(), original.b])
        for rows, root in self._roots:
            data[rows] = congruent(data[rows], root)
        Q, R, order = scipy.linalg.qr(data[:, :-1], mode="economic", pivoting=True)
        rank = int(np.sum(np.abs(np.diag(R)) > _DEPENDENT * abs(R[0, 0])))
        Q, self._R, self._used = Q[:, :rank], R[:rank, :rank], order[:rank]
        self._origin = data[:, -1] @ Q
        c = scipy.linalg.solve_triangular(self._R, original.c[self._used], trans="T")
        self.conic = Conic(sp.csc_array(Q), data[:, -1] - Q @ self._origin, c, original.cones)

    def restored(
        self, step: np.ndarray, multipliers: np.ndarray, claimed: str
    ) -> tuple[np.ndarray, np.ndarray, str]:
        x, y = np.zeros(self._count), multipliers.copy()
        x[self._used] = scipy.linalg.solve_triangular(self._R, step + self._origin * (claimed != "unbounded"))
        for rows, root in self._roots:
            y[rows] = packed(root @ unpacked(y[rows], len(root)) @ root)
        return x, y, claimed


def _by_block(cones: Cones, roots: Roots) -> list[tuple[slice, np.ndarray]]:
    blocks = (rows for kind, rows, _ in cones.blocks() if kind == "psd")
    return [(rows, root) for rows, root in zip(blocks, roots, strict=True) if root is not None]
