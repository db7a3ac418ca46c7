"""The search for cells: k-means from several starts, single moves, and trials of tuning."""

from bisect import insort
from collections.abc import Iterable, Iterator
from heapq import nsmallest
from itertools import cycle
from operator import itemgetter

import numpy as np

from reduction.analysis.linear import LinearAnalysis, Plan, Points
from reduction.analysis.outcome import Outcome
from reduction.clustering.borders import with_better_borders
from reduction.clustering.constraints import Constraints
from reduction.clustering.kmeans import kmeans, perturbed, scatter
from reduction.networks.model import LinearModel
from reduction.networks.partition import renumbered

_LEAST_GAIN = 1e-12  # of the squared norm; a move that gains less is rounding
_MOST_POLISHED_NODES, _MOST_POLISHED, _MOST_SWEEP_OPERATIONS = 1000, 3, 1.2e11
_RUNNER_UP_EVERY = 4  # turns; the others perturb the leader


def best_cells(
    analysis: LinearAnalysis[LinearModel],
    nodes: int,
    constraints: Constraints,
    thorough: bool,
    on: str = "positions",
) -> Outcome:
    """The best clustering that the engine's plan finds. Unless `thorough`, it is one of k-means' own."""
    analysis.require_signal(on)
    if nodes in (analysis.model.nodes, constraints.least_size):
        return analysis.clustered(np.arange(nodes) if nodes == analysis.model.nodes else constraints.groups)
    return _Search(analysis, analysis.plan(nodes, thorough, on), nodes, constraints, thorough).run()


