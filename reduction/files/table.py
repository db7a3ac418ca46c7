"""Rows of text cells, and how delimited text is split into them."""

import csv
import re
import sys
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from reduction.errors import InputError
from reduction.files.contents import Hints

NUMBER = re.compile(r"[-+−]?(\d[\d.,'’\s]*|[.,]\d+)([eE][-+]?\d+)?")
FORMULA = re.compile(r"'*[-=+@\t\r]")
_SAMPLE_LINES = 200


@dataclass(frozen=True)
class Table:
    """`cells` are trimmed strings, padded with empty ones. Row i has `widths[i]` cells and is on `lines[i]`."""

    cells: np.ndarray
    lines: np.ndarray
    widths: np.ndarray
    comments: list[tuple[int, str]]
    delimiter: str | None
    decimal: str | None

    def rows(self, which: slice | np.ndarray) -> "Table":
        return replace(self, cells=self.cells[which], lines=self.lines[which], widths=self.widths[which])

    def numbers(self, cells: np.ndarray, what: str) -> np.ndarray:
        """A column or a block of this table's rows, as finite numbers."""
        width = cells.size // max(len(cells), 1)
        values = numbers(
            cells.ravel(),
            lambda k: f"row {self.lines[k // width]}",
            what,
            self.decimal,
            self.delimiter == ";",
        )
        return values.reshape(cells.shape)


def is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell))


def counts_rows(column: np.ndarray) -> bool:
    """Whether it runs 0, 1, 2, … or 1, 2, 3, …"""
    return any(list(column) == [str(k + first) for k in range(len(column))] for first in (0, 1))


def key(name: str) -> str:
    """A column's name without case, punctuation or a unit in brackets."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name.casefold())


def unguarded(label: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it as a formula."""
    return label[1:] if label[:1] == "'" and FORMULA.match(label) else label


def as_text(value: object) -> str:
    """A stored value as a label or a cell. JSON and spreadsheets have one number for 1 and 1.0."""
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def texts(array: object) -> list[str]:
    """The strings of a cell array, a padded character matrix or a vector of numbers."""
    if not isinstance(array, np.ndarray):
        raise InputError("labels must be a cell array of strings, a character matrix or a vector of numbers")
    if array.dtype.kind in "US":
        return [text.rstrip() for text in array.astype(str).ravel().tolist()]
    items = [np.ravel(item)[0] if np.size(item) else "" for item in array.ravel()]
    return [f"{item:.15g}" if isinstance(item, np.floating) else str(item) for item in items]


def numbers(
    cells: Sequence[str] | np.ndarray,
    where: Callable[[int], str],
    what: str,
    decimal: str | None = None,
    semicolons: bool = False,
) -> np.ndarray:
    """Finite numbers from text, with one decimal mark for all of them."""
    try:
        values = np.array(cells, dtype=object).astype(float) if decimal != "," else None
    except ValueError:
        values = None
    if values is None:
        mark = decimal or _decimal_mark(cells, where, semicolons)
        values = np.array([_number(cell, mark) for cell in cells])
    if (wrong := np.flatnonzero(~np.isfinite(values))).size:
        cell = cells[wrong[0]]
        fault = f"is {cell[:40]!r}, not a finite number" if cell else "is missing"
        raise InputError(f"{where(wrong[0])}: the {what} {fault}")
    return values


def _decimal_mark(cells: Sequence[str] | np.ndarray, where: Callable[[int], str], semicolons: bool) -> str:
    marked = [k for k, cell in enumerate(cells) if "," in cell or "." in cell]
    for k in marked:
        fits = [mark for mark in ".," if np.isfinite(_number(cells[k], mark))]
        if len(fits) == 1:
            return fits[0]
    commas = [k for k in marked if "," in cells[k] and is_number(cells[k])]
    if commas and not (semicolons and commas == marked):
        raise InputError(
            f"{where(commas[0])}: the comma in {cells[commas[0]]!r} may mark decimals or thousands; "
            "give --decimal , or --decimal ."
        )
    return "," if commas else "."


def _number(cell: str, mark: str) -> float:
    group = "." if mark == "," else ","
    cell = cell.replace("−", "-")
    if grouped := re.match(rf"[-+]?[1-9]\d{{0,2}}([{group}'’\s]\d{{3}})+(?=[{mark}]|$)", cell):
        cell = re.sub(rf"[{group}'’\s]", "", grouped[0]) + cell[grouped.end() :]
    try:
        return np.nan if group in cell else float(cell.replace(mark, "."))
    except ValueError:
        return np.nan


