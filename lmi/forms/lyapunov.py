"""Eliminate the Lyapunov matrix of a KYP inequality (Vandenberghe, Balakrishnan, Wallin, Hansson and Roh, 2005).

If K enters as AᵀK + KA and KB, the multiplier Z solves AZ₁₁ + Z₁₁Aᵀ + BZ₂₁ + Z₁₂Bᵀ = R. One Schur form gives Z₁₁
from the rest, which leaves nm + m(m + 1)/2 unknowns in place of n(n + 1)/2.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lmi.conic.compiled import MatrixVariable
from lmi.conic.cones import packed, triangle, unpacked
from lmi.conic.form import Conic
from lmi.conic.sizes import Size
from lmi.deadlines import check_deadline
from lmi.forms.dual import Elimination, Form
from lmi.forms.pencil import factors

_SINGULAR = 1e-12  # of the largest: a smaller singular value, or sum of two eigenvalues, is zero
_WELL_APART = 1e-3  # of ‖A‖: with a smaller sum of two eigenvalues, a feedback is worth trying
_SECONDS_PER_CUBE = 1.5e-9  # of one Lyapunov equation, per cubed side


@dataclass(frozen=True)
class LyapunovElimination(Form):
    """Eliminate the largest matrix variable K. A bound on K alone, such as K ⪰ 0, is left to the recheck."""

    name = "eliminated"

    def applies(self, conic: Conic, matrices: Sequence[MatrixVariable]) -> Elimination | None:
        matrix = max(matrices, key=lambda matrix: matrix.side, default=None)
        if matrix is None:
            return None
        A, cones, count = conic.A, conic.cones, len(matrix.columns)
        mine = np.zeros(len(conic.c), bool)
        mine[matrix.columns] = True
        own = np.bincount(A.indices[mine[conic.entry_columns]], minlength=len(conic.b))
        every = np.bincount(A.indices, minlength=len(conic.b))
        kept, blocks = np.ones(len(conic.b), bool), []
        for kind, rows, side in cones.blocks():
            if (
                kind == "psd"
                and side == matrix.side
                and np.all(own[rows] == 1)
                and every[rows].sum() <= count + side
            ):
                kept[rows] = False
            elif kind == "psd":
                blocks.append((rows, side))
        main, side = max(blocks, key=lambda block: own[block[0]].sum(), default=(slice(0), 0))
        if side < matrix.side or not own[main].any():
            return None
        reached = kept & (own > 0)
        reached[main] = True
        unknowns, solves = int(kept.sum()) - count, int(reached.sum()) - count
        if 2 * solves > count:
            return None
        cones = replace(cones, psd=tuple(side for _, side in blocks))
        others = len(conic.c) - count
        size = Size(
            variables=unknowns,
            equalities=others,
            rows=kept.sum() - cones.zero + others,
            nonzeros=solves * (reached.sum() + others) + unknowns,
            sides=cones.psd,
            norms=cones.soc,
        )
        pivots = partial(_pivots, conic, matrix, main, side, kept, reached)
        seconds = _SECONDS_PER_CUBE * (solves + 20) * side**3
        return Elimination(f"{matrix.name} eliminated", matrix.columns, kept, cones, size, seconds, pivots)


def _pivots(
    conic: Conic, matrix: MatrixVariable, main: slice, side: int, kept: np.ndarray, reached: np.ndarray
) -> "_LyapunovPivots | None":
    E = conic.A[:, matrix.columns]
    found = factors(E[main], matrix.side, side)
    coordinates = found and _state_coordinates(*found)
    return _LyapunovPivots(E, main, kept, reached, *coordinates) if coordinates else None


def _state_coordinates(U: np.ndarray, V: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """U, and T₁ and T₂ with V[T₁ T₂] = [I 0], such that no two eigenvalues of A = UT₁ sum to zero."""
    U, V = sorted((U, V), key=_spread)
    if _spread(V) < _SINGULAR:
        return None
    states, inputs = np.linalg.pinv(V), scipy.linalg.null_space(V)
    A, B = U @ states, U @ inputs
    size = np.linalg.norm(A, 2)
    if (apart := _separation(A)) < _WELL_APART * size and B.any():
        gain = _feedback(A / size, B / np.linalg.norm(B, 2)) * size / np.linalg.norm(B, 2)
        if (moved := _separation(A + B @ gain)) > apart * (1 + np.linalg.norm(gain, 2)) ** 2:
            states, apart = states + inputs @ gain, moved
    return (U, states, inputs) if apart > _SINGULAR * size else None


def _spread(M: np.ndarray) -> float:
    values = scipy.linalg.svdvals(M)
    return float(values[-1] / values[0])


def _separation(A: np.ndarray) -> float:
    eigenvalues = np.linalg.eigvals(A)
    return float(np.abs(eigenvalues[:, None] + eigenvalues).min())


def _feedback(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """The regulator's gain, or where there is none a random one, which moves every mode that can be moved."""
    try:
        return -B.T @ scipy.linalg.solve_continuous_are(A, B, np.eye(len(A)), np.eye(B.shape[1]))
    except (np.linalg.LinAlgError, ValueError):
        return np.random.default_rng(0).standard_normal(B.T.shape) / len(A) ** 0.5


