"""Clustering of the linear classes: points from the Gramian, cells, weights and the certificate."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, cached_property
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist

from reduction.analysis.certificate import Certificate
from reduction.classes.certificate import measure, projection_bound
from reduction.classes.dynamics import (
    MOST_DENSE_STATES,
    DenseDynamics,
    LowRankDynamics,
    dynamics_of,
    require_route,
)
from reduction.classes.models import HeterogeneousNetwork, SecondOrderNetwork
from reduction.classes.projection import Projection
from reduction.classes.system import System
from reduction.classes.tuning import tune
from reduction.errors import CheckFailed, InputError, NotApplicable
from reduction.methods.job import Job, Outcome
from reduction.methods.points import kmeans, leading
from reduction.networks.partition import Partition, renumbered
from reduction.request import MOST_CELLS

_MOST_LINKED = 12_000


class LinearJob(Job):
    """A job on a directed, positive, second-order or heterogeneous model."""

    velocities = False

    @cached_property
    def system(self) -> System:
        return System(self.network)

    @cached_property
    def dynamics(self) -> DenseDynamics | LowRankDynamics:
        self.progress("modes")
        return dynamics_of(self.system, self.solve, self.seed, self.progress)

    @cached_property
    def judge(self) -> DenseDynamics | LowRankDynamics:
        """A model fitted to one sketch looks too good on it, so fresh probes judge it."""
        if self.dynamics.probes is None:
            return self.dynamics
        return dynamics_of(self.system, self.solve, self.seed + 1, self.progress)

    @cached_property
    def measured(self) -> Callable[[Outcome], Certificate]:
        return cache(lambda outcome: measure(self.judge, DenseDynamics(System(outcome.network))))

    @cached_property
    def projection(self) -> Projection:
        return Projection.of(self.system)

    @cached_property
    def points(self) -> np.ndarray:
        return self.dynamics.points(self.projection.right / self.projection.right.max(), self.velocities)

    def require_size(self, nodes: int | None) -> None:
        """Refuse, before any costly work, a size that cannot be reached or cannot be handled."""
        system = self.system
        require_route(system)
        least = self.projection.least_size
        if nodes is not None and nodes < least:
            shared = (
                "agent and component" if isinstance(self.network, HeterogeneousNetwork) else "steady state"
            )
            raise NotApplicable(
                f"only nodes with the same {shared} can merge, so the least size is {least} nodes. "
                + ("Ask for that many, or use" if least <= MOST_CELLS else "Use")
                + " --largest-component (strongly connected, if the graph is directed)"
            )
        most = min(MOST_CELLS, MOST_DENSE_STATES // np.bincount(system.node_of_state).max())
        if system.states > MOST_DENSE_STATES and (nodes or least) > most:
            raise NotApplicable(
                f"the reduced model is handled densely, so it has at most {most} nodes"
                + (f", and the least size is {least}; use --largest-component" if least > most else "")
            )

    def clustered(self, cells: Any) -> Outcome:
        partition, projection = Partition(cells, self.network.labels), self.projection
        if len(np.unique(partition.assignment * projection.least_size + projection.groups)) > partition.size:
            raise InputError("a cell holds nodes that differ in their steady state or their agent; split it")
        return Outcome(projection.reduced(partition.assignment), partition)

    def h2_error(self, outcome: Outcome) -> float:
        """Against the Gramian, and infinite for a reduced model that does not settle as the full one does."""
        full = self.dynamics
        try:
            small = DenseDynamics(System(outcome.network))
        except (NotApplicable, CheckFailed):
            return np.inf
        return np.sqrt(max(full.squared_error(small), 0)) if full.undamped_part_equals(small) else np.inf

    def relative_error(self, outcome: Outcome, enough: float = np.inf) -> float:
        """The certificate's own figure, unless the Gramian already shows it to be above `enough`."""
        rough = self.h2_error(outcome) / (np.sqrt(self.dynamics.squared_norm) or 1.0)
        if isinstance(self.judge, DenseDynamics) or rough > enough or rough == np.inf:
            return rough
        return self.measured(outcome).h2.relative_error or 0.0

    def tuned(self, outcome: Outcome) -> Outcome:
        """With weights from the job's route, if they lower the H2 error."""
        if self.weights == "projection" or self.h2_error(outcome) == np.inf:
            return outcome
        full = self.dynamics
        faithful = isinstance(full, DenseDynamics) or (full.probes is None and full.solution.solved)
        tuned = tune(self, full, outcome, 1.0)
        return (
            outcome
            if tuned is outcome
            else min(outcome, tuned, key=self.h2_error if faithful else self.relative_error)
        )

    def best_of_kmeans(self, nodes: int) -> Outcome:
        """The least true error among several starts."""
        distinct = {cells.tobytes(): cells for cells in self._starts(nodes)}
        ranked = sorted(
            ((self.h2_error(outcome), outcome) for outcome in map(self.clustered, distinct.values())),
            key=itemgetter(0),
        )
        leaders = [outcome for error, outcome in ranked[:4] if error < np.inf]
        if self.weights == "projection" or len(leaders) < 2:
            return self.tuned(ranked[0][1])
        # The best cells as projected are seldom the best once tuned, so a short run on each decides.
        return self.tuned(
            min(leaders, key=lambda outcome: self.h2_error(tune(self, self.dynamics, outcome, 0.1)))
        )

    def linked(self, linkage: str, nodes: int | None, threshold: float | None = None) -> Outcome:
        """Merge the closest cells down to `nodes`, or while they are within `threshold`."""
        if linkage not in ("average", "single", "complete"):
            raise InputError(f"unknown linkage {linkage!r}; choose average, single or complete")
        n = self.network.nodes
        if n > _MOST_LINKED:
            raise NotApplicable(f"linkage keeps all distances, so at most {_MOST_LINKED} nodes; use auto")
        if n == 1:
            return self.clustered([0])
        distances = pdist(self.points)
        distances[pdist(self.projection.groups[:, None]) > 0] = 2 * distances.max() + 1
        merges = hierarchy.linkage(distances, linkage)
        steps = (
            n - nodes
            if nodes
            else min(int(np.sum(merges[:, 2] <= threshold)), n - self.projection.least_size)
        )
        self.require_size(n - steps)
        cells = np.arange(2 * n - 1)
        for step in reversed(range(steps)):
            cells[merges[step, :2].astype(int)] = cells[n + step]
        details = {"dendrogram": merges, "threshold": merges[steps - 1, 2] if steps else 0.0}
        return replace(self.clustered(cells[:n]), details=details)

    def certificate(self, outcome: Outcome) -> Certificate:
        full, found = self.judge, self.measured(outcome)
        if found.h2.error is None or found.h2.accuracy is None or outcome.partition is None:
            return found
        bound, notes = None, [*found.notes, "This method gives no H∞ bound."]
        if self.system.first_order and not found.h2.estimate:
            bound = projection_bound(full, *self.projection.bases(outcome.partition.assignment), self.solve)
        if bound is None:
            notes.append(
                "No inequality gives an H2 bound here; the bound is the computed error plus its accuracy."
            )
        bound = (found.h2.error if bound is None else bound) * (1 + 1e-7) + found.h2.accuracy
        return replace(found, h2=replace(found.h2, bound=bound), notes=tuple(notes))

    def _starts(self, nodes: int) -> Iterator[np.ndarray]:
        right, left, groups = self.projection.right, self.projection.left, self.projection.groups
        points = self.points[:, : max(leading(self.points * right[:, None], nodes).shape[1], 1)]
        for start in range(int(np.clip(min(60_000 // len(points), 1200 // nodes), 2, 12))):
            if start and self.time_limit and time.perf_counter() - self.started > self.time_limit:
                return
            self.progress(f"k-means, start {start + 1}")
            weights = right * (left if start % 2 else right)
            yield renumbered(kmeans(points, weights / weights.max(), groups, nodes, self.seed + start))


def check_dissimilarity(model: Any, on: Any) -> bool:
    """Whether to cluster on velocities."""
    if on not in ("positions", "velocities") or (
        on == "velocities" and not isinstance(model, SecondOrderNetwork)
    ):
        raise InputError("the option `on` is positions, or velocities for a second-order network")
    return on == "velocities"
