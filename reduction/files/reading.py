"""Which format a file is in, and what it holds."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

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
from reduction.files.table import Table, sheet_table, text_table

Content = Arcs | Square | dict[str, Any]
_SIGNATURES = {
    "mtx": r"\A\s*%+\s*MatrixMarket",
    "graphml": r"\A\s*<(\?xml|!--|!DOCTYPE|graphml)",
    "pajek": r"^\s*\*vertices\s+\d",
    "gml": r"(^|\"\s+)[ \t]*graph\s*\[",
    "matpower": r"^[ \t]*(function\s.*=|mpc\.\w+\s*=)",
}
_EXTENSIONS = {".mtx": "mtx", ".graphml": "graphml", ".gml": "gml", ".m": "matpower"}
FORMATS = ("edges", "matrix", *_SIGNATURES)


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file's name before any complaint about it."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{source}: {error}") from error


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
    marked = (name for name, mark in _SIGNATURES.items() if re.search(mark, text[:20_000], re.I | re.M))
    match hints.format or next(marked, _EXTENSIONS.get(path.suffix.lower())):
        case "mtx":
            return read_matrix_market(text)
        case "graphml":
            return read_graphml(text, hints)
        case "gml":
            return read_gml(text, hints)
        case "pajek":
            return read_pajek(text, hints)
        case "matpower":
            return read_case(text)
    if re.match(r'\s*(\{\s*"|\[\s*[\[{]|(strict\s+)?(di)?graph\b[^\n]*\{)', text[:1000]):
        raise InputError("JSON and DOT graphs are not read; export GraphML or an edge list")
    return read_numbered_edges(text, hints) or _from_table(text_table(text, hints), hints)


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
