"""k-means on the nodes' points, with no cell across two groups."""

import heapq

import numpy as np
from scipy.cluster.vq import vq
from scipy.spatial.distance import cdist

from reduction.clustering.ward import Ward, centres_of
from reduction.networks.partition import renumbered

_SAMPLE = 8000
_MANY_POINTS, _POINTS_AT_ONCE = 10_000, 1000
_IDLE_ENERGY = 1e-6  # directions with this share of the energy, all together, move no node between cells
_LEAST_REMAINDER = 1e-12  # of a node's weight: keeps a cell's mass positive when its last node is taken out
_LEAST_GAIN = 1e-9  # a move that gains a smaller share is rounding, and could be undone for ever


def leading(factor: np.ndarray, cells: int) -> np.ndarray:
    """The columns of a Gramian factor, strongest first, that matter for this many cells."""
    energy = np.cumsum(np.sum(factor**2, axis=0)[::-1])[::-1]
    return factor[:, : min(int(np.sum(energy > _IDLE_ENERGY * energy.max(initial=0.0))), 2 * cells + 20)]


def kmeans(points: np.ndarray, weights: np.ndarray, groups: np.ndarray, cells: int, seed: int) -> np.ndarray:
    """Exactly `cells` cells: k-means within each group, then single-node moves."""
    assignment, used = np.zeros(len(points), dtype=int), 0
    members = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
    parts = [points] if len(members) == 1 else [points[nodes] for nodes in members]
    for nodes, part, count in zip(members, parts, _shares(parts, cells), strict=True):
        assignment[nodes] = used + _kmeans_in_group(part, weights[nodes], count, seed)
        used += count
    return renumbered(assignment)


