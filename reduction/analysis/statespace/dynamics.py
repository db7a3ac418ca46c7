"""The decaying part of a linear model as a dense system in Schur form: whole, or a low-rank stand-in."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag, matrix_balance
from scipy.sparse.linalg import LinearOperator
from scipy.spatial.distance import pdist, squareform

import lmi
from problems.gramians import Gramian
from problems.low_rank_gramian import LowRankGramian
from problems.numerics.adi import Step, expand, realization
from problems.numerics.dense import (
    EPS,
    dense,
    norm_bound,
    split_stable,
    square_root,
    stability_margin,
)
from problems.numerics.sylvester import dual_schur_sylvester, schur_sylvester
from reduction.analysis.context import Progress, Solve
from reduction.analysis.lasting import SAME_MOTION, UNSEEN_MOTION, probing_points
from reduction.analysis.shared import once
from reduction.analysis.statespace.rounding import Gains, Perturbation, Rounding, doubt_of_trace
from reduction.analysis.statespace.system import System, Undamped
from reduction.errors import NotApplicable, Unsettled
from reduction.networks.model import LinearModel

MOST_DENSE_STATES, MOST_STATES = 4000, 500_000
_ALWAYS_DENSE_STATES, _DENSE_FOR_MANY_INPUTS, _FEW_INPUTS, _MOST_INPUTS = 1000, 3000, 12, 24
_MOST_COLUMNS, _MOST_FACTOR_ENTRIES = 1500, 100_000_000
_ROWS_AT_ONCE = 512
_IDLE_DIRECTION = 1e-14  # of the points' Gram matrix, whose smaller eigenvalues are rounding
_UNSEEN = 1e-8  # a mode that moves the nodes' outputs by a smaller share is hidden
_GROWING = 1e-7  # of |A|: rounding may move a double pole on the axis this far to the right
_INPUT_ROUNDING = 1e-14  # an input along the lasting modes leaves this share of itself
# Relative H2 accuracy of the stand-in, which only chooses cells and weights.
_AIM, _AIM_OF_SKETCH = 1e-3, 1e-2
_ENOUGH_FOR_A_BOUND = 1e-4  # of the norm: a tighter bound on what the stand-in misses would not show


class Dynamics:
    """ż = Tz + fu, with T in real Schur form. The model's decaying states are basis·z.

    With `probes`, the inputs are random blends of the model's own, and every figure is an estimate.
    """

    system: System[LinearModel]
    undamped: Undamped
    probes: np.ndarray | None = None

    @cached_property
    def T(self) -> np.ndarray:
        raise NotImplementedError

    @cached_property
    def f(self) -> np.ndarray:
        raise NotImplementedError

    @cached_property
    def basis(self) -> np.ndarray:
        raise NotImplementedError

    @cached_property
    def state_factor(self) -> np.ndarray:
        """A factor of the Gramian of the model's states."""
        raise NotImplementedError

    @cached_property
    def state_accuracy(self) -> float:
        """A bound on what a stand-in misses of all the nodes' outputs, in H2."""
        return 0.0

    @cached_property
    def roughness(self) -> float:
        """A guess at what a stand-in misses of the model's outputs."""
        return 0.0

    def probed(self, system: System[LinearModel]) -> np.ndarray:
        """F of this or another model, under the probes."""
        return dense(system.F if self.probes is None else system.F @ self.probes)

    @cached_property
    def squared_norm(self) -> float:
        return float(np.linalg.norm(self.system.H @ self.system.C @ self.state_factor) ** 2)

    @cached_property
    def norm(self) -> float:
        """The H2 norm that relative errors refer to. It leaves out a consensus even if that decays."""
        system = self.system
        if (disagreement := system.disagreement(self.state_factor)) is self.state_factor:
            return self.squared_norm**0.5
        return float(np.linalg.norm(system.H @ system.C @ disagreement))

    def points(self, scale: np.ndarray, velocities: bool, enough: int | None = None) -> np.ndarray:
        """A row for each node, strongest column first. Distances are H2 dissimilarities, after `scale`.

        Columns beyond `enough` may be left out.
        """
        system = self.system
        points = (system.C @ system.A if velocities else system.C) @ self.state_factor
        points = points.reshape(len(scale), -1)
        points /= scale[:, None]
        if len(points) <= points.shape[1]:
            return square_root(points @ points.T)
        directions = square_root(points.T @ points, cut=_IDLE_DIRECTION)[:, :enough]
        return points @ (directions / np.linalg.norm(directions, axis=0))

    def cross_outputs(self, system: System[LinearModel]) -> np.ndarray:
        """ĤᵀH times the nodes' outputs of each state z, for the Ĥ of another model."""
        return (system.H.T @ self.system.H @ self.system.C) @ self.basis

    @cached_property
    def output_gram(self) -> np.ndarray:
        return (self.system.C @ self.basis).T @ self.cross_outputs(self.system)

    @cached_property
    def Q(self) -> np.ndarray:
        return dual_schur_sylvester(self.T, self.T, self.output_gram)

    @cached_property
    def factor(self) -> np.ndarray:
        """A factor of the Gramian of z, which is I in a stand-in."""
        return np.eye(len(self.T))

    @cached_property
    def squared_hankel_values(self) -> np.ndarray:
        return np.linalg.eigvalsh(self.factor.T @ self.Q @ self.factor)[::-1]

    def squared_error(self, small: "DenseDynamics") -> float:
        f, outputs = small.node_inputs @ self.probed(small.system), small.system.C @ small.basis
        cross = schur_sylvester(small.T, self.T, f @ self.f.T)
        own = np.sum(small.output_gram * schur_sylvester(small.T, small.T, f @ f.T))
        return float(
            self.squared_norm - 2 * np.sum(outputs.T @ self.cross_outputs(small.system) * cross) + own
        )

    @property
    def _probing_points(self) -> np.ndarray:
        return probing_points(self.undamped.rates, abs(self.system.A).max())

    def drift_apart(self) -> np.ndarray:
        """For each pair of nodes, whether the inputs give their outputs different lasting motions."""
        system, (rates, V, W) = self.system, self.undamped
        apart = np.zeros((system.model.nodes,) * 2, bool)
        pushes = system.B @ (system.F @ np.random.default_rng(0).standard_normal((system.F.shape[1], 2)))
        for s in self._probing_points if len(rates) else ():
            modes = np.linalg.inv(s * np.eye(len(rates)) - rates)
            motions = (system.C @ (V @ (modes @ (W.T @ pushes)))).reshape(len(apart), -1)
            terms = (abs(system.C) @ (abs(V) @ (abs(modes) @ (abs(W).T @ abs(pushes))))).reshape(
                len(apart), -1
            )
            sizes = np.linalg.norm(terms, axis=1) + UNSEEN_MOTION * np.linalg.norm(terms, axis=1).max()
            apart |= squareform(pdist(motions.view(float))) > SAME_MOTION * np.maximum.outer(sizes, sizes)
        return apart

    @property
    def poles(self) -> np.ndarray:
        """Those of T, with one of each complex pair twice."""
        imaginary = np.sqrt(np.abs(self.T.diagonal(1) * self.T.diagonal(-1)))
        return self.T.diagonal() + 1j * (np.r_[imaginary, 0.0] + np.r_[0.0, imaginary])[: len(self.T)]

    def undamped_part_equals(self, small: "Dynamics") -> bool:
        if not len(self.undamped.rates) + len(small.undamped.rates):
            return True
        probe = np.random.default_rng(0).standard_normal((self.system.F.shape[1], 2))
        for s in self._probing_points:
            responses, size = [], np.float64(0)
            for part in (self, small):
                (rates, V, W), system = part.undamped, part.system
                B, C = system.B @ system.F, system.H @ system.C
                modes = np.linalg.inv(s * np.eye(len(rates)) - rates)
                responses.append(C @ (V @ (modes @ (W.T @ (B @ probe)))))
                # Rounding is relative to the terms, and not to their sum.
                size += np.linalg.norm(abs(C) @ (abs(V) @ (abs(modes) @ (abs(W).T @ (abs(B) @ abs(probe))))))
                size += UNSEEN_MOTION * abs(C).max() * np.linalg.norm(modes) * np.linalg.norm(B @ probe)
            if np.linalg.norm(responses[0] - responses[1]) > SAME_MOTION * size:
                return False
        return True

    def response(self, frequency: float) -> LinearOperator:
        """The decaying part's transfer matrix, through sparse solves with the model itself."""
        system, ahead, back = self.system, self.undamped.without, self.undamped.transposed.without
        B, C = system.B @ system.F, system.H @ system.C
        solve, solve_transposed = system.resolvent.both_ways(1j * frequency)

        def forward(u: np.ndarray) -> np.ndarray:
            return C @ ahead(solve(ahead(B @ u)))

        def adjoint(y: np.ndarray) -> np.ndarray:
            return B.T @ back(solve_transposed(back(C.T @ y).conj()).conj())

        return LinearOperator((C.shape[0], B.shape[1]), forward, adjoint, forward, complex, adjoint)


