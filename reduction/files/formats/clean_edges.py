"""The quick way through a long edge list whose rows are all plain.

The careful reader of `edge_list` judges the top of the file. Every row is then matched against a pattern that
leaves it nothing to decide, so both readers give the same arcs. Any other file is left to the careful one.
"""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
import scipy.io
from threadpoolctl import threadpool_limits

from reduction.errors import InputError
from reduction.files.arcs import Arcs
from reduction.files.contents import Hints, quietly
from reduction.files.formats.edge_list import (
    Layout,
    as_comments_say,
    check_rows,
    counts_the_rest,
    find_layout,
    in_node_order,
)
from reduction.files.table import Table, delimited_table, unguarded

_TOP_LINES = 6000
_LEAST_ROWS = 5100  # more than the careful reader samples when it chooses the columns
_MOST_COLUMNS = 100  # far fewer than those rows, so that the table is no matrix
_BLOCK = 2**18  # characters that are parsed at once: they fit the cache, and Ctrl-C acts between blocks

_WHOLE = "(?:[1-9][0-9]*+|0)"  # as Python prints it: the labels 007 and +7 are not the label 7
_NUMBER = r"-?+[0-9]++(?:\.[0-9]*+|)(?:[eE][-+]?+[0-9]++|)"
_EXACT = 2**53  # a float tells smaller whole numbers apart
_GAPS_AS_NEWLINES = bytes.maketrans(b",;|\t ", b"\n" * 5)

# The labels, a row for each edge with the numbers of its two nodes, and the weights.
_Edges = tuple[list[str], np.ndarray, np.ndarray]


class _NotClean(Exception):
    pass


def read_clean_edges(text: str, hints: Hints) -> Arcs | None:
    """None leaves the text to `read_edges`."""
    if hints.decimal == "," or hints.format == "matrix":
        return None
    try:
        with quietly():
            rows = _Rows.of(text, hints)
        try:
            with _one_parser_thread():
                labels, ends, weights = rows.numbered()
        except _NotClean:
            labels, ends, weights = rows.named()
    except (_NotClean, InputError):
        return None
    layout, first = find_layout(rows.top, hints), rows.first_line
    tails, heads = ends.T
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
            raise _NotClean
        top = delimited_table(first_lines[0] + text[text.rfind("\n", 0, end) + 1 : end], hints)
        if len(top.cells) < _LEAST_ROWS or top.delimiter not in (None, *",;|\t"):
            raise _NotClean
        layout = find_layout(top, hints)
        check_rows(top.rows(slice(layout.start, None)), layout)
        above = first_lines[0].split("\n", int(top.lines[layout.start]) - 1)[:-1]
        rows = cls(text, sum(map(len, above)) + len(above), end, top, layout)
        first_row = top.cells[layout.start]
        if (
            not max(layout.tail, layout.head, layout.weight or 0) < rows.width <= _MOST_COLUMNS
            or layout.kind is not None
            or (first_row[1].isdecimal() and rows._may_count_the_rest(first_row))
        ):
            raise _NotClean
        return rows

    @property
    def width(self) -> int:
        return int(self.top.widths[-1])

    @property
    def first_line(self) -> int:
        return int(self.top.lines[self.layout.start])

    def numbered(self) -> _Edges:
        """Where every label is a whole number."""
        pattern, layout = self._pattern(_WHOLE), self.layout
        ends, weights = [], []
        for block in self._blocks():
            data = block.encode()
            if not pattern.fullmatch(block[: block.index("\n") + 1] if _rows_are_alike(data) else block):
                raise _NotClean
            cells = _parsed(data, self.width)
            pairs = cells.take([layout.tail, layout.head], axis=1)
            if (largest := pairs.max()) >= _EXACT:
                raise _NotClean
            ends.append(pairs.astype(np.int32 if largest < 2**31 else np.int64))
            weights.append(np.ones(len(cells)) if layout.weight is None else cells[:, layout.weight].copy())
        numbers, nodes = _ranked(ends)
        return list(map(str, numbers.tolist())), nodes, _finite(weights)

    def named(self) -> _Edges:
        """Where the labels are text, perhaps in double quotes, and every other cell is a number."""
        delimiter, layout, width = self.top.delimiter, self.layout, self.width
        word = rf"""[^\s"'{{{delimiter or ""}]++"""
        label = rf"(?![#%`]){word}" + (rf"(?: ++{word})*+" if delimiter else "")
        # Double quotes would undo the single ones of a header.
        quoted = "" if "'" in self.text[: self.start] else f'|"{label}"'
        pattern = self._pattern(f"(?:{label}{quoted})")
        number: dict[str, int] = defaultdict(count().__next__)
        ends, weights = [], []
        for block in self._blocks():
            if not pattern.fullmatch(block):
                raise _NotClean
            cells = block.replace('"', "").replace("\n", delimiter or " ").split(delimiter)
            rows = len(cells) // width
            pairs = [""] * (2 * rows)
            pairs[::2], pairs[1::2] = (cells[k : rows * width : width] for k in (layout.tail, layout.head))
            ends.append(np.fromiter(map(number.__getitem__, map(str.strip, pairs)), np.int32, len(pairs)))
            given = None if layout.weight is None else cells[layout.weight : rows * width : width]
            weights.append(np.ones(rows) if given is None else np.fromiter(map(float, given), float, rows))
        # A title or a header that comes back as a label was perhaps none.
        if any(cell in number for cell in self.top.cells[: layout.start].flat):
            raise _NotClean
        nodes, values = np.concatenate(ends).reshape(-1, 2), _finite(weights)
        names = in_node_order(number)
        if names != list(number):
            nodes = np.argsort([number[name] for name in names]).astype(np.int32)[nodes]
        return list(map(unguarded, names)), nodes, values

    def _pattern(self, label: str) -> re.Pattern[str]:
        """Of a run of rows, in which each end matches `label`."""
        ends = self.layout.tail, self.layout.head
        cells = [label if k in ends else _NUMBER for k in range(self.width)]
        if delimiter := self.top.delimiter:
            row = f"[{delimiter}] *+".join(cells)
        else:
            row = "[ \t]*+" + "[ \t]++".join(cells) + "[ \t]*+"
        return re.compile(f"(?:{row}\n)++")

    def _blocks(self) -> Iterator[str]:
        """Runs of whole rows."""
        start = self.start
        while start < self.end:
            stop = self.text.find("\n", start + _BLOCK, self.end) + 1
            block = self.text[start:stop] if stop else self.text[start : self.end] + "\n"
            yield block
            start += len(block)

    def _may_count_the_rest(self, row: np.ndarray) -> bool:
        return not self.layout.names and counts_the_rest(row, self.text.count("\n", self.start, self.end) + 1)


