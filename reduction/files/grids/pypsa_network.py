"""PyPSA's networks, read and brought to per unit by PyPSA itself."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol

import numpy as np

from reduction.errors import InputError
from reduction.files.contents import log, warn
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

BASE = 100.0  # MVA, as most cases in the other formats have. PyPSA's own is 1.
_NOT_COLUMNS = ("type", "unit", "control", "generator", "sub_network", "voltage")  # the voltage is v_nom


class PyPSANetwork(Protocol):
    def calculate_dependent_values(self) -> None: ...


def is_pypsa_folder(folder: Path) -> bool:
    return (folder / "buses.csv").is_file()


def is_netcdf(data: bytes) -> bool:
    return data[:4] in (b"CDF\1", b"CDF\2") or (data.startswith(b"\x89HDF") and b"_NCProperties" in data)


def read_pypsa(source: Path | bytes) -> Grid:
    """From a folder of CSV files, or the content of a netCDF file."""
    # PyPSA would otherwise ask the internet for a newer version of itself.
    with library("pypsa") as pypsa, pypsa.option_context("general.allow_network_requests", False):
        network = pypsa.Network()
        if isinstance(source, Path):
            network.import_from_csv_folder(source.resolve())
        else:
            with TemporaryDirectory() as folder:
                (path := Path(folder) / "network.nc").write_bytes(source)
                network.import_from_netcdf(path)
    return pypsa_grid(network)


def pypsa_grid(original: Any) -> Grid:
    with library("pypsa"):
        if original.has_scenarios:
            raise InputError("the network has scenarios; choose one with get_scenario")
        if original.buses.empty:
            raise InputError("there are no buses; is this a PyPSA network?")
        network = original.copy(snapshots=original.snapshots[:1])
        network.calculate_dependent_values()
        buses, branch = (
            network.buses,
            np.concatenate([_branches(network, name) for name in ("lines", "transformers")]),
        )
        bus = records(np.arange(len(buses))[:, None], BUS)
        wired = np.isin(bus.number, np.r_[branch["tail"], branch["head"]])
        alternating = (buses.carrier == "AC") | (wired & (buses.carrier != "DC"))
        gen = np.concatenate(
            [_generators(network, name) for name in ("generators", "storage_units", "stores")]
        )
        controls = network.generators[network.generators.active].groupby("control").bus.agg(list)
        held = [
            (buses.control == kind) | buses.index.isin(controls.get(kind, [])) for kind in ("Slack", "PV")
        ]
        bus.type = np.select([~alternating, *held], [ISOLATED_BUS, REFERENCE_BUS, GENERATOR_BUS], LOAD_BUS)
        at, shunts = buses.index.get_indexer(network.loads.bus), network.shunt_impedances
        if np.any(at < 0):
            raise InputError(f"the load {network.loads.index[np.argmin(at)]} is at a bus that is not there")
        bus.pd, bus.qd = (
            np.bincount(at, -_set(network, "loads", name), len(bus)) for name in ("p_set", "q_set")
        )
        at = buses.index.get_indexer(shunts.bus)
        bus.gs, bus.bs = (
            np.bincount(at, shunts[name] * shunts.active, len(bus)) for name in ("g_pu", "b_pu")
        )
        bus.kv = buses.v_nom
        worded = buses.select_dtypes(exclude="float").columns.union(
            buses.columns.intersection(["area", "zone"])
        )
        columns = {name.casefold(): cell_texts(buses[name]) for name in worded if name not in _NOT_COLUMNS}
        coordinates, links = buses[["x", "y"]].to_numpy(float, copy=True), int(network.links.active.sum())
        coordinates[~coordinates.any(axis=1)] = np.nan  # PyPSA's default
    if links or not alternating.all():
        warn(
            f"{links} links, and {np.sum(~alternating)} buses that are not AC, were left out: "
            "the network holds the AC lines and transformers"
        )
    if len(original.snapshots) > 1:
        log.info("Loads and generators have the set points of the first snapshot.")
    tables = bus, gen.view(np.recarray), branch.view(np.recarray)
    return in_service(BASE, *tables, list(map(str, buses.index)), columns, coordinates)


def _branches(network: Any, name: str) -> Records:
    table, branch = getattr(network, name), records(np.zeros((len(getattr(network, name)), 1)), BRANCH)
    branch.tail, branch.head = (network.buses.index.get_indexer(table[end]) for end in ("bus0", "bus1"))
    branch.r, branch.x, branch.b = table.r_pu * BASE, table.x_pu * BASE, table.b_pu / BASE
    # The tap, but for a trace: PyPSA's linear flow leaves the magnetising current out of x_pu_eff alone.
    branch.tap, branch.shift = (table.x_pu_eff / table.x_pu).fillna(1), table.get("phase_shift", 0)
    # No parallel circuit of a line type gives an infinite reactance.
    branch.status = table.active & (table.x_pu != np.inf)
    return branch


def _generators(network: Any, name: str) -> Records:
    table = getattr(network, name)
    gen = records(network.buses.index.get_indexer(table.bus)[:, None], GENERATOR)
    gen.pg, gen.qg, gen.status = _set(network, name, "p_set"), _set(network, name, "q_set"), table.active
    gen.pmax, gen.pmin = (table.get("p_nom", 0) * table.get(share, 0) for share in ("p_max_pu", "p_min_pu"))
    gen.qmax, gen.qmin = np.inf, -np.inf
    return gen


def _set(network: Any, name: str, attribute: str) -> np.ndarray:
    """What each component puts into its bus in the first snapshot, as PyPSA's power flow takes it."""
    table = getattr(network, name)
    values = (
        network.get_switchable_as_dense(network.components[name].name, attribute).iloc[0].reindex(table.index)
    )
    return (values.fillna(0) * table.sign * table.active).to_numpy(float)
