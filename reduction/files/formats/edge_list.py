"""Edge lists, with the habits of SNAP, KONECT, Gephi and networkx."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reduction.errors import InputError
from reduction.files.arcs import WEIGHT_NAMES, Arcs
from reduction.files.contents import Hints, check_size, log, warn
from reduction.files.formats.edge_columns import Pair, end_columns, named_ends, position, weight_column
from reduction.files.formats.twin_labels import warn_of_twins
from reduction.files.table import Table, is_number, key, unguarded

_MOST_TITLE_ROWS = 20


class Layout(NamedTuple):
    """Where the data start, and the columns of the ends, the weight and Gephi's Type."""

    start: int
    names: list[str] | None
    tail: int = 0
    head: int = 1
    weight: int | None = None
    kind: int | None = None

    @property
    def weight_name(self) -> str:
        return self.names[self.weight] if self.names and self.weight is not None else ""


def is_edge_list(table: Table) -> bool:
    """Whether a header or a comment says so."""
    return bool(_konect(table)) or _named_header(table) is not None


def read_edges(table: Table, hints: Hints) -> Arcs:
    layout = find_layout(table, hints)
    body = table.rows(slice(layout.start, None))
    if layout.names and layout.start:
        repeated = (body.cells[:, layout.tail] == table.cells[layout.start - 1, layout.tail]) & (
            body.cells[:, layout.head] == table.cells[layout.start - 1, layout.head]
        )
        body = body.rows(~repeated) if repeated.any() and hints.header is None else body
    check_rows(body, layout)
    ends = body.cells[:, [layout.tail, layout.head]].ravel()
    names = in_node_order(dict.fromkeys(ends))
    if layout.names is None and hints.header is None:
        _refuse_counts(body)
    number = {name: index for index, name in enumerate(names)}
    nodes = np.fromiter(map(number.__getitem__, ends), np.int32, len(ends))
    weights = np.ones(len(body.cells))
    if layout.weight is not None:
        weights = body.numbers(body.cells[:, layout.weight], "weight")
    lines, labels = body.lines, list(map(unguarded, names))
    arcs = Arcs(labels, nodes[::2], nodes[1::2], weights, lambda k: f"row {lines[k]}")
    arcs = replace(arcs, may_mirror=True, weight_name=layout.weight_name)
    if layout.kind is not None:
        kinds = body.cells[:, layout.kind]
        meaning = {kind: key(kind) for kind in set(kinds)}
        if set(meaning.values()) <= {"directed", "undirected", "mutual"}:
            return replace(arcs, one_way=np.array([meaning[kind] == "directed" for kind in kinds]))
        if {"directed", "undirected"} & set(meaning.values()):
            odd = next(k for k, kind in enumerate(kinds) if meaning[kind] not in ("directed", "undirected"))
            raise InputError(f"row {lines[odd]}: the type is {kinds[odd]!r}; write Directed or Undirected")
    return as_comments_say(arcs, table)


def in_node_order(labels: Iterable[str]) -> list[str]:
    """Whole numbers by size, and any other labels as they come."""
    names = list(labels)
    if all(name.isdecimal() and len(name) < 100 for name in names):
        names.sort(key=int)
    warn_of_twins(names)
    return names


def _has_names(row: list[str], chosen: Sequence[str] | None) -> bool:
    return bool(chosen) and all(
        position(name, row, 0) is not None and not is_number(name) for name in chosen or ()
    )


def counts_the_rest(row: np.ndarray, rows: int) -> bool:
    return rows > 3 and row[0].isdecimal() and row[1] == str(rows - 1)


def _refuse_counts(body: Table) -> None:
    first = body.cells[0]
    if counts_the_rest(first, len(body.cells)) and first[0] == str(len(set(body.cells[1:, :2].flat))):
        raise InputError(
            f"row {body.lines[0]} could be an edge, or count the {first[0]} nodes and {first[1]} edges below it; "
            "give --header if it counts them, or --no-header"
        )


