"""The decaying part of a linear model as a dense system in Schur form: whole, or a low-rank stand-in."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, matrix_balance
from scipy.sparse.linalg import LinearOperator

import lmi
from problems.gramians import Gramian
from problems.low_rank_gramian import LowRankGramian
from problems.numerics.adi import expand, realization
from problems.numerics.dense import EPS, dense, norm_bound, split_stable, square_root, stability_margin
from problems.numerics.sylvester import dual_schur_sylvester, schur_sylvester
from reduction.analysis.statespace.system import System
from reduction.classes.decay import decay_of
from reduction.classes.models import SecondOrderNetwork
from reduction.classes.undamped import Undamped, consensus_modes, obstacle, undamped_of
from reduction.errors import CheckFailed, NotApplicable

MOST_DENSE_STATES, MOST_STATES = 4000, 500_000
_ALWAYS_DENSE_STATES, _DENSE_FOR_MANY_INPUTS, _FEW_INPUTS, _MOST_INPUTS = 1000, 3000, 12, 24
_MOST_COLUMNS, _MOST_FACTOR_ENTRIES = 1500, 100_000_000
_TOO_SLOW = "a mode decays too slowly to tell from a lasting one; the weights span too wide a range"

Solve = Callable[..., lmi.Solution]


class Dynamics:
    """ż = Tz + fu, with T in real Schur form. The model's decaying states are basis·z.

    With `probes`, the inputs are random blends of the model's own, and every figure is an estimate.
    """

    system: System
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

    def probed(self, system: System) -> np.ndarray:
        """F of this or another model, under the probes."""
        return dense(system.F if self.probes is None else system.F @ self.probes)

    @cached_property
    def squared_norm(self) -> float:
        return float(np.linalg.norm(self.system.H @ self.system.C @ self.state_factor) ** 2)

    @cached_property
    def norm(self) -> float:
        """The H2 norm that relative errors refer to. It leaves out a consensus even if that decays."""
        system = self.system
        if not system.has_agent:
            return self.squared_norm**0.5
        every_mode = Undamped(system.model.agent.A, *[np.eye(system.model.agent.order)] * 2)
        disagreement = consensus_modes(system, every_mode).without(self.state_factor)
        return float(np.linalg.norm(system.H @ system.C @ disagreement))

    def points(self, scale: np.ndarray, velocities: bool) -> np.ndarray:
        """A row for each node, strongest column first. Distances are H2 dissimilarities, after `scale`."""
        system = self.system
        points = (system.C @ system.A if velocities else system.C) @ self.state_factor
        points = points.reshape(len(scale), -1)
        points /= scale[:, None]
        if len(points) <= points.shape[1]:
            return square_root(points @ points.T)
        directions = square_root(points.T @ points, cut=1e-14)
        return points @ (directions / np.linalg.norm(directions, axis=0))

    def cross_outputs(self, system: System) -> np.ndarray:
        """ĤᵀH times the nodes' outputs of each state z, for the Ĥ of another model."""
        return (system.H.T @ self.system.H @ self.system.C) @ self.basis

    def squared_error(self, small: "DenseDynamics") -> float:
        f, outputs = small.node_inputs @ self.probed(small.system), small.system.C @ small.basis
        cross = schur_sylvester(small.T, self.T, f @ self.f.T)
        own = np.sum(small.output_gram * schur_sylvester(small.T, small.T, f @ f.T))
        return float(
            self.squared_norm - 2 * np.sum(outputs.T @ self.cross_outputs(small.system) * cross) + own
        )

    def undamped_part_equals(self, small: "Dynamics") -> bool:
        if not len(self.undamped.rates) + len(small.undamped.rates):
            return True
        probe = np.random.default_rng(0).standard_normal((self.system.F.shape[1], 2))
        speed = max(np.abs(self.undamped.rates).max(initial=0.0), 1e-6 * abs(self.system.A).max()) or 1.0
        for s in speed * np.array([0.37 + 0.11j, 0.83 + 1.9j]):
            responses, size = [], np.float64(0)
            for part in (self, small):
                (rates, V, W), system = part.undamped, part.system
                B, C = system.B @ system.F, system.H @ system.C
                modes = np.linalg.inv(s * np.eye(len(rates)) - rates)
                responses.append(C @ (V @ (modes @ (W.T @ (B @ probe)))))
                # Rounding is relative to the terms, and not to their sum.
                size += np.linalg.norm(abs(C) @ (abs(V) @ (abs(modes) @ (abs(W).T @ (abs(B) @ abs(probe))))))
                size += 1e-6 * abs(C).max() * np.linalg.norm(modes) * np.linalg.norm(B @ probe)
            if np.linalg.norm(responses[0] - responses[1]) > 1e-7 * size:
                return False
        return True

    def response(self, frequency: float) -> LinearOperator:
        """The decaying part's transfer matrix, through sparse solves with the model itself."""
        system, ahead, back = self.system, self.undamped.without, self.undamped.transposed.without
        B, C = system.B @ system.F, system.H @ system.C
        solvers: dict[bool, Callable[[np.ndarray], np.ndarray]] = {}

        def solve(x: np.ndarray, adjoint: bool) -> np.ndarray:
            if adjoint not in solvers:
                solvers[adjoint] = system.resolvent.at((-1j if adjoint else 1j) * frequency, adjoint)
            return solvers[adjoint](x)

        return LinearOperator(
            (C.shape[0], B.shape[1]),
            lambda u: C @ ahead(solve(ahead(B @ u), False)),
            lambda y: B.T @ back(solve(back(C.T @ y), True)),
            dtype=complex,
        )


