"""The quick way through a long edge list whose rows are all plain.

The careful reader of `edge_list` judges the top of the file. The rows are then held to a form that leaves it nothing
to decide, so both readers give the same arcs. Any other file is left to the careful one.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from problems.numerics.threads import on_two_threads, started
from reduction.errors import InputError
from reduction.files.arcs import Arcs
from reduction.files.contents import Hints, quietly
from reduction.files.formats.clean_rows import Columns, NotClean
from reduction.files.formats.edge_list import (
    Layout,
    as_comments_say,
    check_rows,
    counts_the_rest,
    find_layout,
    in_node_order,
)
from reduction.files.table import Table, delimited_table, unguarded
from reduction.networks.labels import Numerals

_TOP_LINES = 6000
_LEAST_ROWS = 5100  # more than the careful reader samples when it chooses the columns
_MOST_COLUMNS = 100  # far fewer than those rows, so that the table is no matrix
_BLOCK = 2**20  # characters that are parsed at once: they fit the cache, and Ctrl-C acts between blocks

# The labels, each edge's tail and head as a place among them, and the weights.
_Edges = tuple[Sequence[str], np.ndarray, np.ndarray, np.ndarray]


def read_clean_edges(text: str, hints: Hints) -> Arcs | None:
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
    """The rows of data are `text[start:end]`. `top` has the first lines of the text, and its last."""

    text: str
    start: int
    end: int
    top: Table
    layout: Layout

    @classmethod
    def of(cls, text: str, hints: Hints) -> "_Rows":
        end = len(text)
        while end and text[end - 1] == "\n":
            end -= 1
        first_lines = re.match(rf"(?:.*+\n){{{_TOP_LINES}}}", text)
        if first_lines is None or first_lines.end() >= end:
            raise NotClean
        top = delimited_table(first_lines[0] + text[text.rfind("\n", 0, end) + 1 : end], hints)
        if len(top.cells) < _LEAST_ROWS or top.delimiter not in (None, *",;|\t"):
            raise NotClean
        layout = find_layout(top, hints)
        check_rows(top.rows(slice(layout.start, None)), layout)
        above = first_lines[0].split("\n", int(top.lines[layout.start]) - 1)[:-1]
        rows = cls(text, sum(map(len, above)) + len(above), end, top, layout)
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

    def numbered(self) -> _Edges:
        """Where every label is a whole number."""
        tails, heads, weights = self._parsed(self.columns.numbered)
        numbers, places = _ranked([*tails, *heads])
        return Numerals(numbers), places[: len(weights)], places[len(weights) :], weights

    def named(self) -> _Edges:
        """Where the labels are text, perhaps in double quotes, and every other cell is a number."""
        import pyarrow

        tails, heads, weights = self._parsed(self.columns.named)
        coded = started(pyarrow.chunked_array([*tails, *heads]).dictionary_encode)()
        cells = coded.chunks[-1].dictionary.to_pylist()
        codes: list[np.ndarray] = [np.from_dlpack(chunk.indices) for chunk in coded.chunks]
        ends = np.concatenate(codes).reshape(2, -1)
        if not all(map(self._plain_label().fullmatch, cells)):
            raise NotClean
        labels = [cell.strip(' "') for cell in cells]
        first_seen = np.full(len(labels), ends.size)
        np.minimum.at(first_seen, ends.ravel("F"), np.arange(ends.size))
        names = dict.fromkeys(map(labels.__getitem__, first_seen.argsort().tolist()))
        # A title or a header that comes back as a label was perhaps none.
        if any(cell in names for cell in self.top.cells[: self.layout.start].flat):
            raise NotClean
        place = {name: index for index, name in enumerate(in_node_order(names))}
        ends = np.fromiter(map(place.__getitem__, labels), np.int32, len(labels)).take(ends)
        return list(map(unguarded, place)), ends[0], ends[1], weights

    def _plain_label(self) -> re.Pattern[str]:
        word = r"""[^\s"'{]++"""
        label = rf"(?![#%`]){word}(?: ++{word})*+"
        # Double quotes would undo the single ones of a header.
        quoted = "" if "'" in self.text[: self.start] else f'|"{label}"'
        return re.compile(f" *+(?:{label}{quoted}) *+")

    def _parsed(self, parse: Callable[[bytes], tuple[Any, Any, Any]]) -> tuple[Any, Any, np.ndarray]:
        """Tails and heads in runs of rows, and all the weights."""
        cuts = [self.start]
        while cuts[-1] < self.end:
            cuts.append(self.text.find("\n", cuts[-1] + _BLOCK, self.end) + 1 or self.end + 1)

        def run(index: int) -> tuple[Any, Any, Any]:
            rows = self.text[cuts[index] : cuts[index + 1]]
            return parse((rows if rows.endswith("\n") else rows + "\n").encode())

        tails, heads, weights = zip(*on_two_threads(run, range(len(cuts) - 1)), strict=True)
        count = sum(map(len, tails))
        if not self.layout.names and counts_the_rest(self.top.cells[self.layout.start], count):
            raise NotClean
        if self.layout.weight is None:
            return tails, heads, np.broadcast_to(1.0, count)
        return tails, heads, np.concatenate(weights)


def _ranked(blocks: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct numbers in order, and each entry's place among them."""
    least, largest = min(int(block.min()) for block in blocks), max(int(block.max()) for block in blocks)
    if largest > 4 * sum(map(len, blocks)):
        numbers, places = np.unique(
            np.concatenate(blocks, dtype=np.uint64, casting="unsafe"), return_inverse=True
        )
        return numbers, places.astype(np.int32)
    # A table of all numbers up to the largest saves the sorting.
    present = np.zeros(largest + 1, bool)
    on_two_threads(lambda block: present.__setitem__(block, True), blocks)
    if present[least:].all():
        places = np.concatenate(blocks)
        places -= least
    else:
        places = np.concatenate(on_two_threads((np.cumsum(present, dtype=np.int32) - 1).take, blocks))
    return np.flatnonzero(present), places
