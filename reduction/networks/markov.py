"""Markov chains."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from problems.numerics.dense import Matrix
from problems.numerics.graph import laplacian
from problems.numerics.perron import null_vector
from reduction.errors import InputError, NotApplicable
from reduction.networks.arrays import MatrixLike, read_only, real_sparse, real_square
from reduction.networks.network import Network
from reduction.networks.on_graph import OnGraph

SUM_ROUNDING = 1e-6  # probabilities are often stored with six decimals


class MarkovChain(OnGraph):
    """A chain that steps from i to j with probability P[i, j]. If only the columns sum to 1, P is transposed."""

    kind, method = "markov", "markov"
    P: sp.csr_array

    def __init__(self, P: MatrixLike, labels: Iterable[object] | None = None) -> None:
        P = real_square("P", P)
        sides = [side for side in (P, P.T) if np.allclose(side.sum(axis=1), 1, 0, SUM_ROUNDING)]
        if not sides or P.min() < 0:
            raise InputError("P must have no negative entry, and rows or columns that sum to 1")
        P = real_sparse("P", sides[0] / sides[0].sum(axis=1)[:, None])
        self._keep(Network(laplacian(P), labels=labels), P=P)

    @classmethod
    def walk(cls, weights: Matrix, labels: Iterable[object] | None = None) -> Self:
        """The random walk that follows the arc i → j in proportion to weights[i, j]. A dead end absorbs."""
        weights = weights + sp.diags_array(1.0 * (weights.sum(axis=1) == 0))
        return cls(weights / weights.sum(axis=1)[:, None], labels)

    @classmethod
    def of(cls, network: Network) -> Self:
        """The random walk along a network's arcs."""
        return cls.walk(network.arcs(), network.labels)

    @cached_property
    def stationary(self) -> np.ndarray:
        """The distribution p with pP = p."""
        if (count := connected_components(self.P, connection="strong")[0]) > 1:
            raise NotApplicable(
                f"the chain is reducible: its states fall into {count} classes that do not all reach each other, "
                "so no stationary distribution is both unique and positive. Use --largest-component"
            )
        return read_only(null_vector(self.L.T))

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
