"""Tables from workbooks and Parquet files."""

import io
import re
import unicodedata
import zipfile
from typing import Any

from reduction.errors import InputError
from reduction.files.contents import Hints, check_bytes, decode, log
from reduction.files.table import Table, as_text, collect, delimited_table, key

_NODE_SHEETS = ("node", "nodes", "vertices")


def read_table(data: bytes, hints: Hints) -> Table:
    """A table that goes with a network. --sheet is not about it, so of several sheets it takes that of the nodes."""
    if data.startswith(b"PK\3\4"):
        return sheet_table(data, hints, of_nodes=True)
    return parquet_table(data) if is_parquet(data) else delimited_table(decode(data, hints.encoding), hints)


def is_binary_table(data: bytes) -> bool:
    return data.startswith(b"PK\3\4") or is_parquet(data)


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1\x15")


def sheet_table(data: bytes, hints: Hints, of_nodes: bool = False) -> Table:
    try:
        import openpyxl
    except ImportError:
        raise InputError("spreadsheets need `pip install 'netred[files]'`; or save it as CSV") from None
    try:
        check_bytes(sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()))
        sheets = {}
        for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
            if hints.sheet == sheet.title or (hints.sheet is None and sheet.sheet_state == "visible"):
                sheet.reset_dimensions()
                rows = enumerate(([_sheet_cell(cell) for cell in row] for row in sheet.iter_rows()), 1)
                sheets[sheet.title] = [(line, row) for line, row in rows if any(row)]
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds on a damaged file
        raise InputError(f"this is not a readable xlsx workbook ({error})") from error
    tables = [name for name, rows in sheets.items() if any(sum(map(bool, row)) > 1 for _, row in rows)]
    tables = tables or [name for name, rows in sheets.items() if rows]  # a list of labels has one column
    if {"bus", "line"} <= set(map(str.lower, tables)):
        raise InputError(
            "this is a grid's workbook, whose sheets are not read together; write pandapower's JSON, a MATPOWER "
            "case or a RAW file from the program that made it"
        )
    if of_nodes and len(named := [name for name in tables if key(name) in _NODE_SHEETS]) == 1:
        tables = named
    if len(tables) > 1:
        way_out = "call the right one 'nodes'" if of_nodes else "choose one with --sheet"
        raise InputError(f"the sheets {', '.join(map(repr, tables))} all hold tables; {way_out}")
    if not tables:
        raise InputError(f"no sheet{f' named {hints.sheet!r}' if hints.sheet else ''} holds a table")
    log.info("Read the sheet %r.", tables[0])
    return collect(sheets[tables[0]], [], "cells", hints.decimal)


def parquet_table(data: bytes) -> Table:
    """The first row holds the columns' names."""
    from pyarrow import parquet, types

    try:
        sizes = (file := parquet.ParquetFile(io.BytesIO(data))).metadata
        unpacked = sum(sizes.row_group(k).total_byte_size for k in range(sizes.num_row_groups))
        check_bytes(max(unpacked, 8 * sizes.num_rows * sizes.num_columns))
        table = file.read(use_threads=False)
        # pandas stores an index without a name last. In front, it labels the rows as in a CSV file.
        names = [re.sub(r"__index_level_\d+__", "", name) for name in table.column_names]
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        # An index of evenly spaced numbers is stored as its range alone. Without a name, it only counts the rows.
        ranges = [
            [str(own["name"]), *map(str, range(own["start"], own["stop"], own["step"])[: len(table) + 1])]
            for own in index
            if isinstance(own, dict) and own["name"] is not None
        ]
        if any(len(column) != len(table) + 1 for column in ranges):
            raise InputError(
                f"the index {ranges[0][0]!r} does not fit the rows; save the table after reset_index()"
            )
        columns = ranges + [
            [names[k], *map(_text, table.column(k).to_pylist())]
            for k in sorted(range(len(names)), key=lambda k: table.column_names[k] not in index)
            if not types.is_nested(table.column(k).type)
        ]
    except InputError:
        raise
    except Exception as error:  # pyarrow raises many kinds on a damaged file
        raise InputError(f"this is not a readable Parquet file ({error})") from error
    return collect(enumerate(map(list, zip(*columns, strict=True))), [], "cells", ".")


def _text(value: object) -> str:
    text = (
        value.decode(errors="replace")
        if isinstance(value, bytes)
        else ""
        if value is None
        else as_text(value)
    )
    return unicodedata.normalize("NFC", text)


def _sheet_cell(cell: Any) -> str:
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return _text(cell.value)
