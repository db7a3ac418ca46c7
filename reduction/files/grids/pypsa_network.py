"""PyPSA's networks. The library works out the per-unit values of the lines and transformers."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol

import numpy as np

from reduction.errors import InputError
from reduction.files.contents import Hints, log, warn
from reduction.files.grids.libraries import cell_texts, library
from reduction.files.grids.pypsa_folder import ROW, SCENARIOS, VARYING, Folder, is_pypsa_folder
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

__all__ = ["PyPSANetwork", "is_netcdf", "is_pypsa_folder", "pypsa_grid", "read_pypsa"]

Tables = dict[str, Any]  # a frame for each kind of component, with the values of the first snapshot

BASE = 100.0  # MVA, as most cases in the other formats have. PyPSA's own is 1.
_NOT_COLUMNS = ("type", "unit", "control", "generator", "sub_network", "voltage", ROW)  # the voltage is v_nom
_BRANCHES, _SOURCES = ("lines", "transformers"), ("generators", "storage_units", "stores")
_LIFE, _SET = "active build_year lifetime", "bus p_set q_set sign"
# The attributes that are used. The buses come last, as the others tell which of their columns has the names.
_ATTRIBUTES = {
    "line_types": "f_nom r_per_length x_per_length c_per_length",
    "transformer_types": "f_nom s_nom vsc vscr pfe i0 phase_shift tap_side tap_neutral tap_step",
    "lines": f"bus0 bus1 type x r g b length num_parallel {_LIFE}",
    "transformers": f"bus0 bus1 type model x r g b s_nom num_parallel tap_ratio tap_side tap_position phase_shift {_LIFE}",
    **dict.fromkeys(_SOURCES, f"{_SET} control p_nom p_min_pu p_max_pu {_LIFE}"),
    "loads": f"{_SET} active",
    "shunt_impedances": "bus g b active",
    "links": _LIFE,
    "buses": "v_nom x y carrier control",
}


class PyPSANetwork(Protocol):
    def calculate_dependent_values(self) -> None: ...


def is_netcdf(data: bytes) -> bool:
    return data[:4] in (b"CDF\1", b"CDF\2") or (data.startswith(b"\x89HDF") and b"_NCProperties" in data)


def read_pypsa(source: Path | bytes, hints: Hints | None = None) -> Grid:
    """From a folder of CSV files, or the content of a netCDF file."""
    if isinstance(source, bytes):
        with _empty_network() as network, TemporaryDirectory() as place:
            (path := Path(place) / "network.nc").write_bytes(source)
            network.import_from_netcdf(path)
        return pypsa_grid(network)
    with _empty_network() as network:
        described = {name: _described(network, name) for name in _ATTRIBUTES}
    folder, tables, named = Folder(source, hints or Hints()), Tables(), set[str]()
    for name, attributes in described.items():
        tables[name] = folder.components(name, attributes, named)
        named.update(tables[name].filter(["bus", "bus0", "bus1"]).to_numpy().ravel())
    return _grid(network, tables, folder.first_period(), folder.has_series)


def pypsa_grid(original: Any) -> Grid:
    """The network is only read. One that was optimized holds its solver's model, and so cannot be copied."""
    with _empty_network() as network:
        if original.has_scenarios:
            raise InputError(SCENARIOS)
        tables = {}
        for name in _ATTRIBUTES:
            component, used = original.components[name], _described(original, name).index
            tables[name] = table = (component.static if name == "buses" else component.static[used]).assign(
                **{ROW: ""}
            )
            for attribute in used.intersection(VARYING):
                if (series := component.dynamic.get(attribute)) is not None and not series.empty:
                    first = series.iloc[0][series.columns.intersection(table.index)]
                    table.loc[first.index, attribute] = first
        snapshots = original.snapshots
    return _grid(network, tables, snapshots[0][0] if snapshots.nlevels > 1 else None, len(snapshots) > 1)


