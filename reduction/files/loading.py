"""From a file name, a case name or an example name to a network."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from reduction.errors import InputError
from reduction.files.edge_list import read_edge_list, read_rows
from reduction.files.matpower import find_case, read_case
from reduction.files.model_file import agent_from, network_from, read_variables
from reduction.networks.agent import Agent
from reduction.networks.examples import EXAMPLES
from reduction.networks.network import Network
from reduction.networks.partition import Partition


def load(
    source: str | PathLike[str],
    inputs: str | Sequence[Any] | None = None,
    outputs: str | Sequence[Any] | None = None,
    *,
    agent: Agent | str | PathLike[str] | None = None,
    directed: bool | None = None,
    largest_component: bool = False,
) -> Network:
    """Read a network from a file, a MATPOWER case name or a built-in example.

    `inputs` and `outputs` are node labels as the file spells them, or "all"; `outputs` may be "edges".
    `agent` is an Agent or a file with A, B and C. `directed` settles what the file leaves open.
    """
    network = _read(source, directed)
    if largest_component:
        network = network.largest_component()
    if agent is not None:
        network = network.replace(
            agent=agent if isinstance(agent, Agent) else agent_from(read_variables(agent), agent)
        )
    return network.with_ports(inputs, outputs)


def load_partition(path: str | PathLike[str], network: Network) -> Partition:
    """Read a partition from a model file, or from rows of a label and its cell."""
    if Path(path).suffix == ".mat":
        return Partition.of(network, read_variables(path)["partition"].ravel())
    return Partition.of(network, {row[0]: row[-1] for _, row in read_rows(Path(path))})


def _read(source: str | PathLike[str], directed: bool | None) -> Network:
    path = Path(source)
    if not path.is_file():
        if str(source) in EXAMPLES:
            return EXAMPLES[str(source)]()
        if case := find_case(str(source)):
            return read_case(case)
        raise InputError(f"{source} is not a file, a MATPOWER case or an example ({', '.join(EXAMPLES)})")
    if path.suffix == ".mat":
        return network_from(read_variables(path), path)
    return read_case(path) if path.suffix == ".m" else read_edge_list(path, directed)
