"""Stacks of small systems C(sI − Aₖ)⁻¹B, one for each mode of a network."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from problems.numerics.dense import EPS, stability_margin

Matrices = tuple[np.ndarray, np.ndarray, np.ndarray]
INTEGRATOR: Matrices = (np.zeros((1, 1)), np.ones((1, 1)), np.ones((1, 1)))

_ENTRIES_AT_ONCE = 60_000  # as many as stay in the cache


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
        return self.poles.real.max(axis=1) < -self._margins

    @property
    def _margins(self) -> np.ndarray:
        return np.abs(self.A).max(axis=(1, 2), initial=0.0) * stability_margin(np.eye(self.order))

    def hastened(self) -> "Blocks":
        """With each block that is not clearly Hurwitz shifted until it is."""
        shifts = np.where(self.decaying, 0.0, self.poles.real.max(axis=1) + 2 * self._margins)
        return Blocks(self.A - shifts[:, None, None] * np.eye(self.order), self.B, self.C)

    @cached_property
    def _schur(self) -> tuple[np.ndarray, np.ndarray]:
        # Schur forms, not eigenvectors: a critically damped mode is defective.
        T, U = np.empty(self.A.shape, complex), np.empty(self.A.shape, complex)
        for k, block in enumerate(self.A):
            T[k], U[k] = scipy.linalg.schur(block, output="complex", check_finite=False)
        return T, U

    @cached_property
    def reach(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Upper limits for each block, with R = (sI − A)⁻¹: on ‖R‖∞, and on ‖RB‖ and ‖CR‖ in H2.

        With AᵀX + XA + I = 0 they are 2‖X‖ and the root of tr BᵀXB, and likewise for C.
        """
        if self.order == 1:
            times = -1 / self.A[:, 0, 0]
            return times, abs(self.B).max() * np.sqrt(times / 2), abs(self.C).max() * np.sqrt(times / 2)
        found, identity = np.empty((3, len(self))), np.eye(self.order, dtype=complex)
        for k, (T, U) in enumerate(zip(*self._schur, strict=True)):
            X, Y = (scipy.linalg.lapack.ztrsyl(T, T, -identity, *sides)[0] for sides in ("CN", "NC"))
            B, C = U.conj().T @ self.B, self.C @ U
            found[:, k] = 2 * np.linalg.norm(X), abs(np.vdot(B, X @ B)) ** 0.5, abs(np.vdot(C, C @ Y)) ** 0.5
        return found[0], found[1], found[2]

    def rounding(self, gain_error: np.ndarray | float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """What each block's response may be off by, in H2 and in H∞, when its feedback gain is off by `gain_error`.

        A change E of A changes it by CR·E·RB, and ‖CR‖∞² ≤ 2‖R‖∞‖CR‖² by the Lyapunov equation.
        """
        resolvent, driven, seen = self.reach
        own = 2 * EPS * np.linalg.norm(self.A, axis=(1, 2))
        h2, peak = self.norms
        share = own * resolvent + gain_error * peak
        series = np.where(share < 0.5, 1 / (1 - np.minimum(share, 0.5)), np.inf)
        by_states = own * np.sqrt(2 * resolvent) * seen * driven
        return (
            series * (by_states + gain_error * peak * h2),
            series * (by_states * np.sqrt(2 * resolvent) + gain_error * peak**2),
        )

    @cached_property
    def norms(self) -> tuple[np.ndarray, np.ndarray]:
        """Each block's H2 norm, and an upper limit on its H∞ norm: twice the sum of its Hankel values."""
        if self.order == 1:
            gain, rates = float(np.abs(self.C @ self.B).max()), -self.A[:, 0, 0]
            return gain / np.sqrt(2 * rates), gain / rates
        found = np.empty((2, len(self)))
        for k, (T, U) in enumerate(zip(*self._schur, strict=True)):
            B, C = U.conj().T @ self.B, self.C @ U
            P = scipy.linalg.lapack.ztrsyl(T, T, -B @ B.conj().T, "N", "C")[0]
            Q = scipy.linalg.lapack.ztrsyl(T, T, -C.conj().T @ C, "C", "N")[0]
            found[:, k] = abs(np.vdot(C, C @ P)) ** 0.5, 2 * (self.order * abs(np.vdot(P, Q))) ** 0.5
        return found[0], found[1]

    def dual(self) -> "Blocks":
        return Blocks(self.A.transpose(0, 2, 1), self.C.T, self.B.T)

    def response(self, s: complex) -> np.ndarray:
        """Every block's transfer matrix at s."""
        return self.C @ np.linalg.solve(s * np.eye(self.order) - self.A, self.B[None])

    def cross_gramians(self, other: "Blocks") -> np.ndarray:
        """X[i, j] with AᵢX + XÃⱼᵀ + BB̃ᵀ = 0, for block i here and block j of `other`."""
        if self.order == other.order == 1:
            return (self.B @ other.B.T) / -(self.A[:, None] + other.A[None])
        Y = self._in_schur_coordinates(other, slice(None), slice(None))
        return np.einsum("iab,bcij,jdc->ijad", self._schur[1], Y, other._schur[1].conj(), optimize=True).real

    def inner_products(self, other: "Blocks") -> np.ndarray:
        """The H2 inner product of every block here with every block of `other`."""
        if self.order == other.order == 1:
            gain = (self.B @ other.B.T).item() * (self.C.T @ other.C).item()
            return -gain / (self.A[:, 0] + other.A[:, 0].T)
        return self._own_products if other is self else self._products(other)

    @cached_property
    def _own_products(self) -> np.ndarray:
        lower = self._products(self, lower=True)
        return np.tril(lower) + np.tril(lower, -1).T

    def _products(self, other: "Blocks", lower: bool = False) -> np.ndarray:
        left, right = self.C @ self._schur[1], (other.C @ other._schur[1]).conj().transpose(1, 2, 0)
        products = np.zeros((len(self), len(other)))
        height = max(1, _ENTRIES_AT_ONCE // max(1, len(other) * self.order * other.order))
        for first in range(0, len(self), height):
            rows, columns = slice(first, first + height), slice(first + height if lower else None)
            Y = self._in_schur_coordinates(other, rows, columns)
            seen = left[rows] @ Y.transpose(1, 2, 0, 3)  # by column of Y, block here, port and block there
            products[rows, columns] = np.einsum("bimj,mbj->ij", seen, right[..., columns]).real
        return products

    @cached_property
    def _by_entry(self) -> tuple[np.ndarray, np.ndarray]:
        """The Schur forms and their inputs, with the blocks along the last axis."""
        T, U = self._schur
        inputs = U.conj().transpose(0, 2, 1) @ self.B
        return np.ascontiguousarray(T.transpose(1, 2, 0)), np.ascontiguousarray(inputs.transpose(1, 2, 0))

    def _in_schur_coordinates(self, other: "Blocks", rows: slice, columns: slice) -> np.ndarray:
        """Bartels and Stewart's back substitution, for all pairs of blocks at once."""
        T, left = (part[..., rows] for part in self._by_entry)
        S, right = (part[..., columns].conj() for part in other._by_entry)
        Y = np.einsum("ami,bmj->abij", left, right, order="C")
        for a in reversed(range(self.order)):
            for b in reversed(range(other.order)):
                Y[a, b] /= -(T[a, a, :, None] + S[b, b])
                Y[a, :b] += S[:b, b, None] * Y[a, b]
            Y[:a] += T[:a, a, None, :, None] * Y[a]
        return Y
