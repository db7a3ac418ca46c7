"""Clustering of the linear classes: points from the Gramian, cells, and the projection's bound."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist

from problems.norms import BoundedReal
from problems.numerics.dense import dense, fewer_rows, norm_bound, split_stable
from reduction.analysis.certificate import Certificate
from reduction.classes.dynamics import Dynamics
from reduction.classes.low_rank import certificate_of, dynamics_of
from reduction.classes.models import (
    HeterogeneousNetwork,
    MarkovChain,
    NonlinearNetwork,
    PositiveNetwork,
    ScaleFreeNetwork,
    SecondOrderNetwork,
)
from reduction.classes.projection import Projection
from reduction.errors import InputError, NotApplicable
from reduction.methods.job import Job, Outcome
from reduction.methods.points import kmeans, leading
from reduction.networks.network import Network
from reduction.networks.partition import Partition, renumbered

_MOST_LINKED = 12_000


class LinearJob(Job):
    """A job on a directed, positive, second-order or heterogeneous model."""

    velocities = False

    @cached_property
    def dynamics(self) -> Dynamics:
        if isinstance(self.network, MarkovChain | NonlinearNetwork | ScaleFreeNetwork):
            raise NotApplicable(
                f"this method needs a linear network, not a {self.network.kind} model; use auto"
            )
        self.progress("modes")
        return dynamics_of(self.network)

    @cached_property
    def projection(self) -> Projection:
        return Projection.of(self.network, len(self.dynamics.split.rest))

    @cached_property
    def points(self) -> np.ndarray:
        scale = self.projection.right / self.projection.right.max()
        self.progress("Gramian")
        return self.dynamics.points(scale, self.velocities)

    @property
    def least_size(self) -> int:
        return int(self.projection.groups.max()) + 1

    def require_size(self, nodes: int) -> None:
        if nodes < self.least_size:
            shared = (
                "agent and component" if isinstance(self.network, HeterogeneousNetwork) else "steady state"
            )
            raise NotApplicable(
                f"only nodes with the same {shared} can merge, so the least size is {self.least_size} nodes. "
                "Ask for that many, or use --largest-component (strongly connected, if the graph is directed)"
            )

    def clustered(self, cells: Any) -> Outcome:
        partition = Partition(cells, self.network.labels)
        if len(np.unique(partition.assignment * self.least_size + self.projection.groups)) > partition.size:
            raise InputError("a cell holds nodes that differ in their steady state or their agent; split it")
        return Outcome(self.projection.reduced(partition.assignment), partition)

    def h2_error(self, outcome: Outcome) -> float:
        """Infinite for a reduced model that does not settle as the full one does."""
        try:
            small = Dynamics(outcome.network)
        except NotApplicable:
            return np.inf
        return (
            np.sqrt(max(self.dynamics.squared_error(small), 0))
            if self.dynamics.undamped_part_equals(small)
            else np.inf
        )

    def best_of_kmeans(self, nodes: int) -> Outcome:
        """The least true error among several starts."""
        self.require_size(nodes)
        distinct = {cells.tobytes(): cells for cells in self._starts(nodes)}
        return min(map(self.clustered, distinct.values()), key=self.h2_error)

    def linked(self, linkage: str, nodes: int | None, threshold: float | None = None) -> Outcome:
        """Merge the closest cells down to `nodes`, or while they are within `threshold`."""
        if linkage not in ("average", "single", "complete"):
            raise InputError(f"unknown linkage {linkage!r}; choose average, single or complete")
        n = self.network.nodes
        if n > _MOST_LINKED:
            raise NotApplicable(f"linkage keeps all distances, so at most {_MOST_LINKED} nodes; use auto")
        self.require_size(nodes or n)
        if n == 1:
            return self.clustered([0])
        distances = pdist(self.points)
        distances[pdist(self.projection.groups[:, None]) > 0] = 2 * distances.max() + 1
        merges = hierarchy.linkage(distances, linkage)
        steps = n - nodes if nodes else min(int(np.sum(merges[:, 2] <= threshold)), n - self.least_size)
        cells = np.arange(2 * n - 1)
        for step in reversed(range(steps)):
            cells[merges[step, :2].astype(int)] = cells[n + step]
        details = {"dendrogram": merges, "threshold": merges[steps - 1, 2] if steps else 0.0}
        return replace(self.clustered(cells[:n]), details=details)

    def certificate(self, outcome: Outcome) -> Certificate:
        found = certificate_of(self.dynamics, Dynamics(outcome.network))
        if found.h2.error is None or found.h2.accuracy is None or outcome.partition is None:
            return found
        bound, notes = (
            self._projection_bound(outcome.partition.assignment),
            [*found.notes, "This method gives no H∞ bound."],
        )
        if bound is None:
            notes.append(
                "No inequality gives an H2 bound here; the bound is the computed error plus its accuracy."
            )
        bound = (found.h2.error if bound is None else bound) * (1 + 1e-7) + found.h2.accuracy
        return replace(found, h2=replace(found.h2, bound=bound), notes=tuple(notes))

    def _starts(self, nodes: int) -> Iterator[np.ndarray]:
        right, left, groups = self.projection.right, self.projection.left, self.projection.groups
        points = self.points[:, : max(leading(self.points * right[:, None], nodes).shape[1], 1)]
        for start in range(12 if len(points) <= 5000 else 2):
            if start and self.time_limit and time.perf_counter() - self.started > self.time_limit:
                return
            self.progress(f"k-means, start {start + 1}")
            weights = right * (left if start % 2 else right)
            yield renumbered(kmeans(points, weights / weights.max(), groups, nodes, self.seed + start))

    def _projection_bound(self, cells: np.ndarray) -> float | None:
        """y − ŷ = Ce + CV(sI − WᵀAV)⁻¹WᵀAe for e = (I − VWᵀ)x, so the error is at most ‖Ce‖ + γ‖e‖."""
        model, full = self.network, self.dynamics
        if not isinstance(model, Network | PositiveNetwork) or not model.agent.is_integrator:
            return None
        V, W = self.projection.bases(cells)
        states = full.split.V @ full.factor
        e = states - V @ (W.T @ states)
        coupling = dense(W.T @ full.A)
        split = split_stable(coupling @ V, margin=1e-3 * np.abs(full.T.diagonal()).min(initial=np.inf))
        if len(split.rest) != len(full.split.rest):
            return None
        B, C = split.W.T @ (coupling - coupling @ V @ W.T), full.C @ V @ split.V
        direct = float(np.linalg.norm(full.C @ e)) + full.state_accuracy * norm_bound(model.H)
        if not B.size:
            return direct
        solution = self.solve(BoundedReal(split.stable, fewer_rows(B.T).T, fewer_rows(C)))
        return (
            direct + float(solution["gamma"] * (np.linalg.norm(e) + full.state_accuracy))
            if solution.solved
            else None
        )


def check_dissimilarity(model: Any, on: Any) -> bool:
    """Whether to cluster on velocities."""
    if on not in ("positions", "velocities") or (
        on == "velocities" and not isinstance(model, SecondOrderNetwork)
    ):
        raise InputError("the option `on` is positions, or velocities for a second-order network")
    return on == "velocities"
