"""Markov chains."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from problems.numerics.dense import Matrix
from problems.numerics.graph import laplacian
from problems.numerics.stationary import log_stationary, sums_by_columns
from reduction.errors import InputError, NotApplicable
from reduction.networks.arrays import MatrixLike, read_only, real_sparse, real_square
from reduction.networks.model import Model
from reduction.networks.network import Network
from reduction.networks.on_graph import OnGraph
from reduction.networks.origin import Steps

SUM_ROUNDING = 1e-6  # probabilities are often stored with six decimals
RAREST = float(np.finfo(float).tiny)  # a smaller probability would lose digits, and then become 0


class MarkovChain(OnGraph):
    """A chain that steps from i to j with probability P[i, j]. If only the columns sum to 1, P is transposed."""

    kind, method = "markov", "markov"
    P: sp.csr_array

    def __init__(self, P: MatrixLike, labels: Iterable[object] | None = None) -> None:
        P = real_square("P", P)
        sides = [side for side in likelier_first(P, 1) if np.allclose(side.sum(axis=1), 1, 0, SUM_ROUNDING)]
        if P.diagonal().max() <= 0 and P.min() < 0 and (P - sp.diags_array(P.diagonal())).min() >= 0:
            raise InputError(
                "P has the signs of a matrix of rates Q, and a chain needs probabilities. For any λ ≥ max |Qᵢᵢ|, "
                "MarkovChain(I + Q/λ) has the same stationary distribution"
            )
        if not sides or P.min() < 0:
            raise InputError("P must have no negative entry, and rows or columns that sum to 1")
        P = real_sparse("P", _scaled_rows(sides[0]))
        self._keep(Network(laplacian(P), labels=labels), P=P)

    @classmethod
    def walk(cls, weights: Matrix, labels: Iterable[object] | None = None) -> Self:
        """The random walk that follows the arc i → j in proportion to weights[i, j]. A dead end absorbs."""
        weights = weights + sp.diags_array(1.0 * (weights.sum(axis=1) == 0))
        return cls(_scaled_rows(sp.csr_array(weights)), labels)

    @classmethod
    def of(cls, network: Model) -> Self:
        """The random walk along a network's arcs, with the loops of the file that it was read from."""
        steps, loops = network._origin.steps, network._origin.loops
        weights = (
            steps.weights
            if steps
            else network.arcs() + sp.diags_array(np.zeros(network.nodes) if loops is None else loops)
        )
        return cls.walk(weights, network.labels)._from(network._origin)

    @cached_property
    def stationary(self) -> np.ndarray:
        """The distribution p with pP = p. Each entry has a small relative error; one below 2.2e-308 is raised to that."""
        return read_only(np.maximum(np.exp(self._log_stationary), RAREST))

    @cached_property
    def _log_stationary(self) -> np.ndarray:
        if (count := connected_components(self.P, connection="strong")[0]) > 1:
            raise NotApplicable(
                f"the chain is reducible: its states fall into {count} classes that do not all reach each other, "
                "so no stationary distribution is both unique and positive. Use --largest-component"
            )
        return log_stationary(self.P)

    def arcs(self) -> sp.csr_array:
        """The probability of the step i → j, in row i and column j."""
        return self.P

    def variables(self) -> dict[str, Matrix]:
        return {"P": self.P}

    @classmethod
    def restored(cls, graph: Network, variables: Mapping[str, Matrix]) -> Self:
        return cls(variables["P"], graph.labels)

    def _part(self, graph: Network, keep: np.ndarray) -> Self:
        return self.walk(self.P[keep][:, keep], graph.labels)


def likelier_first(matrix: sp.csr_array, total: float) -> list[sp.csr_array]:
    """The matrix and its transpose. The first is the one whose rows were more likely meant to have this sum."""
    sides = [matrix, sp.csr_array(matrix.T)]
    return sides[::-1] if sums_by_columns(matrix, total) else sides


def uniformized(Q: sp.csr_array) -> Steps:
    """The chain I + Q/λ, for the rates Q[i, j] from i to j and the largest rate λ of leaving a state."""
    rates = sp.csr_array(Q - sp.diags_array(Q.diagonal()))
    leaving = rates.sum(axis=1)
    return Steps(
        sp.csr_array(rates + sp.diags_array(leaving.max() - leaving)),
        f"The file holds a matrix of rates Q. The chain is I + Q/{leaving.max():.6g}, which has the same stationary "
        f"distribution; one of its steps stands for a time of {1 / leaving.max():.6g}.",
    )


def _scaled_rows(weights: sp.csr_array) -> sp.csr_array:
    """Divided by their sums, whose reciprocals might overflow."""
    sums = np.repeat(weights.sum(axis=1), np.diff(weights.indptr))
    return sp.csr_array((weights.data / sums, weights.indices, weights.indptr), weights.shape)
