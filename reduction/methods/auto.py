"""The default: cluster several kinds of points from several starts, tune each, and keep the best."""

from bisect import insort
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from reduction.analysis.modal.modes import Modes
from reduction.analysis.modal.projection_errors import squared_errors
from reduction.analysis.modal.tuning import tune
from reduction.clustering.constraints import groups
from reduction.clustering.kmeans import kmeans, leading, perturbed
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.partition import renumbered

_SEARCHED_NODES = 24  # up to here, single-node moves on the true error are affordable


def run(job: Job, nodes: int, *, alone: Any = None) -> Outcome:
    network, within, modes = job.network, groups(job.network, nodes, alone), job.modes
    if nodes in (network.nodes, within.max() + 1):
        return job.clustered(np.arange(nodes) if nodes == network.nodes else within)
    # Effort depends on size alone, never on the clock, so every run gives the same answer.
    starts = int(np.clip(min(40_000 // network.nodes, 400 // nodes), 2 if network.nodes < 80_000 else 1, 10))
    if not network.agent.is_integrator:
        starts = min(starts, 3)
    candidates: list[np.ndarray] = []
    point_sets = list(_point_sets(modes, nodes))
    for points, weights in point_sets:
        for start in range(starts):
            job.progress(f"k-means, start {len(candidates) + 1}")
            candidates.append(kmeans(points, weights, within, nodes, job.seed + start))
    if network.nodes <= _SEARCHED_NODES:
        job.progress("single-node moves")
        rng = np.random.default_rng(job.seed)
        candidates += [
            kmeans(rng.random((network.nodes, 4)), network.masses, within, nodes, job.seed)
            for _ in range(starts)
        ]
        candidates += [_descend(modes, cells, within) for cells in _distinct(candidates)]
    outcomes = [job.clustered(cells) for cells in _distinct(candidates)]

    def error(outcome: Outcome) -> float:
        weighted = modes.weighted_error(outcome.network)
        return weighted.value(weighted.edges.weights)

    if job.weights == "projection":
        return min(outcomes, key=error)
    # Rank by a short gradient run, whichever route then tunes the winner.
    trial = replace(job, weights="gradient", solves=[])
    trial.modes = modes
    tried = [tune(trial, outcome, rounds=1) for outcome in outcomes]
    ranked = sorted(((error(outcome), outcome) for outcome in tried), key=lambda pair: pair[0])
    # The best cells for k-means are seldom quite the best once tuned, so search around the leaders.
    rng, seen = np.random.default_rng(job.seed), {cells.tobytes() for cells in candidates}
    for turn in range(2 * starts * len(point_sets) if starts > 2 and network.nodes > _SEARCHED_NODES else 0):
        points, weights = point_sets[turn % len(point_sets)]
        leader = np.asarray(ranked[min(turn % 4 // 3, len(ranked) - 1)][1].partition)
        cells = perturbed(points, weights, within, leader, rng)
        if cells.tobytes() not in seen:
            seen.add(cells.tobytes())
            outcome = tune(trial, job.clustered(cells), rounds=1)
            insort(ranked, (error(outcome), outcome), key=lambda pair: pair[0])
    if job.weights != "gradient":
        return job.clustered(np.asarray(ranked[0][1].partition))
    return min((_tune_further(job, tuned) for _, tuned in ranked[: 1 + starts // 4]), key=error)


def _tune_further(job: Job, first: Outcome) -> Outcome:
    second = tune(job, first, rounds=8)
    history = [*first.details.get("history", ()), *second.details.get("history", ())[1:]]
    return replace(second, details={**second.details, "history": history})


def _point_sets(modes: Modes, cells: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The Gramian's points and, unless every node is measured, points that know the outputs too."""
    network, X = modes.network, modes.factor()
    seen = (network.H**2).sum(axis=0)
    if network.H.nnz == network.nodes == network.H.shape[0] and seen.min() > 0:
        yield modes.basis @ leading(X, cells), seen
        if np.ptp(seen / network.masses) == 0:
            return
    yield modes.basis @ leading(X, cells), network.masses
    Y = modes.factor(observability=True)
    U, hankel, Vt = np.linalg.svd(Y.T @ X, full_matrices=False)
    if hankel.any():
        for halves in ((X @ Vt.T * np.sqrt(hankel), Y @ U * np.sqrt(hankel)), (X, Y)):
            joined = np.hstack([leading(half, cells) / np.linalg.norm(half) for half in halves])
            yield modes.basis @ joined, network.masses


def _distinct(candidates: list[np.ndarray]) -> list[np.ndarray]:
    return list({cells.tobytes(): cells for cells in candidates}.values())


def _descend(modes: Modes, cells: np.ndarray, within: np.ndarray) -> np.ndarray:
    """Move the one node that lowers the true error most, until none does."""
    while True:
        sizes, group_of_cell = np.bincount(cells), within[np.unique(cells, return_index=True)[1]]
        allowed = (sizes[cells, None] > 1) & (within[:, None] == group_of_cell)
        allowed[np.arange(len(cells)), cells] = False
        node, target = np.nonzero(allowed)
        trials = np.tile(cells, (len(node) + 1, 1))
        trials[np.arange(1, len(trials)), node] = target
        errors = squared_errors(modes, trials)
        if not errors.min() < errors[0] - 1e-12 * modes.norm**2:
            return renumbered(cells)
        cells = trials[np.argmin(errors)]


METHOD = Method(run, "k-means from several starts and tuned weights; keeps the lowest true error")
