"""The least-trace diagonal Gramian of a system in modal coordinates (survey, §4.2)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

import lmi
from problems.numerics.dense import fewer_rows

_LEAST_ENTRY = 1e-14  # of the largest: a hidden mode's entry is divided by
_INSET = 1e-12  # keeps the point feasible in spite of rounding
_GAP = 1e-7  # as close to the optimum as a solver comes


@dataclass(frozen=True, eq=False)
class ModalDiagonalGramian(lmi.Problem):
    """The least Σy with −ΛY − YΛ + HᵀH ⪯ 0 and Y = diag(y). Repeated eigenvalues are allowed.

    Every step of the fixed point is feasible. It stops at a relative `gap` of 1e-7, or earlier with hundreds of
    outputs, and reports the gap reached.
    """

    eigenvalues: np.ndarray
    H: np.ndarray

    def declare(self) -> lmi.Program:
        import cvxpy as cp

        y = cp.Variable(len(self.eigenvalues), name="y")
        return lmi.minimize(
            cp.sum(y), lyapunov=lmi.nsd(self.H.T @ self.H - 2 * cp.diag(cp.multiply(self.eigenvalues, y)))
        )

    def declared_entries(self) -> int:
        return len(self.eigenvalues) ** 2

    def routes(self) -> Mapping[str, lmi.Route]:
        return {"fixed-point": self._by_fixed_point}

    def _by_fixed_point(self) -> lmi.Answer:
        h = fewer_rows(self.H) / np.sqrt(2 * self.eigenvalues)
        if not h.any():
            return lmi.Answer({"y": np.zeros(h.shape[1]), "gap": 0.0}, 0.0, {"lyapunov": 0.0})
        W, best, gap = np.eye(len(h)) / len(h), None, np.inf
        for _ in range(int(np.clip(3e9 / (h.size * len(h)), 3, 3000))):
            a = np.sqrt(np.abs(np.sum(h * (W @ h), axis=0)))
            a = np.maximum(a, _LEAST_ENTRY * a.max())
            G = (h / a) @ h.T
            top = np.linalg.eigvalsh(G)[-1]
            if best is None or top * a.sum() < best.sum():
                best, gap = top * a * (1 + _INSET), top / a.sum() - 1
            if gap <= _GAP:
                break
            W = G @ W @ G
            W /= np.trace(W)
        y = np.asarray(best)
        margin = lmi.semidefinite_margin(np.eye(len(h)) - (h / y) @ h.T, 1.0)
        return lmi.Answer({"y": y, "gap": gap}, float(y.sum()), {"lyapunov": margin})
