"""From a file name, a case name or an example name to a model."""

import json
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from problems.numerics.graph import laplacian
from reduction.classes.models import KINDS, HeterogeneousNetwork, MarkovChain, Model, PositiveNetwork
from reduction.errors import InputError
from reduction.files.arcs import Arcs, is_symmetric
from reduction.files.contents import Hints, decode, log, read_bytes
from reduction.files.dynamics import warn_of_unused_columns, with_dynamics
from reduction.files.formats.matpower import find_case
from reduction.files.formats.variables import read_variables, texts, variables_format
from reduction.files.model_file import agent_from, exact_laplacian, model_from
from reduction.files.node_table import NodeTable
from reduction.files.reading import naming, read_content
from reduction.files.square import Square
from reduction.networks.agent import Agent
from reduction.networks.examples import EXAMPLES
from reduction.networks.network import Network
from reduction.networks.partition import Partition

File = str | PathLike[str]


def load(
    source: File,
    inputs: str | Sequence[Any] | None = None,
    outputs: str | Sequence[Any] | None = None,
    *,
    agent: Agent | File | None = None,
    directed: bool | None = None,
    largest_component: bool = False,
    node_table: File | None = None,
    model: str | None = None,
    controller: bool = False,
    **hints: Any,
) -> Any:
    """Read a network from a file, a MATPOWER case name or a built-in example.

    `inputs` and `outputs` are node labels as the file spells them, or "all"; `outputs` may be "edges".
    `agent` is an Agent or a file with A, B and C, and `node_table` a table of masses, inputs and outputs.
    The result is a Network, unless the file holds another class or `model` names one: "positive", "markov",
    "second-order", "power" (perhaps with its `controller`) or "kuramoto". `directed`, `format`, `header`,
    `weight_column`, `decimal`, `encoding`, `sheet` and `variable` settle what the file leaves open.
    """
    if unknown := sorted(set(hints) - set(vars(Hints()))):
        raise InputError(f"load has no option {unknown[0]!r}")
    if model not in (None, "network", *KINDS):
        raise InputError(f"unknown model {model!r}; choose from network, {', '.join(KINDS)}")
    settled, path = Hints(**hints), _located(source)
    with naming(source):
        content = read_content(path, settled) if path else None
        network = EXAMPLES[str(source)]() if content is None else _model(content, directed, model)
    table = None
    if node_table is not None:
        with naming(node_table):
            table = NodeTable.read(
                Path(node_table), network.labels, Hints(decimal=settled.decimal, encoding=settled.encoding)
            )
            network = table.applied(network)
    agents = agent if agent is None or isinstance(agent, Agent) else _read_agents(agent)
    with naming(node_table or source):
        network = with_dynamics(network, model, table, getattr(content, "generators", None), controller)
        if isinstance(agents, dict):
            network = _with_named_agents(network, agents, table)
        elif agents is not None:
            network = network.replace(agent=agents)
        if model == "heterogeneous" and not isinstance(network, HeterogeneousNetwork):
            raise InputError(
                "a heterogeneous model needs an --agent file with named agents, and a --node-table"
            )
        if table is not None:
            warn_of_unused_columns(network, table)
    return (network.largest_component() if largest_component else network).with_ports(inputs, outputs)


def load_partition(path: File, network: Any) -> Partition:
    """Read a partition from a model file, or from a table with each node's label and cell."""
    with naming(path):
        if not variables_format(data := read_bytes(Path(path))):
            return Partition(
                NodeTable.read(Path(path), network.labels, Hints(), bare=True).cells(), network.labels
            )
        variables = read_variables(data)
        if (cells := variables.get("partition", variables.get("array"))) is None:
            raise InputError("there is no variable named partition")
        cells, labels = np.ravel(cells).tolist(), texts(variables.get("original_labels", np.array([])))
        return Partition.of(
            network, dict(zip(labels, cells, strict=True)) if len(labels) == len(cells) else cells
        )


def _located(source: File) -> Path | None:
    if Path(source).is_file():
        return Path(source)
    if str(source) in EXAMPLES:
        return None
    if case := find_case(str(source)):
        return case
    raise InputError(f"{source} is not a file, a MATPOWER case or an example ({', '.join(EXAMPLES)})")


