"""The interface of the two numerical engines, and what is written once over it."""

from abc import abstractmethod
from bisect import insort
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from problems.clustering import Clustering
from problems.clustering_relaxation import ClusteringRelaxation
from reduction.analysis import precise
from reduction.analysis.base import Analysis, require_same_ports
from reduction.analysis.certificate import (
    BOUND_ALLOWANCE,
    EXCEEDS_THE_NORM,
    Certificate,
    H2Figures,
    HinfFigures,
    Norm,
    NormName,
)
from reduction.analysis.context import Context
from reduction.analysis.fitting import Lift, Start
from reduction.analysis.outcome import Outcome
from reduction.analysis.partition_floor import partition_floor
from reduction.analysis.responses import Responses
from reduction.clustering.constraints import Constraints, Labels
from reduction.errors import CheckFailed, InputError, NotApplicable
from reduction.networks.agent import Agent
from reduction.networks.foreign import require_linear
from reduction.networks.model import LinearModel, Model
from reduction.networks.partition import Cells, renumbered

L = TypeVar("L", bound=LinearModel, covariant=True)

MOST_CELLS = 1000
MOST_RELAXED_NODES = 600
MOST_MOVED_NODES = 24  # up to here, single-node moves on the true error are affordable
_MOST_WHOLE_POINTS = 20_000  # nodes; more get only the leading coordinates, which lowers a floor a little
_TIGHT = (
    0.98  # of a partition's cost: the cuts usually pass this, and the semidefinite floor then adds nothing
)
_TIE = 1e-9  # errors closer than this share of the norm rank as equal
ENERGY_ROUNDING = 1e-12  # of the total: what rounding may add to a tail of squared singular values
_SOUND = 1e-2  # of the norm: with a worse accuracy in floating point, the data of a bound's inequality are not worth solving for

SKETCHED = "it comes from a random sketch of the inputs"
TOO_LARGE_FOR_LEVEL_SETS = "the system is too large for level sets"
_UNRESOLVED = (
    "the model is too ill-conditioned for its rounding errors to be bounded, and high precision serves at most "
    f"{precise.MOST_STATES} states"
)


class Points(NamedTuple):
    """A row of `coordinates` for each node. The starts of k-means take the `weights` in turn."""

    coordinates: np.ndarray
    weights: tuple[np.ndarray, ...]


@dataclass(frozen=True)
class Plan:
    """What an engine can afford in the search for cells. It depends on sizes alone, so every run is the same."""

    point_sets: list[Points]
    starts: int  # of k-means, on each set
    shortlist: int | None = None  # starts of each set that go on; None keeps them all
    by_scatter: bool = False  # shortlist by the k-means objective, and not by the true error
    moves: bool = False  # move single nodes on the true error
    random_starts: int = 0  # further starts for those moves
    turns: int = 0  # perturbations of the leaders
    connected_turns: int = 0  # the same for connected cells, which have many more local minima
    finalists: int = 0  # tuned in full after a trial; with none, the cells are judged as projected
    move_cost: float = np.inf  # the operations that judge one move of one node


