"""The pseudo Gramian of an undirected network, in modal coordinates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import lmi
from problems.gramians import Gramian
from problems.numerics.blocks import INTEGRATOR, Matrices
from problems.numerics.dense import dense
from problems.numerics.graph import spectrum


@dataclass(frozen=True, eq=False)
class NetworkGramian(lmi.Problem):
    """The pseudo Gramian of Mẋ = −Lx + Fu.

    A route returns M-orthonormal vectors `basis` and their `eigenvalues`. With f = basisᵀF, the Gramian in
    that basis is P = ffᵀ/(λᵢ + λⱼ).
    """

    L: Any
    masses: np.ndarray
    F: Any
    H: Any = None
    agent: Matrices = INTEGRATOR
    accuracy: float = 1e-5
    progress: Callable[[str], None] | None = None

    def declare(self) -> lmi.Program:
        eigenvalues, V = spectrum(self.L, self.masses)
        return Gramian(-np.diag(eigenvalues), dense(self.F.T @ V).T).declare()

    def routes(self) -> Mapping[str, lmi.Route]:
        return {"modal": self._by_modes}

    def _by_modes(self) -> lmi.Answer:
        eigenvalues, V = spectrum(self.L, self.masses)
        f = dense(self.F.T @ V).T
        P = (f @ f.T) / (eigenvalues[:, None] + eigenvalues)
        weighted = self.masses[:, None] * V * eigenvalues
        residual = np.linalg.norm(self.L @ V - weighted) / (np.linalg.norm(weighted) or 1.0)
        values = {"eigenvalues": eigenvalues, "basis": V, "P": P}
        return lmi.Answer(values, float(np.trace(P)), {"eigenvectors": -float(residual)})
