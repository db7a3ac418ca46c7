"""The grid of a PSS/E RAW file, versions 23 to 35."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from reduction.errors import InputError
from reduction.files.contents import log, warn
from reduction.files.grids.psse_records import Record
from reduction.files.grids.psse_sections import SIGNATURE, Sections
from reduction.files.grids.tables import in_service, records
from reduction.networks.grid import BRANCH, BUS, GENERATOR, ISOLATED_BUS, LOAD_BUS, Grid

__all__ = ["SIGNATURE", "read_raw"]

_UNITS = {"CW": 3, "CZ": 3, "CM": 2}  # the codes that tell a transformer's units, and how many each has
_WINDING_OUT = {4: 0, 2: 1, 3: 2}  # by a transformer's status
_CANCELLED = 1e-12  # of the three impedances: a smaller leg of their star is zero but for rounding


def read_raw(text: str) -> Grid:
    raw = _Raw(text)
    raw.read_buses()
    raw.read_loads()
    raw.read_fixed_shunts()
    raw.read_generators()
    raw.read_branches("branch")
    raw.read_branches("switching device")
    raw.read_transformers()
    raw.read_switched_shunts()
    return raw.grid()


class _Raw:
    """Reads the sections in their order, into rows of MATPOWER's tables."""

    def __init__(self, text: str) -> None:
        self.file = Sections(text)
        heading = self.file.heading
        if heading.number("IC"):
            warn("the RAW file is marked as changes to another case (IC is 1), and was read as a whole case")
        self.base, self.frequency = heading.positive("SBASE", 100.0), heading.number("BASFRQ") or None
        self.buses: dict[float, dict[str, float]] = {}
        self.labels: list[str] = []
        self.names: list[str] = []
        self.generators: list[list[float]] = []
        self.machines: list[tuple[str, str, complex, complex, float]] = []
        self.branches: list[list[float]] = []
        self.corrected = 0

    def _bus(self, record: Record, name: str = "I") -> dict[str, float]:
        # A minus sign marks the metered end.
        if (bus := self.buses.get(abs(record.number(name, None)))) is None:
            raise InputError(f"row {record.row}: there is no bus {record.text(name)}")
        return bus

    def read_buses(self) -> None:
        for r in self.file.records("bus"):
            if (number := r.positive("I")) in self.buses:
                raise InputError(f"row {r.row}: the bus {number:g} is there twice")
            # Older versions mark a generator at its limit with a minus sign.
            kind = -2 if r.number("IDE") == -2 else r.code("IDE", LOAD_BUS, ISOLATED_BUS, LOAD_BUS)
            values = (
                *(number, abs(kind), *map(r.number, ("PL", "QL", "GL", "BL"))),
                *(r.number("AREA", 1), r.number("VM", 1), r.number("VA"), r.number("BASKV")),
                *(r.number("ZONE", 1), r.number("NVHI", 1.1), r.number("NVLO", 0.9)),
            )
            self.buses[number] = dict(zip(BUS, values, strict=True))
            self.labels.append(f"{number:.15g}")
            self.names.append(r.text("NAME"))

    def read_loads(self) -> None:
        for r in self.file.records("load"):
            bus = self._bus(r)
            # At the bus's voltage. YQ has a shunt's sign, and so is negative for an inductive load.
            power = r.pair("PL", "QL") + bus["vm"] * (
                r.pair("IP", "IQ") + bus["vm"] * r.pair("YP", "YQ").conjugate()
            )
            power -= r.pair("DGENP", "DGENQ") * bool(r.number("DGENF"))
            if r.code("STATUS", 1, 1):
                bus["pd"] += power.real
                bus["qd"] += power.imag

    def read_fixed_shunts(self) -> None:
        self._add_shunts(self.file.records("fixed shunt"))

    def read_switched_shunts(self) -> None:
        self._add_shunts(self.file.switched_shunts())

    def _add_shunts(self, shunts: Iterable[Record]) -> None:
        for r in shunts:
            self._add_shunt(self._bus(r), r.code("STATUS", 1, 1) * r.pair("GL", "BL") / self.base)

    def _add_shunt(self, bus: dict[str, float], admittance: complex) -> None:
        bus["gs"] += self.base * admittance.real
        bus["bs"] += self.base * admittance.imag

    def read_generators(self) -> None:
        for r in self.file.records("generator"):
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
        for r in self.file.records(kind):
            tail, head = self._bus(r), self._bus(r, "J")
            # A switching device that is stuck closed has the status 2.
            if r.code("STAT", 1, 1 if kind == "branch" else 2) and ISOLATED_BUS not in (
                tail["type"],
                head["type"],
            ):
                z, tap = complex(r.number("R"), r.number("X", None)), r.positive("RATIO", 1.0)
                self._add_branch(tail, head, z, tap, r.number("ANGLE"), r.number("B"))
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

    def read_transformers(self) -> None:
        self.corrected += sum(bool(r.number("TAB")) for r in self.file.records("transformer adjustment"))
        unknown = []
        for r in self.file.records("transformer"):
            wrong = [code for code, most in _UNITS.items() if r.number(code, 1) not in range(1, most + 1)]
            unknown += [f"row {r.row}: {code} is {r.text(code)}" for code in wrong]
            self._read_transformer(Record(r.row, {**r.values, **dict.fromkeys(wrong, "1")}))
        if unknown:
            others = f", as were {len(unknown) - 1} more such codes" * (len(unknown) > 1)
            warn(f"{unknown[0]}, which stands for no unit, and was taken as the default of 1{others}")
        if self.corrected:
            warn(
                f"{self.corrected} transformers name a table that corrects their impedance; it was not applied"
            )

    def _read_transformer(self, first: Record) -> None:
        buses = [self._bus(first, name) for name in ("IJK" if first.number("K") else "IJ")]
        pairs, windings = self.file.transformer_rows(len(buses), self.buses)
        status = first.code("STAT", 1, 4)
        if not status or (len(buses) == 2 and _WINDING_OUT.get(status) in (0, 1)):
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
        z, code = complex(pairs.number(f"R{k}"), pairs.number(f"X{k}", None)), first.number("CZ", 1)
        if code == 1:
            return z
        rating = pairs.positive(f"SBASE{k}", self.base)
        return (z if code == 2 else _from_loss(z, rating, pairs)) * self.base / rating

    def _magnetising(self, first: Record, pairs: Record, winding: Record, kv: float) -> complex:
        if first.number("CM", 1) == 1:
            return first.pair("MAG1", "MAG2")
        rating, voltage = pairs.positive("SBASE1", self.base), winding.number("NOMV")
        scale = rating / self.base * ((kv / voltage) ** 2 if kv and voltage else 1)
        return _from_loss(first.pair("MAG1", "MAG2"), rating, first).conjugate() * scale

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
    code, own = first.number("CW", 1), winding.number("NOMV")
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