class LinearAnalysis(Analysis[L]):
    """Measures a linear network in H2 and H∞."""

    slowness: ClassVar[int] = 1  # of comparing partitions, relative to the modal engine

    def __init__(self, model: L, context: Context) -> None:
        super().__init__(model, context)
        self._measured: WeakKeyDictionary[Model, tuple[Certificate, Certificate | None]] = WeakKeyDictionary()

    @property
    @abstractmethod
    def norm(self) -> float:
        """The H2 norm of the non-consensus part, which relative errors divide by."""

    @abstractmethod
    def _rough_norm(self, name: NormName, consensus: bool) -> Norm:
        """In floating point, as `_rough_certificate` is."""

    @abstractmethod
    def _rough_certificate(self, reduced: Model) -> Certificate:
        """In floating point. An accuracy is infinite where rounding has no limit; CheckFailed means no figure at all."""

    @abstractmethod
    def _lasting_poles(self, model: LinearModel) -> np.ndarray:
        """Those that the class gives the full or a reduced model, whatever rounding makes of them."""

    @abstractmethod
    def synchronizes(self) -> bool: ...

    @abstractmethod
    def is_semistable(self) -> bool: ...

    @abstractmethod
    def responses(self, reduced: Model) -> Responses: ...

    @abstractmethod
    def dissimilarity(self, route: str) -> tuple[np.ndarray, str | None]:
        """The matrix of ‖ηᵢ − ηⱼ‖ in H2, and why it is only an estimate."""

    @abstractmethod
    def points(self, cells: int | None = None, on: str = "positions", route: str = "modal") -> np.ndarray:
        """A row for each node, at distances by which to cluster. With `cells`, only the columns that matter for so many."""

    @property
    @abstractmethod
    def weights(self) -> np.ndarray:
        """How much each node's point counts."""

    @abstractmethod
    def gram_after(self, cells: np.ndarray, on: str) -> np.ndarray:
        """The inner products of the points of the projection on these cells."""

    @abstractmethod
    def plan(self, nodes: int, thorough: bool, on: str) -> Plan: ...

    @abstractmethod
    def cost(self, outcome: Outcome) -> float:
        """A quick figure that ranks clusterings as their H2 errors do."""

    @abstractmethod
    def error(self, reduced: Model, name: NormName = "h2") -> float:
        """The error alone; infinite if the two models drift apart."""

    @abstractmethod
    def error_floors(self, rows: np.ndarray, name: NormName) -> np.ndarray:
        """Quick lower bounds on the errors of many projections. Each row is a partition of the same size."""

    @abstractmethod
    def tried(self, outcome: Outcome) -> Outcome:
        """After a short run of gradient tuning, which the result does not list."""

    @abstractmethod
    def agent_gramian(self, agent: Agent, T: np.ndarray) -> np.ndarray:
        """How far the network excites each direction of its shared agent, given as `agent` in the states Tx."""

    @abstractmethod
    def _projection_bound(self, cells: np.ndarray) -> float | None:
        """An inequality's H2 bound of the projection, which tuned weights only undercut."""

    @abstractmethod
    def _output_energies(self) -> tuple[np.ndarray, float] | None:
        """The eigenvalues of the outputs' Gramian, descending, and the accuracy of their roots. None on a sketch."""

    @abstractmethod
    def fit_start(self, reduced: Model) -> Start:
        """What a fit of this model's ports needs."""

    @abstractmethod
    def lift(self, cells: np.ndarray) -> Lift:
        """How the projection on these cells ties the nodes to them."""

    @abstractmethod
    def judged_error(self, reduced: Model) -> float:
        """The H2 error, as the certificate will find it."""

    @property
    def is_small(self) -> bool:
        """Whether high precision can serve the model."""
        return len(self.model.node_of_state) <= precise.MOST_STATES

    @cached_property
    def _precise(self) -> precise.PreciseModel:
        return precise.PreciseModel(self.model, self._lasting_poles(self.model))

    def system_norm(self, name: NormName, consensus: bool) -> Norm:
        """Of the whole network, or without `consensus` of the rest."""
        try:
            found = self._rough_norm(name, consensus)
        except CheckFailed:
            if not self.is_small:
                raise
            return self._precise.norm(name, consensus)
        if precise.is_needed(len(self.model.node_of_state), found.value, found.accuracy):
            return self._precise.norm(name, consensus)
        return found._replace(doubt=_UNRESOLVED) if found.accuracy == np.inf else found

    def measure(self, outcome: Outcome) -> Certificate:
        if (reduced := outcome.network) not in self._measured:
            require_same_ports(self.model, reduced)
            found, rough = self._resolved(require_linear(reduced))
            if (found.h2.relative_error or 0.0) > 1 + BOUND_ALLOWANCE:
                found = replace(found, notes=(*found.notes, EXCEEDS_THE_NORM))
            self._measured[reduced] = found, rough
        return self._measured[reduced][0]

    def _resolved(self, reduced: LinearModel) -> tuple[Certificate, Certificate | None]:
        """The best figures that the size allows, and those of floating point."""
        states = max(len(model.node_of_state) for model in (self.model, reduced))
        try:
            rough = self._rough_certificate(reduced)
        except CheckFailed:
            if states > precise.MOST_STATES:
                raise
            rough = None
        if rough and not precise.is_worthwhile(states, rough):
            return _labelled(rough), rough
        self.context.progress("high precision")
        return self._precise.certificate(
            precise.PreciseModel(reduced, self._lasting_poles(reduced)), rough
        ), rough

    def _survey_bounds(self, outcome: Outcome, cells: np.ndarray) -> dict[str, float]:
        self.context.notes.append("The survey's γ bounds need an undirected first-order network.")
        return {}

    @property
    def _copies_cells(self) -> bool:
        """Whether a projection gives each node its cell's value, unscaled."""
        return True

    @property
    def node_order(self) -> int:
        """The most states that a node has."""
        return int(np.bincount(self.model.node_of_state).max())

    @property
    def _has_velocities(self) -> bool:
        return False

    def require_signal(self, on: str) -> None:
        if on not in ("positions", "velocities"):
            raise InputError(f"the option `on` is positions or velocities, not {on!r}")
        if on == "velocities" and not self._has_velocities:
            raise NotApplicable("only a second-order network has velocities; drop the option `on`")

    def constraints(
        self,
        nodes: int | None,
        alone: Labels | None = None,
        connected: bool = False,
        zones: Cells | None = None,
    ) -> Constraints:
        return Constraints.of(self.model, self.groups, nodes, alone, connected, zones)

    def require_affordable(self, method: str, most: int, power: int = 3, compares: bool = False) -> None:
        """For a method whose time grows with this `power` of the nodes, and perhaps `compares` many partitions."""
        most = round(most / self.slowness ** (1 / power)) if compares else most
        if (nodes := self.model.nodes) > most:
            raise NotApplicable(
                f"{method} serves at most {most} nodes, as it takes too long on more, and this network has "
                f"{nodes}; use auto or kmeans"
            )

    def finished(self, trial: Outcome) -> Outcome:
        """The cells of a trial, tuned in full."""
        return self.tuned(self.clustered(np.asarray(trial.partition)))

    def relative_error(self, outcome: Outcome, enough: float = np.inf) -> float:
        """The certificate's own figure. One above `enough` may be rougher."""
        return self.error(outcome.network) / (self.norm or 1.0)

    @cached_property
    def peak(self) -> float:
        """The H∞ norm of the non-consensus part."""
        return self.system_norm("hinf", consensus=False).value

    def best_partitions(self, rows: np.ndarray, top: int, name: NormName = "h2") -> list[tuple[float, int]]:
        """The least errors among the rows' projections, with their rows. Only those whose floor leaves a chance are computed."""
        floors = self.error_floors(rows, name) if len(rows) > top else np.zeros(len(rows))
        ranked, tie = list[tuple[float, int]](), _TIE * (self.norm if name == "h2" else self.peak)
        for row in np.argsort(floors, kind="stable").tolist():
            if len(ranked) >= top and floors[row] >= ranked[top - 1][0] - tie:
                break
            insort(ranked, (self.error(self.projected(renumbered(rows[row])), name), row))
        return ranked[:top]

    def best_move(
        self, cells: np.ndarray, node: int, targets: np.ndarray, below: float
    ) -> tuple[float, int] | None:
        """The least H2 error with the node in one of the target cells, and that cell, if the error is `below` this."""
        rows, best = np.tile(cells, (len(targets), 1)), None
        rows[:, node] = targets
        floors = self.error_floors(rows, "h2")
        for row in np.argsort(floors):
            if floors[row] < below and (error := self.error(self.projected(renumbered(rows[row])))) < below:
                best, below = (error, int(targets[row])), error
        return best

    def relaxed(self, nodes: int) -> tuple[ClusteringRelaxation, np.ndarray]:
        """The relaxation of k-means on the points, and the best multipliers found in the time given."""
        self.context.progress("relaxation")
        points = self.points()
        problem = Clustering(points, np.ones(len(points)), nodes).semidefinite(self.context.time_left)
        return problem, self.context.solve(problem).candidate.get("Y", np.zeros(problem.P.shape))

    def certificate(self, outcome: Outcome, clustered: bool, costly: bool) -> Certificate:
        best, details = self._costly_figures(outcome) if costly else (None, {})
        self.context.progress("certificate")
        found, rough = self.measure(outcome), self._measured[outcome.network][1]
        h2, hinf, notes = replace(found.h2, best_possible=best), found.hinf, list(found.notes)
        rounding = np.inf if rough is None or rough.h2.accuracy is None else rough.h2.accuracy
        sound = not h2.estimate and rounding <= _SOUND * (h2.norm or np.inf)
        if h2.error is not None and h2.accuracy is not None:
            bound = outcome.h2_bound
            if (
                bound is None
                and sound
                and clustered
                and not outcome.fitted
                and outcome.partition
                and outcome.network.agent == self.model.agent
            ):
                bound = self._projection_bound(outcome.partition.assignment)
                bound = None if bound is None else bound + rounding
            if bound is None:
                bound = h2.error * (1 + BOUND_ALLOWANCE) + h2.accuracy
                notes.append(
                    "No inequality gives an H2 bound here; the bound is the computed error plus its accuracy."
                )
            h2 = replace(h2, bound=bound)
        if outcome.hinf_bound is None and (outcome.no_hinf_bound or h2.error is not None):
            notes.append(outcome.no_hinf_bound or "This method gives no H∞ bound.")
        elif outcome.hinf_bound is not None and h2.error is not None:
            hinf = replace(hinf, bound=outcome.hinf_bound + _hinf_rounding(rough))
            if hinf.bound == np.inf:
                hinf = replace(hinf, bound=None)
                notes.append("The method's H∞ bound is left out: its rounding has no limit on this model.")
        if h2.error is not None and h2.relative_error is None:
            notes.append("No relative error: the non-consensus part is zero within accuracy.")
        return Certificate(h2, hinf, found.synchronizes, tuple(notes), details)

    def _costly_figures(self, outcome: Outcome) -> tuple[float | None, dict[str, float]]:
        if outcome.fitted:
            self.context.notes.append(
                "--certify adds nothing here: its figures assume that each node has its cell's value. "
                "order_floor is the floor of a fitted model."
            )
            return None, {}
        if outcome.partition is None or (outputs := self._output_energies()) is None:
            self.context.notes.append(
                "--certify adds nothing here: its figures are for clusterings, and need few inputs on a large network."
            )
            return None, {}
        bounds = self._survey_bounds(outcome, outcome.partition.assignment)
        return self._best_possible(outcome.partition.size, *outputs), bounds

    def _best_possible(self, nodes: int, energies: np.ndarray, accuracy: float) -> float:
        """No clustering into this many cells has a lower H2 error, whatever its weights."""
        model, gram = self.model, self.model.H.T @ self.model.H
        square = energies[nodes:].sum()
        weights = gram.diagonal()
        measured = np.flatnonzero(weights)
        if gram.count_nonzero() > len(measured) or not self._copies_cells:
            self.context.notes.append(
                "best_possible comes from the outputs' rank alone: the stronger floors need outputs that each "
                "measure one node, and a class other than the positive one."
            )
        elif nodes < len(measured):
            points = self.points(nodes if model.nodes > _MOST_WHOLE_POINTS else None)
            points = points if len(measured) == model.nodes else points[measured]
            floor, reached = partition_floor(points, weights[measured], nodes, self.context)
            square = max(square, floor**2)
            if floor < _TIGHT * reached and np.all(weights == 1) and model.nodes <= MOST_RELAXED_NODES:
                problem, Y = self.relaxed(nodes)
                square = max(square, problem.floor(Y))
        return max(0.0, float(np.sqrt(max(square - ENERGY_ROUNDING * energies.sum(), 0.0))) - accuracy)


