"""The analysis of an undirected network of identical agents."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import scipy.linalg
from scipy.spatial.distance import pdist, squareform

from problems.numerics.blocks import Blocks
from problems.numerics.graph import Edges, indicator
from problems.numerics.sylvester import schur_sylvester
from problems.numerics.weighted_error import EdgeDynamics
from reduction.analysis.certificate import Certificate, Norm, NormName
from reduction.analysis.context import Context
from reduction.analysis.fitting import Lift, Start, plain_lift
from reduction.analysis.linear import (
    MOST_CELLS,
    MOST_MOVED_NODES,
    SKETCHED,
    TOO_LARGE_FOR_LEVEL_SETS,
    LinearAnalysis,
    Plan,
    Points,
    require_dissimilarity_route,
    visible_consensus,
)
from reduction.analysis.modal import errors, stability
from reduction.analysis.modal.consensus import agent_parts, consensus_cancels
from reduction.analysis.modal.errors import Divergent, require_undirected
from reduction.analysis.modal.floors import decaying_part
from reduction.analysis.modal.modes import Modes, find_modes, is_sketched, require_synchronization
from reduction.analysis.modal.projection_errors import ProjectionErrors
from reduction.analysis.modal.responses import ModalResponses
from reduction.analysis.modal.survey_bounds import survey_bound
from reduction.analysis.modal.survey_points import survey_points
from reduction.analysis.modal.tuning import tune
from reduction.analysis.outcome import Outcome
from reduction.analysis.responses import SKETCH_HAS_NO_RESPONSE, Responses
from reduction.analysis.shared import once
from reduction.clustering.kmeans import leading
from reduction.errors import CheckFailed, NotApplicable, TooFewCells, WrongClass
from reduction.networks.agent import Agent
from reduction.networks.model import LinearModel, Model
from reduction.networks.network import Network

_ROUNDS, _TRIAL_ROUNDS, _ROUNDS_AFTER_TRIAL = 20, 1, 8
_ENTRIES_AT_ONCE = 200_000
_ROUGH, _SHARP = 3e-2, 3e-3  # an accuracy above the first share of the error is brought down to the second
_FINEST_AIM = 1e-10  # of the norm: the sparse solves give no more


class ModalAnalysis(LinearAnalysis[Network]):
    """Every figure comes from the network's `modes`."""

    tuning_routes = ("projection", "gradient", "convex-concave", "cross-iteration")
    _aim = 1.0  # of the judge, once it has been sharpened

    @staticmethod
    def serves(model: Model) -> bool:
        return isinstance(model, Network) and not model.directed

    @classmethod
    def of(cls, model: Model, context: Context) -> Self:
        if not isinstance(model, Network) or model.directed:
            way_out = " (--undirected drops the directions)" if isinstance(model, Network) else ""
            raise WrongClass(f"an undirected first-order network, not a {model.description}{way_out}")
        return cls(model, context)

    @cached_property
    def modes(self) -> Modes:
        return self._find_modes(self.context.seed)

    @cached_property
    def _judge(self) -> Modes:
        """A model fitted to one sketch looks too good on it, so fresh probes judge it."""
        return self._find_modes(self.context.seed + 1) if is_sketched(self.model) else self.modes

    def _sharpened(self, error: float) -> bool:
        """Whether the sparse route was too rough for this error, and now has a finer judge."""
        judge = self._judge
        accuracy, aim = (
            judge.state_accuracy * judge.output_scale,
            max(_SHARP * error / (judge.norm or 1.0), _FINEST_AIM),
        )
        if (
            judge.residual is None
            or judge.probes is not None
            or accuracy <= _ROUGH * error
            or aim > self._aim / 10
        ):
            return False
        self._aim = aim
        with suppress(
            ArithmeticError, CheckFailed, NotApplicable
        ):  # then the rough figure stands, with its accuracy
            finer = self._find_modes(self.context.seed, aim)
            self._judge = min(judge, finer, key=lambda modes: modes.state_accuracy)
        return self._judge is not judge

    def _find_modes(self, seed: int, aim: float | None = None) -> Modes:
        self.context.progress("Gramian")
        find = partial(find_modes, self.model, self.context.solve, seed, self.context.progress, aim)
        return require_synchronization(once(self.model, ("modes", seed, aim), find))

    @cached_property
    def groups(self) -> np.ndarray:
        return self.model.components

    @property
    def group_trait(self) -> str:
        return "component, and so in their consensus value"

    def require_size(self, nodes: int | None) -> None:
        if nodes is not None and nodes > MOST_CELLS:
            raise NotApplicable(f"the reduced model is handled densely, so it has at most {MOST_CELLS} nodes")
        if nodes is not None and nodes < self.least_size:
            raise TooFewCells(
                f"the network has {self.least_size} components and each needs a cell of its own; "
                "ask for at least that many nodes, or use --largest-component",
                self.least_size,
            )

    def projected(self, cells: np.ndarray) -> Network:
        return self.model.project(cells)

    @property
    def norm(self) -> float:
        return self.modes.norm

    def _rough_norm(self, name: NormName, consensus: bool) -> Norm:
        if consensus and not consensus_cancels(self.model):
            raise visible_consensus()
        system = decaying_part(self.modes) if consensus else self.modes.system
        value, confirmed = (system.h2_norm(), True) if name == "h2" else system.hinf_norm()
        modes, doubt = self.modes, self._sketched or (None if confirmed else TOO_LARGE_FOR_LEVEL_SETS)
        if name == "h2" or doubt:
            return Norm(value, doubt, 0.0 if doubt else modes.state_accuracy * modes.output_scale)
        rounding = modes.rounding[1] * modes.output_scale + system.peak_doubt(value)
        return Norm(value, None, errors.missed_peak(modes) + rounding)

    @property
    def _sketched(self) -> str | None:
        return SKETCHED if is_sketched(self.model) else None

    def synchronizes(self) -> bool:
        return stability.synchronizes(self.model)

    def is_semistable(self) -> bool:
        return stability.is_semistable(self.model)

    def responses(self, reduced: Model) -> Responses:
        if self._sketched:
            raise NotApplicable(SKETCH_HAS_NO_RESPONSE)
        return ModalResponses(self.modes, require_undirected(reduced))

    def dissimilarity(self, route: str) -> tuple[np.ndarray, str | None]:
        distances = squareform(pdist(self.points(route=route)))
        distances[self.groups[:, None] != self.groups] = np.inf
        return distances, self._sketched if route == "modal" else None

    def points(self, cells: int | None = None, on: str = "positions", route: str = "modal") -> np.ndarray:
        self.require_signal(on)
        require_dissimilarity_route(route)
        if route != "modal":
            return survey_points(self.model, route, self.context.solve)
        factor = self.modes.factor()
        return self.modes.basis @ (factor if cells is None else leading(factor, cells))

    @property
    def weights(self) -> np.ndarray:
        return self.model.masses

    def gram_after(self, cells: np.ndarray, on: str) -> np.ndarray:
        self.require_signal(on)
        modes = require_synchronization(Modes.exact(self.projected(cells)))
        return modes.basis @ (modes.input_gram * modes.kernel) @ modes.basis.T

    def plan(self, nodes: int, thorough: bool, on: str) -> Plan:
        n = self.model.nodes
        if not thorough:
            return Plan(
                [Points(self.points(nodes), (self.weights,))], 8 if n <= 5000 else 2, 1, by_scatter=True
            )
        starts = int(np.clip(min(40_000 // n, 400 // nodes), 2 if n < 80_000 else 1, 10))
        starts = starts if self.model.agent.is_integrator else min(starts, 3)
        point_sets, small = list(self._point_sets(nodes)), n <= MOST_MOVED_NODES
        turns = 2 * starts * len(point_sets) if starts > 2 and not small else 0
        order, modes = self.model.agent.order, len(self.modes.eigenvalues)
        move = nodes**2 * (4 * modes + 60 * nodes) + (order > 1) * 300 * order**4 * (modes + nodes) * nodes
        return Plan(
            point_sets,
            starts,
            moves=small,
            random_starts=starts,
            turns=turns,
            connected_turns=min(7 * turns, max(turns, 100_000 // n)),
            finalists=1 + starts // 4,
            move_cost=move,
        )

    def _point_sets(self, cells: int) -> Iterator[Points]:
        """The Gramian's points and, unless every node is measured, points that know the outputs too."""
        network, modes, X = self.model, self.modes, self.modes.factor()
        seen, points = (network.H**2).sum(axis=0), modes.basis @ leading(X, cells)
        if network.H.nnz == network.nodes == network.H.shape[0] and seen.min() > 0:
            yield Points(points, (seen,))
            if np.ptp(seen / network.masses) == 0:
                return
        yield Points(points, (network.masses,))
        Y = modes.factor(observability=True)
        U, hankel, Vt = np.linalg.svd(Y.T @ X, full_matrices=False)
        if hankel.any():
            for halves in ((X @ Vt.T * np.sqrt(hankel), Y @ U * np.sqrt(hankel)), (X, Y)):
                joined = np.hstack([leading(half, cells) / np.linalg.norm(half) for half in halves])
                yield Points(modes.basis @ joined, (network.masses,))

    def cost(self, outcome: Outcome) -> float:
        weighted = self.modes.weighted_error(require_undirected(outcome.network))
        return weighted.value(weighted.edges.weights)

    def error(self, reduced: Model, name: NormName = "h2") -> float:
        systems = errors.error_system(self.modes, require_undirected(reduced))
        if isinstance(systems, Divergent):
            return np.inf
        return systems[0].h2_norm() if name == "h2" else systems[0].hinf_norm()[0]

    @cached_property
    def projection_errors(self) -> ProjectionErrors:
        return ProjectionErrors(self.modes)

    def best_move(
        self, cells: np.ndarray, node: int, targets: np.ndarray, below: float
    ) -> tuple[float, int] | None:
        found = np.sqrt(np.abs(self.projection_errors.after_moves(cells, node, targets)))
        return (float(found.min()), int(targets[found.argmin()])) if found.min() < below else None

    def error_floors(self, rows: np.ndarray, name: NormName) -> np.ndarray:
        """In H2 these are the errors themselves."""
        batches = np.array_split(
            rows, min(len(rows), 1 + rows.size * (int(rows.max()) + 1) // _ENTRIES_AT_ONCE)
        )
        h2 = np.sqrt(np.abs(np.concatenate([self.projection_errors.squared(batch) for batch in batches])))
        if name == "h2":
            return h2
        return np.where(
            np.isfinite(h2),
            np.concatenate([self.projection_errors.gains_at(batch) for batch in batches]),
            np.inf,
        )

    def best_partitions(self, rows: np.ndarray, top: int, name: NormName = "h2") -> list[tuple[float, int]]:
        if name != "h2":
            return super().best_partitions(rows, top, name)
        exact = self.error_floors(rows, name)
        return [(float(exact[row]), row) for row in np.argsort(exact, kind="stable")[:top].tolist()]

    def tuned(self, outcome: Outcome) -> Outcome:
        if self.context.weights == "projection":
            return outcome
        return tune(self.context, self.modes, outcome, _ROUNDS)

    def tried(self, outcome: Outcome) -> Outcome:
        return tune(
            replace(self.context, weights="gradient", solves=[], notes=[]), self.modes, outcome, _TRIAL_ROUNDS
        )

    def finished(self, trial: Outcome) -> Outcome:
        if self.context.weights != "gradient":
            return super().finished(trial)
        return tune(self.context, self.modes, trial, _ROUNDS_AFTER_TRIAL)

    def judged_error(self, reduced: Model) -> float:
        error = errors.h2_error(self._judge, require_undirected(reduced))
        return self.judged_error(reduced) if self._sharpened(error) else error

    def relative_error(self, outcome: Outcome, enough: float = np.inf) -> float:
        return self.judged_error(outcome.network) / (self._judge.norm or 1.0)

    def fit_start(self, reduced: Model) -> Start:
        modes, network = (
            self.modes if self._judge.probes is not None else self._judge,
            require_undirected(reduced),
        )
        edges, kept = Edges.of(network.L), indicator(network.components).toarray()
        return Start(
            network,
            EdgeDynamics(modes.eigenvalues, network.masses, edges, network.agent.matrices),
            lambda ratio: network.replace(L=edges._replace(weights=edges.weights * ratio).laplacian()),
            modes.norm**2,
            0.0 if modes.probes is not None else modes.state_accuracy * modes.output_scale,
            modes.f,
            modes.basis,
            lambda rows: modes.seen_through(rows).h2_norm() ** 2,
            kept,
            kept,
            modes.probes,
        )

    def lift(self, cells: np.ndarray) -> Lift:
        return plain_lift(cells, self.model.masses)

    def agent_gramian(self, agent: Agent, T: np.ndarray) -> np.ndarray:
        blocks = Blocks.coupled(agent.matrices, self.modes.eigenvalues).hastened()
        gramian = np.zeros(T.shape)
        for A, share in zip(blocks.A, self.modes.input_gram.diagonal(), strict=True):
            S, U = scipy.linalg.schur(A)
            gramian += share * U @ schur_sylvester(S, S, U.T @ agent.B @ agent.B.T @ U) @ U.T
        return gramian

    def _rough_certificate(self, reduced: Model) -> Certificate:
        if "modes" in vars(self) and self._sketched:
            del self.modes  # its memory is needed for the judge
        found = errors.measure(self._judge, require_undirected(reduced))
        while found.h2.error is not None and self._sharpened(found.h2.error):
            found = errors.measure(self._judge, require_undirected(reduced))
        return found

    def _lasting_poles(self, model: LinearModel) -> np.ndarray:
        return np.tile(agent_parts(model.agent)[1].poles.ravel(), model.component_count)

    def measure(self, outcome: Outcome) -> Certificate:
        found = super().measure(outcome)
        if self.least_size == 1:
            return found
        note = f"Each of the {self.least_size} components synchronizes to its own consensus."
        return replace(found, notes=(*found.notes, note))

    def _projection_bound(self, cells: np.ndarray) -> float | None:
        return errors.projection_bound(self._judge, cells, self.context.solve)

    def _output_energies(self) -> tuple[np.ndarray, float] | None:
        if self._sketched:
            return None
        modes = self.modes
        energies = np.linalg.svd(modes.compact_outputs @ modes.factor(), compute_uv=False) ** 2
        return energies, modes.state_accuracy * modes.output_scale

    def _survey_bounds(self, outcome: Outcome, cells: np.ndarray) -> dict[str, float]:
        return (
            survey_bound(self.context, self.modes, cells) if outcome.network.agent == self.model.agent else {}
        )
