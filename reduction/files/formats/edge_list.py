"""Edge lists, with the habits of SNAP, KONECT, Gephi and networkx."""

import io
import re
import unicodedata
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reduction.errors import InputError
from reduction.files.arcs import WEIGHT_NAMES, Arcs
from reduction.files.contents import Hints, check_size, log, warn
from reduction.files.table import Table, delimited_table, is_number, key, unguarded

_NOUN = "(node|vertex|bus)?(id|name|label)?"
_ENDS = [
    (re.compile(f"{_NOUN}({tail}){_NOUN}"), re.compile(f"{_NOUN}({head}){_NOUN}"))
    for tail, head in (
        ("source|src|from|origin|start|sender|tail|parent|pre", "target|tgt|dst|dest|destination|to|end|receiver|head|child|post|sink"),
        ("fbus", "tbus"),
        (r"(node|vertex|bus|id|name)(1|a|i)", r"(node|vertex|bus|id|name)(2|b|j)"),
    )
]  # fmt: skip
_NOT_WEIGHTS = re.compile(
    r"|(edge)?(id|key|index|label|name|type|kind|colou?r)|.*(time|date|year).*|ts?|unnamed\d*"
)
_MOST_TITLE_ROWS = 20
_HEAD_BYTES = 2**16


class _Layout(NamedTuple):
    """Where the data start, and the columns of the ends, the weight and Gephi's Type."""

    start: int
    names: list[str] | None
    tail: int = 0
    head: int = 1
    weight: int | None = None
    kind: int | None = None


def is_edge_list(table: Table) -> bool:
    """Whether a header or a comment says so."""
    return bool(_konect(table)) or _named_header(table) is not None


def read_edges(table: Table, hints: Hints) -> Arcs:
    layout = _layout(table, hints)
    body = table.rows(slice(layout.start, None))
    if layout.names and layout.start:
        repeated = (body.cells[:, layout.tail] == table.cells[layout.start - 1, layout.tail]) & (
            body.cells[:, layout.head] == table.cells[layout.start - 1, layout.head]
        )
        body = body.rows(~repeated) if repeated.any() and hints.header is None else body
    _check_rows(body, layout)
    ends = body.cells[:, [layout.tail, layout.head]].ravel()
    names = list(dict.fromkeys(ends))
    if all(name.isdecimal() and len(name) < 100 for name in names):
        names.sort(key=int)
    _warn_of_twins(names)
    position = {name: index for index, name in enumerate(names)}
    nodes = np.fromiter(map(position.__getitem__, ends), np.int32, len(ends))
    weights = np.ones(len(body.cells))
    if layout.weight is not None:
        weights = body.numbers(body.cells[:, layout.weight], "weight")
    lines, labels = body.lines, list(map(unguarded, names))
    arcs = Arcs(labels, nodes[::2], nodes[1::2], weights, lambda k: f"row {lines[k]}", may_mirror=True)
    if layout.kind is not None:
        kinds = body.cells[:, layout.kind]
        meaning = {kind: key(kind) for kind in set(kinds)}
        if set(meaning.values()) <= {"directed", "undirected", "mutual"}:
            return replace(arcs, one_way=np.array([meaning[kind] == "directed" for kind in kinds]))
        if {"directed", "undirected"} & set(meaning.values()):
            odd = next(k for k, kind in enumerate(kinds) if meaning[kind] not in ("directed", "undirected"))
            raise InputError(f"row {lines[odd]}: the type is {kinds[odd]!r}; write Directed or Undirected")
    return _as_comments_say(arcs, table)


def read_numbered_edges(text: str, hints: Hints) -> Arcs | None:
    """The quick way through a long list of plainly numbered nodes. None leaves it to `read_edges`."""
    cut = text.find("\n", _HEAD_BYTES)
    if cut < 0 or hints.decimal == "," or hints.format == "matrix":
        return None
    try:
        head = delimited_table(text[:cut], hints)
        layout = _layout(head, hints)
        _check_rows(head.rows(slice(layout.start, None)), layout)
    except InputError:
        return None
    width, first = int(head.widths[-1]), int(head.lines[layout.start])
    if width > 4 or (layout.tail, layout.head, layout.kind) != (0, 1, None) or (layout.weight or 0) >= width:
        return None
    data = text.encode().split(b"\n", first - 1)[-1].rstrip()
    gaps = head.delimiter.encode() if head.delimiter else b" \t"
    # Labels such as 007 and +7 are not their numbers, and an empty row would shift the rows' numbers.
    if data.translate(None, b"0123456789.eE+-\n" + gaps) or b"\n\n" in data or _has_padded_label(data, gaps):
        return None
    columns = [("tail", "i8"), ("head", "i8"), *((str(k), "f8") for k in range(2, width))]
    try:
        rows = np.loadtxt(io.BytesIO(data), columns, delimiter=head.delimiter, ndmin=1)
    except ValueError:
        return None
    del data
    weights = np.ones(len(rows)) if layout.weight is None else rows[str(layout.weight)].copy()
    ends = np.concatenate([rows["tail"], rows["head"]])
    del rows
    if ends.max() < 4 * len(ends):
        present = np.zeros(ends.max() + 1, bool)
        present[ends] = True
        numbers, nodes = np.flatnonzero(present), (np.cumsum(present, dtype=np.int32) - 1)[ends]
    else:
        numbers, nodes = np.unique(ends, return_inverse=True)
    tails, heads = np.split(nodes, 2)
    labels = list(map(str, numbers.tolist()))
    return _as_comments_say(
        Arcs(labels, tails, heads, weights, lambda k: f"row {first + k}", may_mirror=True), head
    )


