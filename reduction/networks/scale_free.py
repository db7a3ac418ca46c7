"""Graphs that are reduced for their degrees and their centrality."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from problems.numerics.dense import EPS, TINY, Matrix
from problems.numerics.graph import laplacian
from problems.numerics.perron import IllConditioned, perron_pair
from problems.numerics.stationary import log_stationary
from reduction.errors import InputError, NotApplicable
from reduction.networks.arrays import MatrixLike, read_only, real_square
from reduction.networks.network import Network
from reduction.networks.on_graph import OnGraph

_EQUAL_SUMS = 16 * EPS  # rows that were scaled to one sum differ by less


class ScaleFreeNetwork(OnGraph):
    """A graph as its `adjacency` matrix, loops included, with the arc i → j in row i and column j."""

    kind, method = "scale-free", "scale-free"
    adjacency: sp.csr_array

    def __init__(self, adjacency: MatrixLike, labels: Iterable[object] | None = None) -> None:
        adjacency = real_square("the adjacency matrix", adjacency)
        if adjacency.min() < 0:
            raise InputError("the adjacency matrix has a negative weight")
        self._keep(Network(laplacian(adjacency.T), labels=labels), adjacency=adjacency)

    def require_strongly_connected(self) -> None:
        """Only then is the centrality unique and positive."""
        if connected_components(self.adjacency, connection="strong")[0] > 1:
            raise NotApplicable(
                "eigenvector centrality needs a strongly connected graph; use --largest-component"
            )

    @cached_property
    def _perron_pair(self) -> tuple[float, np.ndarray]:
        self.require_strongly_connected()
        sums = self.adjacency.sum(axis=1)
        if np.ptp(sums) <= _EQUAL_SUMS * sums.max():
            return float(sums.mean()), np.maximum(np.exp(log_stationary(self.adjacency)), TINY)
        try:
            return perron_pair(self.adjacency.T)
        except IllConditioned as error:
            raise NotApplicable(
                "two parts of the graph barely touch and have nearly the same Perron value, so rounding would "
                "decide which is central; reduce each part alone, or use --method markov"
            ) from error
        except ArithmeticError as error:
            raise NotApplicable(
                "the centrality lies on a few heavy edges and underflows elsewhere; use the unweighted graph"
            ) from error

    @property
    def perron_value(self) -> float:
        """The largest eigenvalue."""
        return self._perron_pair[0]

    @property
    def centrality(self) -> np.ndarray:
        """The left Perron vector, with sum 1. Its small entries keep their digits."""
        return read_only(self._perron_pair[1])

    def arcs(self) -> sp.csr_array:
        """The adjacency matrix."""
        return self.adjacency

    def variables(self) -> dict[str, Matrix]:
        return {"adjacency": self.adjacency}

    @classmethod
    def restored(cls, graph: Network, variables: Mapping[str, Matrix]) -> Self:
        return cls(variables["adjacency"], graph.labels)

    def _part(self, graph: Network, keep: np.ndarray) -> Self:
        return type(self)(self.adjacency[keep][:, keep], graph.labels)
