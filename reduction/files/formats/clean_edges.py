"""The quick way through a long edge list whose rows are all plain.

The careful reader of `edge_list` judges the top of the file. The rows are then held to a form that leaves it nothing
to decide, so both readers give the same arcs. Any other file is left to the careful one.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from problems.numerics.filling import Filling
from problems.numerics.threads import collect_from_two_threads
from reduction.errors import InputError
from reduction.files.arcs import Arcs
from reduction.files.contents import Hints, quietly
from reduction.files.formats.clean_cells import WORD, Cells, NotClean
from reduction.files.formats.clean_hashing import CellNumbers
from reduction.files.formats.clean_labels import check_plain, ordered, ranked
from reduction.files.formats.clean_rows import Columns
from reduction.files.formats.edge_list import (
    Layout,
    as_comments_say,
    check_rows,
    counts_the_rest,
    find_layout,
)
from reduction.files.plain_file import NotPlain, Text, plain_text
from reduction.files.table import Table, delimited_table
from reduction.networks.labels import Lines

_TOP_LINES = 6000
_LEAST_ROWS = 5100  # more than the careful reader samples when it chooses the columns
_MOST_COLUMNS = 100  # far fewer than those rows, so that the table is no matrix
_LONGEST_ROW = 2**12  # characters
_BLOCK = 2**21  # characters that are parsed at once: they fit the cache, and Ctrl-C acts between blocks
_FITTING = 0.95  # the share of the first labels that need only one look into a hash table

# The labels, each edge's tail and head as a place among them, and the weights.
_Edges = tuple[Sequence[str], np.ndarray, np.ndarray, np.ndarray]


class _Run(NamedTuple):
    ends: Cells
    numbers: np.ndarray
    weights: np.ndarray | None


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
    except (NotClean, NotPlain, InputError):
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
        layout, width = self.layout, int(self.top.widths[-1])
        # Double quotes would undo the single ones of a header.
        may_quote = "'" not in self.text[: self.start]
        return Columns(width, (layout.tail, layout.head), layout.weight, self.top.delimiter, may_quote)

    @property
    def first_line(self) -> int:
        return int(self.top.lines[self.layout.start])

    @property
    def _first_ends(self) -> np.ndarray:
        return self.top.cells[self.layout.start :, self.columns.ends].ravel()

    def numbered(self) -> _Edges:
        """Where every label is a short whole number."""

        if not all(map(str.isdecimal, self._first_ends)):
            raise NotClean

        def numbers(ends: Cells) -> np.ndarray:
            if (found := ends.whole_numbers()) is None:
                raise NotClean
            return found

        tails, heads, weights = self._parsed(numbers, lambda ends, found: found)
        return ranked(tails, heads), tails, heads, weights

    def named(self) -> _Edges:
        """Where the labels are any plain text, perhaps in double quotes."""
        lengths = [len(cell.encode()) for cell in self._first_ends]
        numbers = CellNumbers(math.ceil(np.quantile(lengths, _FITTING) / WORD))
        tails, heads, weights = self._parsed(numbers.known, numbers.completed)
        labels = Lines(plain_text(numbers.lines()), len(numbers))
        # A title or a header that comes back as a label was perhaps none.
        check_plain(labels, taken=set(self.top.cells[: self.layout.start].flat))
        return ordered(labels, tails, heads), tails, heads, weights

    def _parsed(
        self, numbers: Callable[[Cells], np.ndarray], places: Callable[[Cells, np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Tails, heads and weights. The ends of each run of rows get `numbers` in any order, and then `places` in turn."""
        text, size, cuts, columns = self.text, len(self.text), [self.start], self.columns
        # The last run takes the last row, and any blank lines below it.
        while 0 < (cut := text.find("\n", cuts[-1] + _BLOCK) + 1) < size - _LONGEST_ROW:
            cuts.append(cut)
        tails, heads, weights = (Filling(size // columns.width + 1) for _ in range(3))

        def parse(span: tuple[int, int]) -> _Run:
            rows = text[slice(*span)].encode() if isinstance(text, str) else text.encoded(*span)
            ends, values = columns.split(rows if span[1] < size else rows.rstrip(b"\n") + b"\n")
            return _Run(ends, numbers(ends), values)

        def collect(run: _Run) -> None:
            ends = places(run.ends, run.numbers)
            tails.append(ends[::2])
            heads.append(ends[1::2])
            if run.weights is not None:
                weights.append(run.weights)

        collect_from_two_threads(parse, list(pairwise([*cuts, size])), collect)
        if not self.layout.names and counts_the_rest(self.top.cells[self.layout.start], len(tails)):
            raise NotClean
        return tails.entries, heads.entries, weights.entries if weights else np.broadcast_to(1.0, len(tails))


def _first_lines(text: Text) -> str:
    """Only if more lines follow."""
    for length in (_BLOCK // 8, _TOP_LINES * _LONGEST_ROW):
        if found := re.match(rf"(?:.*+\n){{{_TOP_LINES}}}(?=\n*+.)", text[:length]):
            return found[0]
    raise NotClean
