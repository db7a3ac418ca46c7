"""What a method requires of the network, and what the user requires of the cells."""

from collections.abc import Callable
from typing import Any

import numpy as np

from problems.numerics.graph import Edges, components
from reduction.errors import InputError, NotApplicable
from reduction.networks.network import Network
from reduction.networks.partition import renumbered


def require_size(network: Network, method: str, most: int, power: int = 3) -> None:
    if network.nodes > most:
        raise NotApplicable(
            f"{method} serves at most {most} nodes; {network.nodes} would take about "
            f"{(network.nodes / most) ** power:.2g} times as long as that. auto and kmeans scale"
        )


def pieces(network: Network, cells: np.ndarray) -> np.ndarray:
    """The connected pieces of the cells."""
    edges = Edges.of(network.L)
    inside = cells[edges.tails] == cells[edges.heads]
    return components(
        Edges(edges.tails[inside], edges.heads[inside], edges.weights[inside], edges.nodes).laplacian()
    )


def groups(network: Network, nodes: int, alone: Any = None, connected: bool = False) -> np.ndarray:
    """The sets that no cell may reach across: components, and each node that stays `alone`."""
    if alone is None:
        return network.components
    found, chosen = network.components.copy(), network.indices([alone] if np.isscalar(alone) else alone)
    found[chosen] = -1 - chosen
    found = pieces(network, found) if connected else renumbered(found)
    if found.max() >= nodes:
        raise InputError(f"with these nodes alone, at least {found.max() + 1} cells are needed")
    return found


def adjacent_cells(edges: Edges, cells: np.ndarray, within: np.ndarray) -> np.ndarray:
    """A column for each pair of cells that an edge inside one group joins."""
    usable = (within[edges.tails] == within[edges.heads]) & (cells[edges.tails] != cells[edges.heads])
    return np.unique(np.sort([cells[edges.tails[usable]], cells[edges.heads[usable]]], axis=0), axis=1)


def merge_neighbours(
    network: Network,
    cells: np.ndarray,
    within: np.ndarray,
    count: int,
    cost: Callable[[np.ndarray, np.ndarray], np.ndarray],
    merge: Callable[[int, int], None],
) -> np.ndarray:
    """Merge the adjacent cells of least `cost` until `count` are left. `merge(a, b)` is told that b joins a."""
    ends = adjacent_cells(Edges.of(network.L), cells, within)
    costs, target = cost(*ends), np.arange(cells.max() + 1)
    for _ in range(len(target) - count):
        a, b = ends[:, np.argmin(costs)]
        merge(a, b)
        target[target == b], ends[ends == b] = a, a
        touched = (ends == a).any(axis=0)
        costs[touched] = cost(*ends[:, touched])
        costs[ends[0] == ends[1]] = np.inf
    return target[cells]