def perturbed(
    points: np.ndarray, weights: np.ndarray, groups: np.ndarray, cells: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A partition near `cells`: dissolve one cell into the nearest others, and open one at a badly served node."""
    centres, count, rows = centres_of(points, weights, cells), int(cells.max()) + 1, np.arange(len(cells))
    distance = weights[:, None] * cdist(points, centres, "sqeuclidean")
    distance[groups[:, None] != groups[np.unique(cells, return_index=True)[1]]] = np.inf
    own = distance[rows, cells].copy()
    distance[rows, cells] = np.inf
    loss = np.bincount(cells, np.maximum(distance.min(axis=1) - own, 0))
    gone = int(np.argmin(loss * rng.exponential(size=count) ** 2))
    if not np.isfinite(loss[gone]):
        return cells
    cost = np.where(cells == gone, distance.min(axis=1), own)
    opened = int(np.argmax(cost / rng.exponential(size=len(cost))))
    closer = (weights * np.sum((points - points[opened]) ** 2, axis=1) < cost) & (groups == groups[opened])
    moved = renumbered(np.where(closer, gone, np.where(cells == gone, distance.argmin(axis=1), cells)))
    return moved if moved.max() + 1 == count else cells


def scatter(points: np.ndarray, weights: np.ndarray, cells: np.ndarray) -> float:
    """The k-means objective."""
    return float(weights @ np.sum((points - centres_of(points, weights, cells)[cells]) ** 2, axis=1))


def _shares(parts: list[np.ndarray], cells: int) -> list[int]:
    """Give each next cell to the group that gains most, were its scatter to fall as 1/cells."""
    if len(parts) == 1:
        return [cells]
    shares = [1] * len(parts)
    queue = [(-len(part) * part.var(axis=0).sum() / 2, g) for g, part in enumerate(parts) if len(part) > 1]
    heapq.heapify(queue)
    for _ in range(cells - len(parts)):
        gain, g = heapq.heappop(queue)
        shares[g] += 1
        if shares[g] < len(parts[g]):
            heapq.heappush(queue, (gain * (shares[g] - 1) / (shares[g] + 1), g))
    return shares


def _kmeans_in_group(points: np.ndarray, weights: np.ndarray, count: int, seed: int) -> np.ndarray:
    n, rng = len(points), np.random.default_rng(seed)
    if count == 1 or not points.any():
        return np.minimum(np.arange(n), count - 1)
    size = max(_SAMPLE, 5 * count)
    if n <= size:
        # Plain starts reach worse optima but more varied ones, which tuning may prefer.
        return _fit(points, weights, count, rng, plain=seed % 2 == 1 and n <= 2000)
    # Fit on an importance sample: the few nodes near an input lie far out, and must all be seen.
    cost = weights * np.einsum("ij,ij->i", points, points)
    chance = np.full(n, size / 3 / n)
    for _ in range(2):
        chance += size / 3 * cost / (cost.sum() or 1.0)
        chosen = np.flatnonzero(rng.random(n) < chance)
        sample, share = points[chosen], weights[chosen] / np.minimum(chance[chosen], 1.0)
        centres = centres_of(sample, share, _fit(sample, share, min(count, len(sample)), rng))
        cells, distance = _nearest(points, centres)
        cost = weights * distance**2
    for _ in range(min(10, 1_000_000 // n)):
        cells = _nearest(points, centres_of(points, weights, renumbered(cells)))[0]
    return _fill_empty(points, weights, renumbered(cells), count)


def _fit(
    points: np.ndarray, weights: np.ndarray, count: int, rng: np.random.Generator, plain: bool = False
) -> np.ndarray:
    """Seed too many cells, merge them by Ward's rule and move single nodes: better optima than Lloyd's alone."""
    seeds = min(len(points), count * (1 if plain or count > 300 else int(rng.integers(2, 5))))
    cells = _nearest(points, _spread_seeds(points, weights, seeds, rng))[0]
    for _ in range(2):
        cells = _nearest(points, centres_of(points, weights, renumbered(cells)))[0]
    cells = _merge_cheapest(points, weights, renumbered(cells), count)
    for _ in range(5):
        cells = renumbered(_nearest(points, centres_of(points, weights, cells))[0])
    cells = _fill_empty(points, weights, cells, count)
    return _move_single_nodes(points, weights, cells) if count <= 300 else cells


def _spread_seeds(
    points: np.ndarray, weights: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """k-means++ with weights. scikit-learn has it, but takes longer to import than a small reduction runs."""
    squares, distance = np.einsum("ij,ij->i", points, points), np.full(len(points), np.inf)
    chosen: list[int] = []
    odds = np.cumsum(weights)
    while len(chosen) < count and odds[-1] > 0:
        chosen.append(int(np.searchsorted(odds, rng.random() * odds[-1])))
        to_seed = squares - 2 * points @ points[chosen[-1]] + squares[chosen[-1]]
        distance = np.clip(to_seed, 0, distance)
        odds = np.cumsum(weights * distance)
    return points[chosen]


def _merge_cheapest(points: np.ndarray, weights: np.ndarray, cells: np.ndarray, count: int) -> np.ndarray:
    ward = Ward(points, weights, cells)
    cost = cdist(ward.centres, ward.centres, "sqeuclidean") / (1 / ward.masses + 1 / ward.masses[:, None])
    np.fill_diagonal(cost, np.inf)
    target = np.arange(len(cost))
    for _ in range(len(cost) - count):
        a, b = divmod(int(np.argmin(cost)), len(cost))
        ward.merge(a, b)
        target[target == b] = a
        cost[b] = cost[:, b] = np.inf
        cost[a] = cost[:, a] = np.where(np.isinf(cost[a]), np.inf, ward.cost(a, slice(None)))
    return renumbered(target[cells])


def _nearest(points: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's nearest centre and its distance. Many go in slices, as the table of all would be n × r."""
    if len(points) <= _MANY_POINTS:
        return vq(points, centres, check_finite=False)
    pull, offsets = -2 * centres.T, np.sum(centres**2, axis=1)
    cells, squares = np.empty(len(points), int), np.einsum("ij,ij->i", points, points)
    for first in range(0, len(points), _POINTS_AT_ONCE):
        some = slice(first, first + _POINTS_AT_ONCE)
        table = points[some] @ pull
        table += offsets
        cells[some] = table.argmin(axis=1)
        squares[some] += table[np.arange(len(table)), cells[some]]
    return cells, np.sqrt(np.abs(squares))


def _fill_empty(points: np.ndarray, weights: np.ndarray, cells: np.ndarray, count: int) -> np.ndarray:
    while cells.max() + 1 < count:
        cost = weights * np.sum((points - centres_of(points, weights, cells)[cells]) ** 2, axis=1)
        cells[np.argmax(np.where(np.bincount(cells)[cells] > 1, cost, -1.0))] = cells.max() + 1
    return cells


def _move_single_nodes(points: np.ndarray, weights: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Hartigan's rule, which counts the shift of both centres and so escapes Lloyd's fixed points."""
    rows, squares = np.arange(len(points)), np.sum(points**2, axis=1)
    for _ in range(20 if len(points) <= 3000 else 5):
        centres, mass, sizes = (
            centres_of(points, weights, cells),
            np.bincount(cells, weights),
            np.bincount(cells),
        )
        distance = squares[:, None] - 2 * points @ centres.T + np.sum(centres**2, axis=1)
        saved = (
            distance[rows, cells]
            * mass[cells]
            / np.maximum(mass[cells] - weights, _LEAST_REMAINDER * weights)
        )
        distance *= mass / (mass + weights[:, None])
        distance[rows, cells] = np.inf
        moved = 0
        for node in np.flatnonzero((distance.min(axis=1) < saved) & (sizes[cells] > 1)):
            old, weight, offset = cells[node], weights[node], points[node] - centres
            if sizes[old] == 1:
                continue
            step = np.where(np.arange(len(mass)) == old, -weight, weight)
            cost = (
                np.einsum("ij,ij->i", offset, offset)
                * mass
                / np.maximum(mass + step, _LEAST_REMAINDER * weight)
            )
            new = int(np.argmin(cost))
            if cost[new] < cost[old] * (1 - _LEAST_GAIN):
                for cell in (old, new):
                    mass[cell] += step[cell]
                    centres[cell] += offset[cell] * step[cell] / mass[cell]
                    sizes[cell] += 1 if cell == new else -1
                cells[node], moved = new, moved + 1
        if not moved:
            break
    return cells
