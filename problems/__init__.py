"""One declarative problem per inequality, on plain arrays.

Each `declare()` imports CVXPY itself, so that importing a problem does not wait for it.
"""

import importlib
from typing import TYPE_CHECKING

__all__ = [
    "AgentGain",
    "BoundedReal",
    "ChainAggregation",
    "Clustering",
    "ClusteringCuts",
    "ClusteringRelaxation",
    "CouplingWeights",
    "DegreeFit",
    "EdgeGramian",
    "EdgeWeighting",
    "Gramian",
    "H2Norm",
    "IntegratorGain",
    "LeastStorage",
    "LowRankGramian",
    "MixedBinaryClustering",
    "ModalDiagonalGramian",
    "ModalPorts",
    "NetworkGramian",
    "OutputBlend",
    "PartitionGain",
    "Passivity",
    "PortFit",
    "PseudoGramian",
    "ReadOut",
    "Regulator",
    "RelaxedClustering",
    "SmallGain",
    "SparseRegulator",
    "SpectralIntegratorGain",
]

_HOMES = {
    "chain_aggregation": ("ChainAggregation",),
    "clustering": ("Clustering",),
    "clustering_cuts": ("ClusteringCuts",),
    "clustering_relaxation": ("ClusteringRelaxation",),
    "coupling_weights": ("CouplingWeights",),
    "degree_fit": ("DegreeFit",),
    "diagonal_gramian": ("ModalDiagonalGramian",),
    "edge_gramian": ("EdgeGramian",),
    "edge_weighting": ("EdgeWeighting",),
    "gramians": ("Gramian", "PseudoGramian"),
    "low_rank_gramian": ("LowRankGramian",),
    "mixed_binary": ("MixedBinaryClustering", "RelaxedClustering"),
    "modal_ports": ("ModalPorts",),
    "network_gramian": ("NetworkGramian",),
    "norms": ("BoundedReal", "H2Norm"),
    "output_blend": ("OutputBlend",),
    "partition_gain": ("PartitionGain",),
    "passivity": ("Passivity",),
    "port_fit": ("PortFit",),
    "read_out": ("ReadOut",),
    "regulator": ("Regulator", "SparseRegulator"),
    "riccati": ("LeastStorage", "SmallGain"),
    "survey_gains": ("AgentGain", "IntegratorGain", "SpectralIntegratorGain"),
}

# Editors see the imports. At run time each name is imported on first use, so that start-up stays short.
if TYPE_CHECKING:
    from problems.chain_aggregation import ChainAggregation
    from problems.clustering import Clustering
    from problems.clustering_cuts import ClusteringCuts
    from problems.clustering_relaxation import ClusteringRelaxation
    from problems.coupling_weights import CouplingWeights
    from problems.degree_fit import DegreeFit
    from problems.diagonal_gramian import ModalDiagonalGramian
    from problems.edge_gramian import EdgeGramian
    from problems.edge_weighting import EdgeWeighting
    from problems.gramians import Gramian, PseudoGramian
    from problems.low_rank_gramian import LowRankGramian
    from problems.mixed_binary import MixedBinaryClustering, RelaxedClustering
    from problems.modal_ports import ModalPorts
    from problems.network_gramian import NetworkGramian
    from problems.norms import BoundedReal, H2Norm
    from problems.output_blend import OutputBlend
    from problems.partition_gain import PartitionGain
    from problems.passivity import Passivity
    from problems.port_fit import PortFit
    from problems.read_out import ReadOut
    from problems.regulator import Regulator, SparseRegulator
    from problems.riccati import LeastStorage, SmallGain
    from problems.survey_gains import AgentGain, IntegratorGain, SpectralIntegratorGain
else:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