def _hinf_rounding(rough: Certificate | None) -> float:
    """An a priori bound holds for the method's exact model, which the rounded one may miss by this much."""
    return np.inf if rough is None or rough.h2.accuracy == np.inf else rough.hinf.accuracy or 0.0


def _labelled(rough: Certificate) -> Certificate:
    """A figure whose rounding has no limit is an estimate, and supports no floor."""
    h2, hinf = rough.h2, rough.hinf
    if h2.accuracy != np.inf and hinf.accuracy != np.inf:
        return rough
    which = "H∞ error is an estimate"
    if h2.accuracy == np.inf:
        relative = h2.error / h2.norm if h2.error is not None and h2.norm else None
        h2, which = H2Figures(h2.norm, h2.error, relative, estimate=True), "errors are estimates"
    notes = (*rough.notes, f"The {which}, and may be far off: {_UNRESOLVED}.")
    return replace(rough, h2=h2, hinf=HinfFigures(hinf.error, estimate=True), notes=notes)


def require_dissimilarity_route(route: str) -> None:
    if route not in ("modal", "pseudo-gramian", "disagreement"):
        raise InputError(f"unknown route {route!r}; choose modal, pseudo-gramian or disagreement")


def visible_consensus() -> NotApplicable:
    return NotApplicable(
        "the norm is infinite: the inputs move the consensus value and the outputs see it (CJB ≠ 0). "
        "Measure differences, or pass consensus=False for the norm of the rest"
    )
