"""The dynamics that `model=` puts on a graph, with values from the table of nodes or stated defaults."""

from typing import Any

import numpy as np

from reduction.classes import models
from reduction.errors import InputError
from reduction.files.contents import log
from reduction.files.node_table import NodeTable

# Per unit on the case's base: M = 2H/ω₀ for H = 5 s at 50 Hz.
_INERTIA, _GENERATOR_DAMPING, _LOAD_DAMPING = 10 / (100 * np.pi), 0.1, 0.01


def with_dynamics(
    network: Any, model: str | None, table: NodeTable | None, generators: np.ndarray | None, controller: bool
) -> Any:
    kind = getattr(network, "kind", "network")
    if controller and (model != "power" or kind != "network"):
        raise InputError("the controller is added to a grid by --model power")
    if model in (None, kind, "heterogeneous"):
        return network
    if kind != "network":
        raise InputError(f"the file holds a {kind} model, not a {model} one")
    ones = np.ones(network.nodes)

    def values(name: str, default: np.ndarray) -> Any:
        return default if table is None else table.numbers(name, default=default)

    if model == "markov":
        return models.MarkovChain.of(network)
    if model == "scale-free":
        return models.ScaleFreeNetwork(models.arc_weights(network), network.labels)
    if model == "positive":
        scaled = -network.L / network.masses[:, None], network.F / network.masses[:, None]
        return models.PositiveNetwork(*scaled, network.H, network.labels)
    if model == "kuramoto":
        return models.KuramotoNetwork(network, values("frequency", 0 * ones))
    if model == "second-order":
        log.info("Unless the table of nodes says otherwise, each node has its mass and a damping of 1.")
        return models.SecondOrderNetwork(network, values("inertia", network.masses), values("damping", ones))
    generators = ones > 0 if generators is None else generators
    log.info(
        "Unless the table of nodes says otherwise, generators have inertia %.4g and damping %g, and loads "
        "no inertia and damping %g.",
        *(_INERTIA, _GENERATOR_DAMPING, _LOAD_DAMPING),
    )
    inertia = values("inertia", _INERTIA * generators)
    damping = values("damping", np.where(generators, _GENERATOR_DAMPING, _LOAD_DAMPING))
    return models.PowerNetwork(network, inertia, damping, (network.L, ones) if controller else None)
