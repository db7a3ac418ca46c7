"""The classical machine model of a solved power flow: constant voltages behind the transient reactances."""

from collections import Counter
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from problems.numerics.graph import components, indicator, laplacian
from reduction.errors import InputError, NotApplicable
from reduction.files.contents import log, warn
from reduction.files.grids.psse_dyr import Machines
from reduction.networks.grid import REFERENCE_BUS, Grid, Records
from reduction.networks.machines import MachineNetwork
from reduction.networks.partition import renumbered

_PRINTED = 1e-5  # a RAW file has five decimals of each voltage
# Of the generators' power: with a larger mismatch the flow is doubtful, or is no solution at all.
_DOUBTFUL, _UNSOLVED = 0.005, 0.05
_RIGID = 1e-10  # per unit: stands in for an infinite bus's reactance of 0, far below any line's
_MOST_MACHINES = 2000  # every pair of them is coupled


def machine_model(grid: object, machines: Machines, damping: float | None) -> MachineNetwork:
    """`damping` is the D of the machines that have none, in per unit on their own ratings."""
    if not isinstance(grid, Grid) or "id" not in grid.of_generators:
        raise InputError(
            "--dynamics goes with a PSS/E RAW file, which has the generators' ids and impedances"
        )
    places = list(zip(grid.of_generators["bus"].tolist(), grid.of_generators["id"].tolist(), strict=True))
    chosen = _with_records(places, machines)
    sharing = Counter(bus for bus, _ in places)
    labels = [f"{bus}:{unit}" if sharing[bus] > 1 else bus for bus, unit in (places[k] for k in chosen)]
    found, gen = [machines[places[k]] for k in chosen], grid.gen[chosen]
    source, step_up, tap = (grid.of_generators[name][chosen] for name in ("source", "step_up", "step_up_tap"))
    reactances = np.array([m.transient_reactance or own for m, own in zip(found, source.imag, strict=True)])
    H, D, rating = np.array([m.H for m in found]), np.array([m.D for m in found]), gen.mbase / grid.base
    infinite = np.array([machine.H == 0 and machine.transient_reactance is None for machine in found])
    if infinite.all():
        raise NotApplicable(
            "every machine has H = 0, and so is an infinite bus; give one of them its inertia"
        )
    reactances = np.where(infinite & (reactances == 0), _RIGID, reactances)
    for name, values in (("H", H + infinite), ("source reactance", reactances), ("MBASE", rating)):
        if values.min() <= 0:
            raise NotApplicable(
                f"the machine {labels[np.argmin(values)]} has the {name} {values.min():g}, and needs a positive "
                "one; an infinite bus is a GENCLS record with H = 0"
            )
    if damping is not None:
        undamped = (D == 0) & ~infinite
        log.info(
            "%d machines have no damping in their records, and were given D = %g.", undamped.sum(), damping
        )
        D = np.where(undamped, damping, D)
    if grid.frequency is None:
        warn("the RAW file states no frequency, so 60 Hz was taken, as PSS/E does")
    speed, buses = 2 * np.pi * (grid.frequency or 60), gen.bus.astype(int)
    impedances = (source.real + 1j * reactances + step_up) * tap**2 / rating
    weights = _couplings(grid, gen, impedances)
    model = _network(weights, 2 * H * rating / speed, D * rating / speed, labels, infinite)
    rows = {**grid.rows, **dict(zip(labels, buses.tolist(), strict=True))}
    return model.with_graph(model.graph.on_grid(replace(grid, rows=rows)))


def _network(
    weights: np.ndarray, inertia: np.ndarray, damping: np.ndarray, labels: list[str], infinite: np.ndarray
) -> MachineNetwork:
    """The infinite buses of an island all keep their angles, and so are one node, which listens to no other."""
    if not infinite.any():
        return MachineNetwork(laplacian(weights), inertia, damping, labels=labels)
    weights = np.where(infinite[:, None], 0.0, weights)
    islands, places = components(sp.csr_array(abs(weights))), np.arange(len(labels))
    nodes = renumbered(np.where(infinite, len(labels) + islands, places))
    first = np.unique(nodes, return_index=True)[1]
    log.info(
        "The machines with H = 0 are infinite buses, with one node in each island: %s.",
        ", ".join(labels[k] for k in first if infinite[k]),
    )
    # Nothing moves such a node, so any values serve. These keep its own pole among the others.
    inertia, damping = (
        np.where(infinite, inertia[~infinite].mean(), own)[first] for own in (inertia, damping)
    )
    L = laplacian(weights[first] @ indicator(nodes))
    return MachineNetwork(L, inertia, damping, labels=[labels[k] for k in first], infinite=infinite[first])