class DenseDynamics(Dynamics):
    """All the decaying modes."""

    def __init__(self, system: System[LinearModel], solve: Solve = lmi.solve) -> None:
        if system.states > MOST_DENSE_STATES:
            raise NotApplicable(
                f"a reduced model is handled densely, so it has at most {MOST_DENSE_STATES} states; "
                "ask for fewer nodes"
            )
        self.system, self._solve = system, solve
        A, n = system.A, system.states
        known = system.undamped()
        # Positions, velocities and agents' states come in units of their own, which the Schur form must not feel.
        scale = (
            np.ones(n)
            if system.first_order
            else matrix_balance(A.toarray(), permute=False, separate=True)[1][0]
        )
        V = np.linalg.qr(dense(known.W) * scale[:, None], "complete")[0][:, len(known.rates) :]
        V, W = V * scale[:, None], known.transposed.without(V / scale[:, None])
        self._scale, self.size = scale[:, None], float(abs(A * scale / scale[:, None]).max())
        decaying, margin = W.T @ (A @ V), 100 * EPS * np.sqrt(n) * self.size
        split = split_stable(decaying, margin)
        self.unexplained = len(split.rest) > 0 and self._are_seen(V @ split.V0)
        self.hastened = len(split.rest) > 0 and not self._further_modes_last(split.rest)
        if self.hastened:
            split = split_stable(decaying, -np.inf)
        # Modes too slow to resolve get the least rate that is. They serve the search for cells, and no figure.
        excess = np.maximum(split.stable.diagonal() + 2 * stability_margin(split.stable) + margin, 0.0)
        self.T = split.stable - np.diag(excess) if self.hastened else split.stable
        self.basis, self._dual = V @ split.V, W @ split.W
        self.node_inputs, self.further_modes = self._dual.T @ system.B, len(split.rest)
        self.undamped = Undamped(
            block_diag(known.rates, split.rest),
            np.hstack([dense(known.V), V @ split.V0]),
            np.hstack([dense(known.W), W @ split.W0]),
        )

    def _are_seen(self, modes: np.ndarray) -> bool:
        C = self.system.C
        return bool(np.linalg.norm(C @ modes) > _UNSEEN * abs(C).max() * np.linalg.norm(modes))

    def _further_modes_last(self, rates: np.ndarray) -> bool:
        """Judge modes that seem to last, beyond those that the structure gives."""
        last = self.system.further_modes_last(rates, self.unexplained, self.size)
        if last and rates.diagonal().max() > _GROWING * self.size:
            raise Unsettled(
                f"the network is unstable: it has a pole with real part {rates.diagonal().max():.3g}"
            )
        return last

    @property
    def in_doubt(self) -> bool:
        """Whether some mode that moves the outputs may last, or may decay too slowly to tell."""
        return self.hastened or (self.unexplained and not self.system.obstacle)

    @cached_property
    def _gains(self) -> Gains:
        return Gains(self.T)

    def perturbation(self, C: sp.csr_array) -> Perturbation:
        """For the outputs C. It is measured in the balanced states, where the basis is orthonormal."""
        system, scale, (rates, V0, W0) = self.system, self._scale, self.undamped
        A, B, C = system.A * scale.T / scale, system.B @ system.F / scale, C * scale.T
        A, B, C = map(sp.csr_array, (A, B, C))
        V, W, V0, W0 = self.basis / scale, self._dual * scale, V0 / scale, W0 * scale
        residual, drive, unit = A @ V - V @ self.T, W0.T @ B, EPS * np.sqrt(system.states)
        # The rounding of A is a share of each entry, and so is that of the residual. Wᵀ is Vᵀ(I − V0·W0ᵀ).
        crossing, oblique = system.rounding * norm_bound(abs(W0).T @ abs(A)), norm_bound(V0) * norm_bound(W0)
        within = norm_bound(W.T @ residual) + system.rounding * norm_bound(A) + norm_bound(V0) * crossing
        outputs = unit * (norm_bound(C) + norm_bound(abs(C) @ abs(V0)) * norm_bound(W0))
        inputs = unit * (1 + oblique) * float(np.linalg.norm(B.data))
        if system.exact_undamped and not self.further_modes:
            return Perturbation(within, 0.0, 0.0, outputs, inputs)
        into = norm_bound(C @ V0) * (norm_bound(W0.T @ residual) + crossing)
        pushed = norm_bound(W.T @ (A @ V0 - V0 @ rates)) + (1 + oblique) * system.rounding * norm_bound(
            abs(A) @ abs(V0)
        )
        return Perturbation(within, into, pushed * float(np.linalg.norm(drive)), outputs, inputs)

    @cached_property
    def rounding(self) -> Rounding:
        if self.in_doubt:
            return Rounding()
        return self._gains.rounding(self.perturbation(self.system.H @ self.system.C), self.P, self.Q)

    @cached_property
    def doubt_of_square(self) -> float:
        """What the Gramian's own solve and its factor add to that, in the squared norm and in any part of it."""
        # The factor is rounded by a share of the whole Gramian, in the balanced states, and any output may see that.
        seen = norm_bound(self.system.H @ self.system.C * self._scale.T) ** 2 * abs(float(np.trace(self.P)))
        return doubt_of_trace(self.T, self.T, self.P, self.Q) + 4 * EPS * seen

    @cached_property
    def state_accuracy(self) -> float:
        """Of a first-order model's states."""
        return self._gains.rounding(self.perturbation(self.system.C), self.P, self._gains.X).h2

    @cached_property
    def f(self) -> np.ndarray:
        return self.node_inputs @ self.system.F

    @cached_property
    def P(self) -> np.ndarray:
        """Should it fail its recheck, `rounding` says what it is still worth."""
        if not len(self.T) or self.T.diagonal().max() >= -stability_margin(self.T):
            return schur_sylvester(self.T, self.T, self.f @ self.f.T)
        return self._solve(Gramian(self.T, self.f), route="lyapunov").candidate["P"]

    @cached_property
    def factor(self) -> np.ndarray:
        return square_root(self.P)

    @cached_property
    def state_factor(self) -> np.ndarray:
        return self.basis @ self.factor


