"""A reduced network as a grid for a DC power flow, with the loads and generators of the full one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from problems.numerics.graph import Edges, indicator, laplacian, largest_in_groups
from reduction.errors import NotApplicable
from reduction.files.contents import warn
from reduction.files.grids.tables import records
from reduction.networks.grid import BRANCH, BUS, GENERATOR, GENERATOR_BUS, LOAD_BUS, REFERENCE_BUS, Records
from reduction.networks.model import Model

_LOADS, _POWERS = ("pd", "qd", "gs", "bs"), ("pg", "qg", "qmax", "qmin", "pmax", "pmin", "mbase")
_NO_LIMIT = 1e6  # MW: stands in for an infinite limit, which cannot be shared out
_NEGLIGIBLE = 1e-13  # of the weaker end's couplings: elimination joins far buses by less than rounding


class Case(NamedTuple):
    """MATPOWER's tables. Generators and branches give their buses as rows of `bus`."""

    base: float
    bus: Records
    gen: Records
    branch: Records


def of_cells(full: Model, reduced: Model, cells: np.ndarray) -> Case:
    """Each cell has its buses' loads and generators, and the area, zone and voltage of its highest bus."""
    whole = _case_of(full)
    bus = whole.bus[largest_in_groups(whole.bus.kv, cells)]
    for name in _LOADS:
        bus[name] = indicator(cells).T @ whole.bus[name]
    bus.number, bus.va = np.arange(1, len(bus) + 1), 0
    whole.gen.bus, branch = cells[whole.gen.bus.astype(int)], whole.branch
    if shifts := np.sum(
        (branch.shift != 0) & (cells[branch.tail.astype(int)] != cells[branch.head.astype(int)])
    ):
        warn(f"the written case leaves out the phase shifts of {shifts} branches between cells")
    held = cells[_references(whole, full)]
    references = held[np.unique(reduced.components[held], return_index=True)[1]]
    return _finished(whole.base, bus, whole.gen, reduced.L, references)