@contextmanager
def _empty_network() -> Iterator[Any]:
    # PyPSA would otherwise ask the internet for a newer version of itself.
    with library("pypsa") as pypsa, pypsa.option_context("general.allow_network_requests", False):
        yield pypsa.Network()


def _described(network: Any, name: str) -> Any:
    """The type, unit and default of each attribute that is used."""
    known = network.components[name].defaults
    return known.loc[known.index.intersection(_ATTRIBUTES[name].split())]


def _grid(network: Any, tables: Tables, period: float | None, has_series: bool) -> Grid:
    """`network` is an empty one to calculate in."""
    buses = tables["buses"]
    if buses.empty:
        raise InputError("there are no buses; is this a PyPSA network?")
    _keep_active(tables, period)
    with library("pypsa"):
        _require_buses(tables)
        ends = np.concatenate([tables[name][end] for name in _BRANCHES for end in ("bus0", "bus1")])
        carriers = buses.carrier.str.upper()
        alternating = (carriers == "AC") | (buses.index.isin(ends) & (carriers != "DC"))
        branch = _branches(network, tables, buses.index[alternating])
        gen = np.concatenate([_generators(tables[name], buses) for name in _SOURCES]).view(np.recarray)
        bus, generators = records(np.arange(len(buses))[:, None], BUS), tables["generators"]
        held = [
            (buses.control.str.upper() == kind)
            | buses.index.isin(
                [at for at, control in generators[["bus", "control"]].to_numpy() if control.upper() == kind]
            )
            for kind in ("SLACK", "PV")
        ]
        bus.type = np.select([~alternating, *held], [ISOLATED_BUS, REFERENCE_BUS, GENERATOR_BUS], LOAD_BUS)
        loads, shunts, bus.kv = tables["loads"], tables["shunt_impedances"], buses.v_nom.fillna(0)
        at = buses.index.get_indexer(loads.bus)
        bus.pd, bus.qd = (np.bincount(at, -_injected(loads, name), len(bus)) for name in ("p_set", "q_set"))
        at = buses.index.get_indexer(shunts.bus)
        bus.gs, bus.bs = (
            np.bincount(at, shunts[name].to_numpy(float), len(bus)) * bus.kv**2 for name in "gb"
        )
        worded = buses.select_dtypes(exclude="float").columns.union(
            buses.columns.intersection(["area", "zone"])
        )
        columns = {name.casefold(): cell_texts(buses[name]) for name in worded if name not in _NOT_COLUMNS}
        coordinates = buses[["x", "y"]].to_numpy(float, copy=True)
        coordinates[~coordinates.any(axis=1)] = np.nan  # PyPSA's default
    if (links := len(tables["links"])) or not alternating.all():
        warn(
            f"{links} links, and {np.sum(~alternating)} buses that are not AC, were left out: "
            "the network holds the AC lines and transformers"
        )
    if has_series:
        log.info("Loads and generators have the set points of the first snapshot.")
    return in_service(BASE, bus, gen, branch, list(map(str, buses.index)), columns, coordinates)


def _keep_active(tables: Tables, period: float | None) -> None:
    """Drops what is not active, and what does not exist in the period. Without periods, PyPSA ignores the years."""
    absent = 0
    for name, table in tables.items():
        on = table.active.to_numpy(bool) if "active" in table else np.ones(len(table), bool)
        if period is not None and "build_year" in table:
            exists = ((table.build_year <= period) & (period < table.build_year + table.lifetime)).to_numpy(
                bool
            )
            absent, on = absent + np.sum(on & ~exists), on & exists
        tables[name] = table[on]
    if period is not None:
        (warn if absent else log.info)(
            f"the network has investment periods, and was read as it stands in the first, {period:g}"
            + f", without the {absent} components that do not exist then" * bool(absent)
        )


def _refuse(table: Any, wrong: Any, fault: str) -> None:
    """Of the first component that is wrong, whose attributes fill the fields of the `fault`."""
    if wrong.any():
        first = table[wrong].iloc[0]
        raise InputError(f"{first[ROW]}{first.name!r} {fault.format_map(first)}")


