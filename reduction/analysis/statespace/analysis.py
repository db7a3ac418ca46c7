"""The analysis of a directed, positive, second-order or heterogeneous network."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import pdist, squareform

from problems.numerics.dense import fewer_rows, norm_bound
from problems.numerics.pattern_error import PatternDynamics
from reduction.analysis.certificate import BOUND_ALLOWANCE, FLOOR_ALLOWANCE, Certificate, Norm, NormName
from reduction.analysis.context import Context
from reduction.analysis.fitting import Lift, Start
from reduction.analysis.lasting import SAME_MOTION, probing_points
from reduction.analysis.linear import (
    MOST_CELLS,
    MOST_MOVED_NODES,
    SKETCHED,
    LinearAnalysis,
    Plan,
    Points,
    require_dissimilarity_route,
)
from reduction.analysis.outcome import Outcome
from reduction.analysis.responses import SKETCH_HAS_NO_RESPONSE, Responses
from reduction.analysis.shared import once
from reduction.analysis.statespace import errors, stability
from reduction.analysis.statespace.dynamics import (
    MOST_DENSE_STATES,
    DenseDynamics,
    Dynamics,
    LowRankDynamics,
    dynamics_of,
    require_route,
)
from reduction.analysis.statespace.responses import StateSpaceResponses
from reduction.analysis.statespace.screening import Screen
from reduction.analysis.statespace.system import System
from reduction.analysis.statespace.systems import system_of
from reduction.analysis.statespace.tuning import patterns_of, tune, with_ratios
from reduction.clustering.kmeans import leading
from reduction.errors import CheckFailed, NotApplicable, TooFewCells
from reduction.networks.agent import Agent
from reduction.networks.foreign import require_linear
from reduction.networks.model import LinearModel, Model

_TRIAL_EFFORT = 0.1
_FEW_CELLS = 50  # so few need only the leading coordinates of the points
_MOST_KEPT_NODES = 20_000
_MOST_SEARCHED_STATES, _MOST_SEARCHED_CELLS, _TURNS = 400, 30, 12
_FAITHFUL = 0.1  # a stand-in that misses less than this share of the error can judge tuned weights
_RESOLVED = (
    1e-5  # of the norm: the Gramian gives a smaller error as a difference of squares, with too few digits
)
_FAR_APART = 30.0
_DISSIMILARITY_AIM = 1e-6  # relative H2 accuracy of the points, when their distances are the result


class StateSpaceAnalysis(LinearAnalysis[LinearModel]):
    """Every figure comes from the decaying part of the class's `system`."""

    tuning_routes = ("projection", "gradient")
    slowness = 8

    def __init__(self, model: LinearModel, context: Context) -> None:
        super().__init__(model, context)
        self._points: dict[tuple[str, int | None], np.ndarray] = {}
        self._projections: dict[bytes, LinearModel] = {}
        self._screens: dict[NormName, Screen] = {}
        self._errors: WeakKeyDictionary[Model, float] = WeakKeyDictionary()

    @classmethod
    def of(cls, model: Model, context: Context) -> Self:
        return cls(require_linear(model), context)

    @cached_property
    def system(self) -> System[LinearModel]:
        return once(self.model, "system", lambda: system_of(self.model))

    @cached_property
    def dynamics(self) -> DenseDynamics | LowRankDynamics:
        return self._dynamics_of("whole", self.system, self.context.seed)

    @cached_property
    def _judge(self) -> DenseDynamics | LowRankDynamics:
        """A model fitted to one sketch looks too good on it, so fresh probes judge it."""
        if "dynamics" in vars(self) and self.dynamics.probes is None:
            return self.dynamics
        return self._dynamics_of("whole", self.system, self.context.seed + 1)

    @cached_property
    def _without_consensus(self) -> DenseDynamics | LowRankDynamics:
        system = self.system.without_consensus()
        return (
            self.dynamics
            if system is self.system
            else self._dynamics_of("disagreement", system, self.context.seed)
        )

    def _dynamics_of(
        self, part: str, system: System[LinearModel], seed: int
    ) -> DenseDynamics | LowRankDynamics:
        self.context.progress("modes")
        find = partial(dynamics_of, system, self.context.solve, seed, self.context.progress)
        return once(self.model, (part, seed), find)

    @cached_property
    def groups(self) -> np.ndarray:
        return self.system.groups

    @property
    def group_trait(self) -> str:
        return self.system.group_trait

    def _ways_to_fewer_groups(self, may_ask: bool) -> str:
        """In a connected network the groups are kinds of agent, and no component has fewer."""
        if connected_components(self.model.L, connection="strong")[0] == 1:
            return ". Ask for that many" if may_ask else ". Give fewer kinds of agent"
        start = ". Ask for that many, or use" if may_ask else ". Use"
        return f"{start} --largest-component (strongly connected, if the graph is directed)"

    def require_size(self, nodes: int | None) -> None:
        require_route(self.system)
        least = self.least_size
        if nodes is not None and nodes < least:
            raise TooFewCells(
                f"nodes that differ in their {self.group_trait} cannot merge, so the least size is {least} nodes"
                + self._ways_to_fewer_groups(least <= MOST_CELLS),
                least,
            )
        most = min(MOST_CELLS, MOST_DENSE_STATES // self.node_order)
        if self.system.states > MOST_DENSE_STATES and (nodes or least) > most:
            raise NotApplicable(
                f"the reduced model is handled densely, so it has at most {most} nodes"
                + (
                    f", and the least size is {least}{self._ways_to_fewer_groups(False)}"
                    if least > most
                    else ""
                )
            )

    def projected(self, cells: np.ndarray) -> LinearModel:
        """The search comes back to the same cells, and then finds their error known."""
        if (key := cells.tobytes()) not in self._projections:
            if len(self._projections) * len(cells) > _MOST_KEPT_NODES:
                self._projections.clear()
            self._projections[key] = self.system.projected(cells)
        return self._projections[key]

    @property
    def norm(self) -> float:
        return self.dynamics.norm

    def _rough_norm(self, name: NormName, consensus: bool) -> Norm:
        return errors.norm_of(self.dynamics if consensus else self._without_consensus, name, consensus)

    def synchronizes(self) -> bool:
        return stability.synchronizes(self.model)

    def is_semistable(self) -> bool:
        return stability.is_semistable(self.model)

    def responses(self, reduced: Model) -> Responses:
        if self.dynamics.probes is not None:
            raise NotApplicable(SKETCH_HAS_NO_RESPONSE)
        small = DenseDynamics(system_of(reduced))
        system = small.system.without_consensus()
        parts = self._without_consensus, small if system is small.system else DenseDynamics(system)
        return StateSpaceResponses((self.dynamics, small), parts)

    def dissimilarity(self, route: str) -> tuple[np.ndarray, str | None]:
        full, doubt = self._by_route(route), None
        if isinstance(full, LowRankDynamics) and full.fits_densely:
            full = full.densely
        elif isinstance(full, LowRankDynamics):
            context = self.context
            full = LowRankDynamics(
                self.system, context.solve, context.seed, context.progress, _DISSIMILARITY_AIM
            )
            doubt = "it comes from a low-rank Gramian" if full.probes is None else SKETCHED
        distances = squareform(pdist((self.system.C @ full.state_factor).reshape(self.model.nodes, -1)))
        distances[full.drift_apart()] = np.inf
        return distances, doubt

    def _by_route(self, route: str) -> DenseDynamics | LowRankDynamics:
        """Both of the survey's routes come to the dense Lyapunov equation of the decaying states."""
        require_dissimilarity_route(route)
        if route == "modal":
            return self.dynamics
        if self.system.states > MOST_DENSE_STATES:
            raise NotApplicable(
                f"the {route} route serves at most {MOST_DENSE_STATES} states; try the modal route"
            )
        if route == "pseudo-gramian" and not self.is_semistable():
            raise NotApplicable("the network is not semistable; the disagreement route serves it")
        return self.dynamics.densely if isinstance(self.dynamics, LowRankDynamics) else self.dynamics

    def points(self, cells: int | None = None, on: str = "positions", route: str = "modal") -> np.ndarray:
        self.require_signal(on)
        if route != "modal":
            return _points(self._by_route(route), on)
        few = cells is not None and cells <= _FEW_CELLS and isinstance(self.dynamics, LowRankDynamics)
        if (key := (on, 2 * _FEW_CELLS + 20 if few else None)) not in self._points:
            self._points[key] = _with_ringing(_points(self.dynamics, *key), self.dynamics)
        return self._points[key] if cells is None else self._leading(self._points[key], cells)

    def _leading(self, points: np.ndarray, cells: int) -> np.ndarray:
        return points[:, : max(leading(points * self.system.right[:, None], cells).shape[1], 1)]

    @cached_property
    def weights(self) -> np.ndarray:
        weights = self.system.right * self.system.left
        return weights / weights.max()

    def gram_after(self, cells: np.ndarray, on: str) -> np.ndarray:
        self.require_signal(on)
        points = _points(DenseDynamics(system_of(self.projected(cells))), on)
        return points @ points.T

    def plan(self, nodes: int, thorough: bool, on: str) -> Plan:
        n, right = self.model.nodes, self.system.right
        point_sets = [
            Points(points, (right**2 / np.max(right**2), self.weights))
            for points in self._point_sets(nodes, on)
        ]
        starts = int(np.clip(min(60_000 // n, 1200 // nodes), 2, 12))
        cheap = thorough and self.system.states <= _MOST_SEARCHED_STATES and nodes <= _MOST_SEARCHED_CELLS
        small = n <= MOST_MOVED_NODES
        return Plan(
            point_sets,
            starts,
            shortlist=4 if len(point_sets) == 1 else 3,
            moves=cheap and small,
            turns=_TURNS if cheap and not small else 0,
            connected_turns=2 * _TURNS if cheap and not small else 0,
            finalists=1,
            move_cost=self._move_cost(nodes),
        )

    def _move_cost(self, cells: int) -> float:
        """A move's share of screening one node's moves, at some 20 points and in complex numbers."""
        n = self.model.nodes
        if not isinstance(self.dynamics, DenseDynamics):
            return np.inf
        ports = min(self.model.H.shape[0], n) * min(self.model.F.shape[1], n)
        return 1000.0 * ((n * self.node_order) ** 2 + cells * ports + (cells * self.node_order) ** 3)

    def _point_sets(self, cells: int, on: str) -> Iterator[np.ndarray]:
        """How the inputs reach each node and, unless most are measured, how each node reaches the outputs too."""

        def normalised(points: np.ndarray) -> np.ndarray:
            sizes = np.sqrt(self.system.left * self.system.right)
            return points / (np.linalg.norm(points * sizes[:, None]) or 1.0)

        forward = normalised(self.points(cells, on))
        yield forward
        if self.model.H.shape[0] < self.model.nodes / 2:
            yield np.hstack([forward, normalised(self._leading(self._backward_points, cells))])

    @cached_property
    def _backward_points(self) -> np.ndarray:
        reverse, scale = self.system.backwards()
        return self._dynamics_of("backward", reverse, self.context.seed).points(scale, False)

    def cost(self, outcome: Outcome) -> float:
        return self.error(outcome.network)

    def error(self, reduced: Model, name: NormName = "h2") -> float:
        """Against the Gramian, which on the sparse route is a stand-in."""
        if name == "hinf":
            small = self._settling(reduced)
            return np.inf if small is None else errors.level_set_peak(self.dynamics, small)
        if reduced not in self._errors:
            small = self._settling(reduced)
            self._errors[reduced] = (
                np.inf if small is None else np.sqrt(max(self.dynamics.squared_error(small), 0))
            )
        return self._errors[reduced]

    def _settling(self, reduced: Model) -> DenseDynamics | None:
        """Its dynamics, if it settles as the full model does."""
        full = self.dynamics
        try:
            small = DenseDynamics(system_of(reduced))
        except (NotApplicable, CheckFailed):
            return None
        return small if full.undamped_part_equals(small) else None

    def error_floors(self, rows: np.ndarray, name: NormName) -> np.ndarray:
        if not isinstance(self.dynamics, DenseDynamics):
            return np.zeros(len(rows))
        if name not in self._screens:
            self._screens[name] = Screen(self.dynamics, name, self.norm if name == "h2" else self.peak)
        return self._screens[name].floors(rows)

    def relative_error(self, outcome: Outcome, enough: float = np.inf) -> float:
        rough = super().relative_error(outcome)
        if (
            (isinstance(self._judge, DenseDynamics) and rough > _RESOLVED)
            or rough > max(enough, _RESOLVED)
            or rough == np.inf
        ) and not self._is_shaky(rough * self.norm):
            return rough
        h2 = self.measure(outcome).h2
        return np.inf if h2.error is None else h2.relative_error or 0.0

    def _is_shaky(self, error: float) -> bool:
        """Whether rounding may have spoilt this figure of the search, which high precision could mend."""
        full = self.dynamics
        if not (self.is_small and isinstance(full, DenseDynamics)):
            return False
        return full.in_doubt or max(full.rounding.h2, np.sqrt(full.doubt_of_square)) > _FAITHFUL * error

    def tuned(self, outcome: Outcome) -> Outcome:
        if self.context.weights == "projection":
            return outcome
        best = outcome
        if (
            self.cost(outcome) < np.inf
            and (tuned := tune(self.context, self.dynamics, outcome, 1.0)) is not outcome
        ):
            # Weights fitted to a rough stand-in may suit it alone.
            faithful = self.dynamics.roughness <= _FAITHFUL * self.cost(tuned) and not self._is_shaky(
                self.cost(tuned)
            )
            best = min(outcome, tuned, key=self.cost if faithful else self.relative_error)
        return replace(best, tuned=True)

    def tried(self, outcome: Outcome) -> Outcome:
        if self.cost(outcome) == np.inf:
            return outcome
        return tune(replace(self.context, solves=[], notes=[]), self.dynamics, outcome, _TRIAL_EFFORT)

    def judged_error(self, reduced: Model) -> float:
        rough = self.error(reduced)
        resolved = self.dynamics.roughness <= _FAITHFUL * rough and rough > _RESOLVED * self.norm
        if rough == np.inf or (resolved and not self._is_shaky(rough)):
            return rough
        return np.inf if (error := self.measure(Outcome(reduced)).h2.error) is None else error

    def fit_start(self, reduced: Model) -> Start:
        full, small, (n, m) = (
            self.dynamics,
            DenseDynamics(system_of(reduced)),
            (self.model.nodes, self.model.ports),
        )
        seen = norm_bound(self.system.H @ self.system.C) * float(np.linalg.norm(full.state_factor))
        system, k = small.system, len(full.T)
        if (patterns := patterns_of(system)) is None:
            patterns = sp.csc_array((reduced.nodes**2, 0))
        return Start(
            reduced,
            PatternDynamics(small.T, small.node_inputs, system.C @ small.basis, patterns, full.T),
            partial(with_ratios, system, patterns),
            full.squared_norm,
            0.0 if full.probes is not None else full.roughness + FLOOR_ALLOWANCE * seen,
            full.f.reshape(k, full.f.shape[1] // m, m)
            .transpose(2, 0, 1)
            .reshape(m * k, full.f.shape[1] // m),
            (self.system.C @ full.basis).reshape(n, m * k),
            lambda rows: float(np.sum((rows.reshape(-1, k) @ full.factor) ** 2)),
            *system.consensus_patterns(),
            None if full.probes is None else full.probes[::m, ::m],
        )

    def lift(self, cells: np.ndarray) -> Lift:
        return self.system.lift(cells)

    def agent_gramian(self, agent: Agent, T: np.ndarray) -> np.ndarray:
        states = T @ self.system.disagreement(self.dynamics.state_factor).reshape(
            self.model.nodes, len(T), -1
        )
        return np.einsum("n,nak,nbk->ab", self.weights, states, states, optimize=True)

    def _rough_certificate(self, reduced: Model) -> Certificate:
        return errors.measure(self._judge, DenseDynamics(system_of(reduced)))

    def _lasting_poles(self, model: LinearModel) -> np.ndarray:
        system = system_of(model)
        if system.obstacle:
            return np.linalg.eigvals(DenseDynamics(system).undamped.rates)
        # Merging may leave a stable positive network a leak that looks like rounding.
        stable = system.first_order and not len(self.system.undamped().rates)
        return np.zeros(0) if stable else np.linalg.eigvals(system.undamped().rates)

    def _projection_bound(self, cells: np.ndarray) -> float | None:
        if (bases := self.system.bases(cells)) is None:
            return None
        bound = errors.projection_bound(self._judge, *bases, self.context.solve)
        return None if bound is None else bound * (1 + BOUND_ALLOWANCE)

    @property
    def _has_velocities(self) -> bool:
        return self.system.has_velocities

    @property
    def _copies_cells(self) -> bool:
        return self.system.copies_cells

    def _output_energies(self) -> tuple[np.ndarray, float] | None:
        full, system = self.dynamics, self.system
        if full.probes is not None:
            return None
        outputs = (system.H @ system.C @ full.state_factor).reshape(self.model.H.shape[0], -1)
        energies = np.linalg.svd(fewer_rows(outputs), compute_uv=False) ** 2
        if isinstance(full, DenseDynamics):
            return energies, full.rounding.h2 + np.sqrt(full.doubt_of_square)
        return energies, full.state_accuracy * norm_bound(system.H)


def _with_ringing(points: np.ndarray, dynamics: Dynamics) -> np.ndarray:
    """Nodes that the inputs set ringing differently are infinitely far apart, and here merely very far."""
    if not (isinstance(dynamics, DenseDynamics) and dynamics.unexplained and dynamics.further_modes):
        return points
    system, own = dynamics.system, slice(-dynamics.further_modes, None)
    rates, V, W = dynamics.undamped
    pushes = W[:, own].T @ system.B @ system.F
    motions = [
        system.C @ V[:, own] @ np.linalg.solve(s * np.eye(len(pushes)) - rates[own, own], pushes)
        for s in probing_points(rates, dynamics.size)
    ]
    ringing = fewer_rows(np.hstack(motions).view(float).reshape(len(points), -1).T).T
    terms = (
        norm_bound(V[:, own]) * norm_bound(W[:, own]) * norm_bound(system.B @ system.F) / np.abs(rates).max()
    )
    if (size := np.linalg.norm(ringing)) <= SAME_MOTION * terms:
        return points
    return np.hstack([ringing * (_FAR_APART * (np.linalg.norm(points) or 1.0) / size), points])


def _points(dynamics: Dynamics, on: str, enough: int | None = None) -> np.ndarray:
    """Each node's response, divided by its entry of the pattern that its cell will follow."""
    right = dynamics.system.right
    return dynamics.points(right / right.max(), on == "velocities", enough)
