"""The squared H2 error of a clustered network as a function of its edge weights, with its gradient."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from problems.numerics.blocks import INTEGRATOR, Blocks, Matrices
from problems.numerics.graph import Edges, components

_STEP = 1e-5  # of a central difference: the cube root of the precision balances its two errors
_DISCONNECTED = 1e-13  # of the largest eigenvalue: a smaller one cannot be told from 0


@dataclass(frozen=True, eq=False)
class WeightedError:
    """The full network enters through its modes (λ, f, h), and only by products with the reduced F̂ and Ĥ.

    `edges` is the quotient graph, with the weights to start from.
    """

    eigenvalues: np.ndarray
    norm_squared: float
    cross_inputs: np.ndarray  # fF̂ᵀ
    cross_outputs: np.ndarray  # hᵀĤ
    input_gram: np.ndarray  # F̂F̂ᵀ
    output_gram: np.ndarray  # ĤᵀĤ
    masses: np.ndarray
    edges: Edges
    agent: Matrices = INTEGRATOR

    @cached_property
    def _full(self) -> Blocks:
        return Blocks.coupled(self.agent, self.eigenvalues)

    @cached_property
    def _consensus_modes(self) -> int:
        return int(components(self.edges.laplacian()).max()) + 1

    def _modes(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        L = np.zeros((self.edges.nodes,) * 2)
        L[self.edges.tails, self.edges.heads] = L[self.edges.heads, self.edges.tails] = -weights
        np.fill_diagonal(L, -L.sum(axis=1))
        root = np.sqrt(self.masses)
        values, vectors = np.linalg.eigh(L / root / root[:, None])
        return values[self._consensus_modes :], vectors[:, self._consensus_modes :] / root[:, None]

    def _kernel(self, own: Blocks | None, mu: np.ndarray) -> np.ndarray:
        """Inner products of the full modes, then the reduced ones, with the modes at μ."""
        if own is None:
            return 1 / (np.concatenate([self.eigenvalues, mu])[:, None] + mu)
        blocks = Blocks.coupled(self.agent, mu)
        return np.vstack([self._full.inner_products(blocks), own.inner_products(blocks)])

    def value(self, weights: np.ndarray) -> float:
        """The squared error, or infinity if the reduced network does not synchronize."""
        return self.value_and_gradient(weights, with_gradient=False)[0]

    def value_and_gradient(self, weights: np.ndarray, with_gradient: bool = True) -> tuple[float, np.ndarray]:
        mu, V = self._modes(weights)
        own = None if self.agent is INTEGRATOR else Blocks.coupled(self.agent, mu)
        if mu.size and (mu[0] <= _DISCONNECTED * mu[-1] or (own is not None and not own.decaying.all())):
            return np.inf, np.zeros_like(weights)
        k = len(self.eigenvalues)
        inputs = np.vstack([self.cross_inputs @ V, V.T @ self.input_gram @ V])
        outputs = np.vstack([self.cross_outputs @ V, -V.T @ self.output_gram @ V])
        kernel = self._kernel(own, mu)
        terms = inputs * outputs * kernel
        value = float(self.norm_squared - 2 * terms[:k].sum() - terms[k:].sum())
        if not with_gradient:
            return value, np.zeros_like(weights)

        # The derivative of a function of L̂ is a divided difference between its eigenvalues.
        if own is None:
            sensitivity = (outputs * kernel).T @ (inputs * kernel)
        else:
            gaps = mu - mu[:, None]
            close = np.abs(gaps) <= _STEP * mu
            fall = (self._kernel(own, mu * (1 - _STEP)) - self._kernel(own, mu * (1 + _STEP))) / (
                2 * _STEP * mu
            )
            apart = ((outputs * kernel).T @ inputs - outputs.T @ (inputs * kernel)) / np.where(
                close, 1.0, gaps
            )
            sensitivity = np.where(close, (outputs * fall).T @ inputs, apart)
        by_node = V @ sensitivity @ V.T
        a, b = self.edges.tails, self.edges.heads
        return value, 2 * (by_node[a, a] + by_node[b, b] - by_node[a, b] - by_node[b, a])
