"""What would lower a reduction's error: estimates from the Gramian that its certificate already has.

They read a sample of the outputs, so their cost hardly grows with the network. None of them is a bound.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from problems.numerics.ports import Ports, Signals
from reduction.analysis.base import Analysis
from reduction.analysis.certificate import H2Figures
from reduction.analysis.divergence import Divergence
from reduction.analysis.fitting import MODERATE, RESTRAINTS, require_room
from reduction.analysis.linear import MOST_CELLS, LinearAnalysis
from reduction.analysis.motion import Motion
from reduction.analysis.outcome import Outcome
from reduction.analysis.statespace.systems import system_of
from reduction.analysis.ward_curve import scatter_by_size
from reduction.errors import CheckFailed, NotApplicable
from reduction.networks.model import LinearModel, Model

_LEAST_SAMPLE, _MOST_SAMPLE, _SAMPLE_PER_CELL = 500, 2000, 40
_SAMPLE_PER_FORECAST_CELL = 2.5  # times the growth: with fewer, the cells fit the sample and not the network
_LIGHT_DAMPING = 0.015  # a mode with a lower damping ratio makes the error stray from its floor
_RESOLVED = 1e-4  # of the norm: the estimates are differences of squares, and smaller ones lose their digits
_EXPLAINED = 0.5  # of the error: a floor that is smaller does not tell how the error goes on
_FAITHFUL = (
    0.2  # of the error: a sample that misses it by more, as rounding does on a stiff model, forecasts nothing
)
_EXAMPLE_INPUTS = 2


@dataclass(frozen=True)
class Outlook:
    """Estimates of the relative H2 error after one change, None or empty where there is no cheap one.

    `sizes` pairs numbers of nodes with their errors under the default method, and `fitted_outputs` is the
    error of fit="outputs". If every node is driven, `with_inputs` is the error when only the nodes `inputs` are.
    A Markov chain has `one_cell_rate` alone: the divergence rate, computed, of the model that knows nothing.
    """

    sizes: tuple[tuple[int, float], ...] = ()
    fitted_outputs: float | None = None
    every_node_driven: bool = False
    inputs: tuple[str, ...] = ()
    with_inputs: float | None = None
    one_cell_rate: float | None = None


class _Sample(NamedTuple):
    """Each of these `outputs` stands for `weights` of them. `points` are their `rows` times the Gramian's factor."""

    outputs: np.ndarray
    weights: np.ndarray
    rows: np.ndarray
    points: np.ndarray

    @property
    def flat(self) -> np.ndarray:
        """A row for each output, with the ports side by side."""
        return np.hstack(list(self.points))


def outlook(analysis: Analysis[Model], outcome: Outcome, h2: H2Figures, searched: bool) -> Outlook:
    """`searched` says that the default method chose the cells, so that this error tells how well it does."""
    model, size = analysis.model, outcome.network.nodes
    if isinstance(analysis, Divergence):
        lumped = analysis.clustered(np.zeros(model.nodes, int))
        return Outlook(one_cell_rate=analysis.figures(lumped)["divergence_rate"])
    if not isinstance(analysis, LinearAnalysis) or h2.relative_error is None:
        return Outlook()
    everywhere = model.F.shape[1] == model.nodes == model.F.nnz and model.nodes > _EXAMPLE_INPUTS
    unknown = Outlook(every_node_driven=everywhere)
    untrusted = h2.accuracy is None or (h2.spread is None and h2.accuracy > (h2.error or 0.0) / 10)
    if untrusted or h2.relative_error < _RESOLVED or outcome.partition is None:
        return unknown
    if outcome.network.agent != model.agent:
        return unknown
    analysis.context.progress("outlook")
    try:
        forecast = _Forecast(analysis, outcome, h2, np.asarray(outcome.partition))
        inputs, with_inputs = forecast.with_few_inputs() if everywhere and size < model.nodes else ((), None)
        return Outlook(forecast.sizes(searched), forecast.fitted_outputs(), everywhere, inputs, with_inputs)
    except (CheckFailed, NotApplicable, np.linalg.LinAlgError):  # advice must not cost the result
        return unknown


