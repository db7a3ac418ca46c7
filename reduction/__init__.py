"""Reduce a large network system to a small network, with a certificate of the error."""

import importlib
from typing import Any

# Imported on first use, so that the command's help does not wait for SciPy.
_HOMES = {
    "Agent": "networks.agent",
    "Network": "networks.network",
    "Partition": "networks.partition",
    "InputError": "errors",
    "NotApplicable": "errors",
    "CheckFailed": "errors",
    "load": "files.loading",
    "reduce": "pipeline",
    "Result": "result",
    "verify": "classes.pipeline",
    "compare": "comparison",
    "is_almost_equitable": "methods.aep",
    "almost_equitable_partitions": "methods.aep",
    "PositiveNetwork": "classes.models",
    "MarkovChain": "classes.models",
    "SecondOrderNetwork": "classes.models",
    "PowerNetwork": "classes.models",
    "HeterogeneousNetwork": "classes.models",
    "NonlinearNetwork": "classes.models",
    "KuramotoNetwork": "classes.models",
    "ScaleFreeNetwork": "classes.models",
    "from_networkx": "networks.ecosystem",
    "to_networkx": "networks.ecosystem",
    "from_system": "networks.ecosystem",
    "to_system": "networks.ecosystem",
    "write_report": "views.report",
    "balance": "analysis.balancing",
    "laplacian_realization": "analysis.modal.realization",
    "simulate_lure": "methods.lure",
    "h2_norm": "analysis.norms",
    "hinf_norm": "analysis.norms",
    "dissimilarity": "analysis.dissimilarity",
    "is_semistable": "analysis.stability",
    "synchronizes": "analysis.stability",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
