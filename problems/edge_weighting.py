"""The edge weights of a quotient graph that minimize the H2 error (survey, §3.4)."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy.linalg

import lmi
from lmi.iteration import Point
from problems.numerics.blocks import INTEGRATOR
from problems.numerics.dense import fewer_rows, square_root
from problems.numerics.descent import descend_on_logarithms
from problems.numerics.graph import spectrum
from problems.numerics.weighted_error import WeightedError

_LOG_RANGE = 12.0  # a weight moves by at most e¹² either way, so that the graph stays connected in effect
_GRADIENT_STEPS = 100
_MOST_STATES = 16  # of the full model inside a convex step; the true error still decides on each step
_MOST_CELLS = 40
_IDLE_PORT = 1e-12  # of the ports' Gram matrix: smaller directions would only enlarge the inequality
_LEAST_CONVEX_GAIN = 1e-4  # convex steps are short, so they go on for smaller gains
_LEAST_GAIN = 1e-3  # a round of the gradient that gains a smaller share ends the descent
_NOISE = 1e-12  # of the squared norm: a smaller squared error is rounding, with nothing to descend on
_NO_TIME = 1e-9  # seconds; a limit of 0 would read as no limit


@dataclass(frozen=True, eq=False)
class EdgeWeighting(lmi.Problem):
    """Tune the weights `w`, from those of `error.edges`. The objective is the true squared H2 error.

    The problem is not convex: `declare` gives its convex step at the start, and each route iterates.
    `rounds` limits the iteration; `solver` and `time_limit` apply to its convex steps. The theorem's δ̂ is the
    constant `delta`: were it free, the inequality would hold trivially.
    """

    error: WeightedError
    input_modes: np.ndarray  # ffᵀ
    output_modes: np.ndarray  # hᵀh
    rounds: int = 20
    delta: float = 0.1
    solver: str | None = None
    time_limit: float | None = None
    progress: Callable[[int, float], None] | None = None

    def declare(self) -> lmi.Program:
        return self.convex_step(np.ones(len(self.error.edges.weights)), self.delta)

    def routes(self) -> Mapping[str, lmi.Route]:
        return {
            "gradient": self._by_gradient,
            "convex-concave": self._by_convex_concave,
            "cross-iteration": self._by_cross_iteration,
        }

    def convex_step(self, ratio: np.ndarray, delta: float) -> lmi.Program:
        """Algorithm 2's problem, linearised where the weights are `ratio` times their start."""
        import cvxpy as cp

        A, B, C, edge_vectors = self._normalized
        states, modes = len(A), len(edge_vectors)
        E = np.eye(states)[:, states - modes :]
        Q = cp.Variable(A.shape, symmetric=True, name="Q")
        Z = cp.Variable((len(C), len(C)), symmetric=True, name="Z")
        w = cp.Variable(len(ratio), name="ratio")
        A_r = -edge_vectors @ cp.diag(w) @ (E @ edge_vectors).T
        A_k = -edge_vectors @ np.diag(ratio) @ (E @ edge_vectors).T
        concave = A_k.T @ A_k - A_k.T @ A_r - A_r.T @ A_k
        zero = np.zeros((B.shape[1], modes))
        gramian = cp.bmat(
            [
                [Q @ A + A.T @ Q + concave, Q @ B, Q @ E + A_r.T],
                [B.T @ Q, -delta * np.eye(B.shape[1]), zero],
                [E.T @ Q + A_r, zero.T, -np.eye(modes)],
            ]
        )
        return lmi.minimize(
            cp.trace(Z) / delta,
            gramian=lmi.nsd(gramian),
            output=lmi.psd(cp.bmat([[Q, delta * C.T], [delta * C, Z]])),
            positive=w >= ratio / 10,
        )

    @cached_property
    def _normalized(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Ā, Bₑ and Cₑ of the error system, and vectors eₖ with Âᵣ = −Σ ratioₖeₖeₖᵀ, all of size near 1."""
        error = self.error
        if error.agent is not INTEGRATOR:
            raise lmi.RouteNotApplicable("the convex step is for single integrators; use the gradient route")
        if error.edges.nodes > _MOST_CELLS:
            raise lmi.RouteNotApplicable(
                f"a convex step for {error.edges.nodes} cells would take minutes (the limit is {_MOST_CELLS}); "
                "use the gradient route"
            )
        mu, V = spectrum(error.edges.laplacian(), error.masses)
        rates, U = self._dominant_modes()

        def joint_factor(full: np.ndarray, cross: np.ndarray, reduced: np.ndarray) -> np.ndarray:
            mixed = U.T @ cross @ V
            return square_root(
                np.block([[U.T @ full @ U, mixed], [mixed.T, V.T @ reduced @ V]]), cut=_IDLE_PORT
            )

        B = joint_factor(self.input_modes, error.cross_inputs, error.input_gram)
        C = joint_factor(self.output_modes, -error.cross_outputs, error.output_gram).T
        unit = np.exp(np.mean(np.log(mu)))
        A = scipy.linalg.block_diag(-np.diag(rates) / unit, np.zeros((len(mu), len(mu))))
        edge_vectors = (error.edges.gradient() @ V).T / np.sqrt(unit)
        return A, B * np.sqrt(len(B)) / np.linalg.norm(B), fewer_rows(C) / np.linalg.norm(C, 2), edge_vectors

    def _dominant_modes(self) -> tuple[np.ndarray, np.ndarray]:
        """A Galerkin projection of the full model on the leading vectors of both of its Gramians."""
        rates = self.error.eigenvalues
        if len(rates) <= _MOST_STATES:
            return rates, np.eye(len(rates))
        P, Q = (gram / (rates[:, None] + rates) for gram in (self.input_modes, self.output_modes))
        mixed = P @ Q @ P / np.trace(P @ Q @ P) + Q @ P @ Q / np.trace(Q @ P @ Q)
        basis = np.linalg.eigh(mixed)[1][:, -_MOST_STATES:]
        rates, rotation = np.linalg.eigh(basis.T * rates @ basis)
        return rates, basis @ rotation

    def _by_convex_concave(self) -> lmi.Answer:
        # δ̂ biases each step, and a smaller one takes smaller steps, so it shrinks only when descent stalls.
        return self._iterate(
            *(lambda point, d=self.delta / k: self.convex_step(point["ratio"], d) for k in (1, 10, 100)),
            tolerance=_LEAST_CONVEX_GAIN,
        )

    def _by_cross_iteration(self) -> lmi.Answer:
        slack_solves = []

        def step(point: Point, reach: float) -> lmi.Program | Point:
            slack_solves.append(
                lmi.solve(
                    self.cross_step(point["ratio"], None, reach),
                    solver=self.solver,
                    time_limit=self.time_limit,
                )
            )
            found = slack_solves[-1].candidate
            return self.cross_step(point["ratio"], found["G"], reach) if found else point

        answer = self._iterate(
            *(partial(step, reach=reach) for reach in (1.0, 0.1, 0.01)), tolerance=_LEAST_CONVEX_GAIN
        )
        return replace(answer, steps=(*answer.steps, *slack_solves))

    def cross_step(self, ratio: np.ndarray, slack: np.ndarray | None, reach: float) -> lmi.Program:
        """The H2 inequality with a slack matrix G: free G at fixed weights, or free weights at a fixed G.

        Without the slack the Lyapunov matrix comes back tight, and the weights cannot move.
        """
        import cvxpy as cp

        A, B, C, edge_vectors = self._normalized
        lifted = np.eye(len(A))[:, len(A) - len(edge_vectors) :] @ edge_vectors
        Q = cp.Variable(A.shape, symmetric=True, name="Q")
        G = cp.Variable(A.shape, name="G") if slack is None else slack
        w = ratio if slack is None else cp.Variable(len(ratio), name="ratio")
        flow = G @ (A - lifted @ cp.diag(w) @ lifted.T)
        side = Q - G + reach * flow.T
        inequality = cp.bmat([[flow + flow.T + C.T @ C, side], [side.T, -reach * (G + G.T)]])
        limits = {} if slack is None else {"positive": w >= ratio / 10}
        return lmi.minimize(cp.trace(B.T @ Q @ B), gramian=lmi.nsd(inequality), **limits)

    def _by_gradient(self) -> lmi.Answer:
        return self._iterate(self._descend)

    def _descend(self, point: Point) -> Point:
        start = self.error.edges.weights

        def value_and_gradient(ratio: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.error.value_and_gradient(start * ratio)
            return value, gradient * start

        return {
            "ratio": descend_on_logarithms(value_and_gradient, point["ratio"], _GRADIENT_STEPS, _LOG_RANGE)
        }

    def _cost(self, point: Point) -> float:
        ratio = point["ratio"]
        return self.error.value(self.error.edges.weights * ratio) if np.all(ratio > 0) else np.inf

    def _iterate(
        self, *steps: Callable[[Point], lmi.Program | Point], tolerance: float = _LEAST_GAIN
    ) -> lmi.Answer:
        """Run each kind of step in turn, from where the one before it stalled."""
        point: Point = {"ratio": np.ones(len(self.error.edges.weights))}
        history, solves, started = [self._cost(point)], [], time.perf_counter()
        tunable = point["ratio"].size and _NOISE * self.error.norm_squared < history[0] < np.inf
        for step in steps if tunable else ():
            run = lmi.iterate(
                point,
                step,
                self._cost,
                max_steps=max(self.rounds + 1 - len(history), 0),
                tolerance=tolerance,
                solver=self.solver,
                time_limit=self.time_limit
                and max(self.time_limit - (time.perf_counter() - started), _NO_TIME),
                progress=self.progress,
            )
            point = run.point
            history += run.history[1:]
            solves += list(run.solves)
            if len(history) > self.rounds:
                break
        margins = {"positive": float(point["ratio"].min(initial=1.0))}
        weights = self.error.edges.weights * point["ratio"]
        return lmi.Answer({"w": weights}, history[-1], margins, tuple(history), tuple(solves))