def _with_records(places: list[tuple[str, str]], machines: Machines) -> list[int]:
    """The generators that have a machine."""
    chosen = [k for k, place in enumerate(places) if place in machines]
    if not chosen:
        raise InputError("no record belongs to a generator in service; are the two files of one case?")
    if len(chosen) > _MOST_MACHINES:
        raise NotApplicable(
            f"the model is dense, and so has at most {_MOST_MACHINES:,} machines, not {len(chosen):,}"
        )
    if twice := [place for place, count in Counter(places).items() if count > 1]:
        raise InputError(f"bus {twice[0][0]} has two generators with the id {twice[0][1]}")
    if lacking := [place for place in places if place not in machines]:
        warn(
            f"there is no record of a machine for {len(lacking)} of the generators, the first at bus {lacking[0][0]}; "
            "they were taken as negative loads, without inertia"
        )
    if idle := len(machines) - len(chosen):
        log.info("No generator in service belongs to %d of the records of machines.", idle)
    return chosen


def _couplings(grid: Grid, gen: Records, impedances: np.ndarray) -> np.ndarray:
    """wᵢⱼ = −Im(Eᵢ conj(YᵢⱼEⱼ)), where Y is what remains between the machines once every bus is eliminated."""
    Y, V = _admittances(grid), grid.bus.vm * np.exp(1j * np.radians(grid.bus.va))
    if not np.all(grid.bus.vm > 0):
        raise InputError(
            f"bus {grid.labels[int(np.argmin(grid.bus.vm))]} has no voltage; solve the power flow first"
        )
    sent, buses = V * (Y @ V).conj(), gen.bus.astype(int)
    # The voltages decide, as the generators' stated powers are often stale. Machines share a shortfall by their ratings.
    shortfall = _shortfall(grid, sent, _PRINTED * (abs(Y) @ abs(V)))
    powers = (gen.pg + 1j * gen.qg) / grid.base + shortfall[buses] * gen.mbase / np.bincount(
        buses, gen.mbase
    )[buses]
    at = sp.csc_array((np.ones(len(buses)), (buses, np.arange(len(buses)))), shape=(len(V), len(buses)))
    # A load is whatever the machines and the branches leave over, so that the flow is exactly at rest.
    loads, y = (at @ powers - sent).conj() / abs(V) ** 2, 1 / impedances
    islands = components(abs(Y))
    fed = np.flatnonzero(np.isin(islands, islands[buses]))
    factors, at = splu(sp.csc_array((Y + sp.diags_array(loads + at @ y))[fed][:, fed])), at[fed]
    Z = np.hstack([at.T @ factors.solve(at[:, k : k + 100].toarray() + 0j) for k in range(0, len(y), 100)])
    E = V[buses] + impedances * (powers / V[buses]).conj()
    return np.imag(E[:, None] * (y[:, None] * Z * y * E).conj())


def _admittances(grid: Grid) -> sp.csr_array:
    """Each branch is a π behind an ideal transformer at its tail."""
    branch, n = grid.branch, len(grid.bus)
    series, ratio = 1 / (branch.r + 1j * branch.x), branch.tap * np.exp(1j * np.radians(branch.shift))
    own, i, j = series + 0.5j * branch.b, branch.tail.astype(int), branch.head.astype(int)
    values = np.r_[own / branch.tap**2, -series / ratio.conj(), -series / ratio, own]
    shunts = sp.diags_array((grid.bus.gs + 1j * grid.bus.bs) / grid.base)
    return sp.csr_array((values, (np.r_[i, i, j, j], np.r_[i, j, i, j])), shape=(n, n)) + shunts


def _shortfall(grid: Grid, sent: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    """What each bus sends and draws beyond its generators' stated power. Much of it means that the flow is unsolved."""
    made, buses = (grid.gen.pg + 1j * grid.gen.qg) / grid.base, grid.gen.bus.astype(int)
    shortfall = sent + (grid.bus.pd + 1j * grid.bus.qd) / grid.base
    np.subtract.at(shortfall, buses, made)
    # A power flow leaves a generator's reactive power free, and at the slack bus its active power too.
    misses = abs(shortfall)
    misses[buses] = abs(shortfall.real[buses]) * (grid.bus.type[buses] != REFERENCE_BUS)
    misses = np.maximum(misses - rounding, 0)
    worst, share = int(np.argmax(misses)), misses.sum() / (abs(made).sum() or 1.0)
    fault = (
        f"the voltages miss the power flow by {share:.1%} of the generation, most at bus {grid.labels[worst]} "
        f"({misses[worst] * grid.base:.3g} MVA)"
    )
    if share > _UNSOLVED:
        raise InputError(f"{fault}; solve it and save the RAW file again, with any DC lines written as loads")
    if share > _DOUBTFUL:
        warn(f"{fault}; the machines and loads make up the difference")
    return shortfall