class _Forecast:
    def __init__(
        self, analysis: LinearAnalysis[LinearModel], outcome: Outcome, h2: H2Figures, cells: np.ndarray
    ) -> None:
        self._analysis, self._model, self._reduced, self._cells = (
            analysis,
            analysis.model,
            outcome.network,
            cells,
        )
        self._error, self._norm, self._floor = h2.error or 0.0, h2.norm or 0.0, h2.floor or 0.0
        self._fit = analysis.context.fit if outcome.fitted else "weights"
        self._motion = Motion.at_hand(analysis)
        self._sample = self._sample_of(self._motion)
        self._read_out = self._reduced.H[self._sample.outputs].toarray()
        self._products = self._motion.beside(self._reduced).products(self._sample.rows, self._sample.points)
        self._sampled_error = self._error_with(self._read_out)
        if not abs(self._sampled_error - self._error) <= _FAITHFUL * self._error:
            raise CheckFailed("the sample does not show the certificate's error")
        self._least = max(
            _RESOLVED * self._norm, 0.0 if self._motion.sketched else 3 * self._motion.roughness
        )

    def _sample_of(self, motion: Motion) -> _Sample:
        """The few outputs near an input carry much of the energy, so the livelier ones are likelier to be drawn."""
        H, rng = self._model.H, np.random.default_rng(0)
        count = np.clip(_SAMPLE_PER_CELL * self._reduced.nodes, _LEAST_SAMPLE, _MOST_SAMPLE)
        outputs, weights = np.arange(H.shape[0]), np.ones(H.shape[0])
        if H.shape[0] > count:
            energy = motion.samples(H, motion.factor @ rng.standard_normal((motion.factor.shape[1], 8)))
            chance = np.minimum(count / 2 * (1 / len(energy) + energy / (energy.sum() or 1.0)), 1.0)
            outputs = np.flatnonzero(rng.random(len(chance)) < chance)
            weights = 1 / chance[outputs]
        rows = motion.rows(H[outputs])
        return _Sample(outputs, weights, rows, rows @ motion.factor)

    def fitted_outputs(self) -> float | None:
        """The least-squares read-out treats each output by itself, so a sample tells what it gains."""
        if self._fit not in ("weights", "blend") or self._motion.sketched:
            return None
        try:
            require_room(self._model.H.shape[0], self._reduced.nodes)
        except NotApplicable:
            return None
        H, products = self._reduced.H, self._products
        ports = Ports(products.cross.T, self._read_out.T, system_of(self._reduced).consensus_patterns()[1])
        signals = Signals(products.own, np.eye(H.shape[1]), ())
        least = RESTRAINTS[0] * self._error**2 / (np.sum(H.data**2) or 1.0)
        best = ports.best(signals, ports.moderating_ridges(signals, least, MODERATE * abs(H).max())).T
        return self._relative(self._error * self._error_with(best) / self._sampled_error)

    def _error_with(self, read_out: np.ndarray) -> float:
        return float(np.sqrt(self._sample.weights @ self._products.squared_errors(read_out)))

    def sizes(self, searched: bool) -> tuple[tuple[int, float], ...]:
        """The error is taken to fall as the floor that it follows does. Other methods are set against the default."""
        size, sample, curve = self._reduced.nodes, self._sample, None
        if self._fit == "all" and searched and not self._motion.sketched:
            curve = self._order_curve()
        elif self._fit == "weights" or (self._fit == "blend" and searched):
            curve = self._scatter(sample, self._motion) if self._floor >= _EXPLAINED * self._error else None
        if curve is None or size >= len(curve) or not 0 < curve[size] < np.inf:
            return ()
        if self._fit == "all" and curve[size] < _EXPLAINED * self._error:
            return ()
        scale = self._error / curve[size] if searched else 1.0
        sizes = [nodes for nodes in self._reach(searched) if nodes <= min(MOST_CELLS, len(curve) - 2)]
        found = ((nodes, self._relative(scale * curve[nodes])) for nodes in sizes)
        return tuple((nodes, error) for nodes, error in found if error is not None)

    def _reach(self, searched: bool) -> list[int]:
        """The sizes to forecast. The further ones come out too low on a thin sample, and on a network that rings."""
        size, count, poles = self._reduced.nodes, len(self._sample.outputs), self._motion.poles
        rings = np.any(-poles.real < _LIGHT_DAMPING * np.abs(poles))
        growth = [1] * (not searched) + ([2] if rings else [2, 4, 8])
        whole = count == self._model.H.shape[0]
        smaller = sorted({size // 4, size // 2} - {0, 1})
        return smaller + [
            k * size for k in growth if whole or count >= _SAMPLE_PER_FORECAST_CELL * k * k * size
        ]

    def _order_curve(self) -> np.ndarray:
        """What the outputs' strongest directions leave, by the number of nodes. A consensus takes one of those."""
        sample = self._sample
        energies = np.linalg.svd(sample.flat * np.sqrt(sample.weights)[:, None], compute_uv=False) ** 2
        tails = np.sqrt(np.cumsum(energies[::-1])[::-1])
        return np.r_[np.full(self._analysis.least_size, np.inf), tails]

    def _scatter(self, sample: _Sample, motion: Motion) -> np.ndarray | None:
        """The floor of good cells, by their number. None unless each output measures one node, and H2 is the aim."""
        H = self._model.H[sample.outputs]
        if self._model.method or np.any(np.diff(H.indptr) != 1):
            return None
        scale = H.data * self._analysis.lift(self._cells).nodes[H.indices]
        if not scale.all():
            return None
        weights, groups = sample.weights * scale**2, self._analysis.groups[H.indices]
        if not motion.sketched:
            return scatter_by_size(sample.flat / scale[:, None], weights, groups)
        # Cells look too good on the probes that chose them, so the other half of the probes judges them.
        chosen, judged = (
            np.hstack(list(sample.rows @ half.factor)) / scale[:, None] for half in motion.halves()
        )
        return np.sqrt(2) * scatter_by_size(chosen, weights, groups, judged)

    def with_few_inputs(self) -> tuple[tuple[str, ...], float | None]:
        """The best-connected nodes serve as an example, as a user is likely to know them."""
        model = self._model
        if self._fit != "weights" or self._floor < _EXPLAINED * self._error:
            return (), None
        nodes = np.sort(np.argsort(-np.diff(model.L.indptr), kind="stable")[:_EXAMPLE_INPUTS])
        if (motion := self._motion.of_inputs(sp.csr_array(model.F[nodes]).indices)) is None:
            return (), None
        sample = self._sample_of(motion)
        curve, size = self._scatter(sample, motion), self._reduced.nodes
        norm = np.sqrt(sample.weights @ np.sum(sample.flat**2, axis=1))
        if curve is None or size >= len(curve) - 1 or not _RESOLVED * norm < curve[size] < np.inf:
            return (), None
        return tuple(model.labels[node] for node in nodes), float(curve[size] / norm)

    def _relative(self, error: float) -> float | None:
        return float(error / self._norm) if self._least <= error < np.inf else None
