"""Standard, generalized and pseudo controllability Gramians. Pass (Aᵀ, Cᵀ) for the observability ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse

import lmi
from problems.numerics.dense import (
    Matrix,
    StableSplit,
    dense,
    is_hurwitz,
    is_semistable,
    norm2,
    split_stable,
    stability_margin,
)
from problems.numerics.sylvester import schur_sylvester

_HIDDEN = 1e-10  # of the ports' sizes: what rounding leaves of CJB = 0


def lyapunov_answer(A: np.ndarray, B: np.ndarray) -> lmi.Answer:
    """The solution of AP + PAᵀ + BBᵀ = 0, which is the least one of the inequality."""
    T, U = (A, scipy.sparse.eye_array(len(A))) if _is_schur_form(A) else scipy.linalg.schur(A)
    if not np.all(T.diagonal() < -stability_margin(A)):
        raise lmi.RouteNotApplicable("the Lyapunov route needs a Hurwitz matrix; see PseudoGramian")
    P = U @ schur_sylvester(T, T, (U.T @ B) @ (U.T @ B).T) @ U.T
    P = (P + P.T) / 2
    flow = A @ P
    margins = {
        "lyapunov": lmi.semidefinite_margin(-(flow + flow.T + B @ B.T), float(np.linalg.norm(flow))),
        "positive": lmi.semidefinite_margin(P, float(np.linalg.norm(P))),
    }
    return lmi.Answer({"P": P}, float(np.trace(P)), margins)


def _is_schur_form(A: np.ndarray) -> bool:
    """Upper triangular, but for separate 2 × 2 blocks that each hold a complex pair in standard form."""
    pairs = np.flatnonzero(A.diagonal(-1))
    standard = (A[pairs, pairs] == A[pairs + 1, pairs + 1]) & (A[pairs + 1, pairs] * A[pairs, pairs + 1] < 0)
    return bool(not np.tril(A, -2).any() and np.all(np.diff(pairs) > 1) and standard.all())


@dataclass(frozen=True, eq=False)
class Gramian(lmi.Problem):
    """The least-trace P ⪰ 0 with AP + PAᵀ + BBᵀ ⪯ 0 (survey, §2.1).

    `structure` is "full", which gives the standard Gramian, "diagonal", or the sizes of diagonal blocks. With
    either of those, a sparse A gives a sparse inequality.
    """

    A: Matrix
    B: Matrix
    structure: str | Sequence[int] = "full"

    def __post_init__(self) -> None:
        if self.A.shape != self.B.shape[:1] * 2:
            raise ValueError(f"A is {self.A.shape} and B is {self.B.shape}: A must be square, with B's rows")
        if sum(self._block_sizes) != self.A.shape[0]:
            raise ValueError(
                f"structure must be 'full', 'diagonal' or block sizes that sum to {self.A.shape[0]}, "
                f"not {self.structure!r}"
            )

    @property
    def _block_sizes(self) -> Sequence[int]:
        if isinstance(self.structure, str):
            return {"full": [self.A.shape[0]], "diagonal": [1] * self.A.shape[0]}.get(self.structure, [])
        return self.structure

    def declare(self) -> lmi.Program:
        import cvxpy as cp

        A, sizes = self.A, self._block_sizes
        if len(sizes) == 1:
            P, supply = lmi.symmetric("P", sizes[0]), self.B @ self.B.T
        else:  # so that nothing here is dense
            P, supply = (
                lmi.symmetric("P", A.shape[0], "diagonal" if max(sizes) == 1 else sizes),
                cp.Constant(self.B) @ self.B.T,
            )
        return lmi.minimize(cp.trace(P), lyapunov=lmi.nsd(A @ P + P @ A.T + supply), positive=lmi.psd(P))

    def declared_entries(self) -> int:
        stored = self.A.size  # of a sparse matrix, the entries that it stores
        return max(stored, sum(size**2 for size in self._block_sizes))

    def routes(self) -> Mapping[str, lmi.Route]:
        return (
            {"lyapunov": lambda: lyapunov_answer(dense(self.A), dense(self.B))}
            if len(self._block_sizes) == 1
            else {}
        )


@dataclass(frozen=True, eq=False)
class PseudoGramian(lmi.Problem):
    """The pseudo Gramian ∫(e^{At} − J)BBᵀ(e^{At} − J)ᵀdt of a semistable system (survey, §2.2).

    On the whole space its inequality has no interior, so the variable P lives on the stable subspace.
    `lift` turns a solution into the n × n Gramian.
    """

    A: np.ndarray
    B: np.ndarray

    def __post_init__(self) -> None:
        if not is_semistable(self.A):
            raise ValueError("A is not semistable: e^{At} has no limit, so there is no pseudo Gramian")

    @cached_property
    def split(self) -> StableSplit:
        return split_stable(self.A)

    @property
    def _stable_part(self) -> Gramian:
        return Gramian(self.split.stable, self.split.W.T @ self.B)

    def declare(self) -> lmi.Program:
        return self._stable_part.declare()

    def routes(self) -> Mapping[str, lmi.Route]:
        return self._stable_part.routes()

    def lift(self, solution: lmi.Solution) -> np.ndarray:
        return self.split.V @ solution["P"] @ self.split.V.T


def stable_part(A: np.ndarray, B: np.ndarray, C: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same transfer function without its poles at zero, which must be hidden: CJB = 0."""
    if is_hurwitz(A):
        return A, B, C
    if not is_semistable(A):
        raise ValueError("the norm is infinite: A is neither stable nor semistable")
    split = split_stable(A)
    limit = norm2(C @ split.V0 @ split.W0.T @ B)
    if limit > _HIDDEN * norm2(C) * norm2(B):
        raise ValueError(
            f"the norm is infinite: the impulse response tends to CJB, of size {limit:.3g}, not to zero. "
            "Measure differences between states, or use inputs that sum to zero"
        )
    return split.stable, split.W.T @ B, C @ split.V