def _rows_are_alike(data: bytes) -> bool:
    """Whether they differ in their runs of digits alone, and no cell is padded with zeros.

    The first row then speaks for all, and this test takes a fifth of the time of matching each.
    """
    codes = np.frombuffer(b"\n" + data, np.uint8)
    digit = codes - ord("0") < 10
    padded = np.flatnonzero(~digit[:-2] & (codes[1:-1] == ord("0")) & digit[2:])
    if not data.isascii() or codes[padded].tobytes().translate(None, b".+-eE"):
        return False
    # The digits go, and the character after each run of them gets its top bit set.
    flagged = codes[1:] | digit[:-1].view(np.uint8) * 128
    shape = flagged.tobytes().translate(None, bytes([*b"0123456789", *(128 + k for k in b"0123456789")]))
    first = shape[: len(data[: data.index(b"\n") + 1].translate(None, b"0123456789"))]
    return shape == first * (len(shape) // len(first))


def _parsed(data: bytes, width: int) -> np.ndarray:
    """By SciPy's Matrix Market reader, which rounds as `float` does and is faster than `loadtxt` or pandas."""
    rows = np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    header = b"%%%%MatrixMarket matrix array real general\n%d 1\n" % (rows * width)
    try:
        return scipy.io.mmread(io.BytesIO(header + data.translate(_GAPS_AS_NEWLINES))).reshape(rows, width)
    except (ValueError, OverflowError):
        raise _NotClean from None


def _one_parser_thread() -> threadpool_limits:
    """SciPy would start threads anew for each block, and they cost more than they save."""
    _parsed(b"0\n", 1)  # loads the library that is to be limited
    return threadpool_limits(1, user_api="scipy")


def _finite(blocks: list[np.ndarray]) -> np.ndarray:
    if not np.isfinite(weights := np.concatenate(blocks)).all():
        raise _NotClean
    return weights


def _ranked(blocks: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct numbers in order, and each entry's place among them."""
    largest = max(int(block.max()) for block in blocks)
    if largest > 4 * sum(block.size for block in blocks):
        numbers, places = np.unique(np.concatenate(blocks), return_inverse=True)
        return numbers, places.astype(np.int32)
    # A table of all numbers up to the largest saves the sorting.
    present = np.zeros(largest + 1, bool)
    for block in blocks:
        present[block] = True
    place = np.cumsum(present, dtype=np.int32) - 1
    return np.flatnonzero(present), np.concatenate([place.take(block) for block in blocks])
