"""PyPSA's folders of CSV files. People edit these, so they are read as carefully as a list of edges."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from reduction.errors import InputError
from reduction.files.contents import Hints, decode, naming, read_bytes, warn
from reduction.files.table import Table, delimited_table, key, numbers

VARYING = ("p_set", "q_set", "phase_shift")  # taken from the first snapshot
ROW = "row of the file"  # the column that says where each component stands
SCENARIOS = "the network has scenarios; choose one with get_scenario"

# PyPSA would give these its default where they are left out, and so make up a reactance.
_NO_DEFAULT = {
    "lines": ("x", "length"),
    "transformers": ("x",),
    "line_types": ("x_per_length",),
    "transformer_types": ("vsc",),
}
_NOTED = ("p_set", "q_set", "p_nom", "tap_ratio", "num_parallel")  # an empty cell here may be an oversight
_SNAPSHOT = ("period", "snapshot", "timestep")
_TOTALS, _VOLTAGES = ("total", "totals", "sum", "grandtotal"), {"voltage", "kv", "vnkv", "basekv"}
_NOT_FINITE = {"": np.nan, "nan": np.nan, "inf": np.inf, "-inf": -np.inf}
_NO_TEXT = ("", "nan", "NaN", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "None")  # as in pandas
_TRUTH = dict.fromkeys(("true", "1", "1.0", "yes"), True) | dict.fromkeys(("false", "0", "0.0", "no"), False)
_TABLE = re.compile(r"(?i)(.*?)\.(?:(csv|tsv)(?:\.(?:gz|bz2|xz))?|xlsx?|ods|parquet|csv\..*)")
_FIRST_ROWS = 50  # of a table of snapshots, which may be long
_LONGEST_CELL = 100_000  # Python's reader takes little more, and only a shape is so long


def is_pypsa_folder(folder: Path) -> bool:
    return any(path.name.casefold() == "buses.csv" for path in folder.iterdir())


class Folder:
    """`hints` may settle the encoding and the decimal mark."""

    def __init__(self, path: Path, hints: Hints) -> None:
        self._hints = hints
        found = (_TABLE.fullmatch(file.name) for file in sorted(path.iterdir(), reverse=True))
        ranked = sorted(filter(None, found), key=lambda name: bool(name[2]))
        self._files = {name[1].casefold(): (path / name[0], bool(name[2])) for name in ranked}
        self.has_series = any(name.endswith(VARYING) for name in self._files)
        if "scenarios" in self._files:
            raise InputError(SCENARIOS)

    def first_period(self) -> float | None:
        """None for a network without investment periods."""
        if "snapshots" not in self._files:
            return None
        with self._table("snapshots", _SNAPSHOT, _FIRST_ROWS) as (header, body):
            names = list(map(key, header))
            if "period" not in names or not len(body.cells):
                return None
            return float(body.numbers(body.cells[:1, names.index("period")], "period")[0])

    def components(self, name: str, attributes: Any, buses: set[str]) -> Any:
        """A frame with the `attributes`, which are rows of PyPSA's own description, and a bus's further columns.

        `buses` are those that other components name.
        """
        import pandas

        if name not in self._files:
            return pandas.DataFrame(columns=[*attributes.index, ROW])
        with self._table(name, ["name", *attributes.index]) as (header, body):
            places = _places(header, attributes)
            cells = {attribute: body.cells[:, k] for attribute, k in places.items()}
            names = _names(header, body, places, buses if name == "buses" else None)
            frame = pandas.DataFrame(_values(cells, attributes, body), index=names)
        frame[ROW] = [f"{self._files[name][0].name}: row {line}: " for line in body.lines]
        for attribute, default in attributes.default.items():
            if attribute in _NO_DEFAULT.get(name, ()) or (attribute == "v_nom" and attribute in cells):
                default = np.nan
            if attribute not in cells:
                frame[attribute] = default
            if attribute in VARYING and f"{name}-{attribute}" in self._files:
                first = self._first_snapshot(f"{name}-{attribute}", names)
                frame.loc[list(first), attribute] = list(first.values())
            if (empty := frame[attribute].isna()).any() and not np.isnan(default):
                frame.loc[empty, attribute] = default
                if attribute in _NOTED:
                    warn(
                        f"{name} without a value of {attribute}, {empty.sum()} in all and first {empty.idxmax()!r}, "
                        f"have PyPSA's default of {default:g}"
                    )
        if name != "buses":
            return frame
        others = (
            k for k in range(len(header)) if k not in places.values() and list(body.cells[:, k]) != names
        )
        return _as_buses(frame, {header[k]: body.cells[:, k] for k in others if header[k]}, buses)

    def _first_snapshot(self, name: str, components: Sequence[str]) -> dict[str, float]:
        named = {title.casefold(): title for title in components} | {title: title for title in components}
        with self._table(name, components, _FIRST_ROWS) as (header, body):
            found = [named.get(title, named.get(title.casefold())) for title in header]
            for title, component in zip(header[1:], found[1:], strict=True):
                if component is None and key(title) not in ("", *_SNAPSHOT):
                    warn(f"{name}.csv has a column {title!r}, which belongs to no component and was left out")
                    break
            values = _numbers({title: body.cells[:, k] for k, title in enumerate(found) if title}, body)
            return {title: column[0] for title, column in values.items() if len(column)}

    @contextmanager
    def _table(
        self, name: str, titles: Sequence[str], rows: int | None = None
    ) -> Iterator[tuple[list[str], Table]]:
        """The header is the first row with one of the `titles`. A complaint gets the file's name."""
        path, is_text = self._files[name]
        with naming(path.name):
            if not is_text:
                raise InputError(f"a folder's tables are read only as CSV; save this one as {name}.csv")
            text = decode(read_bytes(path), self._hints.encoding)
            lines = text.split("\n", rows)[:rows] if rows else text.split("\n")
            table, known = _split(lines, self._hints), set(titles) | set(map(key, titles)) - {""}
            top = next((k for k, row in enumerate(table.cells) if known & {*row, *map(key, row)}), 0)
            body, width = table.rows(slice(top + 1, None)), table.widths[top]
            # The column of a series' snapshots has no title, and may come last.
            width += bool(
                rows
                and table.cells[top, 0]
                and table.cells.shape[1] > width
                and lines[table.lines[top] - 1].endswith(table.delimiter or " ")
            )
            if (longer := np.flatnonzero(body.widths > width)).size:
                raise InputError(
                    f"row {body.lines[longer[0]]} has {body.widths[longer[0]]} cells, and the header {width}; "
                    "put quotes around a cell that holds the separator"
                )
            yield table.cells[top, :width].tolist(), body


