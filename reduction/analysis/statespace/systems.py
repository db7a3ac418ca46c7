"""Each linear class's System. Another class adds its own with `system_of.register`."""

from functools import singledispatch

from reduction.analysis.statespace.first_order import Consensus, Positive, SharedAgent
from reduction.analysis.statespace.heterogeneous import Heterogeneous
from reduction.analysis.statespace.machines import Machines
from reduction.analysis.statespace.second_order import SecondOrder
from reduction.analysis.statespace.system import System
from reduction.errors import WrongClass
from reduction.networks.heterogeneous import HeterogeneousNetwork
from reduction.networks.machines import MachineNetwork
from reduction.networks.model import LinearModel, Model
from reduction.networks.network import Network
from reduction.networks.positive import PositiveNetwork
from reduction.networks.second_order import SecondOrderNetwork


@singledispatch
def system_of(model: Model) -> System[LinearModel]:
    raise WrongClass(f"a linear network of a class that has a System, not a {model.description}")


system_of.register(
    Network, lambda model: Consensus(model) if model.agent.is_integrator else SharedAgent(model)
)
system_of.register(PositiveNetwork, Positive)
system_of.register(SecondOrderNetwork, SecondOrder)
system_of.register(MachineNetwork, Machines)
system_of.register(HeterogeneousNetwork, Heterogeneous)
