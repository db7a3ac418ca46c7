"""Balance the second-order cones that stand for squares.

CVXPY writes ‖r‖² ≤ t as ‖(1 − t, 2r)‖ ≤ 1 + t. Unless t is near one, the first two entries nearly cancel, and no
choice of units helps. A hyperbolic rotation of the two maps the cone onto itself and parts them.
"""

import numpy as np
import scipy.sparse as sp

from lmi.conic.form import Conic

_UNBALANCED = 10  # a smaller ratio of the two factors does no harm
_MOST_UNBALANCED = 1e12  # beyond this the smaller factor is rounding


class Balanced:
    """`conic` is balanced at the point x. Without one, r is guessed to be as long as its constant part."""

    def __init__(self, original: Conic, x: np.ndarray | None) -> None:
        lengths, A = np.array(original.cones.soc), sp.csr_array(original.A)
        first = (original.cones.linear + np.cumsum(lengths) - lengths)[lengths > 2]
        slack = original.b if x is None else original.b - A @ x
        squares = np.append(0, np.cumsum(slack**2))
        rest = squares[first + lengths[lengths > 2]] - squares[first + 2]
        # On the cone's boundary (s₀ + s₁)(s₀ − s₁) is `rest`, and for a square the first factor is constant.
        constant = original.b[first] + original.b[first + 1]
        is_square = (abs(A[first] + A[first + 1]).sum(axis=1) == 0) & (constant > 0) & (rest > 0)
        first, ratio = first[is_square], rest[is_square] / constant[is_square] ** 2
        ratio = np.where(np.abs(np.log(ratio)) > np.log(_UNBALANCED), ratio, 1.0)
        angle = np.log(np.clip(ratio, 1 / _MOST_UNBALANCED, _MOST_UNBALANCED)) / 2
        diagonal, beside = np.ones(len(slack)), np.zeros(len(slack) - 1)
        diagonal[first], diagonal[first + 1], beside[first] = np.cosh(angle), np.cosh(angle), np.sinh(angle)
        self._rotation = sp.diags_array([beside, diagonal, beside], offsets=[-1, 0, 1], format="csr")
        self.conic = Conic(
            sp.csc_array(self._rotation @ A), self._rotation @ original.b, original.c, original.cones
        )

    def multiplier(self, y: np.ndarray) -> np.ndarray:
        """That of the original problem. The variables are the same."""
        return self._rotation @ y