def _require_buses(tables: Tables) -> None:
    for table in tables.values():
        for end in (
            table.columns.intersection(["bus", "bus0", "bus1"]) if table is not tables["buses"] else ()
        ):
            _refuse(
                table,
                ~table[end].isin(tables["buses"].index),
                f"has the {end} {{{end}!r}}, which is not among the buses",
            )


def _branches(network: Any, tables: Tables, alternating: Any) -> Records:
    """Those between AC buses."""
    buses = tables["buses"]
    live = {
        name: tables[name][tables[name][["bus0", "bus1"]].isin(list(alternating)).all(axis=1)]
        for name in _BRANCHES
    }
    _refuse(
        buses, buses.index.isin(live["lines"].bus0) & ~_is_positive(buses.v_nom), "needs a positive v_nom"
    )
    _add(network, "buses", buses[["v_nom", ROW]])
    for name, table in live.items():
        types, typed = tables[kinds := f"{name[:-1]}_types"], table.type != ""
        decisive = "x_per_length" if name == "lines" else "vsc"
        _refuse(
            types,
            types.index.isin(table.type) & ~np.isfinite(types[decisive].to_numpy(float)),
            f"has no {decisive}",
        )
        _add(network, kinds, types)
        known = table.type.isin(network.components[kinds].static.index)
        _refuse(table, typed & ~known, f"has the type {{type!r}}, which is not among the {kinds}")
        # A type without a parallel circuit has an infinite reactance.
        table = table[~((table.num_parallel == 0) & (typed | (table.x == np.inf)))]
        typed, finite = table.type != "", np.isfinite(table.filter(["x", "length"]).astype(float))
        _refuse(
            table,
            ~typed & ~finite.x,
            "has no type and no finite x; give its reactance, or 0 to join its buses",
        )
        if name == "lines":
            _refuse(table, typed & ~finite.length, "has a type and no finite length; give one")
        else:
            _refuse(
                table, ~typed & ~_is_positive(table.s_nom), "needs a positive s_nom, on which its x is based"
            )
        _add(network, name, table.drop(columns=_LIFE.split()))
    network.calculate_dependent_values()
    parts = []
    for table in (network.components[name].static for name in _BRANCHES):
        parts.append(branch := records(np.zeros((len(table), 1)), BRANCH))
        branch.tail, branch.head = (buses.index.get_indexer(table[end]) for end in ("bus0", "bus1"))
        branch.r, branch.x, branch.b = table.r_pu * BASE, table.x_pu * BASE, table.b_pu / BASE
        # The tap, but for a trace: PyPSA's linear flow leaves the magnetising current out of x_pu_eff alone.
        branch.tap, branch.shift = (table.x_pu_eff / table.x_pu).fillna(1), table.get("phase_shift", 0)
        branch.status = 1
    return np.concatenate(parts).view(np.recarray)


def _is_positive(column: Any) -> Any:
    return (column > 0) & (column < np.inf)


def _add(network: Any, name: str, table: Any) -> None:
    if len(table):
        network.add(network.components[name].name, table.index, overwrite=True, **table.drop(columns=ROW))


def _generators(table: Any, buses: Any) -> Records:
    gen = records(buses.index.get_indexer(table.bus)[:, None], GENERATOR)
    gen.pg, gen.qg, gen.status = _injected(table, "p_set"), _injected(table, "q_set"), 1
    gen.pmax, gen.pmin = (table.get("p_nom", 0) * table.get(share, 0) for share in ("p_max_pu", "p_min_pu"))
    gen.qmax, gen.qmin = np.inf, -np.inf
    return gen


def _injected(table: Any, attribute: str) -> np.ndarray:
    """What each component puts into its bus, as PyPSA's power flow takes it."""
    return (table[attribute].astype(float).fillna(0) * table.sign).to_numpy(float)