def delimited_table(text: str, hints: Hints) -> Table:
    if declared := re.match(r'"?sep=(.)"?[ \t,;]*(?=\n)', text, re.IGNORECASE):
        text = text[declared.end() :]
    if re.search(r"[ ,\t]\{(\}|'\w+': )", text[:10_000]):
        text = re.sub(r"(?m)\{.*\}$", _networkx_weight, text)
    if quoted := _single_quoted(text):
        text = quoted.sub(lambda field: '"' + field[1].replace("''", "'").replace('"', '""') + '"', text)
    sample = (line.strip(" ") for line in _lines(text) if line.strip() and line.lstrip()[0] not in "#%")
    delimiter = declared[1] if declared else _delimiter(list(islice(sample, _SAMPLE_LINES)))
    comments: list[tuple[int, str]] = []
    return collect(_split(text, delimiter, comments), comments, delimiter, hints.decimal)


def _single_quoted(text: str) -> re.Pattern[str] | None:
    """The pattern of a field, if the quote mark is ' as in GridKit's tables. A label may merely begin with one."""
    for mark in ",;\t" if "'" in text else ():
        field = re.compile(rf"(?m)(?<![^{mark}\n])'((?:[^'\n]|'')*+)'(?={mark}|$)")
        needed = any(mark in found[1] or '"' in found[1] for found in field.finditer(text))
        if needed and '"' not in field.sub("", text):
            return field
    return None


def _networkx_weight(attributes: re.Match[str]) -> str:
    found = re.search(r"'weight': (?:np\.\w+\()?([^,})]+)", attributes[0])
    return found[1] if found else "1"


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**16) % (len(text) + 1)
        yield from text[start:end].split("\n")
        start = end + 1


def _delimiter(sample: list[str]) -> str | None:
    """None stands for any run of white space."""
    # The later lines judge, as a title may hold anything.
    body = [re.sub(r'"[^"]*"', "x", line) for line in sample[len(sample) // 2 :]]
    words = [line.split() for line in body]
    if len(set(map(len, words))) == 1 and len(words[0]) > 2:
        plain = all(is_number(word) and word[-1] != "," for row in words for word in row[2:])
        ends = [word for row in words for word in row[:2]]
        spaced = any(" " in line.strip() for line in body)
        numeric = all(is_number(word) and word[-1] != "," for word in ends)
        if (
            plain
            and spaced
            and (numeric or not re.search(r"[\t;,|]", "".join(ends + [x[: x.rfind(" ")] for x in body])))
        ):
            return None
    shares = {mark: sum(mark in line.strip() for line in body) for mark in "\t;,|"}
    if shares[";"] and all(line.rstrip().endswith(";") and line.count(";") == 1 for line in body):
        shares[";"] = 0
    best = max(shares, key=lambda mark: shares[mark])
    return best if 2 * shares[best] >= max(len(body), 1) else None


def _split(
    text: str, delimiter: str | None, comments: list[tuple[int, str]]
) -> Iterator[tuple[int, list[str]]]:
    lines = enumerate(_lines(text), 1)

    def continued(first: str) -> Iterator[str]:
        yield first + "\n"
        for _, line in lines:
            yield line + "\n"

    for number, line in lines:
        if line.lstrip()[:1] in "#%" or line.startswith("```"):
            if line.strip():
                comments.append((number, line.strip()))
        elif '"' not in line:
            yield number, (line if delimiter else line.partition(" # ")[0]).split(delimiter)
        else:
            line = line if delimiter else line.strip().replace("\t", " ")
            line = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', line) if delimiter else line
            try:
                reader = csv.reader(
                    continued(line), delimiter=delimiter or " ", skipinitialspace=True, strict=True
                )
                yield number, next(reader)
            except (csv.Error, ValueError) as error:
                raise InputError(f"row {number} has unbalanced quotes ({error})") from error


def collect(
    rows: Iterable[tuple[int, list[str]]],
    comments: list[tuple[int, str]],
    delimiter: str | None,
    decimal: str | None,
) -> Table:
    flat: list[str] = []
    numbered, counted = array("q"), array("q")
    for number, row in rows:
        # Interning keeps one copy of each label, however many edges name it.
        row = list(map(sys.intern, map(str.strip, row)))
        while row and not row[-1]:
            row.pop()
        if row:
            flat += row
            numbered.append(number)
            counted.append(len(row))
    if not flat:
        raise InputError("the file has no rows of data")
    lines, widths = np.array(numbered), np.array(counted)
    if len(widths) * widths.max() > 10 * len(flat) + 10**6:
        raise InputError(f"row {lines[widths.argmax()]} has {widths.max()} cells, far more than the others")
    cells = np.full((len(widths), widths.max()), "", dtype=object)
    cells[np.arange(widths.max()) < widths[:, None]] = np.array(flat, dtype=object)
    margin = next(column for column in range(widths.max()) if any(cells[:, column]))
    return Table(cells[:, margin:], lines, widths - margin, comments, delimiter, decimal)
