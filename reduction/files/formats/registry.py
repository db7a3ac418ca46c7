"""Which format a file is in, and what it holds."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from reduction.errors import InputError
from reduction.files.arcs import Arcs
from reduction.files.contents import MOST_BYTES, Hints, decode, log, read_bytes, warn
from reduction.files.formats.archives import is_archive, only_network, unpacked
from reduction.files.formats.binary_tables import is_parquet, parquet_table, sheet_table
from reduction.files.formats.clean_edges import read_clean_edges
from reduction.files.formats.edge_list import is_edge_list, read_edges
from reduction.files.formats.graph_formats import read_gml, read_pajek
from reduction.files.formats.matrix_files import read_matrices
from reduction.files.formats.matrix_table import read_matrix
from reduction.files.formats.netlist import refuse_netlist
from reduction.files.formats.node_link import read_node_link
from reduction.files.formats.numbered_graphs import DIMACS, is_metis, may_be_metis, read_dimacs, read_metis
from reduction.files.formats.systems import System, system, system_in
from reduction.files.formats.unread import refuse_unread
from reduction.files.formats.variables import read_variables, variables_format
from reduction.files.formats.xml_graphs import read_gexf, read_graphml
from reduction.files.grids import matpower, pandapower_net, psse_raw
from reduction.files.grids.pypsa_network import is_netcdf, is_pypsa_folder, read_pypsa
from reduction.files.plain_file import NotPlain, PlainFile
from reduction.files.sources import note_source
from reduction.files.square import Square
from reduction.files.table import Table, delimited_table, texts
from reduction.networks.grid import Grid

Content = Arcs | Square | System | Grid | dict[str, Any]

_START = 20_000  # characters in which a signature is sought


class Format(NamedTuple):
    """A text format. Its `signature` is a pattern that the start of such a file matches."""

    name: str
    suffixes: tuple[str, ...]
    signature: str
    read: Callable[[str, Hints], Content]


# In the order in which their signatures are tried. A text that is in none of them is a table.
_MARKED = (
    Format("gexf", (".gexf",), r"\A\s*(<[?!][^>]*>\s*)*<gexf", read_gexf),
    Format("graphml", (".graphml",), r"\A\s*<(\?xml|!--|!DOCTYPE|graphml)", read_graphml),
    Format(
        "pandapower", (), pandapower_net.SIGNATURE, lambda text, hints: pandapower_net.read_pandapower(text)
    ),
    Format("raw", (), psse_raw.SIGNATURE, lambda text, hints: psse_raw.read_raw(text)),
    Format("node-link", (), r'\A\s*(\{\s*"|\[\s*[\[{])', read_node_link),
    Format("dimacs", (), DIMACS, read_dimacs),
    Format("pajek", (), r"^\s*\*vertices\s+\d", read_pajek),
    Format("gml", (".gml",), r"(^|\"\s+)[ \t]*graph\s*\[", read_gml),
    Format("matpower", (".m",), matpower.SIGNATURE, lambda text, hints: matpower.read_case(text)),
)
_READERS = {marked.name: marked.read for marked in _MARKED} | {"metis": read_metis}
FORMATS = ("edges", "matrix", "mtx", *_READERS)


def read_content(path: Path, hints: Hints, packed: bool = False) -> Content:
    """Arcs, a matrix, a system, a grid, or the variables of a model file. The content decides before the extension does."""
    if hints.format not in (None, *FORMATS):
        raise InputError(f"unknown format {hints.format!r}; choose from {', '.join(FORMATS)}")
    note_source(path)
    if path.is_dir():
        return (
            read_pypsa(path, hints)
            if is_pypsa_folder(path)
            else read_content(only_network(path), hints, packed)
        )
    suffix = Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())).suffix
    if path.name == "lines.csv" and is_pypsa_folder(path.parent):
        warn("this table is part of a grid; name its folder to read the transformers and line types too")
    if arcs := _streamed_edges(path, suffix, hints):
        return arcs
    data = read_bytes(path)
    refuse_unread(data[:300], "" if hints.format else suffix)
    if is_netcdf(data):
        return read_pypsa(data)
    if variables_format(data) or suffix == ".mat":
        return _from_variables(read_variables(data), hints)
    if is_archive(data):
        if packed:
            raise InputError("the archive holds another archive; unpack it")
        with unpacked(data) as folder:
            return read_content(folder, hints, packed=True)
    if is_parquet(data):
        return _from_table(parquet_table(data), replace(hints, header=True))
    if data.startswith(b"PK\3\4"):
        return _from_table(sheet_table(data, hints), hints)
    text = decode(data, hints.encoding)
    del data
    name = hints.format or _marked_format(text[:_START], suffix)
    if not name and is_metis(text, suffix):
        name = "metis"
    if name == "mtx":
        return read_matrices(text, path, hints)
    if name in _READERS:
        if hints.ends:
            raise InputError(f"--ends is for a table of edges, and this file's format is {name}; drop it")
        return _READERS[name](text, hints)
    return read_clean_edges(text, hints) or _from_table(delimited_table(text, hints), hints)


def _streamed_edges(path: Path, suffix: str, hints: Hints) -> Arcs | None:
    """A clean list of edges in UTF-8, whose text then never stands in memory. None for any other file."""
    if suffix == ".mat" or hints.encoding or hints.format not in (None, "edges"):
        return None
    with suppress(OSError, NotPlain):
        text = PlainFile(path)
        start = text[: 4 * _START][:_START]
        refuse_unread(start[:300].encode(), "" if hints.format else suffix)
        is_table = hints.format or not (_marked_format(start, suffix) or may_be_metis(text, suffix))
        if is_table and len(text) <= MOST_BYTES:
            return read_clean_edges(text, hints)
    return None


def _marked_format(start: str, suffix: str) -> str | None:
    if re.match(r"(?i)\s*%+\s*MatrixMarket", start):
        return "mtx"
    refuse_unread(start, suffix)
    signed = [marked.name for marked in _MARKED if re.search(marked.signature, start, re.I | re.M)]
    if names := signed or [marked.name for marked in _MARKED if suffix in marked.suffixes]:
        return names[0]
    refuse_netlist(start, suffix)
    return "mtx" if suffix == ".mtx" else None


def _from_table(table: Table, hints: Hints) -> Arcs | Square:
    forced = hints.format == "matrix"
    if forced or not (hints.format or hints.weight_column or hints.ends or is_edge_list(table)):
        if square := read_matrix(table, forced):
            return square
        if forced:
            raise InputError("the table is not a square matrix; drop --format to read it as edges")
    return read_edges(table, hints)


def _from_variables(variables: dict[str, Any], hints: Hints) -> Content:
    if hints.variable is None:
        if "L" in variables:
            arrays = dict(_arrays(variables))
            if "L" in arrays and "format" not in arrays:
                agent = "ABCDE" if "A" in arrays else ""
                _warn_of_unused(arrays, [name for name in "LMFH" + agent if name in arrays])
            return variables
        for case in (variables, *variables.values()):
            if isinstance(case, dict) and {"bus", "branch"} <= set(case):
                return matpower.case_grid(case)
    arrays = dict(_arrays(variables))
    if names := system_in(arrays, hints.variable):
        _warn_of_unused(arrays, list(names.values()))
        return system({letter: arrays[name] for letter, name in names.items()})
    squares = [name for name, v in arrays.items() if v.ndim == 2 and v.shape[0] == v.shape[1] > 1]
    found = [hints.variable] if hints.variable else squares or list(arrays)
    if len(found) != 1 or found[0] not in arrays:
        raise InputError(
            f"name the network's matrix with --variable; the file has: {', '.join(arrays) or 'none'}"
        )
    if len(arrays) > 1:
        log.info("Read the variable %s.", found[0])
    _warn_of_unused(arrays, found)
    return Square.of(arrays[found[0]], texts(variables["labels"]) if "labels" in variables else None)


def _arrays(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """With those inside structures, as in Problem.A."""
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _arrays(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) or sp.issparse(value):
            yield prefix + name, value


def _warn_of_unused(arrays: dict[str, Any], used: list[str]) -> None:
    """A matrix with a side as long as the network's may belong to the model."""
    side = arrays[used[0]].shape[:1]
    fitting = [
        n for n, v in arrays.items() if n not in used and v.dtype.kind in "biufc" and set(side) & set(v.shape)
    ]
    if fitting := [name for name in fitting if name != "labels"]:
        warn(f"of the file's variables, only {', '.join(used)} made the model, and not {', '.join(fitting)}")
