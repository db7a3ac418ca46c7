"""From a file name, a case name or an example name to a model."""

import json
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypedDict, Unpack, overload

import numpy as np

from reduction.errors import InputError, NotApplicable, require_positive
from reduction.files.contents import Hints, decode, naming, read_bytes, warn
from reduction.files.formats.matrix_files import is_matrix_market
from reduction.files.formats.registry import Content, read_content
from reduction.files.formats.variables import read_variables, variables_format
from reduction.files.grids.classical import machine_model
from reduction.files.grids.libraries import is_of
from reduction.files.grids.matpower import case_grid, find_case
from reduction.files.grids.pandapower_net import pandapower_grid
from reduction.files.grids.psse_dyr import Machines, read_dyr
from reduction.files.grids.pypsa_network import PyPSANetwork, pypsa_grid
from reduction.files.interpretation import agent_from, interpreted
from reduction.files.node_dynamics import warn_of_unused_columns, with_dynamics, with_named_agents
from reduction.files.node_table import NodeTable
from reduction.files.places import PlacedArcs
from reduction.files.sources import File, recording
from reduction.files.table import key, texts
from reduction.networks.agent import Agent
from reduction.networks.ecosystem import from_system
from reduction.networks.examples import EXAMPLES
from reduction.networks.foreign import Descriptor
from reduction.networks.heterogeneous import HeterogeneousNetwork
from reduction.networks.kinds import KINDS
from reduction.networks.markov import MarkovChain
from reduction.networks.model import Model, Ports
from reduction.networks.network import Network
from reduction.networks.nonlinear import KuramotoNetwork
from reduction.networks.partition import Partition
from reduction.networks.positive import PositiveNetwork
from reduction.networks.scale_free import ScaleFreeNetwork
from reduction.networks.second_order import PowerNetwork, SecondOrderNetwork

# pandapower's networks are mappings, as PYPOWER's cases are.
Source = File | Mapping[str, Any] | PyPSANetwork
Columns = Callable[[str], np.ndarray]


class _Options(TypedDict, total=False):
    agent: Agent | File | None
    directed: bool | None
    largest_component: bool
    node_table: File | None
    controller: bool
    dynamics: File | None
    damping: float | None
    format: str | None
    header: bool | None
    weight_column: str | int | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    variable: str | None
    ends: str | Sequence[str | int] | None
    reciprocal: bool
    branch_weight: str | None


@overload
def load(
    source: Source,
    inputs: Ports = None,
    outputs: Ports = None,
    *,
    model: Literal["network"],
    **options: Unpack[_Options],
) -> Network: ...
@overload
def load(
    source: Source,
    inputs: Ports = None,
    outputs: Ports = None,
    *,
    model: Literal["positive"],
    **options: Unpack[_Options],
) -> PositiveNetwork: ...
@overload
def load(
    source: Source,
    inputs: Ports = None,
    outputs: Ports = None,
    *,
    model: Literal["markov"],
    **options: Unpack[_Options],
) -> MarkovChain: ...
@overload
def load(
    source: Source,
    inputs: Ports = None,
    outputs: Ports = None,
    *,
    model: Literal["scale-free"],
    **options: Unpack[_Options],
) -> ScaleFreeNetwork: ...
@overload
def load(
    source: Source,
    inputs: Ports = None,
    outputs: Ports = None,
    *,
    model: Literal["second-order"],
    **options: Unpack[_Options],
) -> SecondOrderNetwork: ...
@overload
def load(
    source: Source,
    inputs: Ports = None,
    outputs: Ports = None,
    *,
    model: Literal["power"],
    **options: Unpack[_Options],
) -> PowerNetwork: ...
@overload
def load(
    source: Source,
    inputs: Ports = None,
    outputs: Ports = None,
    *,
    model: Literal["heterogeneous"],
    **options: Unpack[_Options],
) -> HeterogeneousNetwork: ...
@overload
def load(
    source: Source,
    inputs: Ports = None,
    outputs: Ports = None,
    *,
    model: Literal["kuramoto"],
    **options: Unpack[_Options],
) -> KuramotoNetwork: ...
@overload
def load(
    source: Source,
    inputs: Ports = None,
    outputs: Ports = None,
    *,
    model: str | None = None,
    **options: Unpack[_Options],
) -> Model: ...
def load(
    source: Source,
    inputs: Ports = None,
    outputs: Ports = None,
    *,
    agent: Agent | File | None = None,
    directed: bool | None = None,
    largest_component: bool = False,
    node_table: File | None = None,
    model: str | None = None,
    controller: bool = False,
    dynamics: File | None = None,
    damping: float | None = None,
    **hints: Any,
) -> Model:
    """Read a network from a file or folder, a MATPOWER case name, a built-in example, or a grid's own object.

    `inputs` and `outputs` are node labels as the file spells them, or "all"; `outputs` may be "edges".
    `agent` is an Agent or a file with A, B and C, and `node_table` a table of masses, inputs and outputs.
    The result is a Network, unless the file holds another class or `model` names one: "positive", "markov",
    "second-order", "power" (perhaps with its `controller`) or "kuramoto". `directed`, `format`, `header`, `ends`,
    `weight_column`, `reciprocal`, `decimal`, `encoding`, `sheet` and `variable` settle what the file leaves open.
    A grid's `branch_weight` is "reactance" or "dc". `dynamics` is a RAW file's .dyr file, and gives a
    MachineNetwork, in which `damping` is the D of the machines that have none.
    """
    options = _Options(
        agent=agent,
        directed=directed,
        largest_component=largest_component,
        node_table=node_table,
        controller=controller,
        dynamics=dynamics,
        damping=damping,
    )
    return load_with_columns(source, False, inputs, outputs, model=model, **options, **hints)[0]