def _split(lines: list[str], hints: Hints) -> Table:
    if max(map(len, lines)) > _LONGEST_CELL:
        lines = [
            re.sub(r'"[^"]*"', lambda cell: cell[0] if len(cell[0]) < _LONGEST_CELL else "", x) for x in lines
        ]

    def split() -> Table:
        # Names often hold blanks, so the header as PyPSA writes it settles the separator.
        declared = bool(re.fullmatch(r"name|(name)?,[^;\t]*", lines[0].strip(), re.IGNORECASE))
        table = delimited_table("sep=,\n" * declared + "\n".join(lines), hints)
        comments = [(number - declared, text) for number, text in table.comments]
        return replace(table, lines=table.lines - declared, comments=comments)

    table = split()
    mark, width = table.delimiter or " ", table.widths[0]
    rows = [k for k, text in table.comments if k > table.lines[0] and text.count(mark) >= width - 1]
    if not rows:
        return table
    warn(f"PyPSA's tables have no comments, so the row {lines[rows[0] - 1][:40]!r} was read as data")
    for k in rows:
        first, *rest = lines[k - 1].partition(mark)
        lines[k - 1] = "".join([f'"{first}"', *rest])
    return split()


def _as_buses(frame: Any, columns: Mapping[str, np.ndarray], used: set[str]) -> Any:
    """With their further columns, and without a spreadsheet's last row of sums."""
    import pandas

    for title in (title for title in columns if title not in frame):
        frame[title] = columns[title]
        with suppress(ValueError):
            frame[title] = pandas.to_numeric(frame[title])
    if np.all(frame.v_nom == 1) and _VOLTAGES & set(map(key, columns)):
        warn("each bus has PyPSA's default of 1 kV, beside a column of voltages; to use that, call it v_nom")
    if len(frame) and key(last := frame.index[-1]) in _TOTALS and last not in used:
        warn(f"the last row of buses, {last!r}, was taken for a total and left out")
        return frame[:-1]
    return frame


