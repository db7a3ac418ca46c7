"""One inequality in an interior-point method that keeps its slack sparse and its multiplier dense."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lmi.conic.patterns import Pattern

_MOST_SUPPORT = 60  # rows of an unknown's matrix, up to which it is written as a sum of squares
_RANK_ROUNDING = 1e-14  # of its largest eigenvalue
_AT_ONCE = 128  # columns of the Schur complement


class MatrixBlock:
    """The slack S is on the `pattern`, and has the columns of A as its terms. The multiplier Y starts at `size`·I.

    Most unknowns touch a few rows. Their matrices are written as Σ λaaᵀ, and the Schur complement is then made of the
    products (aᵀS⁻¹a′)(aᵀYa′). Summing over entries would square the cancellation in those.
    """

    def __init__(self, pattern: Pattern, A: sp.csc_array, size: float) -> None:
        self.pattern, self.Y = pattern, size * np.eye(pattern.side)
        self._wide: dict[int, sp.csr_array] = {}
        (i, j, weights), vectors, owners, sizes = pattern.triangle, [], [], []
        for unknown in np.flatnonzero(np.diff(A.indptr)).tolist():
            own = slice(*A.indptr[unknown : unknown + 2])
            places = A.indices[own]
            support, (rows, columns) = np.unique([i[places], j[places]], return_inverse=True)
            if len(support) > _MOST_SUPPORT:
                self._wide[unknown] = pattern.matrix(A[:, [unknown]].toarray().ravel())
                self._wide[unknown].eliminate_zeros()
                continue
            F = np.zeros((len(support),) * 2)
            F[columns, rows] = A.data[own] / weights[places]
            values, directions = np.linalg.eigh(F)
            for k in np.flatnonzero(np.abs(values) > _RANK_ROUNDING * np.abs(values).max()):
                vectors.append((directions[:, k], support))
                owners.append(unknown)
                sizes.append(values[k])
        entries, rows = (np.concatenate([[], *(own[k] for own in vectors)]) for k in range(2))
        ends = np.cumsum([0, *(len(support) for _, support in vectors)])
        self._vectors = sp.csr_array((entries, rows.astype(int), ends), (len(vectors), pattern.side))
        self._sums = sp.csc_array((sizes, (owners, range(len(owners)))), (A.shape[1], len(owners)), float)

    def admits_multiplier(self, step: np.ndarray, length: float) -> bool:
        return not scipy.linalg.lapack.dpotrf((self.Y + length * step).T, clean=False, overwrite_a=True)[1]

    def move_to(self, slack: np.ndarray) -> None:
        if (factor := self.pattern.factor(slack)) is None:
            raise ArithmeticError("the slack has left its cone")
        back = np.argsort(self.pattern.order)
        inverse = factor.solve(np.eye(len(back), order="F")).T[np.ix_(back, back)]
        self._inverse = (inverse + inverse.T) / 2

    def multiplier_step(
        self, slack_step: np.ndarray, target: float, correction: np.ndarray | float
    ) -> np.ndarray:
        """The ΔY with SΔY + ΔS·Y + correction = target·I − SY, made symmetric."""
        product = self._inverse @ (self.pattern.matrix(slack_step) @ self.Y + correction)
        return target * self._inverse - self.Y - (product + product.T) / 2

    def add_schur_complement(self, H: np.ndarray) -> None:
        """tr(FS⁻¹F′Y), for the matrices of each two unknowns."""
        V, sums, wide = self._vectors, self._sums, [*self._wide]
        for start in range(0, V.shape[0], _AT_ONCE):
            part = slice(start, start + _AT_ONCE)
            (left, right), own = (
                (np.ascontiguousarray((V[part] @ M).T) for M in (self._inverse, self.Y)),
                sums[:, part],
            )
            used = slice(own.indices.min(), own.indices.max() + 1)
            H[used] += own[used] @ (sums @ ((V @ left) * (V @ right))).T
            for unknown, F in self._wide.items():
                cross = own @ np.einsum("ij,ij->j", left, F @ right)
                H[unknown] += cross
                H[:, unknown] += cross
        for unknown, F in self._wide.items():
            left = np.ascontiguousarray((F @ self._inverse).T)
            H[unknown, wide] += [np.vdot(left, G @ self.Y) for G in self._wide.values()]

    def packed(self, M: np.ndarray) -> np.ndarray:
        i, j, weights = self.pattern.triangle
        return M[i, j] * weights