def load_with_columns(
    source: Source,
    needs_columns: bool,
    inputs: Ports = None,
    outputs: Ports = None,
    *,
    agent: Agent | File | None = None,
    directed: bool | None = None,
    largest_component: bool = False,
    node_table: File | None = None,
    model: str | None = None,
    controller: bool = False,
    dynamics: File | None = None,
    damping: float | None = None,
    **hints: Any,
) -> tuple[Model, Columns]:
    """`load`, and a way to each node's entry in a column of the table of nodes, or of the grid."""
    if unknown := sorted(set(hints) - set(vars(Hints()))):
        raise InputError(f"load has no option {unknown[0]!r}")
    if model not in (None, "network", *KINDS):
        raise InputError(f"unknown model {model!r}; choose from network, {', '.join(KINDS)}")
    settled = Hints(**hints)
    name = source if isinstance(source, str | PathLike) else "the grid"
    with recording() as files:
        agents = agent if agent is None or isinstance(agent, Agent) else _read_agents(agent)
        content, machines = _content(source, settled), _read_machines(dynamics, damping, settled)
    with naming(name):
        if (machines or content is None) and (settled.reciprocal or settled.branch_weight):
            warn("this model has weights of its own, so --reciprocal and --branch-weight were not used")
        network: Model
        if machines:
            network = machine_model(content, machines, damping)
        else:
            network = (
                EXAMPLES[str(source)]() if content is None else interpreted(content, directed, model, settled)
            )
    table, origin = None, network._origin
    if node_table is not None:
        files.append(Path(node_table).absolute())
        with naming(node_table):
            table = NodeTable.read(
                Path(node_table), network, Hints(decimal=settled.decimal, encoding=settled.encoding)
            )
            network = table.applied(network, used=needs_columns)
    as_read = network
    with naming(node_table or name):
        network = with_dynamics(network, model, table, controller)
        if isinstance(agents, dict):
            network = with_named_agents(network, agents, table)
        elif agents is not None:
            if not isinstance(network, Network):
                raise NotApplicable(f"a {network.description} takes no agent; drop --agent")
            network = network.replace(agent=agents)
        if model == "heterogeneous" and not isinstance(network, HeterogeneousNetwork):
            raise InputError(
                "a heterogeneous model needs an --agent file with named agents, and a --node-table"
            )
        if table is not None:
            warn_of_unused_columns(network, table)
    places = (table and table.places()) or (content.places if isinstance(content, PlacedArcs) else None)
    network = network._from(origin._replace(files=tuple(dict.fromkeys(files)), places=places))
    if largest_component:
        # Ports that are named replace the file's, which need not touch that component.
        network = network.with_ports(*(None if ports is None else "all" for ports in (inputs, outputs)))
        network = network.largest_component()

    def column(title: str) -> np.ndarray:
        with naming(node_table or name):
            return _column(title, as_read, table)[as_read.indices(network.labels)]

    return network.with_ports(inputs, outputs), column