class DenseDynamics(Dynamics):
    """All the decaying modes."""

    def __init__(self, system: System, solve: Solve = lmi.solve) -> None:
        if system.states > MOST_DENSE_STATES:
            raise NotApplicable(
                f"a reduced model is handled densely, so it has at most {MOST_DENSE_STATES} states; "
                "ask for fewer nodes"
            )
        self.system, self._solve = system, solve
        A, n = system.A, system.states
        known = Undamped(np.zeros((0, 0)), *np.zeros((2, n, 0))) if obstacle(system) else undamped_of(system)
        # Positions, velocities and agents' states come in units of their own, which the Schur form must not feel.
        scale = (
            np.ones(n)
            if system.first_order
            else matrix_balance(A.toarray(), permute=False, separate=True)[1][0]
        )
        V = np.linalg.qr(dense(known.W) * scale[:, None], "complete")[0][:, len(known.rates) :]
        V, W = V * scale[:, None], known.transposed.without(V / scale[:, None])
        self.size = float(abs(A * scale / scale[:, None]).max())
        split = split_stable(W.T @ (A @ V), margin=100 * EPS * np.sqrt(n) * self.size)
        self.T, self.basis, self.node_inputs = split.stable, V @ split.V, split.W.T @ (W.T @ system.B)
        self._check_further_modes(split.rest, V @ split.V0)
        self.undamped = Undamped(
            block_diag(known.rates, split.rest),
            np.hstack([dense(known.V), V @ split.V0]),
            np.hstack([dense(known.W), W @ split.W0]),
        )

    def _check_further_modes(self, rates: np.ndarray, V: np.ndarray) -> None:
        """Modes that seem to last, beyond those that the structure gives."""
        system, model = self.system, self.system.model
        if system.has_agent and len(rates):
            raise NotApplicable(
                "the network does not synchronize with this agent; change it or scale the weights"
            )
        seen = np.linalg.norm(system.C @ V) > 1e-8 * abs(system.C).max() * np.linalg.norm(V)
        if seen and not obstacle(system):
            ringing = isinstance(model, SecondOrderNetwork) and not model.damps_every_motion
            if not ringing or np.abs(np.linalg.eigvals(rates)).min() < 1e-8 * self.size:
                raise CheckFailed(_TOO_SLOW)

    @property
    def drift(self) -> float:
        """The Schur form is that of a matrix near A, which moves the slowest decay rate by this share."""
        return float(1e-15 * self.size / np.abs(self.T.diagonal()).min(initial=np.inf))

    @cached_property
    def f(self) -> np.ndarray:
        return self.node_inputs @ self.system.F

    @cached_property
    def output_gram(self) -> np.ndarray:
        return (self.system.C @ self.basis).T @ self.cross_outputs(self.system)

    @cached_property
    def P(self) -> np.ndarray:
        if not len(self.T):
            return self.T
        if self.T.diagonal().max() >= -stability_margin(self.T):
            raise CheckFailed(_TOO_SLOW)
        solution = self._solve(Gramian(self.T, self.f), route="lyapunov")
        if not solution.solved:
            raise CheckFailed(f"the network's Gramian failed its recheck: {dict(solution.margins)}")
        return solution["P"]

    @cached_property
    def Q(self) -> np.ndarray:
        return dual_schur_sylvester(self.T, self.T, self.output_gram)

    @cached_property
    def factor(self) -> np.ndarray:
        return square_root(self.P)

    @cached_property
    def state_factor(self) -> np.ndarray:
        return self.basis @ self.factor


