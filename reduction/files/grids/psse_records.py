"""The free format of PSS/E's RAW and DYR files: fields parted by commas or blanks, up to a slash."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from reduction.errors import InputError

_PLAIN_FIELD = re.compile(r"""\s*+(?:'([^']*)'|"([^"]*)"|([^\s,/'"]*))(?:\s*(,)|(?=\s*(?:/|$))|(\s+))""")
_BARE, _AFTER_FIELD = re.compile(r"[^\s,/]*"), re.compile(r"\s*(,)\s*|\s*(?=/|$)|(\s+)")
_REST_OF_A_NAME = re.compile(r"(?<=\w)/\w[^']*(?<![\s,])'[\s,]")  # and no remark, though it follows a slash
_LONGEST_NAME = 200  # PSS/E allows 40 letters
# How unlikely each trait of a field is. Real files have all of them.
_WORD, _APOSTROPHE, _MIXED_SEPARATORS, _STRAY_QUOTE, _SWALLOWED_FIELD = 1, 2, 3, 20, 40


def fields(line: str) -> tuple[list[str], bool]:
    """The fields of a line, and whether a slash ends them."""
    found, position = _plain_fields(line) or _likeliest_fields(line)
    found = [field.strip() for field in found]
    while found and not found[-1]:
        found.pop()
    return found, line[position:].lstrip().startswith("/")


def is_number(text: str) -> bool:
    return math.isfinite(_number(text))


def _number(text: str) -> float:
    try:
        return float(text.upper().replace("D", "E"))
    except ValueError:
        return math.nan


def _plain_fields(line: str) -> tuple[list[str], int] | None:
    """With the place at which they end. None if a quote may be an apostrophe."""
    found, position = list[str](), 0
    while field := _PLAIN_FIELD.match(line, position):
        if not field[0].strip():
            return None if _REST_OF_A_NAME.match(line, position) else (found, position)
        if field[5] and field[3] is None and line[position - 1 : position] == ",":
            break
        found.append(field[1] or field[2] or field[3] or "")
        position = field.end()
    return None


def _likeliest_fields(line: str) -> tuple[list[str], int]:
    """PSS/E writes an apostrophe within a name as it is, and other programs double it.

    So only the whole line tells which quote ends a name. This is a shortest path along the line.
    """
    start = len(line) - len(line.lstrip())
    best, ends = {start: (0, start, "")}, {}  # the cost of reaching a place, and the field before it
    for position in range(start, len(line) + 1):
        if position in best and line[position : position + 1] in "/":
            ends[position] = best[position][0] + _MIXED_SEPARATORS * bool(
                _REST_OF_A_NAME.match(line, position)
            )
        elif position in best:
            for cost, text, end in _readings(line, position):
                cost += best[position][0]
                if end not in best or cost < best[end][0]:
                    best[end] = cost, position, text
    found, position = [], (last := min(ends, key=ends.__getitem__))
    while position > start:
        _, position, text = best[position]
        found.append(text)
    return found[::-1], last


def _readings(line: str, start: int) -> Iterator[tuple[int, str, int]]:
    """The cost and the text of each field that could begin here, and where the next one would."""
    quote, follows_comma = line[start], line[max(start - _LONGEST_NAME, 0) : start].rstrip().endswith(",")
    # A quote that is never closed reaches to the next comma.
    unclosed = quote in "'\"" and follows_comma
    bare = next((re.compile("[^,]*") if unclosed else _BARE).finditer(line, start))
    if after := _AFTER_FIELD.match(line, bare.end()):
        cost = _STRAY_QUOTE if re.search("['\"]", bare[0]) else _WORD * bare[0][:1].isalpha()
        yield cost, bare[0].lstrip("'\""), after.end()
    for end in range(start + 1, min(len(line), start + _LONGEST_NAME)) if quote in "'\"" else ():
        if line[end] == quote and (after := _AFTER_FIELD.match(line, end + 1)):
            name = line[start + 1 : end].replace(2 * quote, quote)
            cost = _APOSTROPHE * name.count(quote) + _MIXED_SEPARATORS * bool(follows_comma and after[2])
            yield cost + _SWALLOWED_FIELD * bool(re.search(rf",\s*{quote}", name)), name, after.end()


@dataclass(frozen=True)
class Record:
    """The `values` on a `row` of the file, by their names in PSS/E's manual."""

    row: int
    values: Mapping[str, str]

    @classmethod
    def of(cls, row: int, values: list[str], layout: str) -> "Record":
        return cls(row, dict(zip(layout.split(), values, strict=False)))

    def text(self, name: str, default: str = "") -> str:
        return self.values.get(name) or default

    def number(self, name: str, default: float | None = 0.0) -> float:
        """A field without a default must be there."""
        if not (text := self.text(name)):
            if default is None:
                raise InputError(f"row {self.row}: {name} is missing")
            return default
        if not math.isfinite(value := _number(text)):
            raise InputError(f"row {self.row}: {name} is {text[:40]!r}, not a number")
        return value

    def positive(self, name: str, default: float | None = None) -> float:
        """0 stands for the default too."""
        value = self.number(name, default) or default or 0.0
        if value <= 0:
            raise InputError(f"row {self.row}: {name} is {value:g}; it must be positive")
        return value

    def code(self, name: str, default: int, most: int, least: int = 0) -> int:
        if (value := self.number(name, default)) not in range(least, most + 1):
            raise InputError(f"row {self.row}: {name} is {value:g}; it must be from {least} to {most}")
        return int(value)

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real), self.number(imaginary))
