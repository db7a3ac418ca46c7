"""The squared H2 error of a clustered network as a function of its edge weights, with its gradient."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from problems.numerics.blocks import INTEGRATOR, Blocks, Matrices
from problems.numerics.graph import Edges, components
from problems.numerics.ports import Side, Signals

_STEP = 1e-5  # of a central difference: the cube root of the precision balances its two errors
_DISCONNECTED = 1e-13  # of the largest eigenvalue: a smaller one cannot be told from 0


@dataclass(frozen=True, eq=False)
class EdgeDynamics:
    """The full network's `eigenvalues`, and a quotient graph with the weights to start from."""

    eigenvalues: np.ndarray
    masses: np.ndarray
    edges: Edges
    agent: Matrices = INTEGRATOR

    @cached_property
    def patterns(self) -> sp.csc_array:
        a, b, w, r = self.edges
        entries = np.r_[a * r + a, b * r + b, a * r + b, b * r + a], np.tile(np.arange(len(w)), 4)
        return sp.csc_array((np.r_[w, w, -w, -w], entries), (r * r, len(w)))

    @property
    def operations(self) -> float:
        k, r, order = len(self.eigenvalues), len(self.masses), len(self.agent[0])
        return (
            30.0 * r**3
            + 12 * k * r**2
            + (self.agent is not INTEGRATOR) * (2e6 * r + 400 * (k + r) * r * order**3)
        )

    @cached_property
    def full(self) -> Blocks:
        return Blocks.coupled(self.agent, self.eigenvalues)

    @cached_property
    def _consensus_modes(self) -> int:
        return int(components(self.edges.laplacian()).max()) + 1

    def at(self, ratio: np.ndarray) -> "ModalPair | None":
        return self.with_weights(self.edges.weights * ratio) if ratio.size else None

    def with_weights(self, weights: np.ndarray) -> "ModalPair | None":
        """None if the reduced network does not synchronize."""
        L = np.zeros((self.edges.nodes,) * 2)
        L[self.edges.tails, self.edges.heads] = L[self.edges.heads, self.edges.tails] = -weights
        np.fill_diagonal(L, -L.sum(axis=1))
        root = np.sqrt(self.masses)
        values, vectors = np.linalg.eigh(L / root / root[:, None])
        mu, V = values[self._consensus_modes :], vectors[:, self._consensus_modes :] / root[:, None]
        own = None if self.agent is INTEGRATOR else Blocks.coupled(self.agent, mu)
        if mu.size and (mu[0] <= _DISCONNECTED * mu[-1] or (own is not None and not own.decaying.all())):
            return None
        return ModalPair(self, mu, V, own)


class ModalPair:
    """The reduced network has the modes (μ, V), and the blocks `own` unless its agents are single integrators."""

    def __init__(self, dynamics: EdgeDynamics, mu: np.ndarray, V: np.ndarray, own: Blocks | None) -> None:
        self._dynamics, self._mu, self.V, self._own = dynamics, mu, V, own
        self.kernel = self._kernel(own)

    def _kernel(self, blocks: Blocks | None) -> np.ndarray:
        """Inner products of the full modes, then the reduced ones, with these blocks."""
        if self._own is None or blocks is None:
            return 1 / (np.concatenate([self._dynamics.eigenvalues, self._mu])[:, None] + self._mu)
        return np.vstack([self._dynamics.full.inner_products(blocks), self._own.inner_products(blocks)])

    @cached_property
    def _blocks(self) -> Blocks:
        return self._own or Blocks.coupled(INTEGRATOR, self._mu)

    @property
    def poles(self) -> np.ndarray:
        return self._blocks.poles.ravel()

    def responses(self, frequencies: np.ndarray) -> np.ndarray:
        gains = np.array([self._blocks.response(1j * frequency) for frequency in frequencies])
        size = len(self.V) * gains.shape[-1]
        by_port = (self.V * gains.transpose(0, 2, 3, 1)[..., None, :]) @ self.V.T
        return by_port.transpose(0, 3, 1, 4, 2).reshape(-1, size, size)

    def signals(self, side: Side, full: np.ndarray, reduced: np.ndarray) -> Signals:
        modal, k = self.V.T @ reduced, len(full)
        products = np.vstack([full @ modal.T, modal @ modal.T])
        gramian = products * self.kernel @ self.V.T
        return Signals(self.V @ gramian[k:], gramian[:k], (products,))

    def slope(self, inputs: Signals, outputs: Signals) -> np.ndarray:
        signs = np.r_[np.ones(len(inputs.cross)), -np.ones(len(self._mu))]
        return (
            self.weight_slope(inputs.work[0], signs[:, None] * outputs.work[0]) * self._dynamics.edges.weights
        )

    def weight_slope(self, inputs: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """Given the products of the modal ports, with those of the reduced outputs negated."""
        mu, kernel, edges = self._mu, self.kernel, self._dynamics.edges
        # The derivative of a function of L̂ is a divided difference between its eigenvalues.
        if self._own is None:
            sensitivity = (outputs * kernel).T @ (inputs * kernel)
        else:
            gaps = mu - mu[:, None]
            close = np.abs(gaps) <= _STEP * mu
            below, above = (
                self._kernel(Blocks.coupled(self._dynamics.agent, mu * (1 + s))) for s in (-_STEP, _STEP)
            )
            fall = (below - above) / (2 * _STEP * mu)
            apart = ((outputs * kernel).T @ inputs - outputs.T @ (inputs * kernel)) / np.where(
                close, 1.0, gaps
            )
            sensitivity = np.where(close, (outputs * fall).T @ inputs, apart)
        by_node, a, b = self.V @ sensitivity @ self.V.T, edges.tails, edges.heads
        return 2 * (by_node[a, a] + by_node[b, b] - by_node[a, b] - by_node[b, a])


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
    def _dynamics(self) -> EdgeDynamics:
        return EdgeDynamics(self.eigenvalues, self.masses, self.edges, self.agent)

    def value(self, weights: np.ndarray) -> float:
        """The squared error, or infinity if the reduced network does not synchronize."""
        return self.value_and_gradient(weights, with_gradient=False)[0]

    def value_and_gradient(self, weights: np.ndarray, with_gradient: bool = True) -> tuple[float, np.ndarray]:
        if (pair := self._dynamics.with_weights(weights)) is None:
            return np.inf, np.zeros_like(weights)
        V, k = pair.V, len(self.eigenvalues)
        inputs = np.vstack([self.cross_inputs @ V, V.T @ self.input_gram @ V])
        outputs = np.vstack([self.cross_outputs @ V, -V.T @ self.output_gram @ V])
        terms = inputs * outputs * pair.kernel
        value = float(self.norm_squared - 2 * terms[:k].sum() - terms[k:].sum())
        return value, pair.weight_slope(inputs, outputs) if with_gradient else np.zeros_like(weights)