class LowRankDynamics(Dynamics):
    """The first terms of the ADI expansion stand in for the model. They are computed when first needed."""

    def __init__(self, system: System, solve: Solve, seed: int, progress: Callable[[str], None]) -> None:
        self.system, self._solve, self.progress = system, solve, progress
        self.undamped = undamped_of(system)
        if (inputs := system.F.shape[1]) > (_MOST_INPUTS if system.states < 100_000 else _FEW_INPUTS):
            count = int(np.clip(200_000 // system.states, 4, _FEW_INPUTS))
            self.probes = np.random.default_rng(seed).standard_normal((inputs, count)) / np.sqrt(count)
        self.decay = decay_of(system, self.undamped, solve, bounded=self.probes is None)
        B = system.B @ self.probed(system)
        self.start = self.undamped.without(B)
        # An input along the lasting modes leaves rounding alone.
        self.start[:, np.linalg.norm(self.start, axis=0) <= 1e-14 * np.linalg.norm(B, axis=0)] = 0

    @property
    def fits_densely(self) -> bool:
        return self.system.states <= MOST_DENSE_STATES

    @cached_property
    def densely(self) -> DenseDynamics:
        return DenseDynamics(self.system, self._solve)

    @cached_property
    def solution(self) -> lmi.Solution:
        most = min(_MOST_COLUMNS, _MOST_FACTOR_ENTRIES // self.system.states)
        accuracy = 1e-3 if self.probes is None else 1e-2
        problem = LowRankGramian(self.system.resolvent, self.start, self.decay, accuracy, most, self.progress)
        return self._solve(problem, route="adi")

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
    def roughness(self) -> float:
        if self.probes is not None:
            return np.inf
        return float(self.solution.candidate["guess"]) * norm_bound(self.system.H)

    @cached_property
    def state_accuracy(self) -> float:
        """From further steps, which need not be kept. Infinite without a bound on the free response."""
        if self.decay.bound is None:
            return np.inf
        found, enough = self.solution.candidate, 1e-4 * np.sqrt(self.solution.candidate_objective or 0.0)
        missed = self.decay.bound(found["remainder"])
        for step in expand(self.system.resolvent, found["remainder"], self.decay) if missed > enough else ():
            missed = float(np.hypot(step.norm, step.tail)) + step.defect
            if step.tail <= max(step.norm, enough):
                break
        return missed + float(found["defect"])


def require_route(system: System) -> None:
    """Refuse a model that is too large for both routes."""
    if system.states > MOST_STATES:
        raise NotApplicable(
            f"this class serves up to {MOST_STATES:,} states, and the model has {system.states:,}. "
            "An undirected first-order network has no such limit"
        )
    if system.states > MOST_DENSE_STATES and (why := _why_dense(system)):
        raise NotApplicable(f"the model has {system.states:,} states; past {MOST_DENSE_STATES:,}, {why}")


def dynamics_of(
    system: System,
    solve: Solve = lmi.solve,
    seed: int = 0,
    progress: Callable[[str], None] = lambda stage: None,
) -> DenseDynamics | LowRankDynamics:
    """By the sparse route where that applies and pays, and else densely."""
    require_route(system)
    small = _ALWAYS_DENSE_STATES if system.F.shape[1] <= _FEW_INPUTS else _DENSE_FOR_MANY_INPUTS
    if system.states <= small or _why_dense(system):
        return DenseDynamics(system, solve)
    return LowRankDynamics(system, solve, seed, progress)


def _why_dense(system: System) -> str | None:
    if system.has_agent:
        return "the agents must be single integrators, since the sparse route cannot tell whether others synchronize"
    return obstacle(system)
