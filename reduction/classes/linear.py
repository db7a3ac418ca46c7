"""One reduction of a linear class: its analysis, and the steps from given cells to a certified model."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from reduction.analysis.certificate import Certificate
from reduction.analysis.statespace.dynamics import (
    MOST_DENSE_STATES,
    DenseDynamics,
    LowRankDynamics,
    dynamics_of,
    require_route,
)
from reduction.analysis.statespace.errors import measure, projection_bound
from reduction.analysis.statespace.system import System
from reduction.analysis.statespace.tuning import tune
from reduction.classes.models import HeterogeneousNetwork, SecondOrderNetwork
from reduction.classes.projection import Projection
from reduction.errors import CheckFailed, InputError, NotApplicable
from reduction.methods.job import Job, Outcome
from reduction.networks.partition import Partition
from reduction.request import MOST_CELLS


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
        if outcome not in self._errors:
            self._errors[outcome] = self._h2_error(outcome)
        return self._errors[outcome]

    @cached_property
    def _errors(self) -> WeakKeyDictionary[Outcome, float]:
        return WeakKeyDictionary()

    def _h2_error(self, outcome: Outcome) -> float:
        full = self.dynamics
        try:
            small = DenseDynamics(System(outcome.network))
        except (NotApplicable, CheckFailed):
            return np.inf
        return np.sqrt(max(full.squared_error(small), 0)) if full.undamped_part_equals(small) else np.inf

    def relative_error(self, outcome: Outcome, enough: float = np.inf) -> float:
        """The certificate's own figure, unless the Gramian already shows it to be above `enough`."""
        rough = self.h2_error(outcome) / (self.dynamics.norm or 1.0)
        if isinstance(self.judge, DenseDynamics) or rough > enough or rough == np.inf:
            return rough
        return self.measured(outcome).h2.relative_error or 0.0

    def tuned(self, outcome: Outcome) -> Outcome:
        """With weights from the job's route, if they lower the H2 error."""
        if self.weights == "projection" or self.h2_error(outcome) == np.inf:
            return outcome
        if (tuned := tune(self, self.dynamics, outcome, 1.0)) is outcome:
            return outcome
        # Weights fitted to a rough stand-in may suit it alone.
        faithful = self.dynamics.roughness <= 0.1 * self.h2_error(tuned)
        return min(outcome, tuned, key=self.h2_error if faithful else self.relative_error)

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


def check_dissimilarity(model: Any, on: Any) -> bool:
    """Whether to cluster on velocities."""
    if on not in ("positions", "velocities") or (
        on == "velocities" and not isinstance(model, SecondOrderNetwork)
    ):
        raise InputError("the option `on` is positions, or velocities for a second-order network")
    return on == "velocities"
