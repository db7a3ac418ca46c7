"""Fitted outputs and inputs: a clustered network keeps its cells and its graph, and its ports move."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lmi.solvers.memory import available_memory
from problems.numerics.cancellation import joint_outputs
from problems.numerics.dense import dense
from problems.numerics.graph import indicator
from problems.numerics.port_descent import SQUARE_ROUNDING
from problems.numerics.ports import Dynamics, Ports, Signals, squared_error
from problems.output_blend import OutputBlend
from problems.port_fit import PortFit
from problems.read_out import ReadOut
from reduction.analysis.context import Context
from reduction.errors import CheckFailed, NotApplicable
from reduction.networks.model import Model

# Ports that change by their own size must lower the squared error by such a share.
RESTRAINTS = (1e-3, 1e-2, 0.1, 1.0, 10.0)
MODERATE = 10  # no entry of F̂ or Ĥ may be more times the projection's largest
_MOST_DENSE_ENTRIES, _BYTES_PER_ENTRY = 120_000_000, 80  # what a model file can hold, and the peak of memory
_MANY_OUTPUTS = 700
_HELD_BACK = 4.0  # a fit whose squared error rose by this factor, to keep its entries moderate, is made again
_ROWS_AT_ONCE = 20_000


class Lift(NamedTuple):
    """A projection gives node i the value nodes[i]·cells[k]·zₖ of its cell k, and z follows means·η."""

    nodes: np.ndarray
    cells: np.ndarray
    means: sp.csr_array


def plain_lift(cells: np.ndarray, weights: np.ndarray) -> Lift:
    """Each node has its cell's value, which follows their weighted mean."""
    totals = np.bincount(cells, weights)
    return Lift(
        np.ones(len(cells)),
        np.ones(len(totals)),
        sp.csr_array(indicator(cells).T * (weights / totals[cells])),
    )


@dataclass(frozen=True, eq=False)
class Start:
    """A reduced model beside the full one, as an engine gives them to the fit.

    The full model's coordinates are reached by `inputs`, a column for each, and move the `nodes`, a row for
    each. `energy` takes such rows to their squared H2 norm. A smaller error than
    `accuracy` is not resolved. With `probes`, the inputs are F·probes.
    """

    model: Model
    dynamics: Dynamics
    with_ratios: Callable[[np.ndarray], Model]
    norm_squared: float
    accuracy: float
    inputs: np.ndarray
    nodes: np.ndarray
    energy: Callable[[np.ndarray], float]
    kept_inputs: np.ndarray
    kept_outputs: np.ndarray
    probes: np.ndarray | None


def require_room(outputs: int, cells: int) -> None:
    """For a dense read-out."""
    entries = outputs * cells
    if entries > _MOST_DENSE_ENTRIES or entries * _BYTES_PER_ENTRY > available_memory():
        raise NotApplicable(
            f"a dense read-out of {outputs:,} outputs from {cells:,} cells has {entries:,} entries, and would "
            f"need about {entries * _BYTES_PER_ENTRY / 1e9:.0f} GB; use --fit blend, which stays sparse, or name the --outputs"
        )


