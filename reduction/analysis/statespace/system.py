"""Any linear model as sparse matrices."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from problems.numerics.metzler import NoLimit, NullSpace, null_spaces
from problems.numerics.resolvent import Resolvent
from reduction.classes.models import (
    HeterogeneousNetwork,
    LinearModel,
    PositiveNetwork,
    SecondOrderNetwork,
    coupled_agents,
)
from reduction.errors import NotApplicable
from reduction.networks.network import Network


class System:
    """ẋ = Ax + BFu, η = Cx, y = Hη, where B and C reach every port of every node."""

    def __init__(self, model: Any) -> None:
        if not isinstance(model, Network | LinearModel):
            raise NotApplicable(f"this method needs a linear network, not a {model.kind} model; use auto")
        self.model: Any = model
        if isinstance(model, HeterogeneousNetwork) and not all(agent.is_passive for agent in model.distinct):
            raise NotApplicable("agents that differ from node to node must all be passive, and one is not")
        matrices = (
            model.node_system()
            if isinstance(model, LinearModel)
            else coupled_agents(model, [model.agent], np.zeros(model.nodes, int))
        )
        self.A, self.B, self.C = map(sp.csr_array, matrices)
        ports = sp.eye_array(self.B.shape[1] // model.nodes)
        self.F, self.H = (sp.kron(matrix, ports, "csr") for matrix in (model.F, model.H))

    @property
    def states(self) -> int:
        return self.A.shape[0]

    @property
    def has_agent(self) -> bool:
        """Whether the nodes share an agent other than the single integrator."""
        return not self.model.agent.is_integrator

    @property
    def first_order(self) -> bool:
        """Whether A has a state for each node, and no negative entry off its diagonal."""
        return isinstance(self.model, Network | PositiveNetwork) and not self.has_agent

    @cached_property
    def node_of_state(self) -> np.ndarray:
        model, nodes = self.model, np.arange(self.model.nodes)
        if isinstance(model, SecondOrderNetwork):
            return np.r_[nodes, np.flatnonzero(model.inertia), nodes if model.controller else nodes[:0]]
        if isinstance(model, HeterogeneousNetwork):
            return np.repeat(nodes, [agent.order for agent in model.agents])
        return np.repeat(nodes, model.agent.order)

    @cached_property
    def resolvent(self) -> Resolvent:
        return Resolvent(self.A, None if self.first_order else self.node_of_state)

    @cached_property
    def null_spaces(self) -> tuple[NullSpace, NullSpace]:
        """The right and left ones of a positive network's A, or else of −M⁻¹L."""
        try:
            return null_spaces(self.A if self.first_order else -self.model.L / self.model.masses[:, None])
        except NoLimit as error:
            raise NotApplicable(
                f"the positive network is neither stable nor semistable: {error}. "
                "If it is meant as a Laplacian, make its rows sum to 0"
            ) from None
