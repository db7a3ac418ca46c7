"""Reduce a large network system to a small network, with a certificate of the error."""

import importlib
from typing import TYPE_CHECKING

__version__ = "0.2.0"

__all__ = [
    "Agent",
    "CheckFailed",
    "HeterogeneousNetwork",
    "InputError",
    "KuramotoNetwork",
    "MachineNetwork",
    "MarkovChain",
    "Model",
    "Network",
    "NonlinearNetwork",
    "NotApplicable",
    "Partition",
    "PositiveNetwork",
    "PowerNetwork",
    "Result",
    "ScaleFreeNetwork",
    "SecondOrderNetwork",
    "almost_equitable_partitions",
    "balance",
    "compare",
    "dissimilarity",
    "from_networkx",
    "from_system",
    "h2_norm",
    "hinf_norm",
    "is_almost_equitable",
    "is_semistable",
    "laplacian_realization",
    "load",
    "reduce",
    "register_method",
    "simulate_lure",
    "synchronizes",
    "to_networkx",
    "to_system",
    "verify",
    "write_report",
]

_HOMES = {
    "analysis.balancing": ("balance",),
    "analysis.dissimilarity": ("dissimilarity",),
    "analysis.lure": ("simulate_lure",),
    "analysis.modal.realization": ("laplacian_realization",),
    "analysis.norms": ("h2_norm", "hinf_norm"),
    "analysis.stability": ("is_semistable", "synchronizes"),
    "clustering.equitable": ("almost_equitable_partitions", "is_almost_equitable"),
    "comparison": ("compare",),
    "errors": ("CheckFailed", "InputError", "NotApplicable"),
    "files.loading": ("load",),
    "methods.registry": ("register_method",),
    "networks.agent": ("Agent",),
    "networks.ecosystem": ("from_networkx", "from_system", "to_networkx", "to_system"),
    "networks.heterogeneous": ("HeterogeneousNetwork",),
    "networks.machines": ("MachineNetwork",),
    "networks.markov": ("MarkovChain",),
    "networks.model": ("Model",),
    "networks.network": ("Network",),
    "networks.nonlinear": ("KuramotoNetwork", "NonlinearNetwork"),
    "networks.partition": ("Partition",),
    "networks.positive": ("PositiveNetwork",),
    "networks.scale_free": ("ScaleFreeNetwork",),
    "networks.second_order": ("PowerNetwork", "SecondOrderNetwork"),
    "pipeline": ("reduce", "verify"),
    "result": ("Result",),
    "views.report": ("write_report",),
}

# Editors see the imports. At run time each name is imported on first use, so that start-up stays short.
if TYPE_CHECKING:
    from reduction.analysis.balancing import balance
    from reduction.analysis.dissimilarity import dissimilarity
    from reduction.analysis.lure import simulate_lure
    from reduction.analysis.modal.realization import laplacian_realization
    from reduction.analysis.norms import h2_norm, hinf_norm
    from reduction.analysis.stability import is_semistable, synchronizes
    from reduction.clustering.equitable import almost_equitable_partitions, is_almost_equitable
    from reduction.comparison import compare
    from reduction.errors import CheckFailed, InputError, NotApplicable
    from reduction.files.loading import load
    from reduction.methods.registry import register_method
    from reduction.networks.agent import Agent
    from reduction.networks.ecosystem import from_networkx, from_system, to_networkx, to_system
    from reduction.networks.heterogeneous import HeterogeneousNetwork
    from reduction.networks.machines import MachineNetwork
    from reduction.networks.markov import MarkovChain
    from reduction.networks.model import Model
    from reduction.networks.network import Network
    from reduction.networks.nonlinear import KuramotoNetwork, NonlinearNetwork
    from reduction.networks.partition import Partition
    from reduction.networks.positive import PositiveNetwork
    from reduction.networks.scale_free import ScaleFreeNetwork
    from reduction.networks.second_order import PowerNetwork, SecondOrderNetwork
    from reduction.pipeline import reduce, verify
    from reduction.result import Result
    from reduction.views.report import write_report
else:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
