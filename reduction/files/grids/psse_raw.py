"""PSS/E's RAW files, versions 30 to 35."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from reduction.errors import InputError
from reduction.files.contents import log, warn
from reduction.files.grids.psse_records import Record, fields
from reduction.files.grids.tables import in_service, records
from reduction.networks.grid import BRANCH, BUS, GENERATOR, ISOLATED_BUS, LOAD_BUS, Grid

# A first row that gives the base, and then one of these.
_SIGNS = (
    r"\.0+\s*,\s*[23]\d(\s*,\s*[01]){2}\s*,\s*[56]0\.0",  # the version and the frequency
    r".*\n.*\n.*\n\s*(\d+[ \t,]+'.*'[ \t]*,[ \t]*\d|@!|GENERAL,)",  # two titles, then a bus or the solver's settings
    r"(.*\n)+?[ \t]*0[ \t]*/",  # the end of a section
)
SIGNATURE = rf"\A(@!.*\n)*[ \t]*[01][ \t,]+\d++({'|'.join(_SIGNS)})"

_WINDING = "WINDV NOMV ANG"
# The fields of each record, from the version on in which they changed. A dash is a field that is not used.
_LAYOUTS = {
    "bus": {30: "I NAME BASKV IDE GL BL AREA ZONE VM VA", 31: "I NAME BASKV IDE AREA ZONE - VM VA NVHI NVLO"},
    "load": {30: "I - STATUS - - PL QL IP IQ YP YQ", 34: "I - STATUS - - PL QL IP IQ YP YQ - - - DGENP DGENQ DGENF"},
    "fixed shunt": {31: "I - STATUS GL BL"},
    "generator": {
        30: "I ID PG QG QT QB VS - MBASE ZR ZX RT XT GTAP STAT - PT PB",
        35: "I ID PG QG QT QB VS - - MBASE ZR ZX RT XT GTAP STAT - PT PB",
    },
    "branch": {30: "I J - R X B - - - GI BI GJ BJ STAT", 34: f"I J - R X B {'- ' * 13} GI BI GJ BJ STAT"},
    "switching device": {34: f"I J - X {'- ' * 12} STAT"},
    "transformer": {30: "I J K CKT CW CZ CM MAG1 MAG2 - - STAT"},
    "impedances": {30: "R1 X1 SBASE1 R2 X2 SBASE2 R3 X3 SBASE3 VMSTAR ANSTAR"},
    "winding": {30: f"{_WINDING} {'- ' * 10} TAB", 34: f"{_WINDING} {'- ' * 19} TAB", 35: f"{_WINDING} {'- ' * 20} TAB"},
    "switched shunt": {30: f"I {'- ' * 6} BL", 32: f"I - - STATUS {'- ' * 5} BL", 35: f"I - - - STATUS {'- ' * 6} BL"},
}  # fmt: skip
# The sections after the transformers. Those that carry power have a name.
_LATER = ("", "DC lines", "VSC DC lines", "", "multi-terminal DC lines", "", "", "", "", "FACTS devices")
_LAST = ("GNE devices", "induction machines")
_WINDING_OUT = {4: 0, 2: 1, 3: 2}  # by a transformer's status
_CANCELLED = 1e-12  # of the three impedances: a smaller leg of their star is zero but for rounding


def read_raw(text: str) -> Grid:
    raw = _Raw(text)
    raw.read_buses()
    raw.read_loads()
    raw.read_shunts("fixed shunt")
    raw.read_generators()
    raw.read_branches("branch")
    raw.read_branches("switching device")
    for record in raw.section("transformer"):
        raw.read_transformer(record)
    raw.read_rest()
    return raw.grid()


class _Raw:
    """Reads the sections in their order, into rows of MATPOWER's tables."""

    def __init__(self, text: str) -> None:
        lines = [
            (k, line) for k, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("@!")
        ]
        if len(lines) < 4:
            raise InputError("the file ends within the heading of a RAW file")
        heading = Record.of(lines[0][0], fields(lines[0][1])[0], "IC SBASE REV - - BASFRQ")
        remark = re.search(r"(?i)(?:PSS\S*E|RAW)[- ]?(\d\d)\b", lines[0][1])
        self.version = heading.number("REV") or (int(remark[1]) if remark else 0)
        if self.version not in range(30, 36):
            stated = f"is of version {self.version:g}" if self.version else "states no version"
            raise InputError(
                f"the RAW file {stated}, and versions 30 to 35 are read; save it as one of those"
            )
        if heading.number("IC"):
            raise InputError("the RAW file holds changes to another case (IC is 1); save the whole case")
        self.base, self.frequency = heading.positive("SBASE", 100.0), heading.number("BASFRQ") or None
        self.rows = [(k, values) for k, line in reversed(lines[3:]) if (values := fields(line)[0])]
        self.buses: dict[float, dict[str, float]] = {}
        self.labels: list[str] = []
        self.names: list[str] = []
        self.generators: list[list[float]] = []
        self.machines: list[tuple[str, str, complex, complex, float]] = []
        self.branches: list[list[float]] = []
        self.corrected = 0
        if (
            self.version >= 34
            and self.rows
            and (self.rows[-1][1] == ["0"] or self.rows[-1][1][0][:1].isalpha())
        ):
            list(self._rows_of_section())  # the settings of the solver

    def _next(self) -> tuple[int, list[str]]:
        if not self.rows:
            raise InputError("the RAW file ends before its transformers do; it is cut short")
        return self.rows.pop()

    def _rows_of_section(self) -> Iterator[tuple[int, list[str]]]:
        while (row := self._next())[1] not in (["0"], ["Q"], ["q"]):
            yield row
        if row[1] != ["0"]:  # Q ends every section that is left
            self.rows = [row]

    def _layout(self, kind: str) -> str | None:
        return next(
            (layout for since, layout in reversed(_LAYOUTS[kind].items()) if since <= self.version), None
        )

    def section(self, kind: str) -> Iterator[Record]:
        """Nothing, if this version has no such section."""
        if layout := self._layout(kind):
            yield from (Record.of(*row, layout) for row in self._rows_of_section())

    def _bus(self, record: Record, name: str = "I") -> dict[str, float]:
        # A minus sign marks the metered end.
        if (bus := self.buses.get(abs(record.number(name, None)))) is None:
            raise InputError(f"row {record.row}: there is no bus {record.text(name)}")
        return bus

    def read_buses(self) -> None:
        for r in self.section("bus"):
            if (number := r.positive("I")) in self.buses:
                raise InputError(f"row {r.row}: the bus {number:g} is there twice")
            values = (
                *(
                    number,
                    r.code("IDE", LOAD_BUS, ISOLATED_BUS, LOAD_BUS),
                    0,
                    0,
                    r.number("GL"),
                    r.number("BL"),
                ),
                *(
                    r.number("AREA", 1),
                    r.number("VM", 1),
                    r.number("VA"),
                    r.number("BASKV"),
                    r.number("ZONE", 1),
                ),
                *(r.number("NVHI", 1.1), r.number("NVLO", 0.9)),
            )
            self.buses[number] = dict(zip(BUS, values, strict=True))
            self.labels.append(f"{number:.15g}")
            self.names.append(r.text("NAME"))

    def read_loads(self) -> None:
        for r in self.section("load"):
            bus = self._bus(r)
            # At the bus's voltage. YQ has a shunt's sign, and so is negative for an inductive load.
            power = r.pair("PL", "QL") + bus["vm"] * (
                r.pair("IP", "IQ") + bus["vm"] * r.pair("YP", "YQ").conjugate()
            )
            power -= r.pair("DGENP", "DGENQ") * bool(r.number("DGENF"))
            if r.code("STATUS", 1, 1):
                bus["pd"] += power.real
                bus["qd"] += power.imag

    def read_shunts(self, kind: str) -> None:
        for r in self.section(kind):
            self._add_shunt(self._bus(r), r.code("STATUS", 1, 1) * r.pair("GL", "BL") / self.base)

    def _add_shunt(self, bus: dict[str, float], admittance: complex) -> None:
        bus["gs"] += self.base * admittance.real
        bus["bs"] += self.base * admittance.imag

    def read_generators(self) -> None:
        for r in self.section("generator"):
            powers = r.number("PG"), r.number("QG"), r.number("QT", 9999), r.number("QB", -9999)
            own = r.number("VS", 1), r.number("MBASE") or self.base, r.code("STAT", 1, 1)
            self.generators.append(
                [self._bus(r)["number"], *powers, *own, r.number("PT", 9999), r.number("PB", -9999)]
            )
            source = complex(r.number("ZR"), r.number("ZX", 1))
            self.machines.append(
                (
                    f"{r.number('I'):.15g}",
                    r.text("ID", "1").upper(),
                    source,
                    r.pair("RT", "XT"),
                    r.number("GTAP") or 1.0,
                )
            )

    def read_branches(self, kind: str) -> None:
        for r in self.section(kind):
            tail, head = self._bus(r), self._bus(r, "J")
            # A switching device that is stuck closed has the status 2.
            if r.code("STAT", 1, 1 if kind == "branch" else 2) and ISOLATED_BUS not in (
                tail["type"],
                head["type"],
            ):
                self._add_branch(
                    tail, head, complex(r.number("R"), r.number("X", None)), charging=r.number("B")
                )
                self._add_shunt(tail, r.pair("GI", "BI"))
                self._add_shunt(head, r.pair("GJ", "BJ"))

    def _add_branch(
        self,
        tail: dict[str, float],
        head: dict[str, float],
        z: complex,
        tap: float = 1,
        shift: float = 0,
        charging: float = 0,
    ) -> None:
        self.branches.append(
            [tail["number"], head["number"], z.real, z.imag, charging, 0, 0, 0, tap, shift, 1]
        )

    def read_transformer(self, first: Record) -> None:
        buses = [self._bus(first, name) for name in ("IJK" if first.number("K") else "IJ")]
        pairs = Record.of(*self._next(), self._layout("impedances") or "")
        windings = [Record.of(*self._next(), self._layout("winding") or "") for _ in buses]
        if not (status := first.code("STAT", 1, 4 if len(buses) == 3 else 1)):
            return
        self.corrected += any(winding.number("TAB") for winding in windings)
        taps = [_tap(first, winding, bus["kv"]) for winding, bus in zip(windings, buses, strict=True)]
        z = [self._impedance(first, pairs, k) for k in ("123" if len(buses) == 3 else "1")]
        if _WINDING_OUT.get(status) != 0:
            self._add_shunt(buses[0], self._magnetising(first, pairs, windings[0], buses[0]["kv"]))
        if len(buses) == 2:
            # The impedance lies between two ideal transformers, and MATPOWER has only the first.
            self._add_branch(
                buses[0], buses[1], z[0] * taps[1] ** 2, taps[0] / taps[1], windings[0].number("ANG")
            )
            return
        star = self._add_star(first, pairs, buses)
        for k, (bus, winding) in enumerate(zip(buses, windings, strict=True)):
            leg = sum(z) / 2 - z[(k + 1) % 3]
            leg = complex(leg.real, leg.imag if abs(leg.imag) > _CANCELLED * sum(map(abs, z)) else 0)
            if _WINDING_OUT.get(status) != k:
                self._add_branch(bus, star, leg, taps[k], winding.number("ANG"))

    def _add_star(self, first: Record, pairs: Record, buses: list[dict[str, float]]) -> dict[str, float]:
        """The point where three windings meet, in the area and zone of the first."""
        live = any(bus["type"] != ISOLATED_BUS for bus in buses)
        star = buses[0] | dict.fromkeys(("pd", "qd", "gs", "bs"), 0.0)
        star |= {"number": -len(self.buses), "type": LOAD_BUS if live else ISOLATED_BUS}
        self.buses[star["number"]] = star = star | {
            "vm": pairs.number("VMSTAR", 1),
            "va": pairs.number("ANSTAR"),
        }
        self.labels.append("-".join(f"{bus['number']:.15g}" for bus in buses) + f":{first.text('CKT', '1')}")
        self.names.append("")
        return star

    def _impedance(self, first: Record, pairs: Record, k: str) -> complex:
        z, code = complex(pairs.number(f"R{k}"), pairs.number(f"X{k}", None)), first.code("CZ", 1, 3, 1)
        if code == 1:
            return z
        rating = pairs.positive(f"SBASE{k}", self.base)
        return (z if code == 2 else _from_loss(z, rating, pairs)) * self.base / rating

    def _magnetising(self, first: Record, pairs: Record, winding: Record, kv: float) -> complex:
        if first.code("CM", 1, 2, 1) == 1:
            return first.pair("MAG1", "MAG2")
        rating, voltage = pairs.positive("SBASE1", self.base), winding.number("NOMV")
        scale = rating / self.base * ((kv / voltage) ** 2 if kv and voltage else 1)
        return _from_loss(first.pair("MAG1", "MAG2"), rating, first).conjugate() * scale

    def read_rest(self) -> None:
        self.rows.insert(0, (0, ["Q"]))
        shunts = 3 if self.version == 30 else len(_LATER)
        for name in (*_LATER[:shunts], "switched shunt", *_LATER[shunts:], *_LAST):
            if name == "switched shunt":
                self.read_shunts(name)
            elif list(self._rows_of_section()) and name:
                warn(f"the file's {name} were left out: the network holds its AC lines and transformers")
        if self.corrected:
            warn(
                f"{self.corrected} transformers name a table that corrects their impedance; it was not applied"
            )

    def grid(self) -> Grid:
        if stars := sum(number < 0 for number in self.buses):
            log.info("The star points of %d three-winding transformers are nodes too.", stars)
        names = ("bus", "id", "source", "step_up", "step_up_tap")
        grid = in_service(
            self.base,
            records([list(bus.values()) for bus in self.buses.values()], BUS),
            records(self.generators, GENERATOR),
            records(self.branches, BRANCH),
            self.labels,
            {"name": self.names},
            of_generators={name: np.array([row[k] for row in self.machines]) for k, name in enumerate(names)},
        )
        return replace(grid, frequency=self.frequency)


def _tap(first: Record, winding: Record, kv: float) -> float:
    """In per unit of the bus's voltage. CW tells whether the file has that, kV, or per unit of the winding's own."""
    code, own = first.code("CW", 1, 3, 1), winding.number("NOMV")
    if code == 1 or (code == 3 and not own):
        return winding.positive("WINDV", 1.0)
    if kv <= 0:
        raise InputError(
            f"row {winding.row}: the winding's voltage is in kV, and its bus has no base voltage"
        )
    return winding.positive("WINDV", kv) / kv if code == 2 else winding.positive("WINDV", 1.0) * own / kv


def _from_loss(given: complex, rating: float, record: Record) -> complex:
    """An impedance or admittance in per unit, from its loss in watts and its magnitude."""
    real = given.real / 1e6 / rating
    if abs(real) > abs(given.imag):
        raise InputError(f"row {record.row}: the transformer's loss is more than its magnitude allows")
    return complex(real, math.copysign(math.sqrt((given.imag - real) * (given.imag + real)), given.imag))
