"""METIS and DIMACS graphs, whose nodes count from 1 and whose first row states the sizes."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from reduction.errors import InputError
from reduction.files.arcs import Arcs
from reduction.files.contents import MOST_NODES, Hints, check_size, log, warn
from reduction.files.plain_file import Text
from reduction.files.table import numbers

DIMACS = r"\A(\s*^c\b.*$)*+\s*^[ \t]*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+[ \t]*$"
_BLOCK = 2**18  # characters
_METIS = re.compile(
    r"(?:\s*%.*\n)*+\s*(\d{1,18})[ \t]+(\d{1,18})(?:[ \t]+([01]{1,3})(?:[ \t]+(\d{1,3}))?)?[ \t]*(?:\n|\Z)"
)
# The letter that begins an edge's row in each kind of DIMACS problem.
_LETTERS = {"sp": "a", "max": "a", "edge": "e", "edges": "e", "col": "e", "tw": "", "ds": "", "td": ""}


def may_be_metis(text: Text, suffix: str) -> bool:
    """A quick look, which rules out a text with more rows than its first number has nodes."""
    if suffix in (".graph", ".metis"):
        return True
    header = _METIS.match(text[:_BLOCK])
    if not header or not int(header[2]) or int(header[1]) > MOST_NODES:
        return False
    rows_left = int(header[1]) + header[0].count("\n")
    for start in range(0, len(text), _BLOCK):
        block = text[start : start + _BLOCK]
        if rows_left <= 0 and re.search(r"\n[^\S\n]*+[^\s%]", block):
            return False
        rows_left -= block.count("\n") - block.count("%")
    return True


def is_metis(text: str, suffix: str) -> bool:
    """A list of edges has no mark to tell it by, and may have this suffix too."""
    if not (may_be_metis(text, suffix) and (header := _METIS.match(text))):
        return suffix == ".metis"
    nodes = int(header[1])
    try:
        read_metis(text, Hints(), quiet=True)
    except InputError:
        found = [row.split() for row in text.split("\n", 1000)[:1000] if row.strip() and "%" not in row]
        ragged = len(set(map(len, found[1:]))) > 1
        within = all(row[0].isdecimal() and 0 < float(row[0]) <= nodes for row in found)
        return suffix in (".graph", ".metis") and (ragged or within)
    return True


def read_metis(text: str, hints: Hints, quiet: bool = False) -> Arcs:
    if not (header := _METIS.match(text)):
        raise InputError("a METIS file begins with its numbers of nodes and edges")
    n, m, code = int(header[1]), int(header[2]), (header[3] or "").zfill(3)
    check_size(n, len(text))
    first = text.count("\n", 0, header.end()) + 1
    rows = [
        (k, row.split())
        for k, row in enumerate(text[header.end() :].split("\n"), first)
        if "%" not in row[:1]
    ]
    if extra := [k for k, row in rows[n:] if row]:
        raise InputError(f"row {extra[0]} is one more than the {n} nodes that the METIS header claims")
    loads = int(header[4] or 1) * int(code[1])
    lead, step, rows = int(code[0]) + loads, 1 + int(code[2]), rows[:n]
    for k, row in rows:
        if len(row) < lead or (len(row) - lead) % step:
            raise InputError(
                f"row {k} has {len(row)} numbers, which does not fit the METIS format code {code}"
            )
    tails = np.repeat(np.arange(len(rows)), [(len(row) - lead) // step for _, row in rows])
    if len(tails) != 2 * m:
        raise InputError(
            f"the METIS header claims {m:,} edges, each listed at both ends, and the rows list {len(tails):,} ends"
        )

    def where(k: int) -> str:
        return f"row {rows[tails[k]][0]}"

    words = [word for _, row in rows for word in row[lead:]]
    heads = _nodes(numbers(words[::step], where, "neighbour", "."), n, where)
    weights = numbers(words[1::2], where, "weight", ".") if step == 2 else np.ones(len(heads))
    W = sp.csr_array((weights, (tails, heads)), shape=(n, n))
    if len(odd := (W != W.T).nonzero()[0]) or len(odd := np.flatnonzero(W.diagonal())):
        raise InputError(f"node {odd[0] + 1} has a loop, or an edge that its other end does not list alike")
    arcs = Arcs(_labels(n), tails, heads, weights, where, True)
    if loads == 1 and len(rows) == n:
        masses = numbers(
            [row[lead - 1] for _, row in rows], lambda k: f"row {rows[k][0]}", "node's weight", "."
        )
        arcs = replace(arcs, masses=masses if masses.min() > 0 else None)
    if not quiet and arcs.masses is not None:
        log.info("The nodes' weights were read as their masses.")
    elif not quiet and loads:
        warn("the nodes' weights were not used: masses need one positive number for each node")
    return arcs


def read_dimacs(text: str, hints: Hints) -> Arcs:
    rows = [
        (k, row)
        for k, line in enumerate(text.split("\n"), 1)
        if (row := line.split()) and row[0][0] not in "c#%"
    ]
    if not rows or not re.fullmatch(r"p \w+ [0-9]{1,18} [0-9]{1,18}", " ".join(rows[0][1]).lower()):
        raise InputError("a DIMACS file begins with a row such as `p edge NODES EDGES`")
    kind, (n, m) = rows[0][1][1].lower(), map(int, rows[0][1][2:])
    if kind not in _LETTERS:
        raise InputError(
            f"a DIMACS problem of the kind {kind!r} is not read; write its graph as a list of edges"
        )
    letter, edges = _LETTERS[kind], [(k, row) for k, row in rows[1:] if row[0] != "n"]
    check_size(n, len(edges))
    if len(edges) < len(rows) - 1:
        warn(
            "the rows that begin with n describe nodes, and were not used; a --node-table gives masses and ports"
        )
    skip = len(letter)
    width = 3 if letter == "a" or (edges and len(edges[0][1]) == skip + 3) else 2
    for k, row in edges:
        if len(row) != skip + width or (letter and row[0] != letter):
            raise InputError(f"row {k} must hold {f'{letter} and ' * skip}{width} numbers")

    def where(k: int) -> str:
        return f"row {edges[k][0]}"

    tails, heads, *weights = (
        numbers([row[skip + k] for _, row in edges], where, name, ".")
        for k, name in enumerate(("node", "node", "weight")[:width])
    )
    # Files that list each edge both ways count either the rows or the edges.
    if len(edges) != m and not (letter == "e" and len(edges) == 2 * m):
        raise InputError(f"the header claims {m:,} edges, and the file holds {len(edges):,}")
    if kind == "sp" and not hints.reciprocal:
        log.info("The arcs' lengths were read as weights; --reciprocal takes 1 over each.")
    ends = _nodes(tails, n, where), _nodes(heads, n, where)
    one_way = True if letter == "a" else None
    return Arcs(
        _labels(n), *ends, weights[0] if weights else np.ones(len(edges)), where, one_way, may_mirror=True
    )


def _labels(n: int) -> list[str]:
    return list(map(str, range(1, n + 1)))


def _nodes(values: np.ndarray, n: int, where: Callable[[int], str]) -> np.ndarray:
    if (wrong := np.flatnonzero((values < 1) | (values > n) | (values != np.floor(values)))).size:
        raise InputError(f"{where(wrong[0])}: {values[wrong[0]]:g} is none of the nodes 1 to {n}")
    return values.astype(int) - 1
