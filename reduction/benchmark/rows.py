"""The file of a benchmark: one line of JSON for each finished run."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

from reduction.errors import InputError

FORMAT = 2
Row = dict[str, Any]
KEY = ("problem", "size", "fingerprint", "contestant", "time_limit")
_FIRST_MEASURES = (
    "claimed",
    "objective",
    "residuals",
    "attempts",
    "compile_seconds",
    "solve_seconds",
    "peak_megabytes",
)
_MEASURES_OF = {1: _FIRST_MEASURES, 2: (*_FIRST_MEASURES, "dimacs", "reformulation")}
MEASURES = _MEASURES_OF[FORMAT]


def key_of(row: Row) -> tuple[Any, ...]:
    return tuple(row[name] for name in KEY)


def read_rows(path: str | PathLike[str]) -> list[Row]:
    """The rows of a results file, with None for the measures that an older format lacks.

    A last line that an interruption cut short is left out, and so is a skipped run that was made later.
    """
    *lines, rest = Path(path).read_bytes().split(b"\n")
    openings = (b'{"format": %d, ' % version for version in _MEASURES_OF)
    cut_short = any(opening.startswith(rest[: len(opening)]) for opening in openings)
    rows = []
    for number, line in enumerate(lines + [rest] * (not cut_short), 1):
        if not line.strip():
            continue
        try:
            row = json.loads(line)
            if not {*KEY, *_MEASURES_OF[row["format"]], "status"} <= row.keys():
                raise ValueError
            hash(key_of(row))
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{path}, line {number}: not a benchmark row of a format up to {FORMAT}; choose another file"
            ) from None
        rows.append(row | {name: None for name in MEASURES if name not in row})
    latest = {key_of(row): row for row in rows}
    return [row for row in rows if row["status"] != "skipped" or row is latest[key_of(row)]]
