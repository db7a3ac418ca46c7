"""pandapower's networks. The library gives each branch in per unit, and never sees the file.

Its own `from_json` imports the modules and builds the objects that a file names, so only plain tables are taken here.
"""

import re
from copy import deepcopy
from functools import cache
from typing import Any

import numpy as np

from reduction.errors import InputError
from reduction.files.contents import log, parse_json, warn
from reduction.files.grids.libraries import cell_texts, library
from reduction.files.grids.tables import in_service, records
from reduction.networks.grid import (
    BRANCH,
    BUS,
    GENERATOR,
    GENERATOR_BUS,
    ISOLATED_BUS,
    LOAD_BUS,
    REFERENCE_BUS,
    Grid,
    Records,
)

# A class's name, or a table of buses as version 1 wrote it: packed into a text, or column by column.
SIGNATURE = (
    r'\A\s*\{(?s:.*?)("_(class|module)"\s*:\s*"(pandapowerNet|pandas\.core\.frame)"'
    r'|"bus"\s*:\s*\{\s*("_object"|"[a-z_]+"\s*:\s*\{\s*"\d+"\s*:))'
)

_PASSIVE = (
    *(
        "bus",
        "line",
        "trafo",
        "trafo3w",
        "impedance",
        "switch",
        "load",
        "asymmetric_load",
        "motor",
        "storage",
    ),
    *("shunt", "ward", "xward", "trafo_characteristic_table", "shunt_characteristic_table"),
)
_BRANCHES = {"line": "l", "trafo": "t", "trafo3w": "t3", "impedance": ""}  # with the marks of their switches
_SOURCES = ("ext_grid", "gen", "sgen", "asymmetric_sgen")
_LEFT_OUT = {"dcline": "DC lines", "line_dc": "DC lines", "vsc": "converters", "tcsc": "series compensators"}
_PLAIN_TYPE = re.compile(r"bool|boolean|object|(float|u?int|Int)(32|64)")
_NUMBER = r"\s*([-+.\deE]+)\s*"


def read_pandapower(text: str) -> Grid:
    found = parse_json(text)
    found = found.get("_object", found) if isinstance(found, dict) else None
    found = parse_json(found) if isinstance(found, str) else found
    if not isinstance(found, dict) or "bus" not in found:
        raise InputError("there is no table of buses; is this a pandapower network?")
    with library("pandapower") as pandapower:
        from pandapower.convert_format import convert_format

        net, found = deepcopy(_empty(pandapower)), found | found.get("parameters", {}).get("parameter", {})
        for name in (*_PASSIVE, *_SOURCES, *_LEFT_OUT, "bus_geodata"):
            if name in found:
                net[name] = _frame(found[name])
        net.f_hz, net.version = float(_plain(found["f_hz"])), str(_plain(found["version"]))
        net.format_version = str(_plain(found.get("format_version", net.version)))
        # Before version 2, powers were in kVA, and the conversion makes them MVA.
        base = "sn_kva" if "sn_kva" in found else "sn_mva"
        net[base] = float(_plain(found.get(base, 1.0)))
        for name in {"gen", "sgen"} - set(found) if base == "sn_kva" else ():
            net[name] = net[name].rename(columns={"p_mw": "p_kw", "q_mvar": "q_kvar"})
        # The conversion would build objects from the texts of the places.
        places = {name: net.pop(name) for name in ("bus_geodata",) if name in net}
        geo = net.bus.pop("geo") if "geo" in net.bus else None
        net.line = net.line.drop(columns="geo", errors="ignore")
        convert_format(net)
        net.bus["geo"] = geo
        net.update(places)
    return pandapower_grid(net)


@cache
def _empty(pandapower: Any) -> Any:
    """Making one takes half a second, and copying it does not."""
    return pandapower.create_empty_network(add_stdtypes=False)


def _plain(value: Any) -> Any:
    return value["_object"] if isinstance(value, dict) else value


def _frame(stored: dict[str, Any]) -> Any:
    import pandas

    if "_object" not in stored:  # up to version 1.5
        return pandas.DataFrame(stored).rename(index=int)
    parts = parse_json(stored["_object"])
    frame = pandas.DataFrame(parts["data"], parts["index"], parts["columns"], dtype=object)
    types = {name: kind for name, kind in (stored.get("dtype") or {}).items() if _PLAIN_TYPE.fullmatch(kind)}
    return frame.astype(
        {name: types[name] for name in frame if name in types}, errors="ignore"
    ).infer_objects()


def pandapower_grid(net: Any) -> Grid:
    with library("pandapower") as pandapower:
        buses, stars = net.bus.sort_index(), net.trafo3w
        star_numbers = -1 - np.arange(len(stars))
        bus, branch = _per_unit(pandapower, net, np.r_[buses.index, star_numbers])
        gen, bus.type, bus.va = _generators(net, bus.number)
        bus.type[~np.r_[buses.in_service, stars.in_service].astype(bool)] = ISOLATED_BUS
        # A star point lies with its transformer's high side.
        every = buses.loc[np.r_[buses.index, stars.hv_bus].astype(int)]
        names = cell_texts(buses.name)
        named = all(names) and len(set(names)) == len(names)
        labels = (names if named else list(map(str, buses.index))) + [f"trafo3w {k}" for k in stars.index]
        columns = {name: cell_texts(every[name]) for name in ("zone", "area", "subnet") if name in every}
        bus.area, bus.zone = 0, 0
        remarks, coordinates = _remarks(net), _coordinates(net, every)
    for remark in remarks:
        warn(remark)
    log.info(
        "The buses go by their %s.", "names" if named else "indices, as their names repeat or are missing"
    )
    columns["name"] = names + [""] * len(stars)
    return in_service(float(net.sn_mva), bus, gen, branch, labels, columns, coordinates)