def _named_header(table: Table, chosen: Sequence[str] | None = None) -> int | None:
    for index, row in enumerate(table.cells[:_MOST_TITLE_ROWS]):
        if _has_names(list(row), chosen):
            return index
        for ends in named_ends(list(row))[:1]:
            below = table.cells[index + 1 :, ends]
            same = below == row[list(ends)]
            # Nodes may be called node1 and node2, or source and sink.
            recurs = np.any(same[:, 0] != same[:, 1]) or np.any(below == row[list(ends[::-1])])
            if (
                not recurs
                and not any(map(is_number, row))
                and (table.delimiter or table.widths[index] <= table.widths[-1])
            ):
                return index
    return None


def find_layout(table: Table, hints: Hints) -> Layout:
    header = None if hints.header is False else _named_header(table, hints.ends)
    start = _title_rows(table) if header is None else header
    if any(is_number(table.cells[k, 0]) and table.widths[k] == table.widths[-1] for k in range(start)):
        raise InputError(f"row {table.lines[start]} is a header, with data above it; move it to the top")
    if start:
        log.info("Skipped the title above row %d.", table.lines[start])
    if table.widths[start:].max() < 2:
        raise InputError(
            f"row {table.lines[start]} has one cell; an edge needs two labels and perhaps a weight"
        )
    names, width = None, int(np.median(table.widths[start:]) + 0.5)
    if header is not None or (
        _has_header(table.rows(slice(start, None))) if hints.header is None else hints.header
    ):
        names, start = list(table.cells[start, : table.widths[start]]), start + 1
    elif above := [text for line, text in table.comments if line < table.lines[start]]:
        words = [word.strip() for word in above[-1].lstrip("#% ").split(table.delimiter)]
        names = (
            words if len(words) == width and (named_ends(words) or _has_names(words, hints.ends)) else None
        )
    if start == len(table.cells):
        raise InputError("the file has a header and no edges")
    body = table.rows(slice(start, None))
    ends = end_columns(body.cells, names or [], hints.ends, hints.weight_column)
    if names is None and hints.weight_column is None:
        return Layout(start, None, *ends, _unnamed_weight(body, ends))
    keys = list(map(key, names or []))
    weight = weight_column(body.cells, names or [], ends, hints.weight_column)
    return Layout(start, names, *ends, weight, keys.index("type") if "type" in keys else None)


def _title_rows(table: Table) -> int:
    """The rows above the header or the data: lone cells, or free text above columns of numbers."""
    for index, row in enumerate(table.cells[: min(_MOST_TITLE_ROWS, len(table.cells) - 1)]):
        filled = [cell for cell in row if cell]
        if table.delimiter is None and len(filled) > 1:
            numbered = all(map(is_number, table.cells[-1, :2])) and not any(map(is_number, filled[:2]))
            wordy = len(filled) > table.widths[-1] and not is_number(filled[-1])
            if not (wordy or (numbered and len(filled) != table.widths[-1])):
                return index
        elif len(filled) > 1:
            return index
        if is_number(filled[0]) or np.any(table.cells[index + 1 :, :2] == filled[0]):
            return index
    return min(_MOST_TITLE_ROWS, len(table.cells) - 1)


def _has_header(table: Table) -> bool:
    first, below = table.cells[0], table.cells[1:]
    if list(first) == ["0", "1", "2"] and not all(cell.isdecimal() for cell in below[:1000, :2].flat):
        return True  # pandas numbers the columns of a bare array
    if not len(below) or any(map(is_number, first[:2])):
        return False
    if any(key(cell) == "weight" and not np.any(below == cell) for cell in first) and len(first) > 2:
        return True
    worded = [
        k for k in range(2, len(first)) if first[k] and not is_number(first[k]) and is_number(below[0, k])
    ]
    if any(key(first[k]) in WEIGHT_NAMES for k in worded):
        return True
    if np.any(below[:, :2] == first[0]) or np.any(below[:, :2] == first[1]) or any(map(is_number, first)):
        return False
    if worded and not {key(first[k]) for k in worded} & {"", "na", "nan", "inf", "null", "none"}:
        log.info("Row %d was taken as a header.", table.lines[0])
        return True
    if all(map(is_number, below[:1000, :2].flat)):
        return True
    letters = "".join(first[:2]).lower() in ("ab", "xy") and min(map(len, below[:1000, :2].flat)) > 1
    wordlike = min(map(len, first[:2])) > 2 or list(first[:2]) in (["u", "v"], ["i", "j"]) or letters
    if not worded and len(below) > 2 and wordlike:
        raise InputError(
            f"row {table.lines[0]} ({first[0]!r}, {first[1]!r}) could be a header, or an edge that touches no "
            "other; give --header or --no-header"
        )
    return False