class LowRankDynamics(Dynamics):
    """The first terms of the ADI expansion stand in for the model. They are computed when first needed."""

    def __init__(
        self, system: System[LinearModel], solve: Solve, seed: int, progress: Progress, aim: float = _AIM
    ) -> None:
        self.system, self._solve, self.progress, self._aim = system, solve, progress, aim
        self.undamped = system.undamped()
        ports, inputs = system.model.ports, system.model.F.shape[1]
        count = max(min(200_000 // system.states, _FEW_INPUTS) // ports, 4)
        if inputs * ports > (_MOST_INPUTS if system.states < 100_000 else _FEW_INPUTS) and inputs > count:
            # All ports share each probe, so that the sketch is again a network's F.
            blends = np.random.default_rng(seed).standard_normal((inputs, count)) / np.sqrt(count)
            self.probes = np.kron(blends, np.eye(ports))
        self.decay = system.decay(self.undamped, solve, bounded=self.probes is None)
        B = system.B @ self.probed(system)
        self.start = self.undamped.without(B)
        self.start[:, np.linalg.norm(self.start, axis=0) <= _INPUT_ROUNDING * np.linalg.norm(B, axis=0)] = 0

    @property
    def fits_densely(self) -> bool:
        return self.system.states <= MOST_DENSE_STATES

    @cached_property
    def densely(self) -> DenseDynamics:
        return DenseDynamics(self.system, self._solve)

    @cached_property
    def solution(self) -> lmi.Solution:
        most = min(_MOST_COLUMNS, _MOST_FACTOR_ENTRIES // self.system.states)
        accuracy = self._aim if self.probes is None else _AIM_OF_SKETCH
        problem = LowRankGramian(self.system.resolvent, self.start, self.decay, accuracy, most, self.progress)
        # From Python 3.12, a cached property lets two threads compute it at once.
        return once(self.system.model, self, lambda: self._solve(problem, route="adi"))

    @property
    def poles(self) -> np.ndarray:
        """Those of the stand-in, each once: the mirrored shifts."""
        return -np.unique(self.solution.candidate["shifts"]).astype(complex).conj()

    @cached_property
    def _realization(self) -> tuple[np.ndarray, np.ndarray]:
        return realization(self.solution.candidate["shifts"].tolist())

    @cached_property
    def T(self) -> np.ndarray:
        # Each input's last term comes first, which makes T upper triangular.
        return np.kron(np.eye(self.start.shape[1]), self._realization[0][::-1, ::-1])

    @cached_property
    def f(self) -> np.ndarray:
        return np.kron(np.eye(self.start.shape[1]), self._realization[1][::-1, None])

    @cached_property
    def basis(self) -> np.ndarray:
        return self.solution.candidate["Z"]

    @cached_property
    def state_factor(self) -> np.ndarray:
        return self.basis

    @cached_property
    def _term_squares(self) -> np.ndarray:
        """Each term's share of the outputs' squared norm, the last term first."""
        outputs, by_column = self.system.H @ self.system.C, np.zeros(len(self.T))
        for first in range(0, outputs.shape[0], _ROWS_AT_ONCE):
            seen = outputs[first : first + _ROWS_AT_ONCE] @ self.basis
            by_column += np.einsum("ij,ij->j", seen, seen)
        return by_column.reshape(self.start.shape[1], -1).sum(axis=0)

    @cached_property
    def squared_norm(self) -> float:
        return float(self._term_squares.sum())

    def states_within(self, tolerance: float) -> np.ndarray:
        """The first terms' states, which do not depend on the others, and give the outputs to within this H2 error."""
        terms = len(self._term_squares)
        dropped = int(np.sum(np.cumsum(self._term_squares)[:-1] < tolerance**2))
        dropped -= bool(dropped and self.T[dropped, dropped - 1])  # a complex pair stays whole
        return np.flatnonzero(np.arange(len(self.T)) % max(terms, 1) >= dropped)

    def steps(self) -> Iterator[Step]:
        """The whole expansion. The steps that the stand-in has taken are recalled, and only the last has its figures."""
        if "solution" not in vars(self) or not len(self.T):
            yield from expand(self.system.resolvent, self.start, self.decay)
            return
        found, by_term = self.solution.candidate, self.basis.reshape(*self.start.shape, -1)[:, :, ::-1]
        pieces = (
            by_term[:, :, first : first + 8].transpose(2, 1, 0) for first in range(0, by_term.shape[2], 8)
        )
        terms = (term.T for piece in pieces for term in np.ascontiguousarray(piece))
        remainder, shifts = found["remainder"], found["shifts"].astype(complex).tolist()
        tail = self.decay.tail(remainder)
        last = Step(
            0j, [], remainder, tuple(found["squares"]), float(found["left"]), tail, float(found["defect"])
        )
        for count, shift in enumerate(shifts, 1):
            step = last._replace(shift=shift, terms=[next(terms) for _ in range(2 if shift.imag else 1)])
            yield step if count == len(shifts) else step._replace(squares=())
        yield from expand(self.system.resolvent, remainder, self.decay, last)

    @cached_property
    def roughness(self) -> float:
        if self.probes is not None:
            return np.inf
        return float(self.solution.candidate["guess"]) * norm_bound(self.system.H)

    @cached_property
    def state_accuracy(self) -> float:
        """From further steps, which need not be kept. Infinite without a bound on the free response."""
        if self.decay.bound is None:
            return np.inf
        found, enough = (
            self.solution.candidate,
            _ENOUGH_FOR_A_BOUND * np.sqrt(self.solution.candidate_objective or 0.0),
        )
        missed = self.decay.tail(found["remainder"])
        for step in expand(self.system.resolvent, found["remainder"], self.decay) if missed > enough else ():
            missed = float(np.hypot(step.norm, step.tail)) + step.defect
            if step.tail <= max(step.norm, enough):
                break
        return missed + float(found["defect"])


def require_route(system: System[LinearModel]) -> None:
    """Refuse a model that is too large for both routes."""
    if system.states > MOST_STATES:
        raise NotApplicable(
            f"this class serves up to {MOST_STATES:,} states, and the model has {system.states:,}. "
            "An undirected first-order network has no such limit"
        )
    if system.states > MOST_DENSE_STATES and (why := system.why_dense):
        raise NotApplicable(f"the model has {system.states:,} states; past {MOST_DENSE_STATES:,}, {why}")


def dynamics_of(
    system: System[LinearModel],
    solve: Solve = lmi.solve,
    seed: int = 0,
    progress: Progress = lambda stage: None,
) -> DenseDynamics | LowRankDynamics:
    """By the sparse route where that applies and pays, and else densely."""
    require_route(system)
    small = _ALWAYS_DENSE_STATES if system.F.shape[1] <= _FEW_INPUTS else _DENSE_FOR_MANY_INPUTS
    if system.states <= small or system.why_dense:
        return DenseDynamics(system, solve)
    return LowRankDynamics(system, solve, seed, progress)
