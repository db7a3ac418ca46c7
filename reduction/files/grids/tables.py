"""From MATPOWER's three tables, which every grid format is brought to, to the grid in service and its graph."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from problems.numerics.graph import components, largest_in_groups
from reduction.errors import InputError
from reduction.files.arcs import Arcs
from reduction.files.contents import log, warn
from reduction.networks.grid import ISOLATED_BUS, Grid, Records
from reduction.networks.partition import renumbered


def records(table: np.ndarray | Sequence[Sequence[float]], names: Sequence[str]) -> Records:
    """The table's columns by name. Those that it lacks are 0."""
    padded = np.zeros((len(table), len(names)))
    if len(table):
        given = np.asarray(table, float)[:, : len(names)]
        padded[:, : given.shape[1]] = given
    return np.rec.fromarrays(list(padded.T), dtype=[(name, float) for name in names])


def in_service(
    base: float,
    bus: Records,
    gen: Records,
    branch: Records,
    labels: Sequence[str] | None = None,
    columns: Mapping[str, Sequence[str]] | None = None,
    coordinates: np.ndarray | None = None,
    of_generators: Mapping[str, np.ndarray] | None = None,
) -> Grid:
    """Without what is switched off, and with the buses joined that no reactance parts. Labels default to numbers."""
    if len(np.unique(bus.number)) < len(bus) or not np.isfinite(bus.number).all():
        raise InputError("the table of buses repeats a number, or lacks one")
    names = np.array(_numerals(bus.number) if labels is None else labels, dtype=object)
    if not (live := bus.type != ISOLATED_BUS).any():
        raise InputError("no bus is in service")
    if not live.all():
        log.info(
            "Buses that are isolated or out of service, %d in all, were left out with their branches.",
            np.sum(~live),
        )
    branch = _live_branches(branch, bus.number, live)
    node = np.full(len(bus), -1)
    node[live] = renumbered(_joined(branch, names)[live])
    first = np.flatnonzero(live)[np.unique(node[live], return_index=True)[1]]
    merged = bus[first]
    for name in ("pd", "qd", "gs", "bs"):
        merged[name] = np.bincount(node[live], bus[name][live])
    # A slack bus holds the voltage of all that is joined to it.
    leading = bus[live][largest_in_groups(bus.type[live], node[live])]
    merged.type, merged.vm, merged.va = leading.type, leading.vm, leading.va
    branch.tail, branch.head = node[branch.tail.astype(int)], node[branch.head.astype(int)]
    inside = branch.tail == branch.head
    merged.bs += base * np.bincount(branch.tail[inside].astype(int), branch.b[inside], len(merged))
    at = _rows(bus.number, gen.bus)
    if (stray := (gen.status > 0) & (at < 0)).any():
        warn(
            f"{stray.sum()} generators, the first at bus {gen.bus[stray][0]:.15g}, are at no bus and were left out"
        )
    running = (gen.status > 0) & (at >= 0) & live[at]
    gen = gen[running]
    gen.bus = node[at[running]]
    standard = {"area": bus.area, "zone": bus.zone, "voltage": bus.kv}
    known = {name: _numerals(values) for name, values in standard.items() if values.any()} | dict(
        columns or {}
    )
    found = {name: np.array(values, dtype=str) for name, values in known.items() if any(values)}
    return Grid(
        base,
        merged,
        gen,
        branch[~inside],
        names[first].tolist(),
        _rows_by_text(names[live], found["name"][live] if "name" in found else (), node[live]),
        {name: values[first] for name, values in found.items()},
        np.full((len(first), 2), np.nan) if coordinates is None else coordinates[first],
        {name: values[running] for name, values in (of_generators or {}).items()},
        frozenset(names) - frozenset(names[first]),
    )


def graph_of(grid: Grid, branch_weight: str | None) -> tuple[Grid, Arcs]:
    """The grid with its choice of weights, and its branches with those weights."""
    grid, branch = replace(grid, with_taps=branch_weight == "dc"), grid.branch
    tails, heads = branch.tail.astype(int), branch.head.astype(int)
    base = f"{grid.base:g} MVA" if np.isfinite(grid.base) else "the case's base"
    log.info("Each branch weighs %s, in per unit on %s.", "1/|x·tap|" if grid.with_taps else "1/|x|", base)
    if negative := int(np.sum(branch.x < 0)):
        warn(f"there is a negative reactance on {negative} of the branches, whose weight is then 1/|x|")
    if (taps := int(np.sum(branch.tap != 1))) and branch_weight is None:
        log.info("That leaves out the taps of %d of the transformers; --branch-weight dc counts them.", taps)

    def where(k: int) -> str:
        return f"the branch from {grid.labels[tails[k]]} to {grid.labels[heads[k]]}"

    return grid, Arcs(grid.labels, tails, heads, np.abs(grid.susceptances), where, False)


def _numerals(numbers: np.ndarray) -> list[str]:
    return [f"{number:.15g}" for number in numbers.tolist()]


def _rows(numbers: np.ndarray, sought: np.ndarray) -> np.ndarray:
    """−1 where there is none."""
    order = np.argsort(numbers)
    rows = order[np.minimum(np.searchsorted(numbers[order], sought), len(numbers) - 1)]
    return np.where(numbers[rows] == sought, rows, -1)


def _live_branches(branch: Records, numbers: np.ndarray, live: np.ndarray) -> Records:
    """With their ends as rows of the buses."""
    tails, heads = _rows(numbers, branch.tail), _rows(numbers, branch.head)
    on = (branch.status != 0) & (live[tails] | (tails < 0)) & (live[heads] | (heads < 0))
    for wrong, fault in (
        ((tails < 0) | (heads < 0), "ends at a bus that is not in the table of buses"),
        (~np.isfinite(branch.x), "has no finite reactance, so its weight 1/|x| is undefined"),
        (~np.isfinite(branch.status), "has no status"),
    ):
        if (wrong & on).any():
            raise InputError(f"branch {np.argmax(wrong & on) + 1} {fault}")
    branch = branch[on]
    branch.tail, branch.head, branch.tap = tails[on], heads[on], np.where(branch.tap == 0, 1, branch.tap)
    return branch


def _joined(branch: Records, labels: np.ndarray) -> np.ndarray:
    """A number for each bus, the same for those that branches without reactance join."""
    ties = branch[(branch.x == 0) & (branch.tail != branch.head)]
    ends = ties["tail"].astype(int), ties["head"].astype(int)
    if len(ties) and not branch.x.any():
        raise InputError("no branch has a reactance, so the weights 1/|x| are undefined")
    if len(ties):
        warn(
            f"buses {labels[ends[0][0]]} and {labels[ends[1][0]]} were joined into one node, as no reactance "
            "parts them"
            + (len(ties) > 1)
            * f"; so were the ends of {len(ties) - 1} more branches or switches"
        )
    return components(sp.csr_array((np.ones(len(ties)), ends), shape=(len(labels),) * 2))


def _rows_by_text(labels: np.ndarray, names: Sequence[str] | np.ndarray, rows: np.ndarray) -> dict[str, int]:
    """A label goes before a name, and a name that several nodes have leads nowhere."""
    named = set(zip(map(str, names), rows.tolist(), strict=False))
    counts = Counter(name for name, _ in named)
    unique = {name: row for name, row in named if name and counts[name] == 1}
    return unique | dict(zip(labels, rows.tolist(), strict=True))
