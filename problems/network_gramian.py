"""The pseudo Gramian of an undirected network, in modal coordinates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

import lmi
from problems.gramians import Gramian
from problems.numerics.blocks import INTEGRATOR, Matrices
from problems.numerics.dense import Matrix, dense
from problems.numerics.graph import spectrum
from problems.numerics.krylov import project

_GROSS_SHORTFALL = 1e-3  # of the state: a smaller shortfall only widens the certificate


@dataclass(frozen=True, eq=False)
class NetworkGramian(lmi.Problem):
    """The pseudo Gramian of Mẋ = −Lx + Fu.

    A route returns M-orthonormal vectors `basis` and their `eigenvalues`. With f = basisᵀF, the Gramian in
    that basis is P = ffᵀ/(λᵢ + λⱼ). The "modal" route is dense and exact. The "krylov" route is sparse: it aims
    at a relative H2 `accuracy` of the outputs H with the passive `agent`, and also returns the `residual` map
    that bounds its error, and the `accuracy` reached for the state.
    """

    L: Matrix
    masses: np.ndarray
    F: Matrix
    H: sp.csr_array | None = None
    agent: Matrices = INTEGRATOR
    accuracy: float = 1e-5
    progress: Callable[[str], None] | None = None

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        return spectrum(self.L, self.masses)

    def declare(self) -> lmi.Program:
        eigenvalues, V = self._spectrum
        return Gramian(-np.diag(eigenvalues), dense(self.F.T @ V).T).declare()

    def declared_entries(self) -> int:
        return len(self.masses) ** 2

    def routes(self) -> Mapping[str, lmi.Route]:
        return {"modal": self._by_modes, "krylov": self._by_krylov}

    def _by_modes(self) -> lmi.Answer:
        eigenvalues, V = self._spectrum
        weighted = self.masses[:, None] * V * eigenvalues
        residual = np.linalg.norm(self.L @ V - weighted) / (np.linalg.norm(weighted) or 1.0)
        return self._answer(eigenvalues, V, {"eigenvectors": -float(residual)})

    def _by_krylov(self) -> lmi.Answer:
        progress = self.progress or (lambda stage: None)
        found = project(self.L, self.masses, self.F, self.H, self.agent, self.accuracy, progress)
        # A shortfall is reported and widens the certificate; a gross one is a failure.
        margins = {"accuracy": 1 - found.state_error / max(_GROSS_SHORTFALL, 10 * self.accuracy)}
        extra = {"residual": found.residual, "accuracy": found.state_error}
        answer = self._answer(found.eigenvalues, found.basis, margins, **extra)
        return replace(answer, approximation="the Gramian of a Krylov space")

    def _answer(
        self, eigenvalues: np.ndarray, V: np.ndarray, margins: dict[str, float], **extra: object
    ) -> lmi.Answer:
        f = dense(self.F.T @ V).T
        P = (f @ f.T) / (eigenvalues[:, None] + eigenvalues)
        return lmi.Answer(
            {"eigenvalues": eigenvalues, "basis": V, "P": P, **extra}, float(np.trace(P)), margins
        )