class _LyapunovPivots:
    """`main` are the rows of the KYP inequality, and `reached` those and the other kept rows that hold K."""

    def __init__(
        self,
        E: sp.csc_array,
        main: slice,
        kept: np.ndarray,
        reached: np.ndarray,
        U: np.ndarray,
        states: np.ndarray,
        inputs: np.ndarray,
    ) -> None:
        self._E, self._main, self._kept, self._reached = E, main, kept, reached
        self._schur, self._rotation = scipy.linalg.schur(U @ states)
        self._states, self._inputs = states @ self._rotation, inputs
        self._B = self._rotation.T @ U @ inputs
        self._basis = self._orthonormal_basis()

    def null_basis(self) -> sp.csc_array:
        height, width = self._basis.shape
        rows = np.tile(np.flatnonzero(self._reached).astype(np.int32), width)
        coupled = sp.csc_array(
            (self._basis.ravel(order="F"), rows, height * np.arange(width + 1)),
            shape=(len(self._kept), width),
        )
        free = sp.eye_array(len(self._kept), format="csc")[:, np.flatnonzero(self._kept & ~self._reached)]
        return sp.hstack([coupled, free], format="csc")

    def multiplier(self, target: np.ndarray) -> np.ndarray:
        y = np.zeros(len(self._kept))
        for _ in range(2):  # the second pass removes the rounding of the first
            y[self._main] += self._main_multiplier(target - y @ self._E)
            y[self._reached] = self._off_basis(y[self._reached])
        return y

    def variables(self, target: np.ndarray) -> np.ndarray:
        # The solver meets its equations only nearly. The nearest target that some K reaches spreads that error.
        target = target.copy()
        target[self._reached] = self._off_basis(target[self._reached])
        i, j, _ = triangle(len(self._schur))
        x = np.zeros(len(i))
        for _ in range(2):
            M = unpacked((target - self._E @ x)[self._main], len(self._states))
            K = self._solved(self._states.T @ M @ self._states, transposed=True)
            x += (self._rotation @ K @ self._rotation.T)[i, j]
        return x

    def _off_basis(self, vector: np.ndarray) -> np.ndarray:
        return vector - self._basis @ (vector @ self._basis)

    def _solved(self, R: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The X with SX + XSᵀ = R, or with SᵀX + XS = R, for the Schur form S."""
        left, right = "TN" if transposed else "NT"
        X, scale, _ = scipy.linalg.lapack.dtrsyl(self._schur, self._schur, R, trana=left, tranb=right)
        return (X + X.T) / (2 * scale)

    def _main_multiplier(self, target: np.ndarray) -> np.ndarray:
        weights = triangle(len(self._schur))[2]
        R = self._rotation.T @ unpacked(target / weights, len(self._schur)) @ self._rotation
        return packed(self._states @ self._solved(R) @ self._states.T)

    def _orthonormal_basis(self) -> np.ndarray:
        """Orthonormal, since the solutions of a lightly damped Lyapunov equation are nearly parallel."""
        states, inputs, reached = self._states, self._inputs, np.flatnonzero(self._reached)
        inside = (self._main.start <= reached) & (reached < self._main.stop)
        basis = np.zeros((len(reached), len(reached) - self._E.shape[1]), order="F")
        columns = iter(basis.T)
        for number, (port, b) in enumerate(zip(inputs.T, self._B.T, strict=True)):
            for unit, state in zip(np.eye(len(b)), states.T, strict=True):
                check_deadline()
                half = np.outer(state, port) - states @ self._solved(np.outer(b, unit)) @ states.T
                next(columns)[inside] = packed(half + half.T)
            for other in inputs.T[number:]:
                next(columns)[inside] = packed(np.outer(port, other) + np.outer(other, port))
        outside = np.flatnonzero(~inside)
        for place, row in zip(outside, self._E[reached[outside]].toarray(), strict=True):
            column = next(columns)
            column[inside], column[place] = self._main_multiplier(-row), 1.0
        return (
            scipy.linalg.qr(basis, mode="economic", overwrite_a=True, check_finite=False)[0]
            if basis.size
            else basis
        )
