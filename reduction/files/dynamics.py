"""The dynamics that `model=` puts on a graph, with values from the table of nodes or stated defaults."""

from typing import Any

import numpy as np

from reduction.classes import models
from reduction.errors import InputError
from reduction.files.contents import log, warn
from reduction.files.node_table import NodeTable

# Per unit on the case's base: M = 2H/ω₀ for H = 5 s at 50 Hz.
_INERTIA, _GENERATOR_DAMPING, _LOAD_DAMPING = 10 / (100 * np.pi), 0.1, 0.01
_READ_BY = {
    "inertia": (models.SecondOrderNetwork, "--model power or second-order"),
    "damping": (models.SecondOrderNetwork, "--model power or second-order"),
    "frequency": (models.KuramotoNetwork, "--model kuramoto"),
    "agent": (models.HeterogeneousNetwork, "an --agent file with named agents"),
}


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
        if table is None:
            return default
        column = table.column(name)
        given = 0 if column is None else np.count_nonzero(table.table.cells[:, column] != "")
        log.info("The table of nodes gave the %s of %d of the %d nodes.", name, given, network.nodes)
        return table.numbers(name, default=default)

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


def warn_of_unused_columns(network: Any, table: NodeTable) -> None:
    """Values for one class, in a run on another, are most likely a forgotten flag."""
    for name, (model, flag) in _READ_BY.items():
        if table.column(name) is not None and not isinstance(network, model):
            warn(f"the table's column {name} was not used; it needs {flag}")
    if table.column("mass", "masses") is not None and isinstance(network, models.PowerNetwork):
        warn("the table's masses were not used; a power network takes the column inertia")
