"""Generalized balanced truncation of a state-space system (survey, §2.1)."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

import lmi
from problems.gramians import Gramian
from problems.numerics.blocks import Matrices
from problems.numerics.dense import EPS, norm2, scaled_split, square_root
from reduction.analysis.certificate import HANKEL_ROUNDING
from reduction.errors import InputError, NotApplicable
from reduction.networks.arrays import MatrixLike, real_array
from reduction.networks.foreign import (
    LOW_RANK_BALANCING,
    MOST_DENSE_STATES,
    SystemLike,
    dense_system,
    descriptor,
    is_system,
)

_GRAMIAN_TOLERANCE = 1e-7  # a user's Gramian may violate its inequality as much as a solver's answer may
_SMALLEST_UNIT = 1e-6  # of the largest state: scaling up a smaller one would magnify rounding


@dataclass(frozen=True, eq=False)
class Balancing:
    """The generalized Hankel `values`, and balancing bases with WᵀV = I for those that are not zero.

    The first `kept` columns are the modes at zero of a semistable system, which every truncation keeps.
    """

    system: Matrices
    values: np.ndarray
    V: np.ndarray
    W: np.ndarray
    kept: int = 0

    @classmethod
    def of_pair(cls, system: Matrices, P: np.ndarray, Q: np.ndarray) -> "Balancing":
        """By square-root factors, so that singular Gramians do no harm."""
        X, Y = _factor(P), _factor(Q)
        U, values, Vt = np.linalg.svd(Y.T @ X, full_matrices=False)
        rank = int(np.sum(values > HANKEL_ROUNDING * values.max(initial=0.0)))
        root = np.sqrt(values[:rank])
        padded = np.r_[values, np.zeros(len(P) - len(values))]
        return cls(system, padded, X @ Vt[:rank].T / root, Y @ U[:, :rank] / root)

    @property
    def bounds(self) -> np.ndarray:
        """The H∞ bound for every order from 0, with an allowance for rounding; infinite below `kept`."""
        tails = np.r_[np.cumsum(self.values[::-1])[::-1], 0.0]
        tails = np.maximum(tails, tails[self.V.shape[1] - self.kept]) + np.sqrt(EPS) * tails[0]
        return np.r_[np.full(self.kept, np.inf), 2 * tails]

    def truncate(self, order: int) -> Matrices:
        """(Â, B̂, Ĉ) of this order, or of the minimal order if that is lower."""
        if not self.kept <= order <= len(self.system[0]):
            raise InputError(f"the order must be from {self.kept} to {len(self.system[0])}, not {order}")
        (A, B, C), V, W = self.system, self.V[:, :order], self.W[:, :order]
        return W.T @ A @ V, W.T @ B, C @ V


def balance(
    A: SystemLike | MatrixLike,
    B: MatrixLike | None = None,
    C: MatrixLike | None = None,
    P: MatrixLike | None = None,
    Q: MatrixLike | None = None,
    E: MatrixLike | None = None,
) -> Balancing:
    """Balance a stable or semistable system, by its (pseudo) Gramians or by a generalized pair P and Q.

    The system is A, B and C, or in place of A anything that `h2_norm` takes. The result has the Hankel `values`,
    the `bounds` for every order, and `truncate(order)`. A feedthrough D is the same in every truncation.
    With a regular `E`, the system is Eẋ = Ax + Bu, and P and Q satisfy APEᵀ + EPAᵀ + BBᵀ ⪯ 0 and
    AᵀQE + EᵀQA + CᵀC ⪯ 0. Its truncations have E = I. The work is dense, so a sparse system of more than
    4,000 states is refused at once.
    """
    if (B is None) != (C is None) or (B is None and not is_system(A)):
        raise InputError("balance needs A, B and C, or one system that holds all three")
    if E is not None and B is None:
        raise InputError("E goes with A, B and C; one system holds its own")
    system = A if B is None else (A, B, C, None, E)
    given = descriptor(system).A
    if sp.issparse(given) and given.shape[0] > MOST_DENSE_STATES:
        raise NotApplicable(
            f"balance works on dense matrices, and takes a sparse system of up to {MOST_DENSE_STATES:,} states; this "
            f"has {given.shape[0]:,}. If it is a network, reduce serves it. Otherwise {LOW_RANK_BALANCING}"
        )
    A, B, C, _ = dense_system(system)
    if E is not None and Q is not None and (Q := real_array("Q", Q)).shape == A.shape:
        E = np.atleast_2d(real_array("E", E))
        Q = E.T @ Q @ E
    return _balance(A, B, C, P, Q)


def _balance(
    A: np.ndarray, B: np.ndarray, C: np.ndarray, P: MatrixLike | None, Q: MatrixLike | None
) -> Balancing:
    split = scaled_split(A)
    if not split.semistable:
        raise NotApplicable("A is neither stable nor semistable, so it has no Gramians")
    V, W = split.V, split.W
    stable = split.stable, W.T @ B, C @ V
    pair = []
    for name, given, a, b, to in (("P", P, stable[0], stable[1], W), ("Q", Q, stable[0].T, stable[2].T, V)):
        if given is None:
            pair.append(lmi.solve(Gramian(a, b))["P"] if len(a) else a)
            continue
        if (given := real_array(name, given)).shape != A.shape:
            raise InputError(f"{name} has the shape {given.shape}, and A has {A.shape}")
        pair.append(to.T @ given @ to)
        flow = a @ pair[-1]
        if (margin := lmi.semidefinite_margin(-(flow + flow.T + b @ b.T), norm2(flow))) < -_GRAMIAN_TOLERANCE:
            raise InputError(
                f"{name} is no generalized Gramian: its inequality fails by {-margin:.2g}, relatively"
            )
    inner = Balancing.of_pair(stable, *pair)
    bases = np.hstack([split.V0, V @ inner.V]), np.hstack([split.W0, W @ inner.W])
    return Balancing((A, B, C), inner.values, *bases, len(split.rest))


def _factor(gramian: np.ndarray) -> np.ndarray:
    """Equilibrated first, so that states in small units keep their digits."""
    size = np.sqrt(np.abs(gramian.diagonal()))
    size = np.maximum(size, _SMALLEST_UNIT * size.max(initial=0.0) or 1.0)
    return size[:, None] * square_root(gramian / size / size[:, None])