def load_partition(path: File, network: Model, encoding: str | None = None) -> Partition:
    """Read a partition from a model file, or from a table with each node's label and cell. FILE:COLUMN names the cells' column."""
    (file, _, column), hints = str(path).rpartition(":"), Hints(encoding=encoding)
    with naming(path):
        if not Path(path).exists() and Path(file).is_file():
            return Partition(NodeTable.read(Path(file), network, hints).named(column), network.labels)
        if not variables_format(data := read_bytes(Path(path))):
            return Partition(NodeTable.read(Path(path), network, hints, bare=True).cells(), network.labels)
        return _stored_partition(read_variables(data), network)


def _stored_partition(variables: Mapping[str, Any], network: Model) -> Partition:
    if (cells := variables.get("partition", variables.get("array"))) is None:
        raise InputError("there is no variable named partition")
    cells, labels = np.ravel(cells).tolist(), texts(variables.get("original_labels", np.array([])))
    return Partition.of(
        network, dict(zip(labels, cells, strict=True)) if len(labels) == len(cells) else cells
    )


class ReducedFile(NamedTuple):
    """A reduced `model`, with all the `variables` of its file if that is a model file."""

    path: File
    model: Model
    variables: Mapping[str, Any]

    def partition(self, network: Model) -> Partition | None:
        with naming(self.path):
            return _stored_partition(self.variables, network) if "partition" in self.variables else None

    @property
    def h2(self) -> Mapping[str, Any]:
        """The H2 figures that the reduction stored. Another program may have left anything in their place."""
        try:
            return dict(json.loads("".join(texts(self.variables["report"])))["h2"])
        except (KeyError, TypeError, ValueError, AttributeError):
            return {}


def load_reduced(path: File) -> ReducedFile:
    """Read a reduced model's file once, for the model, its cells and its figures."""
    content = _content(path, Hints())
    with naming(path):
        model = EXAMPLES[str(path)]() if content is None else interpreted(content, None, None, Hints())
    return ReducedFile(path, model, content if isinstance(content, dict) else {})


def _content(source: Source, hints: Hints) -> Content | None:
    """None for a built-in example."""
    if isinstance(source, str | PathLike):
        path = _located(source)
        with naming(source):
            return read_content(path, hints) if path else None
    if is_of("pandapower", source):
        return pandapower_grid(source)
    if is_of("pypsa", source):
        return pypsa_grid(source)
    if isinstance(source, Mapping):
        return case_grid(source)
    raise InputError(
        f"load takes a name, or a network of pandapower, PyPSA or PYPOWER, and not a {type(source).__name__}; "
        "see from_networkx and from_system"
    )


def _read_machines(path: File | None, damping: float | None, hints: Hints) -> Machines | None:
    require_positive(damping=damping)
    if path is None:
        if damping is not None:
            raise InputError(
                "--damping is for the machines of --dynamics; a --node-table gives other dampers"
            )
        return None
    with naming(path):
        return read_dyr(decode(read_bytes(Path(path)), hints.encoding))


def _column(name: str, network: Model, table: NodeTable | None) -> np.ndarray:
    if table is not None and (network.grid is None or table.column(key(name)) is not None):
        return table.named(name)
    if network.grid is None:
        raise InputError(f"the column {name} needs a --node-table that has it")
    return network.grid.column(name, network.labels)


def _located(source: File) -> Path | None:
    if Path(source).is_file():
        return Path(source)
    if str(source) in EXAMPLES:
        return None
    if case := find_case(str(source)):
        return case
    if Path(source).is_dir():
        return Path(source)
    raise InputError(f"{source} is not a file, a MATPOWER case or an example ({', '.join(EXAMPLES)})")


def _read_agents(path: File) -> Agent | dict[str, Agent]:
    """One agent, or several by name."""
    if not isinstance(path, str | PathLike):
        raise InputError(
            f"agent is an Agent or its file, not {path!r}. To put a file's system at every node of a network, "
            "call load(network, agent=file)"
        )
    with naming(path):
        if Path(path).is_dir() or is_matrix_market(Path(path)):
            if not isinstance(system := read_content(Path(path), Hints()), Descriptor):
                raise InputError("an agent in Matrix Market files needs A, B and C side by side, as in A.mtx")
            return from_system(system, agent=True)
        data = read_bytes(Path(path))
        try:
            found = read_variables(data) if variables_format(data) else json.loads(decode(data))
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(
                f"an agent file is .mat, .npz, Matrix Market or JSON, with A, B and C ({error})"
            ) from error
        found = found if isinstance(found, dict) else {}
        if found and all(isinstance(value, dict) for value in found.values()):
            agents = {name: agent_from(value) for name, value in found.items()}
            return agents if len(agents) > 1 else agents.popitem()[1]
        return agent_from(found)