def _per_unit(pandapower: Any, net: Any, numbers: np.ndarray) -> tuple[Records, Records]:
    """pandapower merges buses and drops islands, so it gets a copy with all in service and every bus supplied."""
    from pandapower.converter.pypower import to_ppc

    work = deepcopy(_empty(pandapower))
    work.update(
        {name: net[name].copy() for name in _PASSIVE if name in net}, f_hz=net.f_hz, sn_mva=net.sn_mva
    )
    for name in ("bus", *_BRANCHES):
        work[name]["in_service"] = True
        # The curves of pandapower 2 are objects, which are never built.
        if "tap_dependent_impedance" in work[name]:
            work[name]["tap_dependent_impedance"] = False
    switches = net.switch.astype({"closed": bool})
    ties = switches[(switches.et == "b") & switches.closed]
    work.switch, work.xward = ties[ties.z_ohm > 0], work.xward[work.xward.in_service.astype(bool)]
    first = pandapower.create_ext_grid(work, work.bus.index[0])
    work.ext_grid = (
        work.ext_grid.loc[[first] * len(work.bus)].assign(bus=work.bus.index).reset_index(drop=True)
    )
    tables = to_ppc(work, trafo_model="pi", check_connectivity=False, init="flat", mode="pf")
    lookups = work._pd2ppc_lookups
    rows = lookups["bus"][np.r_[numbers[numbers >= 0], lookups["aux"].get("trafo3w", [])].astype(int)]
    bus, branch = records(tables["bus"][rows].real, BUS), records(tables["branch"].real, BRANCH)
    number = np.full(len(tables["bus"]), np.nan)
    bus.number = number[rows] = numbers
    branch.tail, branch.head = number[branch.tail.astype(int)], number[branch.head.astype(int)]
    for name, code in _BRANCHES.items():
        opened = switches[(switches.et == code) & ~switches.closed]
        cuts, own = (
            set(zip(opened.element, opened.bus, strict=True)),
            branch[slice(*lookups["branch"].get(name, [0]))],
        )
        # A transformer with three windings has three rows.
        elements, on = (np.resize(values, len(own)) for values in (net[name].index, net[name].in_service))
        whole = [
            not {(k, tail), (k, head)} & cuts
            for k, tail, head in zip(elements, own.tail, own.head, strict=True)
        ]
        own.status = np.logical_and(on, whole)
    # The inner bus of an extended ward carries no active power.
    branch.status[np.isnan(branch.tail + branch.head)] = 0
    closed = records(ties.loc[~(ties.z_ohm > 0), ["bus", "element"]].to_numpy(float), BRANCH)
    closed.status = 1
    return bus, np.concatenate([branch, closed]).view(np.recarray)


def _generators(net: Any, numbers: np.ndarray) -> tuple[Records, np.ndarray, np.ndarray]:
    """With each bus's type and the angle that it is held at."""
    parts, types, angles = list[Records](), np.full(len(numbers), LOAD_BUS), np.zeros(len(numbers))
    for name in reversed(_SOURCES):
        table = net[name][net[name].in_service.astype(bool)]
        gen = records(table[["bus"]].to_numpy(float), GENERATOR)
        scaling = table.get("scaling", 1.0)
        gen.pg = table.filter(regex="^p(_[abc])?_mw$").astype(float).sum(axis=1) * scaling
        gen.qg = table.filter(regex="^q(_[abc])?_mvar$").astype(float).sum(axis=1) * scaling
        for limit, column, sign in (
            ("pmax", "max_p_mw", 1),
            ("pmin", "min_p_mw", -1),
            ("qmax", "max_q_mvar", 1),
            ("qmin", "min_q_mvar", -1),
        ):
            gen[limit] = (
                table[column].astype(float).fillna(sign * np.inf) if column in table else sign * np.inf
            )
        gen.status = 1
        parts.insert(0, gen)
        if name == "gen":
            types[np.isin(numbers, table.bus)] = GENERATOR_BUS
            types[np.isin(numbers, table.bus[table.slack.astype(bool)])] = REFERENCE_BUS
        for number, angle in zip(table.bus, table.va_degree, strict=True) if name == "ext_grid" else ():
            types[numbers == number], angles[numbers == number] = REFERENCE_BUS, angle
    return np.concatenate(parts).view(np.recarray), types, angles


def _coordinates(net: Any, buses: Any) -> np.ndarray:
    if len(older := net.get("bus_geodata", ())):
        return older.reindex(buses.index)[["x", "y"]].to_numpy(float)
    points = (re.search(rf"\[{_NUMBER},{_NUMBER}", str(geo)) for geo in buses.get("geo", [None] * len(buses)))
    return np.array([point.groups() if point else (np.nan, np.nan) for point in points], float)


def _remarks(net: Any) -> list[str]:
    found = [
        f"the network's {what} ({name}) were left out: it holds the AC lines, transformers and impedances"
        for name, what in _LEFT_OUT.items()
        if name in net and net[name].in_service.any()
    ]
    if (net.impedance.xft_pu != net.impedance.xtf_pu).any():
        found.append("some impedances differ with the direction; that from from_bus to to_bus was taken")
    if any(True in list(net[name].get("tap_dependent_impedance", ())) for name in ("trafo", "trafo3w")):
        found.append("the impedances that depend on a tap's position were taken at their rated values")
    return found
