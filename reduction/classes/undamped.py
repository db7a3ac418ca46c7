"""The modes that last, from a class's structure. Eigenvalues alone would confuse them with slow ones."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from problems.numerics.dense import StableSplit, split_stable
from problems.numerics.graph import components, indicator
from reduction.analysis.statespace.system import System
from reduction.classes.models import HeterogeneousNetwork, SecondOrderNetwork
from reduction.classes.projection import Projection

_MOST_QUOTIENT_STATES = 300


class Undamped(NamedTuple):
    """AV = V·rates, and WᵀV = I. V and W may be sparse."""

    rates: np.ndarray
    V: Any
    W: Any

    def without(self, x: np.ndarray) -> np.ndarray:
        """The decaying part of states."""
        return x - self.V @ (self.W.T @ x) if len(self.rates) else x

    @property
    def transposed(self) -> "Undamped":
        return Undamped(self.rates.T, self.W, self.V)


class Quotient(NamedTuple):
    """A heterogeneous network with one node for each agent in each component. It has all the undamped modes."""

    system: System
    cells: np.ndarray
    split: StableSplit
    lift: sp.csr_array  # of its states to the network's
    mean: sp.csr_array  # the transpose takes the network's states to its own

    @classmethod
    def of(cls, system: System) -> "Quotient":
        model, cells, node = system.model, Projection.of(system).groups, system.node_of_state
        coarse = System(model.project(cells))
        place = np.arange(len(node)) - np.searchsorted(node, node)
        lift = indicator(np.searchsorted(coarse.node_of_state, cells[node]) + place)
        mean = sp.csr_array(lift * (model.masses / coarse.model.masses[cells])[node, None])
        return cls(coarse, cells, split_stable(coarse.A.toarray()), lift, mean)


def obstacle(system: System) -> str | None:
    """Why the structure does not tell the undamped modes."""
    model = system.model
    if isinstance(model, SecondOrderNetwork):
        if model.controller and (
            model.controller[2].min() <= 0 or np.any(components(model.controller[0]) != model.components)
        ):
            return "the controller must have positive gains and connect what the network connects"
    elif isinstance(model, HeterogeneousNetwork):
        first = np.unique(Projection.of(system).groups, return_index=True)[1]
        if sum(model.agents[node].order for node in first) > _MOST_QUOTIENT_STATES:
            return f"the distinct agents of all components must have at most {_MOST_QUOTIENT_STATES} states"
    return None


def undamped_of(system: System) -> Undamped:
    """For a system without an `obstacle`. Masses without dampers, or agents out of step, may add others."""
    model = system.model
    if isinstance(model, SecondOrderNetwork):
        return _common_positions(model)
    if isinstance(model, HeterogeneousNetwork):
        quotient = Quotient.of(system)
        split = quotient.split
        return Undamped(split.rest, quotient.lift @ split.V0, quotient.mean @ split.W0)
    own = split_stable(model.agent.A)
    return consensus_modes(system, Undamped(own.rest, own.V0, own.W0))


def consensus_modes(system: System, own: Undamped) -> Undamped:
    """The motions in which all agents follow these modes of their own, in the pattern of a steady state."""
    right, left = system.null_spaces
    V, W = (
        sp.kron(space.vectors, sp.csr_array(modes), "csr") for space, modes in ((right, own.V), (left, own.W))
    )
    return Undamped(np.kron(np.eye(right.count), own.rates), V, W)


def _common_positions(model: SecondOrderNetwork) -> Undamped:
    """Each component may rest at any common position. Momentum, or the controller's integral, decides which."""
    moving, groups = model.inertia > 0, indicator(model.components)
    conserved = [groups * model.damping.sum(axis=1)[:, None], groups[moving] * model.inertia[moving, None]]
    if model.controller:
        _, T, G = model.controller
        conserved = [groups * G[:, None], 0 * groups[moving], groups * T[:, None]]
    W = sp.csr_array(sp.vstack(conserved) / conserved[0].sum(axis=0))
    V = sp.csr_array(sp.eye_array(W.shape[0], model.nodes) @ groups)
    return Undamped(np.zeros((V.shape[1],) * 2), V, W)