class _Search:
    def __init__(
        self,
        analysis: LinearAnalysis[LinearModel],
        plan: Plan,
        nodes: int,
        constraints: Constraints,
        thorough: bool,
    ) -> None:
        self.analysis, self.plan, self.nodes, self.constraints = analysis, plan, nodes, constraints
        self.context, self.thorough = analysis.context, thorough
        self._rng = np.random.default_rng(self.context.seed)
        self._seen: set[bytes] = set()

    def run(self) -> Outcome:
        analysis, plan = self.analysis, self.plan
        starts = self._new(cells for points in plan.point_sets for cells in self._shortlist(points))
        moved = self._after_moves(starts) if plan.moves else []
        if self.context.weights == "projection" and self.thorough:
            return self._polished(sorted(starts + moved, key=analysis.cost))
        if self.context.weights == "projection" or not plan.finalists:
            return starts[0] if len(starts) == 1 else min(starts, key=analysis.cost)
        # The best cells as projected are seldom the best once tuned, so a short run on each decides.
        trials = [self._trial(outcome) for outcome in starts + moved]
        ranked = sorted(trials, key=itemgetter(0))
        self._search_around(ranked)
        if self.context.weights != "gradient":
            return analysis.finished(ranked[0][1])
        # A trial can mislead, so the best of k-means' own cells stays in the running.
        finalists = [*ranked[: plan.finalists], min(trials[: len(starts)], key=itemgetter(0))]
        return min(map(analysis.finished, dict.fromkeys(trial for _, trial in finalists)), key=analysis.cost)

    def _new(self, partitions: Iterable[np.ndarray]) -> list[Outcome]:
        """The projections on those that have not come up before."""
        found = {key: cells for cells in partitions if (key := cells.tobytes()) not in self._seen}
        self._seen.update(found)
        return [self.analysis.clustered(cells) for cells in found.values()]

    def _kmeans(self, points: np.ndarray, weights: np.ndarray, seed: int) -> np.ndarray:
        cells = kmeans(points, weights, self.constraints.groups, self.nodes, seed)
        return self._connected(points, weights, cells)

    def _connected(self, points: np.ndarray, weights: np.ndarray, cells: np.ndarray) -> np.ndarray:
        cells = self.constraints.enforced(points, weights, cells)
        if not (self.constraints.connected and self.thorough):
            return cells
        return with_better_borders(points, weights, cells, self.constraints, self._rng)

    def _starts(self, points: Points) -> Iterator[np.ndarray]:
        for start in range(self.plan.starts):
            if start and self.context.out_of_time:
                return
            self.context.progress(f"k-means, start {start + 1}")
            weights = points.weights[start % len(points.weights)]
            yield self._kmeans(points.coordinates, weights, self.context.seed + start)

    def _shortlist(self, points: Points) -> list[np.ndarray]:
        found = list({cells.tobytes(): cells for cells in self._starts(points)}.values())
        if self.plan.shortlist is None:
            return found

        def judged(cells: np.ndarray) -> float:
            if self.plan.by_scatter:
                return scatter(points.coordinates, points.weights[0], cells)
            return self.analysis.cost(self.analysis.clustered(cells))

        return nsmallest(self.plan.shortlist, found, judged)

    def _after_moves(self, starts: list[Outcome]) -> list[Outcome]:
        self.context.progress("single-node moves")
        rng, seed, model = np.random.default_rng(self.context.seed), self.context.seed, self.analysis.model
        anywhere = self._new(
            self._kmeans(rng.random((model.nodes, 4)), self.analysis.weights, seed)
            for _ in range(self.plan.random_starts)
        )
        return anywhere + self._new(
            self._descended(np.asarray(outcome.partition)) for outcome in starts + anywhere
        )

    def _descended(self, cells: np.ndarray) -> np.ndarray:
        """Move the one node that lowers the true error most, until none does."""
        error = self.analysis.best_partitions(cells[None], 1)[0][0]
        while len(moves := self.constraints.single_moves(cells)) and not self.context.out_of_time:
            lower, row = self.analysis.best_partitions(moves, 1)[0]
            if not lower**2 < error**2 - _LEAST_GAIN * self.analysis.norm**2:
                break
            cells, error = moves[row], lower
        return renumbered(cells)

    def _polished(self, ranked: list[Outcome]) -> Outcome:
        """The best of the leaders, once no move of one node lowers its error."""
        n = self.analysis.model.nodes
        sweep = n * (1 if self.constraints.connected else self.nodes) * self.plan.move_cost
        if n > _MOST_POLISHED_NODES or sweep > _MOST_SWEEP_OPERATIONS:
            self.context.notes.append(
                "The network is too large to try every move of one node on the true error."
            )
            return ranked[0]
        leaders = ranked[: int(np.clip(_MOST_SWEEP_OPERATIONS / 10 / sweep, 1, _MOST_POLISHED))]
        found = (self.analysis.clustered(self._swept(np.array(leader.partition))) for leader in leaders)
        return min([ranked[0], *found], key=self.analysis.cost)

    def _swept(self, cells: np.ndarray) -> np.ndarray:
        """Give each node in turn its best cell, until a whole round moves none."""
        error, unmoved = self.analysis.best_partitions(cells[None], 1)[0][0], 0
        for node in cycle(range(len(cells))):
            if unmoved == len(cells) or self.context.out_of_time:
                break
            unmoved += 1
            below = np.sqrt(max(error**2 - _LEAST_GAIN * self.analysis.norm**2, 0.0))
            if len(targets := self.constraints.targets(cells, node)) and (
                move := self.analysis.best_move(cells, node, targets, below)
            ):
                (error, cells[node]), unmoved = move, 0
                self.context.progress(f"single-node moves: error {error:.4g}")
        return cells

    def _trial(self, outcome: Outcome) -> tuple[float, Outcome]:
        tried = self.analysis.tried(outcome)
        return self.analysis.cost(tried), tried

    def _search_around(self, ranked: list[tuple[float, Outcome]]) -> None:
        """Add trials of cells near the leaders'."""
        rng, sets = np.random.default_rng(self.context.seed), self.plan.point_sets
        connected = self.constraints.connected
        for turn in range(self.plan.connected_turns if connected else self.plan.turns):
            if self.context.out_of_time:
                return
            points, (weights, *_) = sets[turn % len(sets)]
            runner_up = (turn + 1) % _RUNNER_UP_EVERY == 0 and len(ranked) > 1
            leader = np.asarray(ranked[1 if runner_up else 0][1].partition)
            cells = perturbed(points, weights, self.constraints.groups, leader, rng)
            if connected:  # joining the pieces again would undo most single changes
                cells = perturbed(points, weights, self.constraints.groups, cells, rng)
            for outcome in self._new([self._connected(points, weights, cells)]):
                insort(ranked, self._trial(outcome), key=itemgetter(0))
