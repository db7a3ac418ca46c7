"""Lower the k-means objective of connected cells, by moving the nodes on their borders."""

import numpy as np

from problems.numerics.graph import largest_in_groups
from reduction.clustering.constraints import Constraints
from reduction.clustering.kmeans import scatter
from reduction.clustering.ward import Ward
from reduction.networks.partition import renumbered

_MOST_NODE_VISITS, _MOST_ROUNDS, _MOST_FAILURES = 2_000_000, 60, 3


def with_better_borders(
    points: np.ndarray,
    weights: np.ndarray,
    cells: np.ndarray,
    constraints: Constraints,
    rng: np.random.Generator,
) -> np.ndarray:
    """Nodes move to a neighbour's cell, many at a time. What a move cuts off joins a cell of its own choice."""
    tails, heads = constraints.links[:2]
    inside = constraints.groups[tails] == constraints.groups[heads]
    nodes, neighbours = np.r_[tails[inside], heads[inside]], np.r_[heads[inside], tails[inside]]
    least, failures = scatter(points, weights, cells), 0
    for _ in range(min(_MOST_ROUNDS, _MOST_NODE_VISITS // len(cells))):
        border = (cells[nodes] != cells[neighbours]) & (np.bincount(cells)[cells[nodes]] > 1)
        node, target, ward = nodes[border], cells[neighbours[border]], Ward(points, weights, cells)
        # Hartigan's rule, which counts the shift of both centres.
        saved, added = (
            np.sum((points[node] - ward.centres[cell]) ** 2, axis=1)
            / np.abs(1 / weights[node] + sign / ward.masses[cell])
            for cell, sign in ((cells[node], -1), (target, 1))
        )
        best = largest_in_groups(saved - added, node)
        # Moves that gain one by one may lose together, so after a failure fewer are made.
        best = best[(saved[best] > added[best])]
        if not best.size:
            break
        best = rng.permutation(best)[: max(1, len(best) >> failures)]
        moved = cells.copy()
        moved[node[best]] = target[best]
        found = np.inf
        if np.bincount(moved, minlength=len(ward.masses)).all():
            moved = constraints.enforced(points, weights, renumbered(moved))
            found = scatter(points, weights, moved)
        if found < least:
            cells, least, failures = moved, found, 0
        elif (failures := failures + 1) > _MOST_FAILURES:
            break
    return cells
