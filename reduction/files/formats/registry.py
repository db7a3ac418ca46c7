"""Which format a file is in, and what it holds."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from reduction.errors import InputError
from reduction.files.arcs import Arcs
from reduction.files.contents import Hints, decode, log, read_bytes
from reduction.files.formats.edge_list import is_edge_list, read_edges, read_numbered_edges
from reduction.files.formats.graph_formats import read_gml, read_graphml, read_pajek
from reduction.files.formats.matpower import grid, read_case
from reduction.files.formats.matrix_market import read_matrix_market
from reduction.files.formats.matrix_table import read_matrix
from reduction.files.formats.variables import read_variables, texts, variables_format
from reduction.files.square import Square
from reduction.files.table import Table, delimited_table, sheet_table

Content = Arcs | Square | dict[str, Any]


class Format(NamedTuple):
    """A text format. Its `signature` is a pattern that the start of such a file matches."""

    name: str
    suffixes: tuple[str, ...]
    signature: str
    read: Callable[[str, Hints], Content]


# In the order in which their signatures are tried. A text that is in none of them is a table.
_MARKED = (
    Format("mtx", (".mtx",), r"\A\s*%+\s*MatrixMarket", lambda text, hints: read_matrix_market(text)),
    Format("graphml", (".graphml",), r"\A\s*<(\?xml|!--|!DOCTYPE|graphml)", read_graphml),
    Format("pajek", (), r"^\s*\*vertices\s+\d", read_pajek),
    Format("gml", (".gml",), r"(^|\"\s+)[ \t]*graph\s*\[", read_gml),
    Format("matpower", (".m",), r"^[ \t]*(function\s.*=|mpc\.\w+\s*=)", lambda text, hints: read_case(text)),
)
FORMATS = ("edges", "matrix", *(marked.name for marked in _MARKED))


def read_content(path: Path, hints: Hints) -> Content:
    """Arcs, a matrix, or the variables of a model file. The content decides before the extension does."""
    if hints.format not in (None, *FORMATS):
        raise InputError(f"unknown format {hints.format!r}; choose from {', '.join(FORMATS)}")
    if hints.decimal not in (None, ".", ","):
        raise InputError("the decimal mark must be . or ,")
    data = read_bytes(path)
    if variables_format(data) or path.suffix.lower() == ".mat":
        return _from_variables(read_variables(data), hints)
    if data.startswith(b"PK\3\4"):
        return _from_table(sheet_table(data, hints), hints)
    text = decode(data, hints.encoding)
    del data
    if marked := _format_of(text[:20_000], path.suffix.lower(), hints.format):
        return marked.read(text, hints)
    if re.match(r'\s*(\{\s*"|\[\s*[\[{]|(strict\s+)?(di)?graph\b[^\n]*\{)', text[:1000]):
        raise InputError("JSON and DOT graphs are not read; export GraphML or an edge list")
    return read_numbered_edges(text, hints) or _from_table(delimited_table(text, hints), hints)


def _format_of(start: str, suffix: str, named: str | None) -> Format | None:
    if named:
        return next((marked for marked in _MARKED if marked.name == named), None)
    signed = [marked for marked in _MARKED if re.search(marked.signature, start, re.I | re.M)]
    return next(iter(signed or [marked for marked in _MARKED if suffix in marked.suffixes]), None)


def _from_table(table: Table, hints: Hints) -> Arcs | Square:
    forced = hints.format == "matrix"
    if forced or not (hints.format or hints.weight_column or is_edge_list(table)):
        if square := read_matrix(table, forced):
            return square
        if forced:
            raise InputError("the table is not a square matrix")
    return read_edges(table, hints)


def _from_variables(variables: dict[str, Any], hints: Hints) -> Content:
    if hints.variable is None:
        if "L" in variables:
            return variables
        for case in (variables, *variables.values()):
            if isinstance(case, dict) and {"bus", "branch"} <= set(case):
                return grid(case)
        if set("ABC") <= set(variables):
            raise InputError(
                "there is no Laplacian L. A, B and C make an agent, for --agent; "
                "--variable A reads that matrix as the network"
            )
    inner = {
        f"{a}.{b}": v for a, group in variables.items() if isinstance(group, dict) for b, v in group.items()
    }
    arrays = {
        name: v for name, v in (variables | inner).items() if isinstance(v, np.ndarray) or sp.issparse(v)
    }
    squares = [name for name, v in arrays.items() if v.ndim == 2 and v.shape[0] == v.shape[1] > 1]
    names = [hints.variable] if hints.variable else squares or list(arrays)
    if len(names) != 1 or names[0] not in arrays:
        raise InputError(
            f"name the network's matrix with --variable; the file has: {', '.join(arrays) or 'none'}"
        )
    if len(arrays) > 1:
        log.info("Read the variable %s.", names[0])
    return Square.of(arrays[names[0]], texts(variables["labels"]) if "labels" in variables else None)
