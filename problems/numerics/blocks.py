"""Stacks of small systems C(sI − Aₖ)⁻¹B, one for each mode of a network."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from problems.numerics.dense import stability_margin

Matrices = tuple[np.ndarray, np.ndarray, np.ndarray]
INTEGRATOR: Matrices = (np.zeros((1, 1)), np.ones((1, 1)), np.ones((1, 1)))

_ENTRIES_AT_ONCE = 4_000_000


@dataclass(frozen=True, eq=False)
class Blocks:
    """`A` has shape (modes, order, order); `B` and `C` are shared."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray

    @classmethod
    def coupled(cls, agent: Matrices, eigenvalues: np.ndarray) -> "Blocks":
        """The agent under each feedback gain: A − λBC."""
        A, B, C = agent
        return cls(A - eigenvalues[:, None, None] * (B @ C), B, C)

    def __len__(self) -> int:
        return len(self.A)

    @property
    def order(self) -> int:
        return self.A.shape[1]

    @cached_property
    def poles(self) -> np.ndarray:
        return self.A[:, 0] if self.order == 1 else np.linalg.eigvals(self.A)

    @cached_property
    def decaying(self) -> np.ndarray:
        """Which blocks are Hurwitz."""
        size = np.abs(self.A).max(axis=(1, 2), initial=0.0)
        return self.poles.real.max(axis=1) < -size * stability_margin(np.eye(self.order))

    @cached_property
    def _schur(self) -> tuple[np.ndarray, np.ndarray]:
        # Schur forms, not eigenvectors: a critically damped mode is defective.
        T, U = np.empty(self.A.shape, complex), np.empty(self.A.shape, complex)
        for k, block in enumerate(self.A):
            T[k], U[k] = scipy.linalg.schur(block, output="complex", check_finite=False)
        return T, U

    def dual(self) -> "Blocks":
        return Blocks(self.A.transpose(0, 2, 1), self.C.T, self.B.T)

    def response(self, s: complex) -> np.ndarray:
        """Every block's transfer matrix at s."""
        return self.C @ np.linalg.solve(s * np.eye(self.order) - self.A, self.B[None])

    def cross_gramians(self, other: "Blocks") -> np.ndarray:
        """X[i, j] with AᵢX + XÃⱼᵀ + BB̃ᵀ = 0, for block i here and block j of `other`."""
        if self.order == other.order == 1:
            return (self.B @ other.B.T) / -(self.A[:, None] + other.A[None])
        Y = self._in_schur_coordinates(other, slice(None))
        return np.einsum("iab,bcij,jdc->ijad", self._schur[1], Y, other._schur[1].conj(), optimize=True).real

    def inner_products(self, other: "Blocks") -> np.ndarray:
        """The H2 inner product of every block here with every block of `other`."""
        if self.order == other.order == 1:
            gain = (self.B @ other.B.T).item() * (self.C.T @ other.C).item()
            return -gain / (self.A[:, 0] + other.A[:, 0].T)
        left, right = self.C @ self._schur[1], (other.C @ other._schur[1]).conj()
        products = np.empty((len(self), len(other)))
        height = max(1, _ENTRIES_AT_ONCE // max(1, len(other) * self.order * other.order))
        for first in range(0, len(self), height):
            rows = slice(first, first + height)
            Y = self._in_schur_coordinates(other, rows)
            products[rows] = (np.einsum("ima,jmb->abij", left[rows], right) * Y).sum(axis=(0, 1)).real
        return products

    def _in_schur_coordinates(self, other: "Blocks", rows: slice) -> np.ndarray:
        """Bartels and Stewart's back substitution, for all pairs of blocks at once."""
        T, U = (part[rows] for part in self._schur)
        S, V = (part.conj() for part in other._schur)
        left, right = U.conj().transpose(0, 2, 1) @ self.B, V.conj().transpose(0, 2, 1) @ other.B
        Y = np.ascontiguousarray(np.einsum("iam,jbm->abij", left, right))
        for a in reversed(range(self.order)):
            for b in reversed(range(other.order)):
                Y[a, b] /= -(T[:, a, a, None] + S[:, b, b])
                Y[a, :b] += S[:, :b, b].T[:, None, :] * Y[a, b]
            Y[:a] += T[:, :a, a].T[:, None, :, None] * Y[a]
        return Y