def _places(header: Sequence[str], attributes: Any) -> dict[str, int]:
    """The column of each attribute that the file has. An exact title goes before one in another spelling."""
    places = {}
    for name, unit in attributes.unit.items():
        exact = [k for k, title in enumerate(header) if title == name]
        found = exact or [k for k, title in enumerate(header) if key(title) == key(name)]
        if len(found) > 1:
            raise InputError(f"two columns give {name}; delete one")
        stated = re.search(r"[(\[](.*)[)\]]", header[found[0]]) if found else None
        if stated and isinstance(unit, str) and key(stated[1]) != key(unit):
            raise InputError(
                f"the column {header[found[0]]!r} must be in {unit}; convert it, and call it {name}"
            )
        if found:
            places[name] = found[0]
    if lacking := [
        name for name in ("bus", "bus0", "bus1") if name in attributes.index and name not in places
    ]:
        raise InputError(f"there is no column {lacking[0]}; the header has {', '.join(header[:12])}")
    return places


def _names(
    header: Sequence[str], body: Table, places: Mapping[str, int], wanted: set[str] | None
) -> list[str]:
    """Those of the first column, as in PyPSA, or of a later one called name. Buses must have the `wanted` names."""
    columns = [
        k for k, title in enumerate(header) if k not in places.values() and (not k or key(title) == "name")
    ]
    if not columns and wanted is not None:
        raise InputError(f"there is no column name; the header has {', '.join(header[:12])}")
    if not columns:
        return list(map(str, body.lines))
    if wanted is None:
        columns.reverse()
    fitting = [k for k in columns if set(body.cells[:, k]) >= (wanted or set())] or columns
    names = body.cells[:, min(fitting, key=lambda k: len(set(body.cells[:, k])) < len(body.cells))].tolist()
    counts = Counter(names)
    for line, name in zip(body.lines[::-1], names[::-1], strict=True):
        if not name or counts[name] > 1:
            raise InputError(f"row {line}: the name {f'{name!r} is there twice' if name else 'is missing'}")
    return names


def _values(cells: Mapping[str, np.ndarray], attributes: Any, body: Table) -> dict[str, Any]:
    """An empty cell has its default, or is NaN if it stands for a number."""
    kinds = attributes["type"]
    values = _numbers(
        {name: x for name, x in cells.items() if kinds[name] not in ("string", "boolean")}, body
    )
    found: dict[str, Any] = dict(values)
    for name in (name for name in cells if name not in values):
        words = [cell.casefold() for cell in cells[name]]
        if kinds[name] == "string":
            missing = ("",) if name.startswith("bus") else _NO_TEXT
            found[name] = np.where(
                [cell in missing for cell in cells[name]], attributes.default[name], cells[name]
            )
        elif wrong := [k for k, word in enumerate(words) if word and word not in _TRUTH]:
            raise InputError(
                f"row {body.lines[wrong[0]]}: {name} is {cells[name][wrong[0]]!r}, not True or False"
            )
        else:
            found[name] = np.array([_TRUTH.get(word, attributes.default[name]) for word in words], bool)
    return found


def _numbers(cells: Mapping[str, np.ndarray], body: Table) -> dict[str, np.ndarray]:
    """All the columns share one decimal mark."""
    titles, flat = list(cells), np.array([cell for column in cells.values() for cell in column], object)
    values = np.array([_NOT_FINITE.get(cell.casefold(), 0.0) for cell in flat])
    given = np.flatnonzero(np.isfinite(values))

    def where(k: int) -> str:
        column, row = divmod(given[k], len(body.lines))
        return f"row {body.lines[row]}, column {titles[column]}"

    values[given] = numbers(flat[given], where, "value", body.decimal, body.delimiter == ";")
    return dict(zip(titles, values.reshape(len(titles), len(body.lines)), strict=True))