def _unnamed_weight(body: Table, ends: Pair) -> int | None:
    width = int(body.widths.max())
    if width > 3 and not _konect(body):
        row = f"row {body.lines[body.widths.argmax()]} has {width} cells"
        if body.widths.min() < width:
            raise InputError(
                f"{row}, and others fewer. An adjacency list is not read: write one edge in each row. "
                "The rows of a list of edges, or of a matrix, need equal lengths"
            )
        raise InputError(
            f"{row}, and no header names them. For edges, say by their numbers which columns are the --ends A,B "
            "and which is the --weight-column (or none); a matrix must be square"
        )
    if width > 2 and set(ends) != {0, 1}:
        raise InputError(
            "no header names the remaining column; give --weight-column with its number, or none"
        )
    if width > 2 and all(re.fullmatch(r"(1\d|9)\d{7}[1-9]", cell) for cell in body.cells[:3, 2]):
        raise InputError("the third column looks like times; give --weight-column none, or 3 for weights")
    return 2 if width > 2 else None


def check_rows(body: Table, layout: Layout) -> None:
    width = len(layout.names) if layout.names else int(body.widths.max(initial=0))
    if not len(body.cells):
        raise InputError("the file has a header and no edges")
    if (wrong := np.flatnonzero(body.widths > width)).size:
        raise InputError(
            f"row {body.lines[wrong[0]]} has {body.widths[wrong[0]]} cells under a header of {width}; "
            "put quotes around a label or a number that holds the separator"
        )
    if (wrong := np.flatnonzero((body.cells[:, [layout.tail, layout.head]] == "").any(axis=1))).size:
        raise InputError(f"row {body.lines[wrong[0]]} lacks a label; an edge needs two")
    for line, text in body.comments:
        cells = text.split(body.delimiter)
        named = re.match(r"[#%][^\W\d]", text) and len(cells) == width and not named_ends(cells)
        if (
            named
            and (body.delimiter or line > body.lines[0])
            and (layout.weight is None or is_number(cells[layout.weight].strip()))
        ):
            raise InputError(
                f"row {line} could be a comment or an edge of {cells[0]!r}; "
                f"put a space after {text[0]} in a comment, or quotes around a label"
            )


def _konect(table: Table) -> str | None:
    found = table.comments and re.match(r"%\s*(sym|asym|bip)\b", table.comments[0][1], re.IGNORECASE)
    return found[1].lower() if found else None


def as_comments_say(arcs: Arcs, table: Table) -> Arcs:
    kind = _konect(table)
    if kind is None:
        for _, text in table.comments:
            if found := re.match(
                r"[#%\s]*(un)?directed(\s+(\w+\s+)?(graph|network)\b|\s*$)", text, re.IGNORECASE
            ):
                return replace(arcs, one_way=not found[1])
        return arcs
    if kind == "bip":
        log.info(
            "The two sides of this bipartite graph count apart, and are labelled L1, L2, … and R1, R2, …"
        )
        (left, tails), (right, heads) = (
            np.unique(ends, return_inverse=True) for ends in (arcs.tails, arcs.heads)
        )
        labels = [f"L{arcs.labels[k]}" for k in left] + [f"R{arcs.labels[k]}" for k in right]
        return replace(arcs, labels=labels, tails=tails, heads=heads + len(left), one_way=False)
    arcs = replace(arcs, one_way=kind == "asym")
    if len(table.comments) > 1 and (
        sizes := re.fullmatch(r"%\s*(\d{1,18})\s+(\d{1,18})\s+\2", table.comments[1][1])
    ):
        check_size(int(sizes[2]), len(arcs.tails))
        if int(sizes[1]) > len(arcs.tails) and np.all(arcs.weights == 1):
            warn(f"the file announces {sizes[1]} edges and holds {len(arcs.tails)}; it may be cut short")
        labels = list(map(str, range(1, int(sizes[2]) + 1)))
        if len(arcs.labels) < len(labels) and set(arcs.labels) <= set(labels):
            moved = np.array(arcs.labels, dtype=int) - 1
            return replace(arcs, labels=labels, tails=moved[arcs.tails], heads=moved[arcs.heads])
    return arcs
