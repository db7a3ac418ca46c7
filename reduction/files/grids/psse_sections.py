"""The heading and the sections of a PSS/E RAW file, and the fields that each version gives their records."""

import re
from collections.abc import Container, Iterator

from reduction.errors import InputError
from reduction.files.contents import warn
from reduction.files.grids.psse_records import Record, fields, is_number

_TITLES = r".*\n.*\n.*\n\s*"
_OLDEST_BUS = r"\d+[ \t,]+-?[1-4](?:[ \t,]+[-+.\dE]++){7}[ \t,]+['\"]"  # its name follows nine numbers
# A first row that gives the base, and then one of these.
_SIGNS = (
    r"\.0+\s*,\s*[23]\d(\s*,\s*[01]){2}\s*,\s*[56]0\.0",  # the version and the frequency
    _TITLES + r"(\d+[ \t,]+'.*'([ \t]*,[ \t]*\d|[ \t]+[\d.]+[ \t]+[1-4][ \t]+[-\d])|@!|GENERAL,)",  # a bus, or settings
    _TITLES + _OLDEST_BUS,
    r"(.*\n)+?[ \t]*0[ \t]*(/|\n\s*Q\s*$)",  # the end of a section, or of the data
)  # fmt: skip
# A first row that leaves a field to its default, and the end of a section.
_OF_DEFAULTS = r"(,|[01][ \t]*(,[ \t]*,|/))(.*\n){3,}?[ \t]*0[ \t]*[/\n]"
SIGNATURE = rf"\A(@!.*\n)*[ \t]*([01][ \t,]+-?\d++({'|'.join(_SIGNS)})|{_OF_DEFAULTS})"

_OLDEST, _NEWEST, _USUAL = 23, 35, 33
_WINDING = "WINDV NOMV ANG"
# The fields of each record, from the version on in which they changed. A dash is a field that is not used.
_LAYOUTS = {
    "bus": {
        23: "I IDE PL QL GL BL AREA VM VA NAME BASKV ZONE",
        24: "I NAME BASKV IDE GL BL AREA ZONE VM VA",
        31: "I NAME BASKV IDE AREA ZONE - VM VA NVHI NVLO",
    },
    "load": {24: "I - STATUS - - PL QL IP IQ YP YQ", 34: "I - STATUS - - PL QL IP IQ YP YQ - - - DGENP DGENQ DGENF"},
    "fixed shunt": {31: "I - STATUS GL BL"},
    "generator": {
        23: "I ID PG QG QT QB VS - MBASE ZR ZX RT XT GTAP STAT - PT PB",
        35: "I ID PG QG QT QB VS - - MBASE ZR ZX RT XT GTAP STAT - PT PB",
    },
    "branch": {
        23: "I J - R X B - - - RATIO ANGLE GI BI GJ BJ STAT",
        28: "I J - R X B - - - GI BI GJ BJ STAT",
        34: f"I J - R X B {'- ' * 13} GI BI GJ BJ STAT",
    },
    "switching device": {34: f"I J - X {'- ' * 12} STAT"},
    "transformer adjustment": {23: f"{'- ' * 9} TAB", 28: ""},
    "transformer": {28: "I J K CKT CW CZ CM MAG1 MAG2 - - STAT"},
    "impedances": {28: "R1 X1 SBASE1 R2 X2 SBASE2 R3 X3 SBASE3 VMSTAR ANSTAR"},
    "winding": {28: f"{_WINDING} {'- ' * 10} TAB", 34: f"{_WINDING} {'- ' * 19} TAB", 35: f"{_WINDING} {'- ' * 20} TAB"},
    "switched shunt": {
        23: f"I {'- ' * 4} BL",
        28: f"I {'- ' * 5} BL",
        30: f"I {'- ' * 6} BL",
        32: f"I - - STATUS {'- ' * 5} BL",
        35: f"I - - - STATUS {'- ' * 6} BL",
    },
}  # fmt: skip
# The sections after the areas, each with its first and last version. Those that carry power have a name.
_LATER = (
    ("DC lines", 23, 35),
    ("VSC DC lines", 29, 35),
    ("switched shunt", 23, 30),
    ("", 23, 35),
    ("multi-terminal DC lines", 23, 35),
    *[("", 23, 35)] * 4,
    ("FACTS devices", 23, 35),
    ("switched shunt", 31, 35),
    ("GNE devices", 31, 35),
    ("induction machines", 31, 35),
)
_MOST_AREA_FIELDS = 8  # it has five, and a name without quotes may add some
_END = re.compile(r"\s*0([\s,]*(/|$)|[\s,]+[A-Za-z])")
_QUIT = re.compile(r"(?i)\s*Q[\s,]*(/|$)")
_EMPTY = re.compile(r"\s*(/|$)")


