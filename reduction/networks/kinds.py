"""The classes that a model file or `load(model=…)` can name, beside the plain network."""

from reduction.networks.heterogeneous import HeterogeneousNetwork
from reduction.networks.machines import MachineNetwork
from reduction.networks.markov import MarkovChain
from reduction.networks.nonlinear import KuramotoNetwork
from reduction.networks.on_graph import OnGraph
from reduction.networks.positive import PositiveNetwork
from reduction.networks.scale_free import ScaleFreeNetwork
from reduction.networks.second_order import PowerNetwork, SecondOrderNetwork

KINDS: dict[str, type[OnGraph]] = {
    model.kind: model
    for model in (
        PositiveNetwork,
        MarkovChain,
        ScaleFreeNetwork,
        SecondOrderNetwork,
        PowerNetwork,
        MachineNetwork,
        HeterogeneousNetwork,
        KuramotoNetwork,
    )
}
