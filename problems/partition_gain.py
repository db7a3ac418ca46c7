"""The partition's own γ: a bounded-real inequality of the reduced order, at any network size."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp

import lmi
from problems.norms import BoundedReal
from problems.numerics.blocks import INTEGRATOR, Blocks, Matrices
from problems.numerics.dense import EPS, Matrix, dense, fewer_rows, norm_bound, square_root
from problems.numerics.graph import consensus_basis, indicator, spectrum

_FEW_OUTPUTS = 40


@dataclass(frozen=True, eq=False)
class PartitionGain(lmi.Problem):
    """The γ with ‖y − ŷ‖ ≤ γ‖M^½(I − ΠΠ†)η‖ for the clustering projection on `cells`.

    The output error is the part of η outside the cells, passed through Γ(s) = D − c g(s) b, where g holds
    the reduced network's modes. With many outputs, the inequality covers those in the range of HΠ, and the
    rest, which has no dynamics, is bounded by its norm. `gain` puts the two together.
    """

    L: Matrix
    masses: np.ndarray
    H: Matrix
    cells: np.ndarray
    agent: Matrices = INTEGRATOR

    @cached_property
    def _parts(self) -> tuple[BoundedReal, float]:
        Pi = indicator(self.cells)
        unweigh = sp.diags_array(self.masses**-0.5)
        inside = sp.diags_array(self.masses**0.5) @ consensus_basis(self.cells, self.masses)
        L, H = sp.csr_array(self.L), sp.csr_array(self.H)
        eigenvalues, V = spectrum(Pi.T @ L @ Pi, Pi.T @ self.masses)

        reduced_outputs = H @ Pi
        if H.shape[0] <= _FEW_OUTPUTS:
            seen, mix, unseen = H, np.eye(H.shape[0]), 0.0
            c = reduced_outputs @ V
        else:
            gram = dense(reduced_outputs.T @ reduced_outputs)
            root = square_root(gram, cut=100 * EPS)
            seen, mix, unseen = reduced_outputs.T @ H, np.linalg.pinv(root), norm_bound(H @ unweigh)
            c = root.T @ V

        # [D; b] has n columns, but only its Gram matrix matters.
        rows = sp.vstack([seen, Pi.T @ L], format="csr") @ unweigh
        within = rows @ inside
        gram = dense((rows @ rows.T) - within @ within.T)
        if rows.shape[0] * rows.shape[1] <= 2_000_000:  # affordable without cancellation
            factor = fewer_rows((dense(rows) - dense(within @ inside.T)).T).T
        else:
            factor = square_root(gram + 100 * EPS * np.diag(dense(rows @ rows.T).diagonal()))
        D, b = mix @ factor[: seen.shape[0]], V.T @ factor[seen.shape[0] :]

        blocks = Blocks.coupled(self.agent, eigenvalues)
        A = scipy.linalg.block_diag(*blocks.A) if len(blocks) else np.zeros((0, 0))
        ports = np.eye(blocks.B.shape[1])
        return BoundedReal(A, np.kron(b, blocks.B), -np.kron(c, blocks.C), np.kron(D, ports)), unseen

    def declare(self) -> lmi.Program:
        return self._parts[0].declare()

    def declared_entries(self) -> int:
        return self._parts[0].declared_entries()

    def routes(self) -> Mapping[str, lmi.Route]:
        return self._parts[0].routes()

    def gain(self, solution: lmi.Solution) -> float:
        return float(np.hypot(solution["gamma"], self._parts[1]))