class Sections:
    """Gives the records in the order of the file."""

    def __init__(self, text: str) -> None:
        lines = enumerate(text.split("\n"), 1)
        self._rows = [(k, line) for k, line in lines if not line.lstrip().startswith("@!")]
        if len(self._rows) < 4:
            raise InputError("the file ends within the heading of a RAW file")
        self._at, self._may_end = 3, False
        row, line = self._rows[0]
        self.heading = Record.of(row, fields(line)[0], "IC SBASE REV - - BASFRQ")
        self.version = int(self.heading.number("REV")) or self._unstated_version(line)
        if not _OLDEST <= self.version <= _NEWEST:
            raise InputError(
                f"the RAW file is of version {self.version}, and versions {_OLDEST} to {_NEWEST} are read; "
                "save it as one of those"
            )
        if self.version >= 34 and self._has_settings():
            list(self._lines())

    def _has_settings(self) -> bool:
        line = self._next_line()
        return bool(_END.match(line)) or line.lstrip()[:1].isalpha()

    def _unstated_version(self, heading: str) -> int:
        """From the heading's remark, or from the shape of the records where only one version has it."""
        if re.match(r"(?i)\s*" + _OLDEST_BUS, self._next_line()):
            return _OLDEST
        if remark := re.search(r"(?i)RAWD(\d\d)\b", heading) or re.search(
            r"(?i)(?:PSS\S*E|RAW)[- ]?(\d\d)\b", heading
        ):
            return int(remark[1])
        start, newer = self._at, self._has_settings()
        _, _, third = (list(self._lines()) for _ in range(3))
        self._at = start
        # Up to version 30 the third section holds generators, and since then the short records of shunts.
        if newer or any(len(fields(line)[0]) > 5 for _, line in third):
            raise InputError(
                "the RAW file states no version, and its records fit several; "
                f"give it as the third field of the first row, as in `0, 100, {35 if newer else 30}`"
            )
        warn(f"the RAW file states no version, and was read as version {_USUAL}")
        return _USUAL

    def _next_line(self) -> str:
        """Moves on to the next row that holds anything, and leaves it unread."""
        while self._at < len(self._rows) and _EMPTY.match(self._rows[self._at][1]):
            self._at += 1
        if self._at < len(self._rows):
            return self._rows[self._at][1]
        if self._may_end:
            return "Q"
        raise InputError("the RAW file ends before its branches and transformers do; it is cut short")

    def _take(self) -> tuple[int, str]:
        self._at += 1
        return self._rows[self._at - 1]

    def _lines(self) -> Iterator[tuple[int, str]]:
        """Of one section. Q ends every section that is left."""
        while not _QUIT.match(line := self._next_line()):
            row = self._take()
            if _END.match(line):
                return
            yield row

    def _layout(self, kind: str) -> str:
        layouts = reversed(_LAYOUTS[kind].items())
        return next((layout for since, layout in layouts if since <= self.version), "")

    def records(self, kind: str) -> Iterator[Record]:
        """Nothing, if this version has no such section."""
        layout = self._layout(kind)
        for row, line in self._lines() if layout else ():
            values = fields(line)[0]
            if values[:1] == ["0"] and not any(value.strip("0.") for value in values):
                return
            # The name before the shunt's value moved by one field within version 29.
            moved = (
                kind == "switched shunt" and self.version in (28, 29) and not is_number("".join(values[6:7]))
            )
            if values:
                yield Record.of(row, values, _LAYOUTS[kind][30] if moved else layout)

    def transformer_rows(self, windings: int, buses: Container[float]) -> tuple[Record, list[Record]]:
        """The impedances and the windings that follow a transformer's first row."""
        impedances, start = self._part("impedances"), self._at
        rows = self._rows[start : start + windings]
        # An empty row is a winding of defaults, unless that would leave rows over.
        if any(_EMPTY.match(line) for _, line in rows) and not any(map(_ends, (line for _, line in rows))):
            self._at += windings
            ends = fields(line := self._next_line())[0][:2]
            if _ends(line) or (len(ends) == 2 and all(k.isdecimal() and float(k) in buses for k in ends)):
                return impedances, [
                    Record.of(k, fields(text)[0], self._layout("winding")) for k, text in rows
                ]
            self._at = start
        return impedances, [self._part("winding") for _ in range(windings)]

    def _part(self, kind: str) -> Record:
        line = self._next_line()
        row = self._take()[0]
        if _ends(line):
            raise InputError(f"row {row}: the section ends within a transformer, which lacks its {kind}")
        return Record.of(row, fields(line)[0], self._layout(kind))

    def switched_shunts(self) -> Iterator[Record]:
        """Reads to the end, and warns of all else there that could change the network."""
        self._may_end = True
        for row, line in self._lines():
            if len(fields(line)[0]) > _MOST_AREA_FIELDS:
                raise InputError(
                    f"row {row} is too long for an area, which version {self.version} has there; "
                    "check the version in the first row, and the rows of 0 that end the sections"
                )
        for name in (name for name, first, last in _LATER if first <= self.version <= last):
            if name == "switched shunt":
                yield from self.records(name)
            elif list(self._lines()) and name:
                warn(f"the file's {name} were left out: the network holds its AC lines and transformers")
        if self.version >= 34 and list(self._lines()):
            warn(
                "the file's substations are not read, so a breaker that is open there parts nothing: "
                "the buses and the statuses of the branches alone make the network"
            )


def _ends(line: str) -> bool:
    return bool(_END.match(line) or _QUIT.match(line))
