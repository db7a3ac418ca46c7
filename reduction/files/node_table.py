"""A table with a row for each node: masses, inputs, outputs, cells and the like."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from reduction.errors import InputError
from reduction.files.contents import Hints, decode, log, naming, read_bytes, warn
from reduction.files.formats.binary_tables import is_binary_table, read_table
from reduction.files.places import PAIRS, places_of
from reduction.files.table import Table, key, unguarded
from reduction.networks.model import Model
from reduction.networks.origin import Places

_LABEL = re.compile(r"(node|bus|vertex)?(id|label|name|number|i)?")
_HEADING = re.compile(rf"keep|kept|buses|(?=.){_LABEL.pattern}s?")
_CELL_NAMES = ("cell", "cluster", "partition", "group", "community", "modularityclass", "class")
_LEFT_OUT = -2
_MARKS = {"": "0", "no": "0", "n": "0", "false": "0", "yes": "1", "y": "1", "true": "1", "x": "1"}


@dataclass(frozen=True)
class NodeTable:
    """Row i of `table` is about the node `nodes[i]`, and `columns` holds each column's plain name."""

    table: Table
    columns: list[str]
    nodes: np.ndarray
    labels: Sequence[str]

    @classmethod
    def read(cls, path: Path, network: Model, hints: Hints, bare: bool = False) -> "NodeTable":
        """A `bare` table may lack a header, and then holds a label and a cell."""
        table, labels, grid = read_table(read_bytes(path), hints), network.labels, network.grid
        position = network.positions | dict.fromkeys(grid.left_out - set(labels) if grid else (), _LEFT_OUT)
        top = int(np.argmax(table.widths >= min(table.widths[-1], 2)))
        columns = list(map(key, table.cells[top]))
        named = [k for k, name in enumerate(columns) if _LABEL.fullmatch(name)] or [0]
        if bare and unguarded(table.cells[top, 0]) in position and not set(columns) & set(_CELL_NAMES):
            columns, named = ["label", "cell", *[""] * (len(columns) - 2)][: len(columns)], [0]
        else:
            top += 1
        table = table.rows(slice(top, None))
        if not len(table.cells):
            raise InputError("the table has a header but no rows")
        if bare and len(columns) == 1:
            raise InputError("each row must hold a node's label and its cell")
        # A column without a name is usually a row counter, so it is the last resort.
        named = [k for k in named if columns[k]] or named
        found = [np.array([position.get(unguarded(c), -1) for c in table.cells[:, k]], int) for k in named]
        best = int(np.argmin([np.sum(nodes == -1) for nodes in found]))
        if not (wanted := found[best] != _LEFT_OUT).all():
            warn(
                f"left out {np.sum(~wanted)} of the rows, whose buses are out of service or joined to others"
            )
        table = table.rows(wanted)
        nodes, names = found[best][wanted], table.cells[:, named[best]]
        if (wrong := np.flatnonzero(nodes < 0)).size:
            raise InputError(f"row {table.lines[wrong[0]]}: the network has no node {names[wrong[0]]!r}")
        if (twice := np.flatnonzero(np.bincount(nodes)[nodes] > 1)).size:
            raise InputError(
                f"row {table.lines[twice[0]]}: the node {names[twice[0]]!r} has more than one row"
            )
        columns[named[best]] = ""
        return cls(table, columns, nodes, labels)

    def column(self, *names: str) -> int | None:
        return next((self.columns.index(name) for name in names if name in self.columns), None)

    def numbers(self, *names: str, default: np.ndarray | None = None) -> np.ndarray | None:
        """A value for each node, or `default` without such a column. Nodes left out need a default too."""
        if (column := self.column(*names)) is None:
            return default
        given = np.full(len(self.nodes), True) if default is None else self.table.cells[:, column] != ""
        values = np.full(len(self.labels), np.nan) if default is None else default.copy()
        rows = self.table.rows(given)
        values[self.nodes[given]] = rows.numbers(rows.cells[:, column], names[0])
        self._require(np.isfinite(values), names[0])
        return values

    def words(self, column: int, what: str) -> np.ndarray:
        values = np.full(len(self.labels), "", dtype=object)
        values[self.nodes] = self.table.cells[:, column]
        self._require(values != "", what)
        return values.astype(str)

    def named(self, name: str) -> np.ndarray:
        """Each node's entry in the column that the user named."""
        if not key(name) or (column := self.column(key(name))) is None:
            raise InputError(
                f"the table has no column {name!r}; beside the labels it has: {', '.join(filter(None, self.columns))}"
            )
        return self.words(column, name)

    def places(self) -> Places:
        columns = {name: self.columns.index(name) for pair in PAIRS for name in pair if name in self.columns}
        if not columns:
            return {}
        rows = (dict(zip(columns, row, strict=True)) for row in self.table.cells[:, list(columns.values())])
        return places_of([self.labels[node] for node in self.nodes], rows)

    def cells(self) -> np.ndarray:
        column = self.column(*_CELL_NAMES)
        if column is None and len(self.columns) != 2:
            raise InputError("the table has no column named cell; name another as FILE:COLUMN")
        return self.words(1 - self.columns.index("") if column is None else column, "cell")

    def applied(self, network: Model, used: bool = False) -> Model:
        """The network with the masses, inputs and outputs that the table gives. It may give none if it is `used` otherwise."""
        masses, F, H = self.numbers("mass", "masses"), self.ports("input"), self.ports("output")
        changes = {"masses": masses, "inputs": F, "outputs": None if H is None else H.T}
        changes = {name: value for name, value in changes.items() if value is not None}
        if changes:
            log.info("The table of nodes gave the %s.", ", ".join(changes))
        elif (
            not used
            and self.column("inertia", "damping", "agent", "frequency", *_CELL_NAMES) is None
            and not self.places()
        ):
            raise InputError(
                "no column is named mass, input, output, cell, inertia, damping, frequency or agent, "
                "and no two are x and y, or longitude and latitude"
            )
        return network.replace(**changes)

    def ports(self, name: str) -> sp.csr_array | None:
        """`input` makes a port for each marked node; `input1`, `input2`, … are each one port over all nodes."""
        blocks = []
        for column, title in enumerate(self.columns):
            if found := re.fullmatch(rf"(?:is)?{name}s?(\d*)", title):
                marks = [_MARKS.get(cell.casefold(), cell) for cell in self.table.cells[:, column]]
                gains = self.table.numbers(np.array(marks, dtype=object), name)
                rows = np.flatnonzero(gains)
                if not rows.size:
                    raise InputError(f"the column {title} marks no node")
                rows = rows[np.argsort(self.nodes[rows])]
                ports = np.zeros(len(rows), int) if found[1] else np.arange(len(rows))
                shape = len(self.labels), ports[-1] + 1
                blocks.append(sp.csr_array((gains[rows], (self.nodes[rows], ports)), shape=shape))
        return sp.hstack(blocks, format="csr") if blocks else None

    def _require(self, present: np.ndarray, what: str) -> None:
        if not present.all():
            raise InputError(
                f"the node {self.labels[int(np.argmin(present))]!r} has no {what}; give each node one"
            )


def read_labels(path: Path, network: Model, hints: Hints) -> list[str]:
    """From a file with a label in each row, or all in one row, or from a table of nodes, whose column `keep` marks them."""
    with naming(path):
        data, known = read_bytes(path), network.positions
        if is_binary_table(data):
            rows = [",".join(filter(None, row)) for row in read_table(data, hints).cells]
        else:
            rows = [row.strip() for row in decode(data, hints.encoding).split("\n")]
        rows = [row for row in rows if row and (row in known or row[0] not in "#%")]
        if len(rows) == 1 and rows[0] not in known:
            rows = list(read_table(data, hints).cells[0])
        rows = [row if row in known else unguarded(row.rstrip(",;").strip('"')) for row in rows]
        if rows and not any(row in known for row in rows) and read_table(data, hints).widths[-1] > 1:
            table = NodeTable.read(path, network, hints, bare=True)
            marked = table.ports("keep")
            return [network.labels[node] for node in (table.nodes if marked is None else marked.nonzero()[0])]
        rows = rows[1:] if rows and rows[0] not in known and _HEADING.fullmatch(key(rows[0])) else rows
        if not rows:
            raise InputError("the file lists no node")
        return [network.labels[node] for node in network.indices(rows)]