def _model(content: Arcs | Square | dict[str, Any], directed: bool | None, model: str | None) -> Any:
    if isinstance(content, Arcs):
        W = content.adjacency(
            True if directed is None and model == "markov" and _is_chain(content) else directed
        )
        if model == "markov":
            log.info("Read as a random walk: each node's outgoing weights were scaled to sum to 1.")
            return MarkovChain.walk(W, content.labels)
        return Network(laplacian(W.T), masses=content.masses, labels=content.labels)
    if isinstance(content, Square):
        return _from_matrix(content, directed, model)
    network = model_from(content)
    if directed is False and network.directed:
        return network.replace(L=laplacian(-(network.L + network.L.T)))
    return network


def _is_chain(arcs: Arcs) -> bool:
    return bool(np.allclose(np.bincount(arcs.tails, arcs.weights, len(arcs.labels)), 1, 0, 1e-6))


def _from_matrix(square: Square, directed: bool | None, model: str | None) -> Any:
    matrix, labels, sign = square.matrix, square.labels, square.sign()
    if sign:
        square = replace(square, matrix=sign * matrix)
        if model == "positive" or not square.rows_sum_to(0):
            if model == "network":
                raise InputError("the matrix has a Laplacian's signs, but its rows do not sum to 0")
            log.info(
                "Read as a grounded Laplacian K, whose rows do not sum to 0: the positive network ẋ = −Kx + Fu."
            )
            return PositiveNetwork(-square.matrix, labels=labels)
        log.info("Read as %sa Laplacian.", "" if sign > 0 else "the negative of ")
        W = -exact_laplacian(square.matrix).T
    else:
        sides = {"rows": square, "columns": replace(square, matrix=sp.csr_array(matrix.T))}
        summing = [name for name, side in sides.items() if side.rows_sum_to(1) and matrix.min() >= 0]
        if model == "markov" and not summing and np.any(matrix.data != np.round(matrix.data)):
            raise InputError("neither the rows nor the columns sum to 1, so this is not a Markov chain")
        plain = np.all(matrix.data == 1) or (is_symmetric(matrix) and not matrix.diagonal().any())
        likely = model is None and directed is None and summing and not plain
        if model == "markov" or likely:
            side = (summing or ["rows"])[0]
            log.info(
                "Read as a Markov chain with %s scaled to sum to 1; --model network reads weights.", side
            )
            return MarkovChain.walk(sides[side].matrix, labels)
        log.info(
            "Read as an adjacency matrix%s.", "" if is_symmetric(matrix) else ", with arcs from row to column"
        )
        W = matrix
    L = laplacian(W.T)
    if directed is False and not is_symmetric(sp.csr_array(W)):
        log.info("Directions were dropped, and the weights of opposite arcs added.")
        L = laplacian(W + W.T)
    return Network(L, labels=labels)


def _read_agents(path: File) -> Agent | dict[str, Agent]:
    """One agent, or several by name."""
    with naming(path):
        data = read_bytes(Path(path))
        try:
            found = read_variables(data) if variables_format(data) else json.loads(decode(data))
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"an agent file is .mat, .npz or JSON, with A, B and C ({error})") from error
        found = found if isinstance(found, dict) else {}
        if found and all(isinstance(value, dict) for value in found.values()):
            agents = {name: agent_from(value) for name, value in found.items()}
            return agents if len(agents) > 1 else agents.popitem()[1]
        return agent_from(found)


def _with_named_agents(network: Network, agents: dict[str, Agent], table: NodeTable | None) -> Model:
    if table is None or (column := table.column("agent")) is None or isinstance(network, Model):
        raise InputError("several agents need a plain network and a --node-table with a column named agent")
    names = table.words(column, "agent").tolist()
    if unknown := sorted(set(names) - set(agents)):
        raise InputError(f"the agent file has no agent {unknown[0]!r}; it has: {', '.join(agents)}")
    return HeterogeneousNetwork(network, [agents[name] for name in names])
