"""The quick way through a long edge list whose rows are all plain.

The careful reader of `edge_list` judges the top of the file. The rows are then held to a form that leaves it nothing
to decide, so both readers give the same arcs. Any other file is left to the careful one.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from problems.numerics.filling import Filling
from problems.numerics.threads import collect_from_two_threads
from reduction.errors import InputError
from reduction.files.arcs import Arcs
from reduction.files.contents import Hints, quietly
from reduction.files.formats.clean_labels import first_seen, ranked
from reduction.files.formats.clean_rows import Columns, NotClean, Parsed
from reduction.files.formats.edge_list import (
    Layout,
    as_comments_say,
    check_rows,
    counts_the_rest,
    find_layout,
    in_node_order,
)
from reduction.files.plain_file import Text
from reduction.files.table import Table, delimited_table, unguarded
from reduction.networks.labels import Numerals

_TOP_LINES = 6000
_LEAST_ROWS = 5100  # more than the careful reader samples when it chooses the columns
_MOST_COLUMNS = 100  # far fewer than those rows, so that the table is no matrix
_LONGEST_ROW = 2**12  # characters
_BLOCK = 2**21  # characters that are parsed at once: they fit the cache, and Ctrl-C acts between blocks

# The labels, each edge's tail and head as a place among them, and the weights.
_Edges = tuple[Sequence[str], np.ndarray, np.ndarray, np.ndarray]


def read_clean_edges(text: Text, hints: Hints) -> Arcs | None:
    """None leaves the text to `read_edges`."""
    if hints.decimal == "," or hints.format == "matrix":
        return None
    try:
        with quietly():
            rows = _Rows.of(text, hints)
        try:
            labels, tails, heads, weights = rows.numbered()
        except NotClean:
            labels, tails, heads, weights = rows.named()
    except (NotClean, InputError):
        return None
    layout, first = find_layout(rows.top, hints), rows.first_line
    arcs = Arcs(
        labels,
        tails,
        heads,
        weights,
        lambda k: f"row {first + k}",
        may_mirror=True,
        weight_name=layout.weight_name,
    )
    return as_comments_say(arcs, rows.top)


@dataclass(frozen=True)
class _Rows:
    """The rows of data are `text[start:]`. `top` has the first lines of the text, and its last."""

    text: Text
    start: int
    top: Table
    layout: Layout

    @classmethod
    def of(cls, text: Text, hints: Hints) -> "_Rows":
        _, newline, last_line = text[-_LONGEST_ROW:].rstrip("\n").rpartition("\n")
        if not newline:
            raise NotClean
        top = delimited_table(_first_lines(text) + last_line, hints)
        if len(top.cells) < _LEAST_ROWS or top.delimiter not in (None, *",;|\t"):
            raise NotClean
        layout = find_layout(top, hints)
        check_rows(top.rows(slice(layout.start, None)), layout)
        start = 0
        for _ in range(int(top.lines[layout.start]) - 1):
            start = text.find("\n", start) + 1
        rows = cls(text, start, top, layout)
        if (
            not max(layout.tail, layout.head, layout.weight or 0) < rows.columns.width <= _MOST_COLUMNS
            or layout.kind is not None
            or len({layout.tail, layout.head, layout.weight}) < 3
        ):
            raise NotClean
        return rows

    @property
    def columns(self) -> Columns:
        layout = self.layout
        return Columns(
            int(self.top.widths[-1]), (layout.tail, layout.head), layout.weight, self.top.delimiter
        )

    @property
    def first_line(self) -> int:
        return int(self.top.lines[self.layout.start])

    @property
    def _most_rows(self) -> int:
        return len(self.text) // self.columns.width + 1

    def numbered(self) -> _Edges:
        """Where every label is a whole number."""
        tails, heads = Filling(self._most_rows), Filling(self._most_rows)

        def keep(ends: np.ndarray) -> None:
            tails.append(ends[0])
            heads.append(ends[1])

        weights = self._parsed(self.columns.numbered, keep)
        numbers, *places = ranked(tails.entries, heads.entries)
        return Numerals(numbers), places[0], places[1], weights

    def named(self) -> _Edges:
        """Where the labels are text, perhaps in double quotes, and every other cell is a number."""
        runs = list[Any]()
        weights = self._parsed(self.columns.named, runs.append)
        distinct, codes = first_seen(runs)
        cells = distinct.to_pylist()
        if not all(map(self._plain_label().fullmatch, cells)):
            raise NotClean
        labels = [cell.strip(' "') for cell in cells]
        names = cells if labels == cells else list(dict.fromkeys(labels))
        # A title or a header that comes back as a label was perhaps none.
        if not set(self.top.cells[: self.layout.start].flat).isdisjoint(names):
            raise NotClean
        if (names := in_node_order(names)) != labels:
            place = {name: index for index, name in enumerate(names)}
            codes = np.fromiter(map(place.__getitem__, labels), np.int32, len(labels))[codes]
        return list(map(unguarded, names)), codes[::2], codes[1::2], weights

    def _plain_label(self) -> re.Pattern[str]:
        word = r"""[^\s"'{]++"""
        label = rf"(?![#%`]){word}(?: ++{word})*+"
        # Double quotes would undo the single ones of a header.
        quoted = "" if "'" in self.text[: self.start] else f'|"{label}"'
        return re.compile(f" *+(?:{label}{quoted}) *+")

    def _parsed(self, parse: Callable[[bytes], Parsed], keep: Callable[[Any], None]) -> np.ndarray:
        """The weights. The ends of each run of rows go to `keep`."""
        size, cuts = len(self.text), [self.start]
        # The last run takes the last row, and any blank lines below it.
        while 0 < (cut := self.text.find("\n", cuts[-1] + _BLOCK) + 1) < size - _LONGEST_ROW:
            cuts.append(cut)
        counts, weights = list[int](), Filling(self._most_rows)

        def run(span: tuple[int, int]) -> Parsed:
            rows = self.text[slice(*span)]
            return parse((rows if span[1] < size else rows.rstrip("\n") + "\n").encode())

        def collect(parsed: Parsed) -> None:
            counts.append(parsed.rows)
            keep(parsed.ends)
            if parsed.weights is not None:
                weights.append(parsed.weights)

        collect_from_two_threads(run, list(pairwise([*cuts, size])), collect)
        if not self.layout.names and counts_the_rest(self.top.cells[self.layout.start], sum(counts)):
            raise NotClean
        return np.broadcast_to(1.0, sum(counts)) if self.layout.weight is None else weights.entries


def _first_lines(text: Text) -> str:
    """Only if more lines follow."""
    for length in (_BLOCK // 8, _TOP_LINES * _LONGEST_ROW):
        if found := re.match(rf"(?:.*+\n){{{_TOP_LINES}}}(?=\n*+.)", text[:length]):
            return found[0]
    raise NotClean
