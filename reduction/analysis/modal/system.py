"""A stable system as a sum over modes, and its norms. No Kronecker matrix of a network is formed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from problems.numerics.blocks import Blocks
from problems.numerics.dense import CANCELLING, EPS, fewer_rows, gramian_factor, norm2, norm_bound
from problems.numerics.peak_gain import level_set_doubt, raise_to_norm, search_peak

MOST_BALANCED_STATES = 2500
_MOST_HAMILTONIAN_STATES = 700
_ALWAYS_WHOLE = 200  # states; a larger system with few ports is truncated for its level sets
_IDLE_STATE = 1e-9  # a state with a smaller Hankel value moves no crossing of the level
_EXHAUSTED = 1e-13  # Lanczos has found an invariant subspace
_SETTLED = 1e-11  # the value is then far more accurate than the level sets need


@dataclass(frozen=True, eq=False)
class Term:
    """Σₖ h[:, k] f[k] ⊗ (block k)."""

    blocks: Blocks
    f: np.ndarray
    h: np.ndarray

    @property
    def states(self) -> int:
        return len(self.blocks) * self.blocks.order

    def dual(self) -> "Term":
        return Term(self.blocks.dual(), self.h.T, self.f.T)

    def cross_gramian(self, other: "Term") -> np.ndarray:
        pairs = self.blocks.cross_gramians(other.blocks) * (self.f @ other.f.T)[:, :, None, None]
        return pairs.transpose(0, 2, 1, 3).reshape(self.states, other.states)


class ModalSystem:
    """A sum of terms with the same inputs and outputs."""

    def __init__(self, *terms: Term) -> None:
        self.terms = [term for term in terms if term.states and term.f.size and term.h.size]
        self.states = sum(term.states for term in self.terms)

    def response(self, s: complex) -> np.ndarray:
        """The transfer matrix at s."""
        if not self.terms:
            return np.zeros((0, 0))
        parts = (
            np.tensordot(t.h, t.blocks.response(s)[:, :, None, :] * t.f[:, None, :, None], 1)
            for t in self.terms
        )
        total = np.asarray(sum(parts))
        return total.reshape(total.shape[0] * total.shape[1], -1)

    def dual(self) -> "ModalSystem":
        return ModalSystem(*(term.dual() for term in self.terms))

    def output_gramian(self) -> np.ndarray:
        """The H2 inner products of the outputs, each with all its ports."""
        pairs = ((a, b) for a in self.terms for b in self.terms)
        return np.asarray(
            sum(a.h @ ((a.f @ b.f.T) * a.blocks.inner_products(b.blocks)) @ b.h.T for a, b in pairs)
        )

    def h2_norm(self) -> float:
        parts = [
            (a.h.T @ b.h) * (a.f @ b.f.T) * a.blocks.inner_products(b.blocks)
            for a in self.terms
            for b in self.terms
        ]
        square = sum(part.sum() for part in parts)
        if square >= CANCELLING * sum(np.abs(part).sum() for part in parts):
            return float(np.sqrt(square))
        return self._h2_norm_without_squaring()

    def _h2_norm_without_squaring(self) -> float:
        """The norm of CZ for a Gramian factor Z, by ADI at the poles: what cancels, cancels before squaring."""
        left = [(t.f[:, None, :, None] * t.blocks.B[:, None, :]).astype(complex) for t in self.terms]
        reach = [np.linalg.norm(t.h, axis=0) / np.sqrt(-t.blocks.poles.real.max(axis=1)) for t in self.terms]
        square, first = 0.0, 0.0
        for _ in range(self.states):
            sizes = [
                np.sqrt(np.sum(np.abs(W) ** 2, axis=(1, 2, 3))) * r for W, r in zip(left, reach, strict=True)
            ]
            worst = int(np.argmax([size.max() for size in sizes]))
            first = first or sizes[worst].max()
            if sizes[worst].max() <= 100 * EPS * first:
                break
            for shift in -self.terms[worst].blocks.poles[np.argmax(sizes[worst])].conj():
                output = []
                for term, W in zip(self.terms, left, strict=True):
                    resolvent = np.linalg.inv(shift * np.eye(term.blocks.order) - term.blocks.A)
                    column = resolvent @ W.reshape(*W.shape[:2], -1)
                    W -= 2 * shift.real * column.reshape(W.shape)
                    output.append(np.tensordot(term.h, term.blocks.C @ column, 1))
                square += 2 * shift.real * np.sum(np.abs(sum(output)) ** 2)
        return float(np.sqrt(square))

    def gain(self, frequency: float) -> float:
        """The largest singular value at a frequency."""
        if not self.terms:
            return 0.0
        q, p, m = len(self.terms[0].h), self.terms[0].f.shape[1], len(self.terms[0].blocks.C)
        if min(p, q) * m <= 60:
            return norm2(self.response(1j * frequency))
        parts = [(t.h, t.blocks.response(1j * frequency), t.f) for t in self.terms]
        adjoint = [(f.T, g.conj().transpose(0, 2, 1), h.T) for h, g, f in parts]

        def apply(factors: list[tuple[np.ndarray, np.ndarray, np.ndarray]], x: np.ndarray) -> np.ndarray:
            columns = x.reshape(-1, m)
            return np.ravel(
                sum(_real_times(h, (g @ _real_times(f, columns)[:, :, None])[:, :, 0]) for h, g, f in factors)
            )

        steps = 300 if self.states <= _MOST_HAMILTONIAN_STATES else 25
        return float(np.sqrt(_largest_eigenvalue(lambda x: apply(adjoint, apply(parts, x)), p * m, steps)))

    def hinf_norm(self) -> tuple[float, bool]:
        """The norm, and whether level sets confirmed it. If not, it is the highest local peak found."""
        if not self.terms:
            return 0.0, True
        small = self.compressed()
        peak = search_peak(small.gain, np.concatenate([t.blocks.poles.ravel() for t in self.terms]))
        width = min(len(small.terms[0].h), small.terms[0].f.shape[1])
        if self.states > (MOST_BALANCED_STATES if width <= 20 else _MOST_HAMILTONIAN_STATES):
            return peak, False
        A, B, C = small.state_space()
        if self.states > _ALWAYS_WHOLE and width <= 20:
            # The truncated model only proposes frequencies; the gains are those of the whole one.
            X, Y, (U, hankel, Vt) = small._balancing
            order = int(np.sum(hankel > max(_IDLE_STATE * peak, EPS * hankel.max(initial=0.0))))
            V, W = X @ Vt[:order].T / np.sqrt(hankel[:order]), Y @ U[:, :order] / np.sqrt(hankel[:order])
            A, B, C = W.T @ A @ V, W.T @ B, C @ V
        if len(A) > _MOST_HAMILTONIAN_STATES:
            return peak, False
        return raise_to_norm(small.gain, peak, A, B, C, np.zeros((len(C), B.shape[1]))), True

    def peak_doubt(self, peak: float) -> float:
        """How far above a confirmed `peak` the norm may lie."""
        if not self.terms:
            return 0.0
        seen = driven = size = outputs = inputs = 0.0
        for term in self.terms:
            (resolvent, by_inputs, by_outputs), blocks = term.blocks.reach, term.blocks
            h, f = np.linalg.norm(term.h, axis=0), np.linalg.norm(term.f, axis=1)
            seen = np.hypot(seen, np.linalg.norm(h * by_outputs * np.sqrt(2 * resolvent)))
            driven = np.hypot(driven, np.linalg.norm(f * by_inputs * np.sqrt(2 * resolvent)))
            outputs = np.hypot(outputs, norm_bound(term.h) * norm2(blocks.C))
            inputs = np.hypot(inputs, norm_bound(term.f) * norm2(blocks.B))
            size = max(size, np.abs(blocks.A).max())
        return level_set_doubt(peak, size, outputs * inputs, seen * driven)

    def hankel_values(self) -> np.ndarray:
        return self._balancing[2][1] if self.terms else np.zeros(0)

    def state_space(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return (
            scipy.linalg.block_diag(*(block for term in self.terms for block in term.blocks.A)),
            np.vstack([np.kron(term.f, term.blocks.B) for term in self.terms]),
            np.hstack([np.kron(term.h, term.blocks.C) for term in self.terms]),
        )

    @cached_property
    def _balancing(self) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray, np.ndarray]]:
        X, Y = (
            gramian_factor(np.block([[a.cross_gramian(b) for b in terms] for a in terms]))
            for terms in (self.terms, self.dual().terms)
        )
        return X, Y, np.linalg.svd(Y.T @ X, full_matrices=False)

    def compressed(self) -> "ModalSystem":
        """The same singular values, with no more inputs or outputs than modes."""
        ends = np.cumsum([len(term.blocks) for term in self.terms])[:-1]
        f = np.split(fewer_rows(np.vstack([term.f for term in self.terms]).T).T, ends)
        h = np.split(fewer_rows(np.hstack([term.h for term in self.terms])), ends, axis=1)
        return ModalSystem(*map(Term, (term.blocks for term in self.terms), f, h))


def _real_times(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Part by part, which spares a complex copy of the matrix, and BLAS's slow product with a thin block."""
    parts = np.ascontiguousarray(columns, dtype=complex).view(float).T.copy()
    return np.column_stack([matrix @ part for part in parts]).view(complex)


def _largest_eigenvalue(operator: Callable[[np.ndarray], np.ndarray], size: int, steps: int) -> float:
    """Lanczos, stopped on the value. ARPACK waits for the vector, which never settles on a flat spectrum."""
    rows = np.zeros((min(steps, size), size), complex)
    vector, value = np.random.default_rng(0).standard_normal(size).astype(complex), 0.0
    diagonal, beside = np.zeros(len(rows)), np.zeros(len(rows))
    for k in range(len(rows)):
        rows[k] = vector / np.linalg.norm(vector)
        vector = operator(rows[k])
        diagonal[k] = np.vdot(rows[k], vector).real
        for _ in range(2):
            vector = vector - (rows[: k + 1] @ vector.conj()).conj() @ rows[: k + 1]
        beside[k] = np.linalg.norm(vector)
        before, value = value, scipy.linalg.eigvalsh_tridiagonal(diagonal[: k + 1], beside[:k])[-1]
        if beside[k] <= _EXHAUSTED * value or (k > 8 and value - before <= _SETTLED * value):
            break
    return max(value, 0.0)
