"""The dynamics that `model=` puts on a graph, with values from the table of nodes or stated defaults."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from problems.numerics.graph import laplacian
from reduction.errors import InputError
from reduction.files.contents import log, warn
from reduction.files.node_table import NodeTable
from reduction.networks.agent import Agent
from reduction.networks.heterogeneous import HeterogeneousNetwork
from reduction.networks.machines import MachineNetwork
from reduction.networks.markov import MarkovChain
from reduction.networks.model import Model
from reduction.networks.network import Network
from reduction.networks.nonlinear import KuramotoNetwork
from reduction.networks.positive import PositiveNetwork
from reduction.networks.scale_free import ScaleFreeNetwork
from reduction.networks.second_order import PowerNetwork, SecondOrderNetwork

# Per unit on the case's base: M = 2H/ω₀ for H = 5 s at 50 Hz.
_INERTIA, _GENERATOR_DAMPING, _LOAD_DAMPING = 10 / (100 * np.pi), 0.1, 0.01
_READ_BY = {
    "inertia": (SecondOrderNetwork, "--model power or second-order"),
    "damping": (SecondOrderNetwork, "--model power or second-order"),
    "frequency": (KuramotoNetwork, "--model kuramoto"),
    "agent": (HeterogeneousNetwork, "an --agent file with named agents"),
}


def with_dynamics(
    network: Model,
    model: str | None,
    table: NodeTable | None,
    controller: bool,
) -> Model:
    kind = network.kind
    if controller and (model != "power" or kind != "network"):
        raise InputError("the controller is added to a grid by --model power")
    ones = np.ones(network.nodes)

    def values(name: str, default: np.ndarray) -> np.ndarray:
        if table is None:
            return default
        column = table.column(name)
        given = 0 if column is None else np.count_nonzero(table.table.cells[:, column] != "")
        log.info("The table of nodes gave the %s of %d of the %d nodes.", name, given, network.nodes)
        return np.asarray(table.numbers(name, default=default))

    if isinstance(network, MachineNetwork) and model in (None, kind, "power", "second-order"):
        own = values("inertia", network.inertia), values("damping", network.damping.diagonal())
        return network.changed(network.L, *own)
    if isinstance(network, SecondOrderNetwork) and model in (None, kind) and table is not None:
        D = network.damping if table.column("damping") is None else _with_ground(network.damping, values)
        return type(network)(
            network.graph, values("inertia", network.inertia), D, network.controller, network.grounding
        )
    if model in (None, kind, "heterogeneous"):
        return network
    if not isinstance(network, Network):
        raise InputError(f"the file holds a {kind} model, not a {model} one")
    if model == MachineNetwork.kind:
        raise InputError("a model of machines needs a RAW file and its --dynamics")
    if model == "markov":
        log.info("Read as a Markov chain: the random walk along the edges and loops.")
        return MarkovChain.of(network)
    if model == "scale-free":
        return ScaleFreeNetwork(network.arcs(), network.labels)
    if model == "positive":
        if not network.agent.is_integrator:
            raise InputError("a positive network has no agent, and the file holds one; drop --model")
        return PositiveNetwork._with_masses(network, network.L)
    if model == "kuramoto":
        return KuramotoNetwork(network, values("frequency", 0 * ones))
    if model == "second-order":
        log.info("Unless the table of nodes says otherwise, each node has its mass and a damping of 1.")
        return SecondOrderNetwork(network, values("inertia", network.masses), values("damping", ones))
    generators, grid = ones > 0, network.grid
    if grid and len(grid.gen):
        generators = np.isin(grid.rows_of(network.labels), grid.gen.bus)
    log.info(
        "Unless the table of nodes says otherwise, generators have inertia %.4g and damping %g, and loads "
        "no inertia and damping %g.",
        *(_INERTIA, _GENERATOR_DAMPING, _LOAD_DAMPING),
    )
    inertia = values("inertia", _INERTIA * generators)
    damping = values("damping", np.where(generators, _GENERATOR_DAMPING, _LOAD_DAMPING))
    return PowerNetwork(network, inertia, damping, (network.L, ones) if controller else None)


def _with_ground(D: sp.csr_array, values: Callable[[str, np.ndarray], np.ndarray]) -> sp.csr_array:
    """The table's damping replaces each node's damper to the ground."""
    return laplacian(-D) + sp.diags_array(values("damping", D.sum(axis=1)))


def warn_of_unused_columns(network: Model, table: NodeTable) -> None:
    """Values for one class, in a run on another, are most likely a forgotten flag."""
    for name, (model, flag) in _READ_BY.items():
        if table.column(name) is not None and not isinstance(network, model):
            warn(f"the table's column {name} was not used; it needs {flag}")
    if table.column("mass", "masses") is not None and isinstance(network, PowerNetwork):
        warn("the table's masses were not used; a power network takes the column inertia")


def with_named_agents(network: Model, agents: dict[str, Agent], table: NodeTable | None) -> Model:
    if table is None or (column := table.column("agent")) is None or not isinstance(network, Network):
        raise InputError("several agents need a plain network and a --node-table with a column named agent")
    names = table.words(column, "agent").tolist()
    if unknown := sorted(set(names) - set(agents)):
        raise InputError(f"the agent file has no agent {unknown[0]!r}; it has: {', '.join(agents)}")
    return HeterogeneousNetwork(network, [agents[name] for name in names])