class Fit:
    """The steps from one start. Each gives a model, which the caller judges."""

    def __init__(self, full: Model, start: Start, context: Context) -> None:
        self._full, self._start, self._context = full, start, context
        self._ratio = np.ones(start.dynamics.patterns.shape[1])
        F = start.model.F if start.probes is None else start.model.F @ start.probes
        # A sketch sees too few directions of the inputs to move them.
        kept = start.kept_inputs if start.probes is None else np.eye(start.model.nodes)
        self._inputs = Ports(start.inputs, dense(F), kept)

    @property
    def sketched(self) -> bool:
        return self._start.probes is not None

    @property
    def has_motion(self) -> bool:
        return self._start.norm_squared > 0 and self._start.dynamics.at(self._ratio) is not None

    def _signals(self, ratio: np.ndarray, F: np.ndarray) -> Signals:
        if (pair := self._start.dynamics.at(ratio)) is None:
            raise NotApplicable(
                "the reduced network does not synchronize, so there is nothing to fit; try other cells"
            )
        return pair.signals("inputs", self._start.inputs, F)

    @cached_property
    def _first_signals(self) -> Signals:
        return self._signals(self._ratio, self._inputs.reduced)

    def blended(self, cells: np.ndarray, near: np.ndarray, lift: Lift) -> Model:
        """With each measured node a convex combination of the cells that are `near` its own."""
        H, (own, cross, _), model = self._full.H, self._first_signals, self._start.model
        measured = np.flatnonzero(np.bincount(H.indices))
        if not measured.size:
            return model
        own, cross = own * np.outer(lift.cells, lift.cells), cross * lift.cells
        nodes, scale = self._start.nodes, lift.nodes[measured, None]
        nodes = nodes if len(measured) == len(cells) and np.all(scale == 1) else nodes[measured] / scale
        self._context.progress("blending the outputs")
        shares = self._context.solve(
            OutputBlend(own, nodes, cross, cells[measured], near), route="active-set"
        )["shares"]
        # The nodes' errors add up to the outputs' only if each is measured alone, so a share of the step may be best.
        seen = sp.csr_array(H[:, measured] * scale.T)
        plain = seen @ sp.eye_array(len(own), format="csr")[cells[measured]]
        step = seen @ shares - plain
        curvature = np.sum(dense(step.T @ step) * own)
        slope = np.sum(((step.T @ seen) @ nodes) * cross.T) - np.sum(dense(step.T @ plain) * own)
        length = 1.0 if np.diff(H.indptr).max() == 1 else np.clip(slope / (curvature or 1.0), 0, 1)
        return model.replace(
            outputs=sp.csr_array((seen @ shares * length + plain * (1 - length)) * lift.cells)
        )

    def read_outs(self, error: float) -> Iterator[tuple[Model, float]]:
        """With least-squares outputs, ever more restrained, each with its restraint."""
        self._context.progress("fitting the outputs")
        ports = self._outputs(self._first_signals)
        for restraint in RESTRAINTS:
            H = self._read_out(self._first_signals, ports, restraint * error**2)[0]
            yield self._start.model.replace(outputs=H), restraint

    def jointly(self, least_restraint: float) -> Iterator[Model]:
        """With the weights and both ports fitted together. A second comes if the first had to be held back."""
        start, context = self._start, self._context
        h, plain = joint_outputs(self._full.H, start.nodes, start.model.H, exact=True)
        outputs = Ports(np.ascontiguousarray(h.T), np.ascontiguousarray(plain.T), start.kept_outputs)
        # The ridge acts on the mean square of the ports, and among many the largest lies further from that.
        first = max(
            least_restraint, min(RESTRAINTS[0] * self._full.H.shape[0] / _MANY_OUTPUTS, RESTRAINTS[2])
        )
        for restraint in (first, 30 * first):
            problem = PortFit(
                start.dynamics,
                start.norm_squared,
                self._inputs,
                outputs,
                restraint,
                start.accuracy**2,
                context.seed,
                context.time_left,
                partial(context.tuning_progress, stage="fitting"),
            )
            solution = context.solve(problem, route="descent")
            if (reached := solution.upper) is None:
                raise CheckFailed("the fitted ports failed their recheck; use fit='outputs'")
            ratio, F = solution.candidate["ratio"], solution.candidate["inputs"]
            signals = self._signals(ratio, F)
            H, squared = self._read_out(signals, self._outputs(signals), restraint * reached)
            if np.abs(F).max() > MODERATE * np.abs(self._inputs.reduced).max():
                continue
            yield start.with_ratios(ratio).replace(inputs=start.model.F if self.sketched else F, outputs=H)
            if squared <= max(_HELD_BACK * reached, start.accuracy**2):
                return

    def state_error(self, lift: Lift) -> float | None:
        """How far the cells' outputs are from their nodes' means, in H2, relative to those means."""
        means, identity = lift.means @ self._start.nodes, np.eye(self._start.model.nodes)
        energy = self._start.energy(means)
        if energy <= SQUARE_ROUNDING * self._start.norm_squared:
            return None
        return float(
            np.sqrt(max(squared_error(energy, self._first_signals, means.T, identity), 0.0) / energy)
        )

    def _outputs(self, signals: Signals) -> Ports:
        """With the inner products of the full outputs and the cells' responses in place of the full outputs."""
        H, nodes = self._full.H, np.ascontiguousarray(self._start.nodes)
        rows = range(0, H.shape[0], _ROWS_AT_ONCE)
        products = np.vstack([(H[first : first + _ROWS_AT_ONCE] @ nodes) @ signals.cross for first in rows])
        return Ports(products.T, self._start.model.H.toarray().T, self._start.kept_outputs)

    def _read_out(self, signals: Signals, ports: Ports, ridge: float) -> tuple[np.ndarray, float]:
        """Ĥ and its squared error. An output whose entries come out too large gets a higher ridge."""
        norm_squared, signals = self._start.norm_squared, signals._replace(cross=np.eye(len(signals.own)))
        least = max(ridge, SQUARE_ROUNDING * norm_squared) / ports.size
        ridges = ports.moderating_ridges(signals, least, MODERATE * np.abs(ports.reduced).max())
        problem = ReadOut(norm_squared, signals, ports, ridges)
        H = self._context.solve(problem, route="least-squares")["outputs"]
        return H.T, squared_error(norm_squared, signals, ports.full, H)
