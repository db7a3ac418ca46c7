"""Which nodes may share a cell."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from problems.numerics.graph import Edges, components
from reduction.clustering.ward import Ward
from reduction.errors import InputError, TooFewCells
from reduction.networks.model import Model
from reduction.networks.partition import Cells, Partition, renumbered

Labels: TypeAlias = str | int | Iterable[str | int]


def positions(model: Model, labels: Labels) -> np.ndarray:
    """Of the node with one label, or of those with several."""
    return model.indices(labels if isinstance(labels, Iterable) and not isinstance(labels, str) else [labels])


def zones_of(model: Model, zones: Cells) -> np.ndarray:
    """Each node's zone, numbered from 0. Zones are given as a partition is."""
    if isinstance(zones, str) or not isinstance(zones, Partition | Iterable):
        raise InputError(
            "zones must give each node's zone: a name for each node in order, or a mapping from labels"
        )
    try:
        return Partition.of(model, zones).assignment
    except (InputError, TypeError) as error:
        raise InputError(f"the zones must give each node exactly one zone, but {error}") from None


def of_cells(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The value at each cell's first node."""
    return values[np.unique(cells, return_index=True)[1]]


@dataclass(frozen=True, eq=False)
class Constraints:
    """No cell reaches across two `groups`. If `connected`, each cell is a connected subgraph, whatever the arcs' directions."""

    model: Model
    groups: np.ndarray
    connected: bool = False

    @classmethod
    def of(
        cls,
        model: Model,
        groups: np.ndarray,
        nodes: int | None,
        alone: Labels | None = None,
        connected: bool = False,
        zones: Cells | None = None,
    ) -> "Constraints":
        """Within the class's own `groups`, and the `zones`, with a group for each node that stays `alone`."""
        if zones is not None:
            groups = renumbered(groups * model.nodes + zones_of(model, zones))
        if alone is not None:
            groups, chosen = groups.copy(), positions(model, alone)
            groups[chosen] = -1 - chosen
            groups = renumbered(groups)
        if connected:
            groups = cls(model, groups).pieces(groups)
        if nodes is not None and (least := int(groups.max()) + 1) > nodes:
            demands = (
                ["these zones"] * (zones is not None)
                + ["these nodes alone"] * (alone is not None)
                + ["connected cells"] * connected
            )
            raise TooFewCells(f"with {' and '.join(demands)}, at least {least} cells are needed", least)
        return cls(model, groups, connected)

    @property
    def least_size(self) -> int:
        return int(self.groups.max()) + 1

    @cached_property
    def links(self) -> Edges:
        L = self.model.L
        return Edges.of(L + L.T if self.model.directed else L)

    def pieces(self, cells: np.ndarray) -> np.ndarray:
        """The connected pieces of the cells."""
        tails, heads, weights, nodes = self.links
        inside = cells[tails] == cells[heads]
        return components(Edges(tails[inside], heads[inside], weights[inside], nodes).laplacian())

    def adjacent(self, cells: np.ndarray) -> np.ndarray:
        """A column for each pair of cells that an edge inside one group joins."""
        tails, heads = self.links.tails, self.links.heads
        usable = (self.groups[tails] == self.groups[heads]) & (cells[tails] != cells[heads])
        return np.unique(np.sort([cells[tails[usable]], cells[heads[usable]]], axis=0), axis=1)

    def merge_neighbours(
        self,
        cells: np.ndarray,
        count: int,
        cost: Callable[[np.ndarray, np.ndarray], np.ndarray],
        merge: Callable[[int, int], None],
    ) -> np.ndarray:
        """Merge the adjacent cells of least `cost` until `count` are left. `merge(a, b)` is told that b joins a."""
        ends = self.adjacent(cells)
        costs, target = cost(*ends), np.arange(cells.max() + 1)
        for _ in range(len(target) - count):
            a, b = ends[:, np.argmin(costs)]
            merge(a, b)
            target[target == b], ends[ends == b] = a, a
            touched = (ends == a).any(axis=0)
            costs[touched] = cost(*ends[:, touched])
            costs[ends[0] == ends[1]] = np.inf
        return target[cells]

    def enforced(self, points: np.ndarray, weights: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """As many cells, connected if they must be: cut into pieces, of which neighbours merge by Ward's rule."""
        if not self.connected:
            return cells
        pieces = self.pieces(cells)
        ward = Ward(points, weights, pieces)
        return renumbered(self.merge_neighbours(pieces, cells.max() + 1, ward.cost, ward.merge))

    def targets(self, cells: np.ndarray, node: int) -> np.ndarray:
        """The other cells that a node may move to."""
        own = cells == cells[node]
        if own.sum() == 1:
            return np.zeros(0, int)
        allowed = (self.groups == self.groups[node]) & ~own
        if not self.connected:
            return np.unique(cells[allowed])
        neighbours = self._neighbours.indices[slice(*self._neighbours.indptr[node : node + 2])]
        found, own[node] = np.unique(cells[neighbours[allowed[neighbours]]]), False
        stays_whole = (
            own[neighbours].sum() == 1
            or not found.size
            or not components(self._neighbours[own][:, own]).any()
        )
        return found if stays_whole else found[:0]

    @cached_property
    def _neighbours(self) -> sp.csr_array:
        return self.links.laplacian()

    def single_moves(self, cells: np.ndarray) -> np.ndarray:
        """A row for each allowed partition of this size that differs in one node."""
        allowed = (np.bincount(cells)[cells, None] > 1) & (
            self.groups[:, None] == of_cells(self.groups, cells)
        )
        allowed[np.arange(len(cells)), cells] = False
        node, target = np.nonzero(allowed)
        moved = np.tile(cells, (len(node), 1))
        moved[np.arange(len(moved)), node] = target
        return moved[self.allows(moved)]

    def allows(self, rows: np.ndarray) -> np.ndarray:
        """Which of many partitions, all within the groups, have connected cells if they must."""
        if not self.connected or not len(rows):
            return np.ones(len(rows), bool)
        # One graph holds a copy of the network for each partition.
        (tails, heads, _, n), count = self.links, len(rows)
        copy, edge = np.nonzero(rows[:, tails] == rows[:, heads])
        pieces = components(
            Edges(copy * n + tails[edge], copy * n + heads[edge], np.ones(len(edge)), count * n).laplacian()
        )
        return np.bincount(of_cells(np.arange(count * n) // n, pieces)) == rows.max(axis=1) + 1
