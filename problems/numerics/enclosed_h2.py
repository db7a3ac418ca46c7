"""H2 norms and lasting modes in ball arithmetic, at the working precision of python-flint.

Both come from squaring the Cayley transform T = (q + A)(q − A)⁻¹, whose Nth power is much like e^{At} at t = 2N/q.
That needs no eigenvalue, and each factor of two in stiffness costs one more squaring.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.linalg
from flint import arb, arb_mat, ctx

_GONE = 2.0**-40  # a mode that is this small in a power of T has decayed
_BETWEEN = 2.0**-20  # and this parts it from those that have not
_FURTHER_SQUARINGS = 20  # for a clear gap between the two, past the last that was asked for
_MOST_SQUARINGS = 200


class Imprecise(ArithmeticError):
    """The balls grew too wide, or a mode did not decay. More bits may help."""


class Balls(NamedTuple):
    """ẋ = Ax + Bu, y = Cx."""

    A: arb_mat
    B: arb_mat
    C: arb_mat

    def balanced(self) -> "Balls":
        """With units for the states, in powers of two, in which the balls grow slowly."""
        A, B, C = map(entries, self)
        units = scipy.linalg.lapack.dgebal(A.astype(float), scale=1)[3]
        return Balls(matrix(A * units / units[:, None]), matrix(B / units[:, None]), matrix(C * units))

    def minus(self, other: "Balls") -> "Balls":
        C = np.hstack([entries(self.C), -entries(other.C)])
        return Balls(
            diagonal(self.A, other.A), matrix(np.vstack([entries(self.B), entries(other.B)])), matrix(C)
        )


class Split(NamedTuple):
    """The spectral `projector` on the `modes` that last, and about the longest time constant of the others."""

    projector: arb_mat
    modes: int
    time: float


def matrix(array: np.ndarray) -> arb_mat:
    rows, columns = array.shape
    return arb_mat(rows, columns, array.ravel().tolist())


def entries(M: arb_mat) -> np.ndarray:
    return np.array(M.entries(), dtype=object).reshape(M.nrows(), M.ncols())


def diagonal(*blocks: arb_mat) -> arb_mat:
    return matrix(scipy.linalg.block_diag(*map(entries, blocks)))


def inverse(M: arb_mat) -> arb_mat:
    try:
        return M.inv()
    except ZeroDivisionError:
        raise Imprecise from None


def size(M: arb_mat) -> arb:
    """An upper limit on the Frobenius norm."""
    return sum((entry.abs_upper() ** 2 for entry in M.entries()), arb(0)).upper().sqrt().upper()


def absolute(M: arb_mat) -> arb_mat:
    return matrix(abs(entries(M)))


def root_limits(square: arb) -> tuple[Fraction, Fraction]:
    """Of the root of a number that is known not to be negative."""
    lower, upper = (end.sqrt() if end > 0 else arb(0) for end in (square.lower(), square.upper()))
    ends = (end.man_exp() for end in (lower.lower(), upper.upper()))
    low, high = (int(mantissa) * Fraction(2) ** int(exponent) for mantissa, exponent in ends)
    return low, high


def squared_h2_norm(system: Balls, without: arb_mat | None = None) -> tuple[arb, arb]:
    """The squared H2 norm of the modes outside the projector `without`, and the size of the terms that make it.

    The Gramian is X = Σ TʲX₀Tʲᵀ. Once ρ = ‖Tᴺ‖ < 1, those modes are proved stable, and the first N terms Xₙ miss X by
    at most ρ²‖Xₙ‖/(1 − ρ²).
    """
    A, B, C = system
    q, resolvent, T = _cayley(A)
    if without is not None:
        T, B = T - T * without, B - without * B
    start = resolvent * B
    X = start * start.transpose() * (2 * q)
    for _ in range(_MOST_SQUARINGS):
        X, T = X + T * X * T.transpose(), T * T
        if (rho := size(T)) < arb(2) ** (-ctx.prec // 3):
            terms = size(C) ** 2 * size(X)
            return (C * X * C.transpose()).trace() + arb(0, 1) * terms * rho**2 / (1 - rho**2), terms
        _require_narrow(T)
    raise Imprecise


def split(A: arb_mat, known: int, squarings: int) -> Split:
    """Square T until only `known` modes are left of it. Any more that outlive so many `squarings` last too."""
    q, _, power = _cayley(A)
    left, time = A.nrows(), 1 / q
    for done in range(1, squarings + _FURTHER_SQUARINGS):
        power = power * power
        _require_narrow(power)
        seen = entries(power * (1 / size(power).max(arb(1)))).astype(float)
        if (count := int(np.sum(scipy.linalg.svdvals(seen) > _GONE))) < left:
            left, time = count, 2.0**done / q / 16
        if (count <= known or done >= squarings) and (projector := _projector(power)) is not None:
            rank = projector.trace().unique_fmpz()
            if rank is not None and (rank <= known or done >= squarings):
                return Split(projector, int(rank), time)
    raise Imprecise


def lasting_part(system: Balls, found: Split) -> Balls:
    """On as many states as there are modes that last."""
    P, count = found.projector, found.modes
    U, _, Vt = np.linalg.svd(entries(P).astype(float))
    V, W = P * matrix(Vt[:count].T), matrix(U[:, :count].T) * P
    W = inverse(W * V) * W
    return Balls(W * system.A * V, W * system.B, system.C * V)


def mean_square(system: Balls, time: float) -> arb:
    """Of the impulse response, weighted by e^{−2t/time}. That of a constant is its square."""
    rate = 1 / arb(time)
    return 2 * rate * squared_h2_norm(system._replace(A=system.A - _identity(system.A) * rate))[0]


def _identity(like: arb_mat) -> arb_mat:
    return matrix(np.eye(like.nrows()))


def _cayley(A: arb_mat) -> tuple[float, arb_mat, arb_mat]:
    """q, (q − A)⁻¹ and T. Any q > 0 is valid, and one beyond ‖A‖ makes the inverse well conditioned."""
    q = 2.0 ** (math.frexp(np.abs(entries(A).astype(float)).sum(axis=1).max())[1] + 1)
    resolvent = inverse(_identity(A) * q - A)
    return q, resolvent, resolvent * (2 * q) - _identity(A)


def _require_narrow(M: arb_mat) -> None:
    if not all(entry.rad() < _GONE for entry in M.entries()):
        raise Imprecise


def _projector(power: arb_mat) -> arb_mat | None:
    """The spectral projector on the modes that are large in `power`, or None if they are not well apart from the rest.

    P is a function of A throughout. With S = 2P − I and δ = ‖I − S²‖ ≤ ½, the sign of S is within δ‖S‖ of S.
    """
    identity = _identity(power)
    P = identity - inverse(identity + power * (1 / _BETWEEN))
    square = P * P
    miss = size(P - square)
    while miss > arb(2) ** -ctx.prec:
        nearer = square * 3 - square * P * 2
        square = nearer * nearer
        if not (closer := size(nearer - square)) < miss / 2:
            break
        P, miss = nearer, closer
    if not miss < 1 / 8:
        return None
    return P + matrix(np.full((P.nrows(),) * 2, arb(0, 1) * 2 * miss * size(P * 2 - identity)))