def of_kept_nodes(full: Model, reduced: Model) -> Case:
    """Ward's equivalent: what an eliminated bus draws or makes is shared among the kept ones as its flow would be."""
    whole, kept = _case_of(full), full.indices(reduced.labels)
    B, shifted = _dc_equations(whole, full)
    carried, reduced_B = _elimination(B, kept), reduced.L
    if (B - sp.diags_array(B.diagonal())).max() > 0:
        warn(
            "the written case keeps the signs of the negative reactances, so its branches differ from the model's"
        )
        blocks = np.array_split(kept, len(kept) // 50 + 1)
        reduced_B = sp.csr_array(np.hstack([carried(B[:, block].toarray()) for block in blocks]))
    bus, at = whole.bus[kept], whole.gen.bus.astype(int)
    for name in _LOADS:
        bus[name] = carried(whole.bus[name])
    bus.pd += carried(shifted)
    position = np.full(full.nodes, -1)
    position[kept] = np.arange(len(kept))
    moved, shared = position[at] < 0, records(np.arange(len(kept))[:, None], GENERATOR)
    for name in _POWERS:
        values = np.nan_to_num(whole.gen[name][moved], posinf=_NO_LIMIT, neginf=-_NO_LIMIT)
        shared[name] = carried(np.bincount(at[moved], values, full.nodes).astype(float))
    # The full flow's slack power is shared out too. The new slack bus is set back by as much, and supplies it again.
    held = _references(whole, full)
    angles, slack = _dc_flow(whole, B, shifted, held)
    was_held = np.isin(kept, held)
    slack = carried(slack)
    references = largest_in_groups(np.where(was_held, np.inf, abs(slack)), reduced.components)
    shared.pg += slack
    shared.pg[references] -= np.bincount(reduced.components, slack)
    bus.va = angles[kept]
    whole.gen.bus = position[at]
    needed = np.any([shared[name] != 0 for name in _POWERS], axis=0)
    gen = np.concatenate([whole.gen[~moved], shared[needed]]).view(np.recarray)
    return _finished(whole.base, bus, gen, reduced_B, references)


def _case_of(model: Model) -> Case:
    """A copy of the grid's part that the model has."""
    if (grid := model.grid) is None:
        warn("the network was not read from a grid, so the written case has no loads; its base is 100 MVA")
        bus = records(np.arange(1, model.nodes + 1)[:, None], BUS)
        return Case(100.0, bus, records([], GENERATOR), records([], BRANCH))
    rows, node = grid.rows_of(model.labels), np.full(len(grid.bus), -1)
    node[rows] = np.arange(len(rows))
    bus, gen, branch = (table.copy() for table in (grid.bus[rows], grid.gen, grid.branch))
    branch.x = 1 / (grid.susceptances if grid.with_taps else abs(grid.susceptances))
    gen.bus, branch.tail, branch.head = (
        node[ends.astype(int)] for ends in (gen.bus, branch.tail, branch.head)
    )
    if not all(
        np.isfinite(x).all() for x in (grid.base, bus.type, gen.pg, branch.shift, *(bus[k] for k in _LOADS))
    ):
        raise NotApplicable(
            "the grid's base, loads or generators are missing or are NaN; fill them in, or save .mat instead"
        )
    return Case(grid.base, bus, gen[gen.bus >= 0], branch[branch.tail >= 0])


def _references(case: Case, model: Model) -> np.ndarray:
    """As MATPOWER takes them: those with a generator, and in an island without one the first bus that holds its voltage."""
    rank = np.where(np.isin(np.arange(model.nodes), case.gen.bus), case.bus.type, 0)
    return np.union1d(np.flatnonzero(rank == REFERENCE_BUS), largest_in_groups(rank, model.components))


def _dc_equations(case: Case, model: Model) -> tuple[sp.csr_array, np.ndarray]:
    """B with the signs of the reactances, and the loads in MW that act as the phase shifters do."""
    if model.grid is None:
        return model.L, np.zeros(model.nodes)
    branch = case.branch
    edges = Edges(branch.tail.astype(int), branch.head.astype(int), 1 / branch.x, model.nodes)
    return edges.laplacian(), edges.incidence() @ (-case.base * np.radians(branch.shift) / branch.x)


def _solver(B: sp.csr_array, free: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    try:
        return splu(sp.csc_array(B[free][:, free])).solve if free.size else lambda nothing: nothing
    except RuntimeError:
        raise NotApplicable(
            "reactances cancel, so the DC power flow has no solution; save .mat instead"
        ) from None


def _elimination(B: sp.csr_array, kept: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """From powers at all buses to those at the kept ones that give the same angles there."""
    rest = np.setdiff1d(np.arange(B.shape[0]), kept)
    solve, coupling = _solver(B, rest), B[kept][:, rest]
    return lambda powers: powers[kept] - coupling @ solve(powers[rest])


def _dc_flow(
    case: Case, B: sp.csr_array, shifted: np.ndarray, held: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The angles in degrees, and the power in MW that the `held` buses must add."""
    n, free = len(case.bus), np.setdiff1d(np.arange(len(case.bus)), held)
    powers = np.bincount(case.gen.bus.astype(int), case.gen.pg, n) - case.bus.pd - case.bus.gs - shifted
    angles, slack = np.zeros(n), np.zeros(n)
    angles[held] = np.radians(case.bus.va[held])
    angles[free] = _solver(B, free)((powers / case.base - B @ angles)[free])
    slack[held] = (case.base * (B @ angles) - powers)[held]
    return np.degrees(angles), slack


def _finished(base: float, bus: Records, gen: Records, B: sp.csr_array, references: np.ndarray) -> Case:
    """With a branch for each edge of B, a generator at each reference, and flat voltages."""
    idle = records(np.setdiff1d(references, gen.bus)[:, None], GENERATOR)
    gen = np.concatenate([gen, idle]).view(np.recarray)
    gen.vg, gen.status, gen.mbase = 1, 1, np.where(gen.mbase > 0, gen.mbase, base)
    bus.type, bus.vm, bus.vmax, bus.vmin = LOAD_BUS, 1, 1.1, 0.9
    bus.type[gen.bus.astype(int)], bus.type[references] = GENERATOR_BUS, REFERENCE_BUS
    edges, sizes = Edges.of(B), abs(laplacian(abs(B)).diagonal())
    felt = abs(edges.weights) > _NEGLIGIBLE * np.minimum(sizes[edges.tails], sizes[edges.heads])
    branch = records(np.column_stack([edges.tails, edges.heads])[felt], BRANCH)
    branch.x, branch.status = 1 / edges.weights[felt], 1
    branch.rate_a = _NO_LIMIT  # pandapower before 3.5 fails on a 0 between two voltages
    return Case(base, bus, gen, branch)
