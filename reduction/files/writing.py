"""A network or a partition, in the format that the file's extension names."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from os import PathLike
from pathlib import Path

import scipy.sparse as sp

from reduction.errors import InputError
from reduction.files.atomic import check_writable, replacing
from reduction.files.table import FORMULA
from reduction.networks.model import Model
from reduction.networks.partition import Partition

TABLES = {".csv": ",", ".tsv": "\t", ".txt": "\t", ".edges": "\t"}
MODELS = (".mat", ".m", ".graphml", *TABLES)


def checked_suffix(path: str | PathLike[str], allowed: Iterable[str]) -> str:
    """The extension, once it is known that such a file can be written there."""
    if (suffix := Path(path).suffix.lower()) not in allowed:
        raise InputError(f"cannot tell which format {path} should have; end it in {', '.join(allowed)}")
    check_writable(path)
    return suffix


def write_graph(path: str | PathLike[str], network: Model) -> None:
    """GraphML, with the masses, or an edge list. Only the model file holds inputs, outputs and dynamics."""
    if checked_suffix(path, (".graphml", *TABLES)) == ".graphml":
        _write_graphml(path, network)
        return
    kind, arcs = "Directed" if network.directed else "Undirected", list(_arcs(network))
    linked = {label for arc in arcs for label in arc[:2]}
    # A loop of weight 0 is no edge, and keeps an isolated node in the list.
    arcs += [(label, label, 0.0) for label in network.labels if label not in linked]
    _write_rows(path, ("Source", "Target", "Weight", "Type"), ((*arc, kind) for arc in arcs))


def write_cells(path: str | PathLike[str], partition: Partition) -> None:
    """A row for each node: its label, and its cell counted from 1."""
    checked_suffix(path, TABLES)
    _write_rows(
        path, ("label", "cell"), zip(partition.labels, (partition.assignment + 1).tolist(), strict=True)
    )


def _arcs(network: Model) -> Iterator[tuple[str, str, float]]:
    entries = sp.csr_array(network.arcs() if network.directed else sp.triu(network.arcs())).tocoo()
    for tail, head, weight in zip(entries.row, entries.col, entries.data.tolist(), strict=True):
        if weight:
            yield network.labels[tail], network.labels[head], weight


def _write_rows(path: str | PathLike[str], header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    text, delimiter = io.StringIO(), TABLES[Path(path).suffix.lower()]
    text.write(delimiter.join(header) + "\n")
    csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(
        [f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell for cell in row]
        for row in rows
    )
    with replacing(path) as stream:
        # Excel takes a file without a byte-order mark to be in the local code page.
        stream.write(text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig"))


def _write_graphml(path: str | PathLike[str], network: Model) -> None:
    import networkx as nx

    graph = nx.DiGraph() if network.directed else nx.Graph()
    for label, mass in zip(network.labels, network.masses.tolist(), strict=True):
        if re.search("[\0-\b\v\f\x0e-\x1f\ufffe\uffff]", label):
            raise InputError(
                f"XML cannot hold the control character in the label {label!r}; write .mat instead"
            )
        graph.add_node(label, mass=mass)
    graph.add_weighted_edges_from(_arcs(network))
    with replacing(path) as stream:
        nx.write_graphml_xml(graph, stream, named_key_ids=True)