def _has_padded_label(data: bytes, gaps: bytes) -> bool:
    """Whether any field starts with a sign, or with a zero before another digit."""
    for start in range(0, len(data), 2**22):
        codes = np.frombuffer(
            data[start - 1 : start + 2**22 + 1] if start else b"\n" + data[: 2**22 + 1], np.uint8
        )
        first, second = codes[1:-1], codes[2:]
        odd = (first == 43) | (first == 45) | ((first == 48) & (second >= 48) & (second <= 57))
        if np.isin(codes[:-2][odd], list(b"\n" + gaps)).any():
            return True
    return False


def _end_columns(row: list[str]) -> tuple[int, int] | None:
    keys = list(map(key, row))
    for patterns in _ENDS:
        tails, heads = ([k for k, name in enumerate(keys) if end.fullmatch(name)] for end in patterns)
        if tails and heads:
            return tails[0], heads[0]
    return None


def _named_header(table: Table) -> int | None:
    for index, row in enumerate(table.cells[:_MOST_TITLE_ROWS]):
        if ends := _end_columns(list(row)):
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


def _layout(table: Table, hints: Hints) -> _Layout:
    header = None if hints.header is False else _named_header(table)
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
        names = words if len(words) == width and _end_columns(words) else None
    if start == len(table.cells):
        raise InputError("the file has a header and no edges")
    if names is None:
        return _Layout(start, None, weight=_unnamed_weight(table.rows(slice(start, None)), hints))
    keys = list(map(key, names))
    tail, head = _end_columns(names) or _first_free_columns(names)
    others = [k for k in range(len(names)) if k not in (tail, head)]
    weight = _named_weight(table.rows(slice(start, None)), names, others, hints)
    return _Layout(start, names, tail, head, weight, keys.index("type") if "type" in keys else None)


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
    if (
        not worded
        and len(below) > 2
        and (min(map(len, first[:2])) > 2 or list(first[:2]) in (["u", "v"], ["i", "j"]))
    ):
        raise InputError(
            f"row {table.lines[0]} ({first[0]!r}, {first[1]!r}) could be a header, or an edge apart from all "
            "others; give --header or --no-header"
        )
    return False


def _chosen_weight(choice: str, names: list[str], free: list[int]) -> int | None:
    if choice.lower() == "none":
        return None
    for column in free:
        if choice == str(column + 1) or (
            column < len(names) and names[column].casefold() == choice.casefold()
        ):
            return column
    raise InputError(f"there is no weight column {choice!r}; give a name, a number from 1, or none")


def _unnamed_weight(body: Table, hints: Hints) -> int | None:
    width = int(body.widths.max())
    if hints.weight_column is not None:
        return _chosen_weight(hints.weight_column, [], list(range(2, width)))
    if width > 3 and not _konect(body):
        raise InputError(
            f"row {body.lines[body.widths.argmax()]} has {width} cells, and no header names them. For edges give "
            "--weight-column 3 (or none); a matrix must be square"
        )
    if width > 2 and all(re.fullmatch(r"(1\d|9)\d{7}[1-9]", cell) for cell in body.cells[:3, 2]):
        raise InputError("the third column looks like times; give --weight-column none, or 3 for weights")
    return 2 if width > 2 else None


def _named_weight(body: Table, names: list[str], others: list[int], hints: Hints) -> int | None:
    if hints.weight_column is not None:
        return _chosen_weight(hints.weight_column, names, others)
    found = [k for k in others if key(names[k]) == "weight"] or [
        k for k in others if key(names[k]) in WEIGHT_NAMES
    ]
    if len(found) == 1:
        return found[0]
    numeric = [k for k in others if any(map(is_number, body.cells[:1000, k]))]
    found = found or [k for k in numeric if not _NOT_WEIGHTS.fullmatch(key(names[k]))]
    if len(found) > 1:
        raise InputError(
            f"the columns {', '.join(repr(names[k]) for k in found)} could each be the weight; "
            "give --weight-column NAME, or none"
        )
    if found:
        warn(f"the column {names[found[0]]!r} was taken as the weight; --weight-column none ignores it")
    elif others:
        log.info("No column is a weight, so each edge weighs 1; --weight-column names one.")
    return found[0] if found else None


def _check_rows(body: Table, layout: _Layout) -> None:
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
        named = re.match(r"[#%][^\W\d]", text) and len(cells) == width and not _end_columns(cells)
        if (
            named
            and (body.delimiter or line > body.lines[0])
            and (layout.weight is None or is_number(cells[layout.weight].strip()))
        ):
            raise InputError(
                f"row {line} could be a comment or an edge of {cells[0]!r}; "
                f"put a space after {text[0]} in a comment, or quotes around a label"
            )


def _warn_of_twins(names: list[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        plain = unicodedata.normalize("NFKC", name).casefold().removesuffix(".0").rstrip(".")
        if seen.setdefault(plain, name) != name:
            warn(f"the labels {seen[plain]!r} and {name!r} look alike, and are kept as two nodes")
            return


def _first_free_columns(names: list[str]) -> list[int]:
    """The ends under a header of unknown words: the first two columns that are no weight and no row counter."""
    free = [k for k, name in enumerate(names) if key(name) not in ("", "weight", "weights")]
    free = free[1:] if len(free) > 2 and re.fullmatch("(edge)?(id|index)|edge", key(names[free[0]])) else free
    if len(free) < 2:
        raise InputError("the header must name two columns of labels, such as source and target")
    log.info("The columns %r and %r were taken as the edges' ends.", names[free[0]], names[free[1]])
    return free[:2]


def _konect(table: Table) -> str | None:
    found = table.comments and re.match(r"%\s*(sym|asym|bip)\b", table.comments[0][1], re.IGNORECASE)
    return found[1].lower() if found else None


def _as_comments_say(arcs: Arcs, table: Table) -> Arcs:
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
