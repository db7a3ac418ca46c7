"""The free format of PSS/E's RAW and DYR files: fields parted by commas or blanks, up to a slash."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from reduction.errors import InputError

# A name may hold an apostrophe, so a quote ends only where its field can.
_FIELD = re.compile(r"""\s*(?:(['"])(.*?)\1(?=[\s,/]|$)|([^\s,/]*))\s*(,?)""")


def fields(line: str) -> tuple[list[str], bool]:
    """The fields of a line, and whether a slash ends them."""
    found, position = [], 0
    while (field := _FIELD.match(line, position)) and field[0].strip():
        found.append((field[2] if field[1] else field[3]).strip())
        position = field.end()
    while found and not found[-1]:
        found.pop()
    return found, line[position:].lstrip().startswith("/")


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
        try:
            value = float(text.upper().replace("D", "E"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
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
